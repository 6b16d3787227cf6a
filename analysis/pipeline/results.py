"""What a step finds for one participant, and those findings across the group."""

import math
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.session.arrays import Array, Floats
from sidelong.session.errors import InputError

S = TypeVar("S", bound=AnalysisSettings)


class Unavailable(InputError):
    """The data cannot support one analysis. The report prints the reason, and the rest runs."""


class Measure(NamedTuple):
    """A row of `measures.tsv`, without its participant."""

    measure: str
    condition: str
    value: float
    unit: str


@dataclass
class StepResult:
    """One step's findings for one participant: plain data, which the cache can hold."""

    arrays: Mapping[str, Array] = field(default_factory=dict)
    """Numbers or text, never objects."""
    measures: list[Measure] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """Sentences for the report, such as which channels stood in for missing ones."""

    def keep(self, **arrays: object) -> None:
        """Add arrays for the group's step and for `arrays/`."""
        self.arrays = {**self.arrays, **{name: _plain(value) for name, value in arrays.items()}}

    def measure(self, name: str, condition: str, value: float | np.number, unit: str = "") -> None:
        """Add a measure. One that is not a number becomes a note."""
        if math.isfinite(value):
            self.measures.append(Measure(name, condition, float(value), unit))
        else:
            self.notes.append(f"These data do not determine {name} ({condition}).")

    def value(self, name: str, condition: str) -> float | None:
        """A measure, if it was taken."""
        return next((row.value for row in self.measures if row[:2] == (name, condition)), None)


def _plain(value: object) -> Array:
    array = np.asarray(value)
    return array.astype(str) if array.dtype == object else array


def seeded(seed: int, purpose: str) -> np.random.Generator:
    """Random numbers that depend on nothing but the seed and what they are for."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


@dataclass(frozen=True)
class Group(Generic[S]):
    """The participants for whom a step succeeded, without the excluded ones. Never empty."""

    settings: S
    results: Mapping[str, StepResult]
    steps: Mapping[str, Mapping[str, StepResult]] = field(default_factory=dict)
    """Every step's results, by step and then by participant."""

    def __len__(self) -> int:
        return len(self.results)

    def rng(self, purpose: str) -> np.random.Generator:
        """Seeded random numbers."""
        return seeded(self.settings.seed, f"group/{purpose}")

    def has(self, array: str) -> bool:
        """Whether anyone has this array."""
        return any(array in result.arrays for result in self.results.values())

    def each(self, array: str) -> Iterator[Array]:
        """The array of everyone who has it, loaded one at a time."""
        return (result.arrays[array] for result in self.results.values() if array in result.arrays)

    def stack(self, array: str) -> Array:
        """The array of everyone who has it, as (participants, ...)."""
        arrays = list(self.each(array))
        if not arrays:
            raise Unavailable(f"No participant's data give {array}.")
        if len({one.shape for one in arrays}) > 1:
            raise Unavailable(
                f"The participants' designs differ, so their {array} cannot be averaged. "
                "Analyse each design apart."
            )
        return np.stack(arrays)

    def common(self, array: str) -> Array:
        """An array that is the same for everyone, such as an axis."""
        first, *others = self.stack(array)
        same = np.allclose if first.dtype.kind == "f" else np.array_equal
        if not all(same(first, other) for other in others):
            raise Unavailable(f"The participants' {array} differ. Analyse each design apart.")
        return np.asarray(first)

    def values(self, measure: str, condition: str) -> Floats:
        """The measure of everyone who has it."""
        return self.paired(measure, condition)[:, 0]

    def paired(self, measure: str, *conditions: str) -> Floats:
        """(participants, conditions), for those who have the measure in all of them."""
        rows = [[one.value(measure, name) for name in conditions] for one in self.results.values()]
        whole = [row for row in rows if None not in row]
        return np.array(whole, float).reshape(-1, len(conditions))

    def by_channel(self, array: str, channels: str = "channels") -> pd.DataFrame:
        """A value per channel as (participants, channels); NaN where somebody lacks a channel."""
        return pd.DataFrame(
            [
                pd.Series(one.arrays[array], one.arrays[channels].tolist(), name=name)
                for name, one in self.results.items()
                if array in one.arrays
            ]
        )


Result = StepResult  # old name
