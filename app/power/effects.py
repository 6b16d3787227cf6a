"""The effects whose power is estimated: what each participant gives, and how a group is tested."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from sidelong.analysis.general.responses.tags import own_frequencies
from sidelong.analysis.pipeline.results import StepResult, Unavailable
from sidelong.session.arrays import Floats
from sidelong.session.design import Design


@dataclass(frozen=True)
class AttentionEffect(ABC):
    """A difference that attention makes, and that is zero without it."""

    name: str
    title: str
    unit: str
    step: str
    """The step of the analysis that measures it."""

    test = "two-sided t test"
    sides = 2
    groups = 10_000
    """How many groups are drawn for each estimate of power."""
    batch = 2000
    """How many of them are tested at once."""
    smallest_alpha = 0.0
    """The test cannot give a p value below this."""
    cycle_blocks = 1
    """How many blocks it takes for every condition to occur."""

    @abstractmethod
    def data(self, result: StepResult) -> Floats:
        """One participant's data, from the result of the step."""

    def size(self, means: Floats) -> Floats:
        """The size of the effect in a group's mean data. Leading axes are further groups."""
        return means

    def attentional(self, data: Floats) -> Floats:
        """The part of the data that is zero on average without attention."""
        return data

    def with_size(self, mean: Floats, size: float) -> Floats:
        """A group's mean data, changed so that the effect has this size."""
        return np.asarray(size)

    def p(self, groups: Floats, rng: np.random.Generator) -> Floats:
        """The p value of each group in (groups, participants, ...). Equal values give t = 0."""
        count, sd = groups.shape[1], groups.std(axis=1, ddof=1)
        t = groups.mean(axis=1) / np.where(sd > 0, sd, np.inf) * np.sqrt(count)
        return np.asarray(
            2 * stdtr(count - 1, -np.abs(t)) if self.sides == 2 else stdtr(count - 1, -t)
        )


@dataclass(frozen=True)
class Difference(AttentionEffect):
    """A measure in one condition, less a constant or the same measure in another condition."""

    measure: str
    condition: str
    against: str | float

    def data(self, result: StepResult) -> Floats:
        value, other = result.value(self.measure, self.condition), self.against
        against = result.value(self.measure, other) if isinstance(other, str) else other
        if value is None or against is None:
            raise Unavailable(f"These trials do not determine {self.measure}.")
        return np.asarray(value - against)


class Excess(Difference):
    """A difference that counts only if it is positive."""

    test = "one-sided t test"
    sides = 1


_ACCURACY = Difference(
    "accuracy", "Target decoded", "accuracy − chance", "posterior",
    "accuracy_above_chance", "all", 0.0,
)  # fmt: skip
_AMPLITUDE = Difference(
    "amplitude", "Amplitude, attended − ignored", "µV", "tags",
    "amplitude_uv", "attended", "ignored",
)  # fmt: skip


def general_effects(design: Design) -> Sequence[AttentionEffect]:
    """The effects of any design. Amplitude needs a frequency that belongs to one stimulus alone."""
    return (_ACCURACY, _AMPLITUDE) if own_frequencies(design.shown()) else (_ACCURACY,)
