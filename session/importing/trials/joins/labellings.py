"""A table's columns and the markers' codes as sequences of values, and how well two agree."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln

from sidelong.session.arrays import Array, Floats, Ints
from sidelong.session.importing.markers import code_of
from sidelong.session.importing.recording import TIME_ZERO, SourceMarker
from sidelong.session.importing.trials.joins.clocks import SAME_MOMENT_S
from sidelong.session.importing.trials.joins.join import UNPAIRED, Join, Pairing
from sidelong.session.messages import without_decimal_point

CODE_COLUMN = re.compile(r"(?i)trig|marker|ttl|^(event|stim\w*)?.?code$")
"""The names of columns that say which code was sent."""
_WORD = re.compile(r"\d+(?:\.\d+)?|[^\W\d_]+")
_NEIGHBOURS = 3
_MAX_VALUES = 256
_MAX_COLUMNS = 30


class Labelling(NamedTuple):
    """A value for each row or for each marker: a column, or the codes at one place in a trial."""

    name: str
    ids: Ints
    """Each one's index in `values`, or -1 if it has none."""
    values: Array
    distance_s: float = 0.0
    """For codes: how long after the onset they usually come."""

    @classmethod
    def of(cls, name: str, texts: Sequence[object], distance_s: float = 0.0) -> "Labelling":
        """Number the values. `S 16`, `16` and `16.0` are one value."""
        ids, distinct = pd.factorize(pd.Series(texts, dtype=object))
        plain = [without_decimal_point(str(each)).casefold() for each in distinct]
        values, merged = np.unique([code_of(each) or each for each in plain], return_inverse=True)
        return cls(name, np.append(merged, -1)[ids], values, distance_s)

    @property
    def varies(self) -> bool:
        """Whether most have a value, and the values differ."""
        return bool((self.ids >= 0).mean() >= 0.7 and 1 < len(self.values) <= _MAX_VALUES)

    @property
    def is_telling(self) -> bool:
        """Whether the values also repeat, without which anything would follow from them."""
        return self.varies and len(self.values) < int((self.ids >= 0).sum())

    @property
    def is_grouped(self) -> bool:
        """Whether equal values follow each other, as in a sorted table or a blocked design."""
        return int(np.count_nonzero(np.diff(self.ids[self.ids >= 0]))) == len(self.values) - 1

    @property
    def is_cyclic(self) -> bool:
        """Whether the values take turns."""
        return bool((self.ids[len(self.values) :] == self.ids[: -len(self.values)]).all())

    def ids_in(self, other: "Labelling") -> Ints:
        """Return the ids of the same values in `other`, or -1. `stim/13hz` names the value 13."""
        known = {value: index for index, value in enumerate(other.values)}

        def find(value: str) -> int:
            named = {known[word] for word in _WORD.findall(value) if word in known}
            return known.get(value, named.pop() if len(named) == 1 else -1)

        return np.array([*map(find, self.values), -1])[self.ids]


class Agreement(NamedTuple):
    """How well a column and some codes follow from each other under one pairing."""

    evidence: float
    """The logarithm of the odds against chance."""
    wrong: Ints
    """The rows that break the rule of the others."""
    is_close: bool


def _compared_rows(column: Labelling, codes: Labelling, pairing: Pairing) -> Ints:
    """Return the rows that have a value, and a marker with a code."""
    return np.flatnonzero((pairing != UNPAIRED) & (column.ids >= 0) & (codes.ids[pairing] >= 0))


def cross_table(column: Labelling, codes: Labelling, pairing: Pairing) -> Ints:
    """Count the rows with each of a column's values and each code, as (values, codes)."""
    rows = _compared_rows(column, codes, pairing)
    shape = len(column.values), len(codes.values)
    cells = column.ids[rows] * shape[1] + codes.ids[pairing[rows]]
    return np.bincount(cells, minlength=math.prod(shape)).reshape(shape)


def agreement(column: Labelling, codes: Labelling, pairing: Pairing) -> Agreement:
    """Compare a column with codes. Either may make finer distinctions than the other."""
    rows = _compared_rows(column, codes, pairing)
    ours, theirs = column.ids[rows], codes.ids[pairing[rows]]
    counts = cross_table(column, codes, pairing)
    shape = counts.shape
    if shape[0] > shape[1]:
        ours, theirs, counts = theirs, ours, counts.T
    wrong = rows[ours != counts.argmax(axis=0)[theirs]]
    coarse, fine = counts.sum(axis=1), counts.sum(axis=0)

    def orders(sizes: Ints) -> float:
        return float(gammaln(sizes.sum() + 1) - gammaln(sizes[sizes > 1] + 1).sum())

    # Fisher's probability of these counts, times the number of rules that would fit as well.
    rules = gammaln(min(shape) + 1) + (max(shape) - min(shape)) * math.log(min(shape))
    exceptions = len(wrong) * math.log(max(shape))
    evidence = orders(coarse) + orders(fine) - orders(counts) - rules - exceptions
    by_guessing = len(rows) - coarse.max()
    return Agreement(float(evidence), wrong, bool(len(wrong) <= by_guessing / 4 > 0))


def column_labellings(join: Join) -> list[Labelling]:
    """Return the columns that could be labels, beginning with those that are."""
    others = [name for name in join.rows if name not in join.labels]
    others.sort(key=lambda name: not CODE_COLUMN.search(name))
    names = (name for name in (*join.labels, *others) if join.rows[name].nunique() <= _MAX_VALUES)
    columns = (Labelling.of(name, join.rows[name].tolist()) for name in names)
    return [each for each in columns if each.varies][:_MAX_COLUMNS]


def code_labellings(join: Join) -> Iterator[Labelling]:
    """Yield the codes of the rows' own markers, and then of the markers beside them."""
    if join.marks:
        yield from _by_channel("the markers' codes", join.marks, 0.0)
    own, counts = set(join.marks), Counter(mark.text for mark in join.timed_marks)
    sources: dict[str, list[SourceMarker]] = {}
    for mark in join.timed_marks:
        # A marker that every trial has says nothing about a trial.
        if mark not in own and mark.name != TIME_ZERO and counts[mark.text] < len(join.places):
            sources.setdefault(mark.kind, []).append(mark)
    for source, marks in sources.items():
        times_s = np.array([mark.place for mark in marks]) / join.recording.rate_hz
        for where, found in _beside(join, times_s):
            if (has := found >= 0).mean() >= 0.7:
                name = f"the codes {where}" + f" in '{source}'" * bool(source)
                distance_s = float(np.median((times_s[found] - join.times_s)[has]))
                yield from _by_channel(
                    name, [marks[i] if i >= 0 else None for i in found], distance_s
                )


def _beside(join: Join, times_s: Floats) -> Iterator[tuple[str, Ints]]:
    """Yield the index of the marker at each onset, of the last before it, and so on, or -1."""
    onsets_s, reach_s = join.times_s, 1.5 * join.interval_s
    first, past = (np.searchsorted(times_s, onsets_s + s) for s in (-SAME_MOMENT_S, SAME_MOMENT_S))
    earliest = np.maximum(np.searchsorted(times_s, onsets_s - reach_s), [0, *past[:-1]])
    latest = np.minimum(np.searchsorted(times_s, onsets_s + reach_s), [*first[1:], len(times_s)])
    for step in range(_NEIGHBOURS):
        nth = f" (number {step + 1})" * bool(step)
        yield f"at the onsets{nth}", np.where(first + step < past, first + step, -1)
        yield f"before the onsets{nth}", np.where(first - step > earliest, first - step - 1, -1)
        yield f"after the onsets{nth}", np.where(past + step < latest, past + step, -1)


def _by_channel(
    name: str, marks: Sequence[SourceMarker | None], distance_s: float
) -> Iterator[Labelling]:
    channels = zip_longest(*((mark.name, *mark.further) if mark else () for mark in marks))
    for index, texts in enumerate(channels):
        yield Labelling.of(name + f" (channel {index + 1})" * bool(index), texts, distance_s)
