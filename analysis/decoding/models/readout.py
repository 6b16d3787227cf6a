"""What a model reports about a trial, as arrays with a row for each time step."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sidelong.session.arrays import Bools, Floats
from sidelong.session.design import NONE, Design, StimulusTag
from sidelong.session.presets import SIDES

NEAR_DEG = 22.5
"""A decoded position counts as right if it is at most this far from the true one."""


class DecodedAngle(NamedTuple):
    """A circular feature in each time step; NaN while it is not known."""

    deg: Floats
    sd_deg: Floats
    """The root of the expected squared error."""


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


class TargetOptions:
    """The stimuli that a model chooses among in one trial. `NONE` may be one of them."""

    def __init__(self, tags: Sequence[StimulusTag], design: Design) -> None:
        hz = np.array([tag.hz or np.nan for tag in tags])
        self._hz = hz if len(set(hz[np.isfinite(hz)])) > 1 else None
        names = np.array([tag.name for tag in tags])
        self._to_stimuli = (names[:, None] == np.array([*design.names, NONE])).astype(float)
        to_sides = np.array([np.isin(names, design.on_side(side)) for side in SIDES], float).T
        self._to_sides = to_sides if to_sides.any() else None

    def readout(self, choices: Floats) -> Readout:
        """Report the probabilities (steps, options) by stimulus, side and frequency."""
        fields = {}
        if self._hz is not None:
            fields["hz"] = self._hz[choices.argmax(axis=1)]
        if self._to_sides is not None:
            sides = choices.dot(self._to_sides)
            fields["p_left"], fields["p_right"] = sides[:, 0], sides[:, 1]
        confidence = np.maximum.reduce(choices, axis=1)
        return Readout(choices, choices.dot(self._to_stimuli), confidence, fields)
