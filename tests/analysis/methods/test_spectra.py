"""Spectra and demodulation against equations 2-13 written out, and against real EEG."""

import mne
import numpy as np
import pytest
from scipy.signal import detrend
from scipy.signal.windows import tukey

from sidelong.analysis.methods import spectra

RATE = 250
CLOCK = np.arange(-2 * RATE, 4 * RATE) / RATE


def amplitude(coefficients):
    return spectra.over_trials(coefficients, np.ones((1, len(coefficients))))[0]


def itpc(coefficients, subsets=None):
    every_trial = np.full((1, len(coefficients)), 1 / len(coefficients))
    return spectra.over_trials(coefficients, every_trial if subsets is None else subsets)[1]


@pytest.fixture
def noisy():
    rng = np.random.default_rng(0)
    flicker = np.cos(2 * np.pi * 21 * CLOCK + rng.normal(0, 0.8, (12, 2, 1)))
    return detrend(flicker + rng.normal(0, 3, flicker.shape))


def test_spectra_equal_equations_2_to_4(noisy):
    data = detrend(noisy[..., 3 * RATE : 5 * RATE])
    window = tukey(2 * RATE, 0.2, sym=False)
    literal = np.fft.rfft(data * window)[..., 30:71] * 2 / window.sum()
    ours = spectra.fourier(data, CLOCK[3 * RATE : 5 * RATE], np.arange(30, 71) / 2)
    np.testing.assert_allclose(amplitude(ours), sum(map(abs, literal)) / 12, atol=1e-5)
    coherence = abs(sum(np.exp(1j * np.angle(trial)) for trial in literal) / 12)
    np.testing.assert_allclose(itpc(ours), coherence, atol=1e-4)


def test_demodulation_equals_equations_8_to_11(noisy):
    ours = spectra.demodulate(noisy, CLOCK, 21, RATE)
    shifted = noisy * np.exp(-2j * np.pi * 21 * CLOCK)
    for at in (RATE, 2 * RATE + 17, 5 * RATE):
        kernel = 0.5 ** (((CLOCK - CLOCK[at]) / 0.25) ** 2)  # half its height 250 ms either side
        filtered = shifted @ kernel / kernel.sum()
        np.testing.assert_allclose(ours[..., at], 2 * filtered, atol=5e-4)
        literal = np.mean(2 * abs(filtered), axis=0), abs(np.mean(filtered / abs(filtered), axis=0))
        np.testing.assert_allclose(amplitude(ours)[:, at], literal[0], atol=5e-4)
        np.testing.assert_allclose(itpc(ours)[:, at], literal[1], atol=5e-4)


def test_offsets_drift_and_the_ends_leave_the_amplitude_alone():
    data = (0.4 * np.cos(2 * np.pi * 28 * CLOCK + 1) + 20_000 + 300 * CLOCK)[None, None]
    spectrum = spectra.fourier(data[..., : 2 * RATE], CLOCK[: 2 * RATE], np.array([28.0]))
    assert spectrum.item() == pytest.approx(0.4 * np.exp(1j), abs=2e-3)
    course = spectra.demodulate(data, CLOCK, 28, RATE)
    np.testing.assert_allclose(course, 0.4 * np.exp(1j), atol=0.02)


def test_the_stimulus_clock_keeps_phase_through_a_dropped_frame():
    clocks = np.array([CLOCK - (CLOCK > 0.2) * dropped / 120 for dropped in range(4)])
    data = np.cos(2 * np.pi * 28 * clocks)[:, None]
    assert itpc(spectra.demodulate(data, clocks, 28, RATE))[0, 4 * RATE] > 0.999
    assert itpc(spectra.demodulate(data, CLOCK, 28, RATE))[0, 4 * RATE] < 0.2
    late = slice(3 * RATE, 5 * RATE)
    assert itpc(spectra.fourier(data[..., late], clocks[:, late], np.array([28]))) > 0.999


def test_equal_subsets_remove_the_bias_of_unequal_counts():
    rng = np.random.default_rng(1)
    few, many = (np.exp(2j * np.pi * rng.random((count, 3000))) for count in (20, 80))
    assert itpc(few).mean() > 1.9 * itpc(many).mean()
    equated = itpc(many, spectra.equal_subsets(80, 20, 30, rng))
    assert equated.mean() == pytest.approx(itpc(few).mean(), rel=0.03)


def test_snr_is_equation_13():
    assert spectra.with_neighbours(21, 0.5, 2).tolist() == [20, 20.5, 21, 21.5, 22]
    assert spectra.snr(np.array([1.0, 2, 12, 3, 6])) == 4


def test_the_reference_coherence_of_real_eeg(data):
    epochs = mne.read_epochs(data / "ssvep-64ch" / "example-epo.fif", verbose="error")
    samples = epochs.get_data("eeg")[..., : 16 * 256] * 1e6
    oz = samples[:, [epochs.ch_names.index("Oz")]] - samples.mean(axis=1, keepdims=True)
    coefficients = spectra.fourier(oz, epochs.times[: 16 * 256], np.array([6.0, 7.0]), taper=1)
    assert itpc(coefficients)[0] == pytest.approx([0.97, 0.26], abs=0.006)
