"""Trigger pulses in the EEG stream, which say on which sample a flip fell."""

import numpy as np

from sidelong.session.arrays import Array, Bools, Floats, Ints
from sidelong.session.storage.channels import EegLayout

ANY_CODE = -1
"""The code of a pulse on the RDA connector, which only counts them."""

SEARCH_S = (-1.1, 0.25)
"""Where a marker's pulse may lie, by the EEG's own clock. The amplifier's delay makes that late,
and the actiCHamp connector makes it early by a chunk, of up to 1024 samples."""
_NEAR_S = 0.1
"""How early a pulse may be once the usual delay is known, or if it has no code to be told by."""
_SAME_DELAY_S = 0.025


def pulse_column(layout: EegLayout) -> int | None:
    """The channel that shows triggers, if there is one."""
    return layout.column("trigger", "marker_count")


def find_pulses(layout: EegLayout, values: Array, before: float = -1.0) -> tuple[Ints, Ints]:
    """Indices and codes of the pulses that begin in `values`, which follow the sample `before`.

    This reads both a channel that holds its code and the actiCHamp's, which is -1 while unchanged.
    """
    starts = np.flatnonzero((values > 0) & (values != np.concatenate(([before], values[:-1]))))
    column = pulse_column(layout)
    if column is not None and layout.kinds[column] == "marker_count":
        return starts, np.full(len(starts), ANY_CODE)
    return starts, np.minimum(values[starts], 2**30).astype(np.int64)


def match_pulse(times: Floats, codes: Ints, marker_time: float, code: int) -> int | None:
    """Which of the pulses at `times` belongs to a marker: the first near it that has its code.

    The first, not the nearest, so that the answer is known as soon as the pulse has arrived.
    Leave out the pulses of earlier markers.
    """
    found = np.flatnonzero(_fitting(times - marker_time, codes, code))
    return int(found[0]) if len(found) else None


def match_pulses(times: Floats, codes: Ints, marker_times: Floats, code: int) -> list[int | None]:
    """Each marker's pulse, at the delay that most markers have a pulse at."""
    near = [np.flatnonzero(_fitting(times - time, codes, code)) for time in marker_times]
    delays = [times[found] - time for found, time in zip(near, marker_times, strict=True)]
    every = np.sort(np.concatenate([np.empty(0), *delays]))
    if not len(every):
        return [None] * len(marker_times)
    first, last = np.searchsorted(every, (every - _SAME_DELAY_S, every + _SAME_DELAY_S))
    usual = min(every[last - first == (last - first).max()], key=abs)
    offsets = (delay - min(usual, 0.0) for delay in delays)
    return [
        next(iter(found[(offset >= -_NEAR_S) & (offset <= SEARCH_S[1])].tolist()), None)
        for found, offset in zip(near, offsets, strict=True)
    ]


def _fitting(offsets: Floats, codes: Ints, code: int) -> Bools:
    coded = (codes == code) & (offsets >= SEARCH_S[0])
    counted = (codes == ANY_CODE) & (offsets >= -_NEAR_S)
    return np.asarray((coded | counted) & (offsets <= SEARCH_S[1]))
