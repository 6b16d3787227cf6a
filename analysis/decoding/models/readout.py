"""What a model reports about a trial, as arrays with a row for each time step."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import sqrt
from typing import NamedTuple

import numpy as np

from sidelong.session.arrays import Bools, Floats
from sidelong.session.compiled import kernel
from sidelong.session.design import NONE, Design, StimulusTag
from sidelong.session.presets import SIDES

NEAR_DEG = 22.5
"""A decoded position counts as right if it is at most this far from the true one."""


@kernel("void(f8[:, ::1], f8, f8[::1], f8[::1])")
def _best_angles(probabilities: Floats, bin_deg: float, deg: Floats, sd_deg: Floats) -> None:
    bins = probabilities.shape[1]
    for step in range(len(probabilities)):
        best, least, squared = 0, np.inf, 0.0
        for guess in range(bins):
            expected = 0.0
            for truth in range(bins):
                error = min(abs(guess - truth), bins - abs(guess - truth))
                expected += probabilities[step, truth] * error
            if expected < least - 1e-8:  # so that rounding never chooses between equals
                best, least = guess, expected
        for truth in range(bins):
            error = min(abs(best - truth), bins - abs(best - truth))
            squared += probabilities[step, truth] * (error * error + 1 / 12)
        deg[step], sd_deg[step] = best * bin_deg, sqrt(squared) * bin_deg


class DecodedAngle(NamedTuple):
    """A circular feature in each time step; NaN while it is not known."""

    deg: Floats
    sd_deg: Floats
    """The root of the expected squared error."""

    @classmethod
    def of(cls, probabilities: Floats, period_deg: float) -> "DecodedAngle":
        """The angle with the least expected absolute error, from a tuning of (steps, bins)."""
        steps, bins = probabilities.shape
        angle = cls(np.empty(steps), np.empty(steps))
        _best_angles(np.ascontiguousarray(probabilities, float), period_deg / bins, *angle)
        return angle


@dataclass(slots=True, eq=False)
class Readout:
    """The contents of the estimates of consecutive time steps. None means "does not apply"."""

    choices: Floats
    """(steps, options): the probability of each option that the model chooses among. These are
    the trial's candidate targets, or `Model.positions_deg` in a design with probes."""
    probabilities: Floats
    """(steps, stimuli + 1): the probability of each stimulus of the design, and then of none."""
    confidence: Floats
    """The probability that the likeliest target, or the decoded position, is right."""
    fields: dict[str, Floats] = field(default_factory=dict)
    """Those other fields of `Estimate` that apply to this trial, such as `hz` and `p_left`."""
    tuning: Floats | None = None
    """(steps, `TUNING_BINS`): the tuning function of the orientation or the position."""
    angles: dict[str, DecodedAngle] = field(default_factory=dict)
    """The design's features by name. A design with probes may also have `attended_position`."""
    lost: Bools | None = None
    """The time steps in which none of the model's channels had EEG. None if there are none."""

    def columns(self) -> dict[str, Floats]:
        """The values that are one number a time step, named as the fields of `Estimate` are."""
        columns = {"confidence": self.confidence, **self.fields}
        for name, angle in self.angles.items():
            columns[f"{name}_deg"], columns[f"{name}_sd_deg"] = angle
        return columns


@kernel("void(f8[:, :], f8[:, ::1], f8[::1], f8[:, ::1])")
def _sum_choices(choices: Floats, groups: Floats, hz: Floats, out: Floats) -> None:
    """Write `choices @ groups`, and then the likeliest option's probability and frequency."""
    for step in range(len(choices)):
        best = 0
        for option in range(len(groups)):
            if choices[step, option] > choices[step, best]:
                best = option
        for group in range(groups.shape[1]):
            total = 0.0
            for option in range(len(groups)):
                total += choices[step, option] * groups[option, group]
            out[step, group] = total
        out[step, -2], out[step, -1] = choices[step, best], hz[best]


class TargetOptions:
    """The stimuli that a model chooses among in one trial. `NONE` may be one of them."""

    def __init__(self, tags: Sequence[StimulusTag], design: Design) -> None:
        self._hz = np.array([tag.hz or np.nan for tag in tags], float)
        groups = [*([name] for name in (*design.names, NONE)), *map(design.on_side, SIDES)]
        self._groups = np.array([[tag.name in group for group in groups] for tag in tags], float)
        self._has_hz = len({tag.hz for tag in tags if tag.hz}) > 1
        self._has_sides = bool(self._groups[:, -2:].any())

    def readout(self, choices: Floats) -> Readout:
        """Report the probabilities (steps, options) by stimulus, side and frequency."""
        if choices.shape[1] != len(self._groups) or not len(self._groups):
            raise ValueError(f"there are {len(self._groups)} options, not {choices.shape[1]}")
        sums = np.empty((len(choices), self._groups.shape[1] + 2))
        _sum_choices(np.asarray(choices, float), self._groups, self._hz, sums)
        fields = {"hz": sums[:, -1]} if self._has_hz else {}
        if self._has_sides:
            fields["p_left"], fields["p_right"] = sums[:, -4], sums[:, -3]
        return Readout(choices, sums[:, :-4], sums[:, -2], fields)
