"""Power, potentials and behaviour against literal transcriptions and real recordings."""

import mne
import numpy as np
import pandas as pd
import pytest
import shift_literal as literal
from scipy import signal, stats

from sidelong.analysis import shift
from sidelong.analysis.pipeline.preprocessing import Preprocessing
from sidelong.analysis.shift.signals import mean_ssvep_power
from sidelong.session.errors import InputError


def test_power_equals_filtering_and_then_the_hilbert_transform():
    data = np.random.default_rng(0).normal(0, 10, (3, 4, 1001))
    slow = literal.gaussian_power(data, 250)
    np.testing.assert_allclose(shift.ssvep_power(data, 250), slow, atol=1e-9)
    np.testing.assert_allclose(shift.ssvep_power(data.astype("f4"), 250), slow, atol=1e-4)
    slow = literal.alpha_power(data, 250)
    np.testing.assert_allclose(shift.alpha_power(data, 250), slow, atol=1e-3 * slow.mean())


def test_power_is_in_square_microvolts_and_halves_at_the_stated_width():
    waves = 3e-6 * np.sin(2 * np.pi * np.array([[40], [41.5]]) * np.arange(1000) / 250)
    epochs = mne.EpochsArray(waves[None], mne.create_info(2, 250, "eeg"), verbose="error")
    np.testing.assert_allclose(shift.ssvep_power(epochs)[0, :, 500], [9, 9 / 4], rtol=1e-6)
    hz, power = shift.power_spectrum(epochs)
    assert power[0, hz == 40] == pytest.approx(9)
    with pytest.raises(InputError, match="sampling_hz"):
        shift.ssvep_power(waves)
    with pytest.raises(InputError, match="cannot carry"):
        shift.ssvep_power(waves, 64)


def test_the_spectrum_equals_scipys():
    data = np.random.default_rng(0).normal(5, 1, (6, 2, 750))
    _, expected = signal.periodogram(data, 250, "hann", scaling="spectrum")
    np.testing.assert_allclose(
        shift.power_spectrum(data, 250)[1][:, 1:-1], 2 * expected.mean(0)[:, 1:-1]
    )


def test_contralateral_is_opposite_the_attended_side():
    rng, times = np.random.default_rng(0), np.arange(-125, 876) / 250
    (left, right), cues = rng.normal(size=(2, 2, 4, 1001)), np.array([1.3, 1.7])
    contra, ipsi = shift.lateralised(left, right, times, cues, ["left", "right"])
    for wave, source, start in (
        (contra[0], right[0], 350),
        (contra[1], left[1], 450),
        (ipsi[0], left[0], 350),
    ):
        np.testing.assert_allclose(wave, source.mean(0) - source[:, start : start + 100].mean())
    with pytest.raises(InputError, match="beyond its epoch"):
        shift.lateralised(left, right, times, cues - 1.5, ["left", "right"])


def test_preprocessing_of_real_eeg_equals_mnes(data):
    real = mne.read_epochs(data / "ssvep-64ch" / "example-epo.fif", verbose="error")
    pieces = real.get_data()[:6, ::4]
    pieces -= np.linspace(pieces[..., 0], pieces[..., -1], pieces.shape[-1], axis=-1)
    info = mne.create_info(real.ch_names[::4], 256, "eeg")
    raw = mne.io.RawArray(np.hstack(pieces), info, verbose="error")
    trials = pd.DataFrame({"onset": [20.0, 40.0, 60.0, 95.0], "side": list("lrlr")})
    ours = shift.preprocess(raw, trials, Preprocessing(peak_to_peak_uv=0))
    assert ours.metadata["side"].tolist() == list("lrl")
    assert ours.drop_log[3] == ("without a whole recording",)
    with mne.use_log_level("error"):
        theirs = raw.copy().set_eeg_reference().resample(250)
        theirs.filter(0.1, 58, l_trans_bandwidth=0.1, h_trans_bandwidth=0.1)
    expected = np.stack(
        [theirs.get_data()[:, 250 * at - 125 : 250 * at + 876] for at in (20, 40, 60)]
    )
    assert np.abs(ours.get_data() - expected).max() < 0.02 * expected.std()
    with pytest.raises(InputError, match=r"3 over the peak-to-peak.*peak_to_peak_uv"):
        shift.preprocess(raw, trials)


def test_errors_are_positive_towards_the_other_grating():
    errors = shift.report_errors([10, 170, 170, 5], [0, 0, 0, 175], [60, 60, 120, 115])
    np.testing.assert_allclose(errors, [10, -10, 10, -10])


def test_the_mixture_recovers_what_it_was_drawn_from():
    rng = np.random.default_rng(0)
    errors = np.where(
        rng.random(20_000) < 0.2, rng.uniform(-90, 90, 20_000), rng.normal(-3, 9, 20_000)
    )
    assert shift.fit_mixture(errors) == pytest.approx((0.2, 9, -3), rel=0.05)
    assert shift.fit_mixture(np.zeros(20)) == pytest.approx((0, 0.29, 0), abs=0.01)
    assert np.isfinite(shift.fit_mixture(np.linspace(-90, 89, 180))).all()


@pytest.mark.parametrize(("size", "guess_rate", "sd_deg"), [(1, 0.005, 8.4), (4, 0.235, 13.7)])
def test_the_reference_figures_for_real_reports(data, size, guess_rate, sd_deg):
    table = pd.read_csv(data / "orientation-reports" / "trials.csv").query("set_size == @size")
    fits = [
        shift.fit_mixture(rows.response - rows.target) for _, rows in table.groupby("participant")
    ]
    assert np.mean([fit.guess_rate for fit in fits]) == pytest.approx(guess_rate, abs=0.001)
    assert np.mean([fit.sd_deg for fit in fits]) == pytest.approx(sd_deg, abs=0.05)


def test_dprime_keeps_rates_off_zero_and_one():
    assert shift.dprime(0.8, 0.1, 100) == pytest.approx(stats.norm.ppf(0.8) - stats.norm.ppf(0.1))
    assert shift.dprime(1, 0, 288) == pytest.approx(2 * stats.norm.ppf(287 / 288))


def test_the_mean_power_in_a_window_is_the_mean_of_the_power_over_time():
    data = np.random.default_rng(0).normal(size=(4, 3, 300)).cumsum(axis=-1).astype(np.float32)
    windows = slice(0, 70), slice(101, 280)
    found = mean_ssvep_power(data, 250, 40, (0.5, 30), 0.5, windows)
    for means, fwhm_hz in zip(found, (0.5, 30), strict=True):
        power = shift.ssvep_power(data.astype(float), 250, 40, fwhm_hz)
        expected = np.stack([power[..., window].mean(axis=-1) for window in windows], axis=-1)
        np.testing.assert_allclose(means, expected, rtol=1e-4)
