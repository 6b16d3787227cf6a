"""Bringing the time stamps of an XDF file's streams onto the recorder's clock."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from sidelong.session.arrays import Floats
from sidelong.session.errors import InputError
from sidelong.session.importing.readers.stamped.xdf_streams import host_of
from sidelong.session.storage.xdf import XdfStream

_RESET_S = 1.0
"""A clock offset that jumps by more than this means that a computer was restarted."""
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
        return stream.synchronised(times)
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
        part = replace(stream, clock_offsets=list(map(tuple, periods[current])))
        result[owner == current] = part.synchronised(times[owner == current])
    return result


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
            "difference, add it to the EEG's stamps with --set eeg.clock_shift_s=SECONDS."
        )
