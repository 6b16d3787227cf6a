"""The flickering stimuli that a model knows, and how its choice among them is reported."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sidelong.analysis.decoding.examples import SIDES, Example, Stimulus, Tag
from sidelong.session.arrays import Array, Floats
from sidelong.session.errors import InputError

Arrays = Mapping[str, Array]
"""A model's parameters."""
Columns = dict[str, Array]
"""Fields of `Estimate` with a row for each step, and `choices`: each option's probability."""

FEWEST_TRIALS = 2


class Tracker(Protocol):
    """Follows one trial."""

    def update(self, slopes: Floats) -> Columns:
        """Take the next whole steps, as (samples, channels)."""


class UnknownStimulusError(Exception):
    """The model was not trained on what this trial shows."""


@dataclass(frozen=True)
class Known:
    """Each side and frequency that was trained on."""

    tags: tuple[Tag, ...]

    @classmethod
    def of(cls, examples: Sequence[Example], highest_hz: float) -> "Known":
        """From the training trials, each of which must have been attended often enough."""
        keys = sorted({(tag.hz, tag.side) for item in examples for tag in item.stimulus.tags})
        known = cls(tuple(Tag(side, hz) for hz, side in keys))
        if len(keys) < 2:
            raise InputError("The decoder needs trials with at least two flickering stimuli.")
        if keys[-1][0] > highest_hz:
            raise InputError(
                f"Flicker at {keys[-1][0]:g} Hz is too fast for the decoder, which reads up to "
                f"{highest_hz:.0f} Hz at this sampling rate."
            )
        counts = np.zeros((len(keys), 2), int)
        for item in examples:
            for index in known.find(item.stimulus)[0]:
                for attended in {span.attends(known.tags[index]) for span in item.spans}:
                    counts[index, int(attended)] += 1
        for tag, (ignored, attended) in zip(known.tags, counts, strict=True):
            if min(ignored, attended) < FEWEST_TRIALS:
                name = f"{tag.hz:g} Hz" + (f" on the {tag.side}" if tag.side else "")
                raise InputError(
                    f"Too few trials to train on: {name} was attended in {attended} and ignored "
                    f"in {ignored}, and the decoder needs {FEWEST_TRIALS} of each. Record more."
                )
        return known

    @classmethod
    def load(cls, arrays: Arrays) -> "Known":
        """The inverse of `arrays`."""
        return cls(tuple(map(Tag, arrays["tag_side"].tolist(), arrays["tag_hz"].tolist())))

    def arrays(self) -> dict[str, Array]:
        """For a model."""
        return {"tag_side": np.array([tag.side for tag in self.tags]), "tag_hz": self.hz}

    @property
    def hz(self) -> Floats:
        """Each tag's frequency."""
        return np.array([tag.hz for tag in self.tags], float)

    def find(self, stimulus: Stimulus) -> tuple[list[int], Floats]:
        """Which tags a trial shows, left before right, and every known tag's phase in it.

        Without sides all are candidates, so the tested session's own labels do not narrow them.
        """
        phases = {(tag.side, round(tag.hz, 3)): tag.phase_rad for tag in stimulus.tags}
        keys = [(tag.side, round(tag.hz, 3)) for tag in self.tags]
        shown = [index for index, key in enumerate(keys) if key in phases or not key[0]]
        if len(shown) < 2:
            raise UnknownStimulusError
        shown.sort(key=keys.__getitem__)
        return shown, np.array([phases.get(key, 0.0) for key in keys], float)


class Choice:
    """Reports the probabilities of these tags, of which those on the left come first."""

    def __init__(self, tags: Sequence[Tag]) -> None:
        hz = np.array([tag.hz for tag in tags])
        self._hz = hz if np.ptp(hz) else None
        sides = np.array([[tag.side == side for side in SIDES] for tag in tags], float)
        self._sides = sides if sides.any() else None

    def __call__(self, probabilities: Floats) -> Columns:
        """From (T, tags)."""
        columns = {"choices": probabilities, "confidence": np.maximum.reduce(probabilities, axis=1)}
        if self._hz is not None:
            columns["hz"] = self._hz[probabilities.argmax(axis=1)]
        if self._sides is not None:
            columns["p_left"], columns["p_right"] = probabilities.dot(self._sides).T
        return columns
