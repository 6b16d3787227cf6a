"""Every EEG fault is known within a second, on a virtual clock."""

import numpy as np
import pytest

from sidelong.realtime.services.watchdog import GIVE_UP_S, EegWatch
from sidelong.session.storage.channels import EegLayout


def watched(spoil, seconds=4, counter=True, burst=10):
    """The first time of each kind of fault, when `spoil` changes the EEG from second 2 on."""
    kinds = ("eeg",) * 4 + ("counter" if counter else "aux",)
    layout = EegLayout(("O1", "Oz", "O2", "Pz", "n"), kinds, (1.0,) * 5, 1000.0)
    watch, rng, first, marked = EegWatch(layout, 0.7, 0.0), np.random.default_rng(0), {}, {}
    for start in range(0, seconds * 1000, 10):
        now, counts = start / 1000, start + np.arange(-burst, 0)
        samples = np.column_stack([rng.normal(8000, 10, (burst, 4)), counts + 1000])
        if not start % burst and (now < 2 or (samples := spoil(now, samples)) is not None):
            watch.feed(now, counts / 1000, samples)
        first = dict.fromkeys(watch.faults(now), now) | first
        marked |= dict.fromkeys(watch.given_up(now), now)
    return first, marked, watch.faults(now)


def setting(columns, value):
    def spoil(now, samples):
        samples[:, columns] = value
        return samples

    return spoil


@pytest.mark.parametrize("burst", [10, 500])
@pytest.mark.parametrize("counter", [True, False])
def test_sound_eeg_raises_nothing_even_in_bursts(burst, counter):
    assert watched(lambda now, samples: samples, counter=counter, burst=burst)[0] == {}


@pytest.mark.parametrize(
    ("kind", "spoil", "counter"),
    [
        ("eeg_stall", lambda now, samples: None, True),
        ("eeg_dropout", lambda now, samples: None if now == 2 else samples, True),
        ("eeg_dropout", lambda now, samples: None if now < 2.2 else samples, False),
        ("eeg_nan", setting([2], np.nan), True),
        ("dead_channel", setting([1], 0), True),
    ],
)
def test_a_fault_is_known_within_a_second(kind, spoil, counter):
    assert 2 <= watched(spoil, counter=counter)[0][kind] < 2.8


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_channel_that_stays_dead_is_marked_and_the_session_goes_on(value):
    first, marked, at_last = watched(setting([1], value), seconds=15)
    assert marked == {"Oz": pytest.approx(first["dead_channel"] + GIVE_UP_S, abs=0.02)}
    assert at_last == {}


def test_a_dead_amplifier_is_never_waved_through():
    _, marked, at_last = watched(setting([0, 1, 2, 3], 0), seconds=15)
    assert (marked, list(at_last)) == ({}, ["dead_channel"])
