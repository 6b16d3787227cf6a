"""Noise, mains and bridges of known size, planted in real EEG as an actiCHamp would send it."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from sidelong.hardware.eeg.electrodes import judge_cap
from sidelong.hardware.eeg.quality import channel_problems
from sidelong.session.storage.channels import EegChannels

TIMES = np.arange(512) / 256


def wave(hz, phase=0.0):
    return np.sin(2 * np.pi * hz * TIMES + phase)


@pytest.fixture(scope="module")
def real(data):
    """The layout, and (epochs, samples, channels) with offsets and 500 µV of shared mains."""
    epochs = mne.read_epochs(data / "ssvep-64ch" / "example-epo.fif", verbose="error").pick("eeg")
    layout = EegChannels(tuple(epochs.ch_names), ("eeg",) * 64, (1.0,) * 64, 256.0)
    samples = epochs.get_data(units="uV")[..., :512].transpose(0, 2, 1)
    offsets = np.random.default_rng(0).normal(0, 20_000, 64)
    return layout, (samples + offsets + 500 * wave(50)[:, None]).astype(np.float32)


def test_planted_faults_are_named_and_measured(real):
    layout, samples, rng = real[0], real[1][3].copy(), np.random.default_rng(1)
    before = judge_cap(layout, samples, 50)
    column = layout.labels.index
    samples[:, column("P7")] += rng.normal(0, 100, 512)
    samples[:, column("O2")] += 300 * wave(50.08, 1) + 60 * wave(100.16)
    samples[:, column("T8")] += 35 * wave(49.95)
    samples[:, column("PO3")] = samples[:, column("POz")] + rng.normal(0, 0.5, 512)
    samples[:, column("Iz")], samples[:, column("P8")] = 1234, 409_600
    judged = judge_cap(layout, samples, 50)
    planted = {"P7": "noisy", "O2": "mains", "T8": "mains", "Iz": "flat", "P8": "railed"}
    assert judged.faults == before.faults | planted | {"PO3": "bridged", "POz": "bridged"}
    assert judged.bridges == {"PO3": "POz", "POz": "PO3"}
    assert 75 < judged.noise_uv["P7"] < 105, "the quietest third reads about a tenth low"
    assert judged.noise_uv["O2"] == pytest.approx(before.noise_uv["O2"], abs=1.5)
    assert judged.mains_uv["O2"] == pytest.approx(300, abs=6)
    assert judged.mains_uv["T8"] == pytest.approx(35, abs=6)
    assert judged.shared_mains_uv == pytest.approx(500, abs=15)
    assert {"P7", "O2", "Iz", "P8"} <= channel_problems(layout, samples).keys() <= {*judged.faults}


def test_real_neighbours_are_not_bridged_and_the_mains_is_found_at_50_hz(real):
    for samples in real[1]:
        judged = judge_cap(real[0], samples, 60)
        assert (judged.bridges, judged.mains_hz) == ({}, 50)


def test_one_electrodes_line_decides_between_50_and_60_hz_but_its_noise_does_not():
    layout = EegChannels(tuple("abcdefgh"), ("eeg",) * 8, (1.0,) * 8, 256.0)
    rng = np.random.default_rng(2)
    for _ in range(30):
        samples = rng.normal(0, 8, (512, 8)) * [40, *[1] * 7]
        assert judge_cap(layout, samples, 50).mains_hz == 50
    samples[:, 5] += 25 * wave(60)
    judged = judge_cap(layout, samples, 50)
    assert (judged.mains_hz, judged.faults) == (60, {"a": "noisy", "f": "mains"})
    assert judge_cap(replace(layout, sampling_hz=90.0), samples, 50).mains_uv == {}


def test_strong_mains_of_any_phase_adds_nothing_to_the_noise():
    layout = EegChannels(tuple("abcdefgh"), ("eeg",) * 8, (1.0,) * 8, 256.0)
    samples = np.random.default_rng(4).normal(0, 5, (512, 8))
    samples += np.transpose([500 * wave(50, phase) for phase in np.arange(8) * np.pi / 4])
    judged = judge_cap(layout, samples, 50)
    assert max(judged.noise_uv.values()) < 6
    assert [*judged.mains_uv.values()] == pytest.approx([500] * 8, abs=5)


def test_an_eog_channel_is_quiet_whether_it_is_bipolar_or_shares_the_caps_mains():
    layout = EegChannels(tuple("abcdefgh"), (*["eeg"] * 6, "eog", "eog"), (1.0,) * 8, 256.0)
    samples = np.random.default_rng(3).normal(0, 8, (512, 8))
    samples[:, :7] += 500 * wave(50)[:, None]
    assert judge_cap(layout, samples, 50).faults == channel_problems(layout, samples) == {}
