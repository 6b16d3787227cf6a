"""Bringing the time stamps of an XDF file's streams onto the recorder's clock."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from sidelong.session.arrays import Floats, Ints
from sidelong.session.errors import InputError, listed
from sidelong.session.importing.readers.stamped.xdf_streams import host_of
from sidelong.session.storage.xdf import XdfStream

SHIFT_REMEDY = "add it to the EEG's stamps with --set eeg.clock_shift_s=SECONDS"
_RESET_S = 1.0
"""A clock offset that jumps by more than this means that a computer was restarted."""
_STEP_S, _STEADY_OFFSETS = 0.02, 4
"""A smaller jump counts from this size on, if so many offsets agree on each side of it."""
_UNIX_S = 5e8
"""Unix time is above this. LSL's clock, which counts from the computer's start, is below."""


def is_unix_time(times: Floats) -> bool:
    """Return whether these stamps are seconds since 1970."""
    return bool(np.median(times[:: max(1, len(times) // 100)]) > _UNIX_S)


def on_recorders_clock(stream: XdfStream, times: Floats) -> Floats:
    """Apply the clock offsets, separately for each period between resets of the sender's clock.

    Offsets are measured on LSL's clock, so they say nothing about stamps in Unix time.
    """
    offsets = np.array(stream.clock_offsets).reshape(-1, 2)
    if not np.isfinite(offsets).all():
        raise InputError(f"{stream.path} is damaged: '{stream.spec.name}' has impossible times.")
    if is_unix_time(times) and (np.abs(offsets) < _UNIX_S).all():
        return times
    periods = np.split(offsets, np.flatnonzero(np.abs(np.diff(offsets[:, 1])) > _RESET_S) + 1)
    if len(periods) == 1:
        return _synchronised(stream, offsets, times)
    # A single slow answer over the network looks like a period of its own, and is left out.
    periods = [each for each in periods if len(each) > 1] or periods
    first, last = np.array([(each[:, 0].min(), each[:, 0].max()) for each in periods]).T
    cuts = np.flatnonzero(np.abs(np.diff(times)) > _RESET_S) + 1
    owner, current = np.empty(len(times), np.int32), 0
    for start, stop in pairwise([0, *cuts, len(times)]):
        if start and times[start] < times[start - 1]:
            current = min(current + 1, len(periods) - 1)
        distance = np.maximum(np.maximum(first - times[start], times[start] - last), 0)
        owner[start:stop] = current = current + int(distance[current:].argmin())
    result = np.empty(len(times))
    for current in np.unique(owner):
        result[owner == current] = _synchronised(stream, periods[current], times[owner == current])
    return result


def _synchronised(stream: XdfStream, offsets: Floats, times: Floats) -> Floats:
    """Apply the offsets of one period, separately on each side of any small step of the clock."""
    steps, rows = _small_steps(offsets), []
    for step in steps:
        (before, old), (after, new) = offsets[step - 1 : step + 1]
        first, last = np.searchsorted(times, (before, after))
        # Regular stamps show the step. Among markers, it is taken to be halfway.
        if stream.spec.rate_hz and 0 < first < last:
            rows.append(first + np.argmax(np.diff(times[first - 1 : last]) * (old - new)))
        else:
            rows.append(np.searchsorted(times, (before + after) / 2))
    parts = zip(np.split(offsets, steps), np.split(times, sorted(rows)), strict=True)
    return np.concatenate(
        [replace(stream, clock_offsets=own.tolist()).synchronised(part) for own, part in parts]
    )


def _small_steps(offsets: Floats) -> Ints:
    """Return the indices from which the offsets stay higher or lower, by less than a reset."""
    count = _STEADY_OFFSETS
    if len(offsets) < 2 * count:
        return np.empty(0, np.int64)
    sides = np.lib.stride_tricks.sliding_window_view(offsets[:, 1], count)
    before, after = sides[:-count], sides[count:]
    sizes = np.abs(after[:, 0] - before[:, -1])
    noise = np.maximum(np.ptp(before, axis=1), np.ptp(after, axis=1))
    return np.flatnonzero((sizes > np.maximum(_STEP_S, 4 * noise)) & (sizes <= _RESET_S)) + count


def step_warnings(stream: XdfStream, start: float) -> Iterator[str]:
    """Yield a warning if a marker stream's clock stepped. `start` is when the EEG began."""
    offsets = np.array(stream.clock_offsets).reshape(-1, 2)
    if steps := [
        f"by {abs(offsets[step, 1] - offsets[step - 1, 1]):.2f} s between "
        f"{offsets[step - 1].sum() - start:.0f} and {offsets[step].sum() - start:.0f} s"
        for step in _small_steps(offsets)
    ]:
        yield (
            f"The clock of '{stream.spec.name}' jumped against the recorder's {listed(steps, 4)}. "
            "This was corrected, but markers between those times may be off by that much."
        )


def unsynchronised(eeg: XdfStream, markers: XdfStream, unix: bool) -> Iterator[str]:
    """Yield a warning if EEG and markers came from two computers, and no offsets relate them."""
    pair = (eeg, markers)
    hosts = {host_of(each) for each in pair} - {""}
    usual = [np.median([offset for _, offset in each.clock_offsets] or 0) for each in pair]
    two_computers = len(hosts) > 1 or (not hosts and abs(usual[0] - usual[1]) > _RESET_S)
    missing = [each.spec.name for each in pair if not each.clock_offsets]
    if two_computers and (unix or missing):
        cause = "both are in Unix time" if unix else f"'{missing[0]}' has no clock offsets"
        yield (
            f"'{eeg.spec.name}' and '{markers.spec.name}' came from two computers, and {cause}, "
            "so markers are off by whatever the two clocks differed. If you know that "
            f"difference, {SHIFT_REMEDY}."
        )
