"""Every EEG fault is known within a second, on a virtual clock."""

import numpy as np
import pytest

from sidelong.realtime.services.watchdog import MARK_DEAD_AFTER_S, EegMonitor
from sidelong.session.storage.channels import EegChannels


def monitor_eeg(spoil, seconds=4, counter=True, burst=10):
    """Monitor EEG that `spoil` changes from second 2 on.

    Return when each kind of fault began, when each channel was marked, and the final faults.
    """
    kinds = ("eeg",) * 4 + ("counter" if counter else "aux",)
    layout = EegChannels(("O1", "Oz", "O2", "Pz", "n"), kinds, (1.0,) * 5, 1000.0)
    monitor, rng, first, marked = EegMonitor(layout, 0.7, 0.0), np.random.default_rng(0), {}, {}
    for start in range(0, seconds * 1000, 10):
        now, counts = start / 1000, start + np.arange(-burst, 0)
        samples = np.column_stack([rng.normal(8000, 10, (burst, 4)), counts + 1000])
        if not start % burst and (now < 2 or (samples := spoil(now, samples)) is not None):
            monitor.feed(now, counts / 1000, samples)
        first = dict.fromkeys(monitor.faults(now), now) | first
        marked |= dict.fromkeys(monitor.mark_dead_channels(now), now)
    return first, marked, monitor.faults(now)


def set_columns(columns, value):
    def spoil(now, samples):
        samples[:, columns] = value
        return samples

    return spoil


@pytest.mark.parametrize("burst", [10, 500])
@pytest.mark.parametrize("counter", [True, False])
def test_good_eeg_raises_no_fault_even_in_bursts(burst, counter):
    assert monitor_eeg(lambda now, samples: samples, counter=counter, burst=burst)[0] == {}


@pytest.mark.parametrize(
    ("kind", "spoil", "counter"),
    [
        ("eeg_stall", lambda now, samples: None, True),
        ("eeg_dropout", lambda now, samples: None if now == 2 else samples, True),
        ("eeg_dropout", lambda now, samples: None if now < 2.2 else samples, False),
        ("eeg_nan", set_columns([2], np.nan), True),
        ("dead_channel", set_columns([1], 0), True),
    ],
)
def test_a_fault_is_known_within_a_second(kind, spoil, counter):
    assert 2 <= monitor_eeg(spoil, counter=counter)[0][kind] < 2.8


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_channel_that_stays_dead_is_marked_and_the_session_goes_on(value):
    first, marked, at_last = monitor_eeg(set_columns([1], value), seconds=15)
    assert marked == {"Oz": pytest.approx(first["dead_channel"] + MARK_DEAD_AFTER_S, abs=0.02)}
    assert at_last == {}


def test_a_dead_amplifier_stays_a_fault_and_no_channel_is_marked():
    _, marked, at_last = monitor_eeg(set_columns([0, 1, 2, 3], 0), seconds=15)
    assert (marked, list(at_last)) == ({}, ["dead_channel"])
