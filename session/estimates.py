"""What the decoder says, and how that travels as one row of numbers."""

from dataclasses import dataclass, field, fields
from enum import IntEnum
from math import nan

import numpy as np

from sidelong.session.arrays import Floats

TUNING_BINS = 36
"""Bins of the tuning function, from 0: 5° of orientation or 10° of position each."""


class State(IntEnum):
    """Only a `LIVE` estimate says anything about attention."""

    IDLE = 0
    UNTRAINED = 1
    STALE = 2
    LIVE = 3


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    """The decoder's belief at `time`, that of the last sample it used. NaN: does not apply."""

    time: float
    state: State
    attempt: int = -1
    confidence: float = nan
    """The probability that the side, frequency or position named here is right."""
    p_left: float = nan
    p_right: float = nan
    ori_deg: float = nan
    ori_sd_deg: float = nan
    hz: float = nan
    position_deg: float = nan
    """Where the last probe was, from its evoked response; attended or not."""
    position_sd_deg: float = nan
    attended_position_deg: float = nan
    """Where attention is, from alpha."""
    attended_position_sd_deg: float = nan
    amplitude_left_uv: float = nan
    amplitude_right_uv: float = nan
    coherence_left: float = nan
    coherence_right: float = nan
    tuning: Floats = field(default_factory=lambda: np.full(TUNING_BINS, nan))

    def to_row(self) -> Floats:
        """The values in the order of `COLUMNS`."""
        return np.concatenate(([getattr(self, name) for name in _SCALARS], self.tuning))

    @classmethod
    def from_row(cls, time: float, row: Floats) -> "Estimate":
        """The inverse of `to_row`."""
        values = dict(zip(_SCALARS, row.tolist(), strict=False))
        state, attempt = State(int(values.pop("state"))), int(values.pop("attempt"))
        return cls(time, state, attempt, tuning=row[len(_SCALARS) :], **values)


_SCALARS = tuple(item.name for item in fields(Estimate))[1:-1]
COLUMNS = (*_SCALARS, *(f"tuning_{index:02d}" for index in range(TUNING_BINS)))
