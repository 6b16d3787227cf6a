"""Channel faults planted in real EEG, to which an actiCHamp's offsets and mains are added."""

import mne
import numpy as np
import pytest

from sidelong.hardware.eeg.quality import amplitude_at_uv, channel_problems
from sidelong.session.storage.channels import EegChannels


@pytest.fixture(scope="module")
def real(data):
    epochs = mne.read_epochs(data / "ssvep-64ch" / "example-epo.fif", verbose="error").pick("eeg")
    count, rate_hz = len(epochs.ch_names), epochs.info["sfreq"]
    layout = EegChannels(tuple(epochs.ch_names), ("eeg",) * count, (1.0,) * count, rate_hz)
    seconds = epochs.get_data(units="uV")[..., : round(rate_hz)].transpose(0, 2, 1)
    offsets = np.random.default_rng(0).normal(0, 20_000, count)
    hum = 500 * np.sin(2 * np.pi * 50 * np.arange(seconds.shape[1]) / rate_hz)[:, None]
    return layout, (seconds + offsets + hum).astype(np.float32)


def test_offsets_and_common_mains_are_not_faults(real):
    layout, seconds = real
    found = [kind for second in seconds for kind in channel_problems(layout, second).values()]
    assert set(found) <= {"noisy"}
    assert len(found) < 0.02 * seconds.shape[0] * seconds.shape[2]


def test_planted_faults_are_named(real):
    layout, seconds = real
    samples, rng = seconds[0].copy(), np.random.default_rng(1)
    before = channel_problems(layout, samples)
    samples[:, 20], samples[:, 21] = 0, 12_345
    samples[:, 22] = -409_600
    samples[:, 23] = np.clip(rng.normal(0, 3000, len(samples)), -1000, 1000)
    samples[:, 24] += rng.normal(0, 200, len(samples))
    samples[7, 25], samples[9, 26] = np.nan, np.inf
    kinds = ("flat", "flat", "railed", "railed", "noisy", "nan", "nan")
    planted = dict(zip(layout.labels[20:27], kinds, strict=True))
    assert channel_problems(layout, samples) == before | planted


@pytest.mark.parametrize("start_s", np.arange(-0.2, 1, 0.1))
def test_a_blink_is_not_noise_wherever_it_falls(real, start_s):
    layout, seconds = real
    samples = seconds[0].copy()
    before = channel_problems(layout, samples)
    phase = np.clip((np.arange(len(samples)) / layout.sampling_hz - start_s) / 0.35, 0, 1)
    samples[:, 27] += 400 * np.sin(np.pi * phase) ** 2
    assert channel_problems(layout, samples) == before


def test_units_integers_and_other_channels():
    layout = EegChannels(("O1", "O2", "AUX_1"), ("eeg", "eeg", "aux"), (1e6, 1e-3, 1.0), 250)
    noise = np.random.default_rng(0).normal(0, 10, (250, 3))
    assert channel_problems(layout, noise * (1e-6, 1e3, 0)) == {}
    assert channel_problems(layout, noise.astype(np.int16)) == {"O1": "railed", "O2": "flat"}
    assert channel_problems(layout, noise[:0]) == {}


def test_line_amplitude_tells_50_from_60_hz():
    hum = 7 * np.cos(2 * np.pi * 59.95 * np.arange(2000) / 1000 + 1)[None]
    assert amplitude_at_uv(hum, 60, 1000) == pytest.approx(7, rel=0.01)
    assert amplitude_at_uv(hum, 50, 1000) < 0.01
