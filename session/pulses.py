"""Trigger pulses in the EEG stream, which say on which sample a flip fell."""

import numpy as np

from sidelong.session.arrays import Array, Floats, Ints
from sidelong.session.channels import EegLayout

ANY_CODE = -1
"""The code of a pulse on the RDA connector, which only counts them."""

SEARCH_S = (-0.1, 0.25)
"""Where a marker's pulse may lie, by the EEG's own stamps, which carry the amplifier's delay."""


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
    """
    offsets = times - marker_time
    near = (offsets >= SEARCH_S[0]) & (offsets <= SEARCH_S[1])
    found = np.flatnonzero(near & ((codes == code) | (codes == ANY_CODE)))
    return int(found[0]) if len(found) else None
