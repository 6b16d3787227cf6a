"""The stimuli that a model knows, and how its choice among them is reported."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sidelong.analysis.decoding.examples import Example
from sidelong.session.arrays import Array, Floats
from sidelong.session.design import NONE, Design, Shown, Tag
from sidelong.session.errors import InputError
from sidelong.session.presets import SIDES

Arrays = Mapping[str, Array]
"""A model's parameters."""
Columns = dict[str, Array]
"""Fields of `Estimate` with a row for each step. `probabilities` are those of the design's stimuli
and then of none, `FEATURE_deg` is a feature, and `choices` are a tracker's own options."""
Recent = Sequence[tuple[Floats, float]]
"""The last few trials' autocovariances, with their weights."""

FEWEST_TRIALS = 2
SAME_HZ = 0.05
"""Rates this close are one frequency, as where a table holds those that were measured."""


def prefixed(name: str, arrays: Arrays) -> dict[str, Array]:
    """The arrays of one part of a model, under its name."""
    return {f"{name}.{key}": values for key, values in arrays.items()}


def part(name: str, arrays: Arrays) -> dict[str, Array]:
    """The inverse of `prefixed`; nothing if a model lacks that part."""
    split = ((*key.partition("."), values) for key, values in arrays.items())
    return {key: values for owner, dot, key, values in split if dot and owner == name}


class Tracker(Protocol):
    """Follows one trial."""

    def update(self, slopes: Floats) -> Columns:
        """Take the next whole steps, as (samples, channels)."""


class UnknownStimulusError(Exception):
    """The model was not trained on what this trial shows."""


@dataclass(frozen=True)
class Known:
    """Each stimulus at each of the frequencies that it was trained on; 0 Hz if it has none."""

    tags: tuple[Tag, ...]

    @classmethod
    def of(cls, examples: Sequence[Example]) -> "Known":
        """From the training trials."""
        seen = sorted((tag.name, tag.hz) for item in examples for tag in item.stimulus.tags)
        alike: list[list[tuple[str, float]]] = []
        for name, hz in seen:
            if not alike or alike[-1][0][0] != name or hz - alike[-1][0][1] >= 2 * SAME_HZ:
                alike.append([])
            alike[-1].append((name, hz))
        middles = (each[len(each) // 2] for each in alike)
        return cls(tuple(Tag(name, hz) for name, hz in sorted(middles, key=lambda key: key[::-1])))

    def check_rates(self, highest_hz: float) -> None:
        """Refuse flicker that is too fast to read."""
        if self.hz.max() > highest_hz:
            raise InputError(
                f"Flicker at {self.hz.max():g} Hz is too fast for the decoder, which reads up to "
                f"{highest_hz:.0f} Hz at this sampling rate."
            )

    def check(self, examples: Sequence[Example], highest_hz: float) -> None:
        """Refuse what cannot be learnt frequency by frequency."""
        if len(self.tags) < 2 or not self.hz.all():
            raise InputError("The decoder needs trials with at least two flickering stimuli.")
        self.check_rates(highest_hz)
        counts = np.zeros((len(self.tags), 2), int)
        for item in examples:
            for index in self.find(item.stimulus)[0]:
                for attended in {span.target == self.tags[index].name for span in item.spans}:
                    counts[index, int(attended)] += 1
        for tag, (ignored, attended) in zip(self.tags, counts, strict=True):
            if min(ignored, attended) < FEWEST_TRIALS:
                raise TooFewTrialsError(
                    f"Too few trials to train on: '{tag.name}' at {tag.hz:g} Hz was attended in "
                    f"{attended} and ignored in {ignored}, and the decoder needs {FEWEST_TRIALS} "
                    "of each. Record more, or if it is never the target, say so with "
                    "distractor = true."
                )

    @classmethod
    def load(cls, arrays: Arrays) -> "Known":
        """The inverse of `arrays`."""
        return cls(tuple(map(Tag, arrays["tag_name"].tolist(), arrays["tag_hz"].tolist())))

    def arrays(self) -> dict[str, Array]:
        """For a model."""
        return {"tag_name": np.array([tag.name for tag in self.tags]), "tag_hz": self.hz}

    @property
    def hz(self) -> Floats:
        """Each tag's frequency."""
        return np.array([tag.hz for tag in self.tags], float)

    def find(self, shown: Shown) -> tuple[list[int], Floats]:
        """The tags to choose among in a trial, and every known tag's phase in it.

        A stimulus that the trial does not name stays a candidate. So where a table names only the
        attended frequencies, the tested session's own labels do not narrow them.
        """
        given, nearest = {tag.name: tag for tag in shown.tags}, dict[str, tuple[float, int]]()
        for index, tag in enumerate(self.tags):
            apart = abs(given.get(tag.name, tag).hz - tag.hz), index
            nearest[tag.name] = min(apart, nearest.get(tag.name, apart))
        if given.keys().isdisjoint(nearest) or max(nearest.values())[0] >= 2 * SAME_HZ:
            raise UnknownStimulusError
        found = [index for _, index in nearest.values()]
        found.sort(key=lambda index: (self.tags[index].name == SIDES[1], index))
        phases = np.zeros(len(self.tags))
        phases[found] = [
            given.get(tag.name, tag).phase_rad for tag in (self.tags[n] for n in found)
        ]
        return found, phases

    def match(self, shown: Shown) -> dict[int, Tag]:
        """The same tags by their indices, each as the trial shows it."""
        given = {tag.name: tag for tag in shown.tags}
        return {n: given.get(self.tags[n].name, self.tags[n]) for n in self.find(shown)[0]}


class TooFewTrialsError(InputError):
    """Training will work once there are more trials."""


class Choice:
    """Reports the probabilities of these tags' stimuli. That of `NONE` may be among them."""

    def __init__(self, tags: Sequence[Tag], design: Design) -> None:
        hz = np.array([tag.hz or np.nan for tag in tags])
        self._hz = hz if len(set(hz[np.isfinite(hz)])) > 1 else None
        names = np.array([tag.name for tag in tags])
        self._named = (names[:, None] == np.array([*design.names, NONE])).astype(float)
        sides = np.array([np.isin(names, design.on_side(side)) for side in SIDES], float).T
        self._sides = sides if sides.any() else None

    def __call__(self, probabilities: Floats) -> Columns:
        """From (T, tags)."""
        columns = {"choices": probabilities, "probabilities": probabilities.dot(self._named)}
        columns["confidence"] = np.maximum.reduce(probabilities, axis=1)
        if self._hz is not None:
            columns["hz"] = self._hz[probabilities.argmax(axis=1)]
        if self._sides is not None:
            columns["p_left"], columns["p_right"] = probabilities.dot(self._sides).T
        return columns
