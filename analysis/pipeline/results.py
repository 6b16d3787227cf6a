"""What a step finds for one participant, and those results across the group."""

import math
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.analysis.report.section import Measure
from sidelong.session.arrays import Array, Floats
from sidelong.session.errors import InputError

S = TypeVar("S", bound=AnalysisSettings)


class Unavailable(InputError):
    """The data cannot support a step. The report gives the reason, and the other steps run."""


@dataclass
class StepResult:
    """One step's results for one participant, as plain data that the cache can hold."""

    arrays: Mapping[str, Array] = field(default_factory=dict)
    """Arrays of numbers or text, never of objects."""
    measures: list[Measure] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """Sentences for the report, such as which channels stood in for missing ones."""

    @classmethod
    def of(cls, returned: Any) -> Self:
        """Convert whatever a step's `measure` returned. `Step` lists the forms."""
        if isinstance(returned, cls):
            return returned
        result, seen = cls(), set()
        try:
            for name, condition, value, unit in _rows(returned):
                parts = condition if isinstance(condition, tuple) else (condition,)
                if (key := (str(name), "/".join(map(str, parts)))) in seen:
                    raise ValueError(f"{key[0]} ({key[1]}) is given twice")
                seen.add(key)
                result.measure(*key, np.nan if pd.isna(value) else float(value), str(unit))
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(
                "A step's measure must return a dict or DataFrame with one number for each measure "
                f"and condition. It returned a {type(returned).__name__}: {error}."
            ) from None
        return result

    def keep(self, **arrays: object) -> None:
        """Add arrays, which the step's `report` can read and which are written to `arrays/`."""
        self.arrays = {**self.arrays, **{name: _plain(value) for name, value in arrays.items()}}

    def measure(self, name: str, condition: str, value: float | np.number, unit: str = "") -> None:
        """Add a row of `measures.tsv`. A value that is not finite becomes a note instead."""
        if math.isfinite(value):
            self.measures.append(Measure(name, condition, float(value), unit))
        else:
            self.notes.append(f"These data do not determine {name} ({condition}).")

    def mean(self, name: str, condition: str, values: ArrayLike, unit: str = "") -> None:
        """Add a measure that is the mean of one value for each trial, where NaN does not count.

        Its spread is kept, so that `by` can test a contrast within one participant.
        """
        self.measure(name, condition, pd.Series(np.asarray(values, float)).mean(), unit)
        self.keep_spread(name, condition, values)

    def keep_spread(self, name: str, condition: str, values: ArrayLike) -> None:
        """Keep how a measure varies over trials, for `spread`. NaN does not count."""
        if len(trials := pd.Series(np.asarray(values, float)).dropna()):
            sd = trials.std() if len(trials) > 1 else 0
            self.keep(**{f"sd_and_count.{name}.{condition}": (sd, len(trials))})

    def spread(self, name: str, condition: str) -> tuple[float, float] | None:
        """The standard deviation and the number of the trials behind a `mean`, or else None."""
        kept = self.arrays.get(f"sd_and_count.{name}.{condition}")
        return None if kept is None else (float(kept[0]), float(kept[1]))

    def require_measures(self) -> Self:
        """This result, unless it has no measure: then its notes are the reason why not."""
        if not self.measures:
            raise Unavailable(" ".join(self.notes))
        return self

    def value(self, name: str, condition: str) -> float | None:
        """The value of a measure, or None if it was not taken."""
        return next((row.value for row in self.measures if row[:2] == (name, condition)), None)


def _rows(returned: Any) -> Iterator[tuple[Any, Any, Any, Any]]:
    """The measure, condition, value and unit of each number in a dict or DataFrame."""
    if isinstance(returned, pd.DataFrame) and {"measure", "value"} <= set(returned):
        table = returned.reindex(columns=list(Measure._fields)).astype(object)
        yield from table.fillna({"condition": "all", "unit": ""}).itertuples(index=False)
        return
    for name, values in returned.items():
        by_condition = values.items() if hasattr(values, "items") else [("all", values)]
        yield from ((name, condition, value, "") for condition, value in by_condition)


def measure_table(rows: Iterable[tuple[str, Measure]]) -> pd.DataFrame:
    """Pairs of a participant and a measure as a table with the columns of `measures.tsv`."""
    columns = ["participant", *Measure._fields]
    return pd.DataFrame([(participant, *row) for participant, row in rows], columns=columns)


def _plain(value: object) -> Array:
    array = np.asarray(value)
    return array.astype(str) if array.dtype == object else array


def seeded(seed: int, purpose: str) -> np.random.Generator:
    """A random generator that depends only on the seed and on what its numbers are for."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


@dataclass(frozen=True)
class Group(Generic[S]):
    """What a step's `report` is given: the results of at least one participant.

    The participants for whom the step failed, and those who are excluded, are left out.
    """

    settings: S
    results: Mapping[str, StepResult]
    """This step's results, by participant."""
    steps: Mapping[str, Mapping[str, StepResult]] = field(default_factory=dict)
    """Every step's results, by step and then by participant."""

    def __len__(self) -> int:
        return len(self.results)

    @property
    def measures(self) -> pd.DataFrame:
        """This step's measures, with the columns of `measures.tsv`."""
        rows = ((who, row) for who, one in self.results.items() for row in one.measures)
        return measure_table(rows)

    def rng(self, purpose: str) -> np.random.Generator:
        """A random generator that depends only on the setting `seed` and on `purpose`."""
        return seeded(self.settings.seed, f"group/{purpose}")

    def has(self, array: str) -> bool:
        """Whether any participant has this array."""
        return any(array in result.arrays for result in self.results.values())

    def each(self, array: str) -> Iterator[Array]:
        """This array of each participant who has it, loaded one at a time."""
        return (result.arrays[array] for result in self.results.values() if array in result.arrays)

    def texts(self, array: str) -> dict[str, list[str]]:
        """Each different text in this array, with the participants who have it."""
        found: dict[str, list[str]] = {}
        for name, result in self.results.items():
            for text in dict.fromkeys(np.ravel(result.arrays.get(array, ())).tolist()):
                found.setdefault(text, []).append(name)
        return found

    def stack(self, array: str) -> Array:
        """This array of all participants who have it, as (participants, ...)."""
        arrays = list(self.each(array))
        if not arrays:
            raise Unavailable(f"No participant's data give {array}.")
        if len({one.shape for one in arrays}) > 1:
            raise Unavailable(
                f"The participants' designs differ, so their {array} cannot be averaged. "
                "Analyse each design by itself."
            )
        return np.stack(arrays)

    def common(self, array: str) -> Array:
        """An array that must be the same for all participants, such as a time axis."""
        first, *others = self.stack(array)
        same = np.allclose if first.dtype.kind == "f" else np.array_equal
        if not all(same(first, other) for other in others):
            raise Unavailable(f"The participants' {array} differ. Analyse each design by itself.")
        return np.asarray(first)

    def values(self, measure: str, condition: str) -> Floats:
        """One measure, as a value for each participant who has it."""
        return self.paired(measure, condition)[:, 0]

    def paired(self, measure: str, *conditions: str) -> Floats:
        """One measure as (participants, conditions), for those who have it in all conditions."""
        rows = [[one.value(measure, name) for name in conditions] for one in self.results.values()]
        whole = [row for row in rows if None not in row]
        return np.array(whole, float).reshape(-1, len(conditions))

    def by_channel(self, array: str, channels: str = "channels") -> pd.DataFrame:
        """An array of one value a channel, as (participants, channels). Missing ones are NaN."""
        having = {name: one.arrays for name, one in self.results.items() if array in one.arrays}
        rows = [pd.Series(one[array], one[channels].tolist(), name=n) for n, one in having.items()]
        return pd.DataFrame(rows)
