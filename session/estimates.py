"""The decoder's estimates, and how they are sent over LSL as rows of numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from enum import IntEnum
from math import isfinite, nan
from operator import attrgetter

import numpy as np

from sidelong.session.arrays import Floats
from sidelong.session.design import NONE, Design

TUNING_BINS = 36
"""The bins of the tuning function, from 0°. Each has 5° of orientation or 10° of position."""
_ROUNDING = 1e-6
"""The rounding error in a sum of probabilities that were sent in single precision."""


class State(IntEnum):
    """The decoder's state. Only a `LIVE` estimate says anything about attention.

    `IDLE` is between trials. `UNTRAINED` means that no model fits this trial's tags. `STALE` means
    that no EEG came, or that all of the decoder's channels are missing.
    """

    IDLE = 0
    UNTRAINED = 1
    STALE = 2
    LIVE = 3


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    """The decoder's estimate of attention at one time. A field that does not apply is NaN."""

    time: float
    """The time of the last EEG sample that the estimate used, in seconds."""
    state: State
    """Whether the decoder is decoding. Only a `LIVE` estimate says anything about attention."""
    attempt: int = -1
    """The number of the attempt, as in trials.tsv; -1 if there is none."""
    confidence: float = nan
    """The probability that the estimated target, or position, is the right one."""
    p_left: float = nan
    """The probability that attention is on the left."""
    p_right: float = nan
    """The probability that attention is on the right."""
    ori_deg: float = nan
    """The orientation of the attended grating, in degrees."""
    ori_sd_deg: float = nan
    """The uncertainty of `ori_deg`, as a standard deviation in degrees."""
    hz: float = nan
    """The frequency of the attended stimulus, in Hz."""
    position_deg: float = nan
    """The direction of the last probe in degrees, from its evoked response, attended or not."""
    position_sd_deg: float = nan
    """The uncertainty of `position_deg`, as a standard deviation in degrees."""
    attended_position_deg: float = nan
    """The direction of attention in degrees, from alpha."""
    attended_position_sd_deg: float = nan
    """The uncertainty of `attended_position_deg`, as a standard deviation in degrees."""
    amplitude_left_uv: float = nan
    """The amplitude of the response to the left flicker, in µV."""
    amplitude_right_uv: float = nan
    """The amplitude of the response to the right flicker, in µV."""
    coherence_left: float = nan
    """The phase coherence of the response to the left flicker."""
    coherence_right: float = nan
    """The phase coherence of the response to the right flicker."""
    tuning: Floats = field(default_factory=lambda: np.full(TUNING_BINS, nan))
    """The tuning function over orientation or position, with shape (36,)."""
    probabilities: Mapping[str, float] = field(default_factory=dict)
    """The probability of each stimulus by name, and then of `none`. It is empty while there is no
    evidence."""
    features_deg: Mapping[str, float] = field(default_factory=dict)
    """The target's features in degrees by name, as far as they are decoded."""

    @property
    def target(self) -> str | None:
        """The likeliest stimulus, or `none`. It is None while there is no evidence."""
        return max(self.probabilities, key=self.probabilities.__getitem__, default=None)

    def to_row(self) -> Floats:
        """Return the values in the order of `COLUMNS`."""
        return np.concatenate((_scalars_of(self), self.tuning))


_SCALARS = tuple(item.name for item in fields(Estimate))[1:-3]
_scalars_of = attrgetter(*_SCALARS)
COLUMNS: tuple[str, ...] = (*_SCALARS, *(f"tuning_{index:02d}" for index in range(TUNING_BINS)))
"""The first channels of `Sidelong-Estimates`, in every design."""


class EstimateRows:
    """Converts a design's estimates to and from the samples of its two LSL streams.

    `Sidelong-Estimates` has `COLUMNS`, then `p_NAME` for each stimulus and `FEATURE_deg` for each
    feature, unless `COLUMNS` has that name. `Sidelong-Attention` has the probabilities alone.
    """

    def __init__(self, design: Design) -> None:
        stimuli = {name: f"p_{name}" for name in design.stimuli}
        features = {name: f"{name}_deg" for name in design.features}
        self.columns = tuple(dict.fromkeys((*COLUMNS, *stimuli.values(), *features.values())))
        self.targets = (*stimuli, NONE)
        """The channels of `Sidelong-Attention`."""
        self._stimuli = {name: self.columns.index(column) for name, column in stimuli.items()}
        self._features = {name: self.columns.index(column) for name, column in features.items()}

    def row(self, estimate: Estimate) -> Floats:
        """Return a sample of `Sidelong-Estimates`, in the order of `columns`."""
        return np.array(self.values(estimate), float)

    def values(self, estimate: Estimate) -> list[float]:
        """As `row`, as a list."""
        row = [*_scalars_of(estimate), *estimate.tuning.tolist()]
        row += [nan] * (len(self.columns) - len(COLUMNS))
        for name, at in self._stimuli.items():
            row[at] = estimate.probabilities.get(name, row[at])
        for name, at in self._features.items():
            row[at] = estimate.features_deg.get(name, row[at])
        return row

    def attention(self, estimate: Estimate) -> list[float]:
        """Return a sample of `Sidelong-Attention` in the order of `targets`: NaN if no evidence."""
        return [estimate.probabilities.get(name, nan) for name in self.targets]

    def estimate(self, time: float, row: Floats) -> Estimate:
        """Make an estimate from the values of `row`. One of version 1 may end after `COLUMNS`."""
        values = row.tolist()
        probabilities, features = (
            {name: values[at] for name, at in places if at < len(values) and isfinite(values[at])}
            for places in (self._stimuli.items(), self._features.items())
        )
        if probabilities:
            rest = 1 - sum(probabilities.values())
            probabilities[NONE] = rest if rest > _ROUNDING else 0.0
        state, attempt, *others = values[: len(_SCALARS)]
        others += row[len(_SCALARS) : len(COLUMNS)], probabilities, features
        return Estimate(time, State(int(state)), int(attempt), *others)


def decision_cells(estimate: Estimate) -> dict[str, object]:
    """Return an estimate as cells of decisions.tsv. What was not decoded is left out."""
    cells: dict[str, object] = {}
    if (target := estimate.target) is None:
        return cells
    if estimate.p_left + estimate.p_right > 0.5:
        cells["decoded_side"] = "right" if estimate.p_right > estimate.p_left else "left"
    cells["decoded_target"] = target
    cells |= {f"p_{name}": p for name, p in estimate.probabilities.items()}
    return cells | {f"decoded_{name}": angle for name, angle in estimate.features_deg.items()}
