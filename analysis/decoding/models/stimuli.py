"""The stimuli that a model was trained on, and how a trial's stimuli are matched with them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.models.storage import StoredAs
from sidelong.session.arrays import Floats
from sidelong.session.design import Design, Shown, StimulusTag
from sidelong.session.errors import InputError
from sidelong.session.presets import SIDES, design_of_frequencies, frequency_name

FEWEST_TRIALS = 2
"""A stimulus must have been the target in this many training trials."""
FEWEST_IN_ALL = 8
"""Evidence that is weighed on held-out trials needs this many in all."""
FEWEST_FOR_ORIENTATION = 12
"""Orientation is learnt only from at least this many labelled spans."""
SAME_HZ = 0.05
"""Frequencies this close count as one, since a trial table may hold measured frequencies."""


class UnknownStimulusError(Exception):
    """The model was not trained on what this trial shows."""


class TooFewTrialsError(InputError):
    """Training will work once there are more trials."""


@dataclass(frozen=True, eq=False)
class TrainedStimuli:
    """Each stimulus once for each frequency at which it was shown in training."""

    names: Annotated[tuple[str, ...], StoredAs("tag_name")]
    hz: Annotated[Floats, StoredAs("tag_hz")]
    """In ascending order; 0 for a stimulus without a frequency tag."""

    @classmethod
    def of(cls, examples: Sequence[Example]) -> Self:
        """Those of the training trials. Nearly equal frequencies are replaced by their median."""
        seen = sorted((tag.name, tag.hz) for item in examples for tag in item.stimulus.tags)
        groups: list[list[tuple[str, float]]] = []
        for name, hz in seen:
            if not groups or groups[-1][0][0] != name or hz - groups[-1][0][1] >= 2 * SAME_HZ:
                groups.append([])
            groups[-1].append((name, hz))
        medians = sorted((group[len(group) // 2] for group in groups), key=lambda pair: pair[::-1])
        return cls(tuple(name for name, _ in medians), np.array([hz for _, hz in medians], float))

    @cached_property
    def tags(self) -> tuple[StimulusTag, ...]:
        """The names and frequencies together."""
        return tuple(map(StimulusTag, self.names, self.hz.tolist()))

    def design_as_shown(self, design: Design) -> Design:
        """The design; or, for a study that names only frequencies, one with all that were shown."""
        nameless = self.tags and all(tag.name == frequency_name(tag.hz) for tag in self.tags)
        return design_of_frequencies(self.hz) if design.paradigm and nameless else design

    def check_frequencies(self, highest_hz: float) -> None:
        """Refuse flicker that is too fast to read."""
        if self.hz.max() > highest_hz:
            raise InputError(
                f"Flicker at {self.hz.max():g} Hz is too fast for the decoder, which reads up to "
                f"{highest_hz:.0f} Hz at this sampling rate."
            )

    def check_each_is_learnable(self, examples: Sequence[Example], highest_hz: float) -> None:
        """Refuse trials unless each tag is a frequency that was both attended and ignored."""
        if len(self.tags) < 2 or not self.hz.all():
            raise InputError("The decoder needs trials with at least two flickering stimuli.")
        self.check_frequencies(highest_hz)
        counts = np.zeros((len(self.tags), 2), int)
        for item in examples:
            for index in self.candidates(item.stimulus):
                for attended in {span.target == self.names[index] for span in item.spans}:
                    counts[index, int(attended)] += 1
        for tag, (ignored, attended) in zip(self.tags, counts, strict=True):
            if min(ignored, attended) < FEWEST_TRIALS:
                raise TooFewTrialsError(
                    f"Too few trials to train on: '{tag.name}' at {tag.hz:g} Hz was attended in "
                    f"{attended} and ignored in {ignored}, and the decoder needs {FEWEST_TRIALS} "
                    "of each. Record more, or if it is never the target, say so with "
                    "distractor = true."
                )

    def candidates(self, shown: Shown) -> dict[int, StimulusTag]:
        """The stimuli to choose among in a trial: the index in `tags`, and the tag as it is shown.

        A stimulus that the trial does not name stays a candidate. So if a table names only the
        attended frequencies, the tested session's own labels do not narrow the choice.
        """
        given, nearest = {tag.name: tag for tag in shown.tags}, dict[str, tuple[float, int]]()
        for index, tag in enumerate(self.tags):
            apart = abs(given.get(tag.name, tag).hz - tag.hz), index
            nearest[tag.name] = min(apart, nearest.get(tag.name, apart))
        if given.keys().isdisjoint(nearest) or max(nearest.values())[0] >= 2 * SAME_HZ:
            raise UnknownStimulusError
        indices = [index for _, index in nearest.values()]
        indices.sort(key=lambda index: (self.names[index] == SIDES[1], index))
        return {index: given.get(self.names[index], self.tags[index]) for index in indices}


def orientation_of(design: Design) -> str:
    """The name of the design's first feature with a period of 180°; empty if it has none."""
    return next((name for name, one in design.features.items() if one.period_deg == 180), "")
