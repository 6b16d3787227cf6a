"""Each fast path of the encoding model against the paper's steps written out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import filtfilt, freqz, hilbert
from scipy.stats import f_oneway

from sidelong.analysis.gain import encoding
from sidelong.analysis.gain.partitions import draw_sets, partition, set_power
from sidelong.analysis.methods.filters import analytic_operator, apply_operator, eegfilt_taps
from sidelong.session.errors import InputError


def design(conditions=2, trials=6, lost=0.0, seed=0):
    """Position, condition and trial of each epoch."""
    trial = np.repeat(np.arange(8 * conditions * trials), 4)
    trial = trial[np.random.default_rng(seed).random(len(trial)) >= lost]
    return trial % 8, trial // 8 % conditions, trial


@pytest.mark.parametrize("band", [None, (4, None), (8, 12)])
def test_the_operator_is_filtfilt_then_hilbert(band):
    data, picks = np.random.default_rng(0).normal(size=(3, 2, 675)), np.array([0, 250, 251, 674])
    filtered = filtfilt(eegfilt_taps(band, 250), 1, data, padlen=600) if band else data
    ours = apply_operator(data, analytic_operator(675, picks, 250, band))
    np.testing.assert_allclose(ours, hilbert(filtered)[..., picks], atol=1e-5)


@pytest.mark.parametrize("rate", [250, 500, 1000])
def test_the_filters_pass_and_stop_what_they_should(rate):
    def gain(band, hz):
        return abs(freqz(eegfilt_taps(band, rate), worN=hz, fs=rate)[1]) ** 2

    assert gain((4, None), [0, 1, 2, 6, 10, 40]) == pytest.approx([0, 0, 0, 1, 1, 1], abs=0.08)
    assert gain((8, 12), [2, 5, 16, 30]).max() < 0.02
    assert 1 < gain((8, 12), [10.0]) < 1.3  # so short a least-squares filter overshoots


def test_impossible_filters_are_explained():
    with pytest.raises(InputError, match="longer than the epochs"):
        analytic_operator(675, np.array([0]), 250, (0.5, None))
    with pytest.raises(InputError, match="cannot be filtered"):
        eegfilt_taps((8, 120), 250)


@given(st.integers(0, 1000), st.floats(0, 0.3))
def test_partitions_are_disjoint_balanced_and_split_few_trials(seed, lost):
    position, condition, trial = design(lost=lost, seed=seed)
    parts = partition(position, condition, trial, [0, 1], [0, 1], np.random.default_rng(seed), 3)
    size = np.bincount(position * 2 + condition).min() // 3
    assert parts.train.shape == (3, 2, 8, 2 * size) and parts.test.shape == (3, 2, 8, size)
    assert (position[parts.train] == np.arange(8)[:, None]).all()
    assert (position[parts.test] == np.arange(8)[:, None]).all()
    assert (condition[parts.train].sum(axis=-1) == size).all()
    assert (condition[parts.test] == np.arange(2)[:, None, None]).all()
    for train, test in zip(parts.train, parts.test, strict=True):
        assert not set(train.ravel()) & set(test.ravel())
        assert len({*train.ravel(), *test.ravel()}) == train.size + test.size
        assert len(set(trial[train].ravel()) & set(trial[test].ravel())) <= 16  # one a cell


def test_trials_stay_whole_where_counts_allow_and_every_epoch_gets_used():
    trials = np.repeat(np.arange(9), 4)
    sets = draw_sets(np.arange(36), trials, [10, 10, 10], 200, np.random.default_rng(0))
    for first, second, third in zip(*(trials[part] for part in sets), strict=True):
        assert not set(first) & set(second) and not set(third) & {*first, *second}
    assert set(sets[2].ravel()) == set(range(36))


def test_experiment_2_trains_on_its_own_trials_only():
    position, condition, trial = design(conditions=3)
    parts = partition(position, condition, trial, [2], [0, 1], np.random.default_rng(0), 5)
    assert parts.train.shape == (5, 2, 8, 12) and parts.test.shape == (5, 2, 8, 24)
    assert (condition[parts.train] == 2).all()
    with pytest.raises(InputError, match="Too few epochs"):
        partition(position[4:], condition[4:], trial[4:], [3], [0], np.random.default_rng(0))


def test_evoked_power_cancels_what_total_power_keeps():
    signal, both = np.array([[2 + 0j], [-2 + 0j]], np.complex64), np.array([[0, 1]])
    assert set_power(signal, both).item() == 0
    assert set_power(abs(signal) ** 2, both).item() == 4


@pytest.mark.parametrize("evoked", [True, False])
def test_channel_responses_equal_the_literal_loop(evoked, monkeypatch):
    monkeypatch.setattr(encoding, "_BATCH_VALUES", 4000)
    rng, (position, condition, trial) = np.random.default_rng(1), design(lost=0.1)
    z = rng.normal(size=(len(trial), 12, 3, 2)) @ [1, 1j] + rng.normal(size=(8, 12, 3))[position]
    parts = partition(position, condition, trial, [0, 1], [0, 1], rng, 4)

    def power(epochs, time):
        chosen = z[epochs, :, time]
        return abs(chosen.mean(axis=0)) ** 2 if evoked else (abs(chosen) ** 2).mean(axis=0)

    profile = np.sin(0.5 * np.radians(np.arange(0, 360, 45))) ** 25  # peaks at 180°
    c1 = np.tile([np.roll(profile, channel - 4) for channel in range(8)], 2)
    literal = np.zeros((2, 3, 8))
    for index, kind, time in np.ndindex(4, 2, 3):
        b1 = np.transpose([power(epochs, time) for one in parts.train[index] for epochs in one])
        b2 = np.transpose([power(epochs, time) for epochs in parts.test[index, kind]])
        w = b1 @ c1.T @ np.linalg.inv(c1 @ c1.T)
        c2 = np.linalg.inv(w.T @ w) @ w.T @ b2
        literal[kind, time] += np.mean([np.roll(c2[:, at], 4 - at) for at in range(8)], axis=0) / 4
    signal = z.astype(np.complex64) if evoked else (abs(z) ** 2).astype(np.float32)
    ours = encoding.centred_tuning(encoding.channel_responses(signal, parts))
    np.testing.assert_allclose(ours, literal, atol=2e-5)


def test_a_silent_recording_gives_zeros_and_too_few_electrodes_a_reason():
    parts = partition(*design(), [0, 1], [0, 1], np.random.default_rng(0), 2)
    assert not encoding.channel_responses(np.zeros((384, 8, 1), np.float32), parts).any()
    with pytest.raises(InputError, match="at least 8 electrodes"):
        encoding.channel_responses(np.ones((384, 7, 1), np.float32), parts)


def test_electrode_f_equals_scipy():
    position, _, trial = design(trials=4)
    z = np.random.default_rng(2).normal(size=(len(trial), 3, 5, 2)) @ [1, 1j]
    z[:, 0] += position[:, None] / 2
    rng, groups = np.random.default_rng(3), []
    for place in range(8):
        epochs = np.flatnonzero(position == place)
        sets = np.array(draw_sets(epochs, trial[epochs], [2] * 15, 6, rng))
        groups.append((abs(z[sets].mean(axis=2)) ** 2).mean(axis=-1))
    ours = encoding.electrode_f(z, position, trial, np.random.default_rng(3), count=6)
    np.testing.assert_allclose(ours, f_oneway(*groups).statistic.mean(axis=0))
    assert ours[0] > 20 * ours[1]
