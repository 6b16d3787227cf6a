"""Trigger pulses in the EEG stream, which show on which sample a flip happened."""

import numpy as np

from sidelong.session.arrays import Array, Bools, Floats, Ints
from sidelong.session.storage.channels import EegChannels

ANY_CODE = -1
"""The code given to a pulse from the RDA connector, which counts pulses and sends no codes."""

PULSE_SEARCH_S = (-1.1, 0.25)
"""Where a marker's pulse may lie, in seconds from the marker. The amplifier's delay makes a pulse
late. The actiCHamp connector's stamps make it early by a chunk, which has up to 1024 samples."""
_NEAR_S = 0.1
"""How early a pulse may be once the usual delay is known, or if it has no code to identify it."""
_SAME_DELAY_S = 0.025


def pulse_column(layout: EegChannels) -> int | None:
    """Return the index of the channel that shows triggers, or None if there is none."""
    return layout.column("trigger", "marker_count")


def find_pulses(layout: EegChannels, values: Array, before: float = -1.0) -> tuple[Ints, Ints]:
    """Return the indices and codes of the pulses that begin in a trigger channel's `values`.

    `before` is the sample before them. This reads both a channel that holds its code, and the
    actiCHamp's, which is -1 while the code is unchanged.
    """
    starts = np.flatnonzero((values > 0) & (values != np.concatenate(([before], values[:-1]))))
    column = pulse_column(layout)
    if column is not None and layout.kinds[column] == "marker_count":
        return starts, np.full(len(starts), ANY_CODE)
    return starts, np.minimum(values[starts], 2**30).astype(np.int64)


def match_pulse(times: Floats, codes: Ints, marker_time: float, code: int) -> int | None:
    """Return the index of a marker's pulse: the first one near it that has its code.

    It is the first and not the nearest, so that the answer is known as soon as the pulse has
    arrived. The caller leaves out the pulses of earlier markers.
    """
    found = np.flatnonzero(_could_match(times - marker_time, codes, code))
    return int(found[0]) if len(found) else None


def match_pulses(times: Floats, codes: Ints, marker_times: Floats, code: int) -> list[int | None]:
    """Return the index of each marker's pulse, using the delay that most markers' pulses have."""
    near = [np.flatnonzero(_could_match(times - time, codes, code)) for time in marker_times]
    delays = [times[found] - time for found, time in zip(near, marker_times, strict=True)]
    every = np.sort(np.concatenate([np.empty(0), *delays]))
    if not len(every):
        return [None] * len(marker_times)
    first, last = np.searchsorted(every, (every - _SAME_DELAY_S, every + _SAME_DELAY_S))
    usual = min(every[last - first == (last - first).max()], key=abs)
    offsets = (delay - min(usual, 0.0) for delay in delays)
    return [
        next(iter(found[(offset >= -_NEAR_S) & (offset <= PULSE_SEARCH_S[1])].tolist()), None)
        for found, offset in zip(near, offsets, strict=True)
    ]


def _could_match(offsets: Floats, codes: Ints, code: int) -> Bools:
    coded = (codes == code) & (offsets >= PULSE_SEARCH_S[0])
    counted = (codes == ANY_CODE) & (offsets >= -_NEAR_S)
    return np.asarray((coded | counted) & (offsets <= PULSE_SEARCH_S[1]))
