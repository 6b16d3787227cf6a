"""What the codes of markers say about a join, when compared with the table's labels.

Nobody says what a code means. But if each code goes with one label in nearly all rows, far beyond
chance, then that is its meaning, and the pairing under which this holds is the right one.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product, zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln

from sidelong.session.arrays import Array, Floats, Ints
from sidelong.session.errors import listed
from sidelong.session.importing.markers import code_of
from sidelong.session.importing.recording import TIME_ZERO, SourceMarker
from sidelong.session.importing.trials.joins.clocks import SAME_MOMENT_S
from sidelong.session.importing.trials.joins.join import (
    CLOCK_NAME,
    ONE_ROW_EACH,
    UNPAIRED,
    Finding,
    Join,
    Pairing,
    is_reordering,
)
from sidelong.session.messages import without_decimal_point

_CODE_COLUMN = re.compile(r"(?i)trig|marker|ttl|^(event|stim\w*)?.?code$")
_NEIGHBOURS = 3
_MAX_VALUES = 256
_MAX_COLUMNS = 30
_MAX_ROWS_TO_PART = 2000
_UNLIKELY, _PROVEN = math.log(300), math.log(30_000)
"""The odds against chance, as logarithms, for a warning and for a refusal."""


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
    def is_telling(self) -> bool:
        """Whether most have a value, and the values both differ and repeat."""
        count = (self.ids >= 0).sum()
        return count >= 0.7 * len(self.ids) and 1 < len(self.values) <= min(count - 1, _MAX_VALUES)


class Agreement(NamedTuple):
    """How well a column and some codes follow from each other under one pairing."""

    evidence: float
    """The logarithm of the odds against chance."""
    wrong: Ints
    """The rows that break the rule of the others."""
    is_close: bool


def agreement(column: Labelling, codes: Labelling, pairing: Pairing) -> Agreement:
    """Compare a column with codes. Either may make finer distinctions than the other."""
    rows = np.flatnonzero((pairing != UNPAIRED) & (column.ids >= 0) & (codes.ids[pairing] >= 0))
    ours, theirs = column.ids[rows], codes.ids[pairing[rows]]
    shape = len(column.values), len(codes.values)
    counts = np.bincount(ours * shape[1] + theirs, minlength=math.prod(shape)).reshape(shape)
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


class CodeCheck:
    """Compares each column of labels with the codes at and beside the rows' onsets."""

    def __init__(self, join: Join) -> None:
        self.join, self.codes = join, [each for each in _codes(join) if each.is_telling]
        self.columns = _columns(join) if self.codes else []
        self.joined = {
            (column.name, codes.name): agreement(column, codes, join.as_joined)
            for column, codes in product(self.columns, self.codes)
        }
        self.exact = [
            pair for pair, each in self.joined.items() if each.is_close and not len(each.wrong)
        ]

    @cached_property
    def pairings(self) -> list[Pairing]:
        """The other ways in which the rows could belong to the markers."""
        join = self.join
        clocks = [values for name, values in join.numbers.items() if CLOCK_NAME.search(name)]
        orders = [*map(join.sorted_by, clocks[:1]), *join.trial_orders().values()]
        return [*orders, join.as_joined[::-1], *join.shifts()]

    @cached_property
    def agree(self) -> bool:
        """Whether some labels agree with some codes in every row, and hardly by chance."""
        return any(
            self.joined[pair].evidence > _UNLIKELY and pair[0] in self.join.labels
            for pair in self.exact
        )

    def findings(self) -> Iterator[Finding]:
        """Yield what speaks against the join, the most telling first."""
        columns = [each for each in self.columns if each.name in self.join.labels or not self.agree]
        for check in (self._other_pairing, self._same_values, self._few_rows, self._sorted):
            for column, codes in product(columns, self.codes):
                yield from check(column, codes)

    def _is_explained(self, column: Labelling, codes: Labelling) -> bool:
        """Return whether the column or the codes agree in every row with something."""
        return any(column.name == ours or codes.name == theirs for ours, theirs in self.exact)

    def _describes_trial(self, codes: Labelling) -> bool:
        """Codes that come later than the onset may be answers, which can be wrong."""
        return -self.join.interval_s / 2 < codes.distance_s <= SAME_MOMENT_S

    def _rivals(self, column: Labelling, codes: Labelling, evidence: float) -> list[Labelling]:
        """Return the codes that agree with a column as joined, and may be the row's own instead.

        They are nearer to the onset, or the same markers seen from the neighbouring trial.
        """
        return [
            other
            for other in self.codes
            if abs(other.distance_s) <= abs(codes.distance_s) or {*other.values} == {*codes.values}
            if self.joined[column.name, other.name].evidence > evidence / 2
        ]

    def _other_pairing(self, column: Labelling, codes: Labelling) -> Iterator[Finding]:
        join, joined = self.join, self.joined[column.name, codes.name]
        if joined.is_close:
            return
        fits = [(agreement(column, codes, each), each) for each in self.pairings]
        best, pairing = max(fits, key=lambda pair: (pair[0].is_close, pair[0].evidence))
        evidence = best.evidence - max(joined.evidence, 0) - math.log(len(self.joined) * len(fits))
        if not best.is_close or evidence < _UNLIKELY:
            return
        # Codes that belong to the neighbouring trial are lacking at the first or the last onset.
        rivals = self._rivals(column, codes, best.evidence)
        if rivals and (min(codes.ids) < 0 or any(min(each.ids[[0, -1]]) >= 0 for each in rivals)):
            return
        if is_reordering(pairing):
            cause, remedy = "in another order", "Put the rows in the order of the trials."
        else:
            cause, remedy = f"if {join.leftovers(pairing, column.ids >= 0)}", ONE_ROW_EACH
        if not join.marks:
            cause, remedy = "in other rows", "Check that no column was moved or sorted alone."
        yield Finding(
            f"its column '{column.name}' contradicts {codes.name} in {join.named(joined.wrong)}, "
            f"but agrees with them {cause}. So {join.misplacement(pairing)}. {remedy}",
            evidence > _PROVEN and not rivals and self._describes_trial(codes),
        )

    def _same_values(self, column: Labelling, codes: Labelling) -> Iterator[Finding]:
        """A column with the very values of the codes should have them in the same rows."""
        if {*column.values} != {*codes.values} or not self._describes_trial(codes):
            return
        is_named = bool(_CODE_COLUMN.search(column.name))
        is_plain = all(len(value) == 1 for value in column.values)  # 1 and 2 may mean anything
        is_label = column.name in self.join.labels
        if not (is_named or is_label) or (self._is_explained(column, codes) and not is_named):
            return
        rows = np.flatnonzero((column.ids != codes.ids) & (np.minimum(column.ids, codes.ids) >= 0))
        if len(rows):
            is_own = abs(codes.distance_s) <= SAME_MOMENT_S
            many = len(rows) >= max(2, len(column.ids) / 5)
            yield Finding(
                f"its column '{column.name}' has the same values as {codes.name}, but differs "
                f"from them in {len(rows)} of {len(column.ids)} rows ({self.join.named(rows)}). "
                "Check that the table is this recording's, and in the order of its trials.",
                many and is_own and (is_named or not is_plain) and not self.agree,
            )

    def _few_rows(self, column: Labelling, codes: Labelling) -> Iterator[Finding]:
        found = self.joined[column.name, codes.name]
        if column.name not in self.join.labels or not self._describes_trial(codes):
            return
        if self._is_explained(column, codes):
            return
        if found.is_close and found.evidence - math.log(len(self.joined)) > _UNLIKELY:
            yield Finding(
                f"its column '{column.name}' agrees with {codes.name}, except in "
                f"{self.join.named(found.wrong)}. Check what was shown there."
            )

    def _sorted(self, column: Labelling, codes: Labelling) -> Iterator[Finding]:
        """A table that was sorted by a label keeps only the number of rows of each."""
        ours, theirs = column.ids[column.ids >= 0], codes.ids[column.ids >= 0]
        if column.name not in self.join.labels or min(theirs) < 0:
            return
        if self.agree or self._is_explained(column, codes) or not self._describes_trial(codes):
            return
        is_sorted = np.count_nonzero(np.diff(ours)) == len(column.values) - 1 and len(ours) >= 8
        if is_sorted and sorted(np.bincount(ours)) == sorted(np.bincount(theirs)):
            yield Finding(
                f"its rows are grouped by '{column.name}', but {codes.name} "
                f"({listed(codes.values, 6)}), which occur as often, are mixed. If they stand for "
                f"'{column.name}', it was sorted: restore the order of the trials."
            )


def _columns(join: Join) -> list[Labelling]:
    """Return the columns that could be labels, beginning with those that are."""
    others = [name for name in join.rows if name not in join.labels]
    others.sort(key=lambda name: not _CODE_COLUMN.search(name))
    columns = (Labelling.of(name, join.rows[name].tolist()) for name in (*join.labels, *others))
    return [each for each in columns if each.is_telling][:_MAX_COLUMNS]


def _codes(join: Join) -> Iterator[Labelling]:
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


def parting_by_codes(join: Join) -> str:
    """Say where a table and a different number of markers part, if codes tell."""
    n_rows, extra = len(join.rows), len(join.places) - len(join.rows)
    if n_rows > _MAX_ROWS_TO_PART or abs(extra) > n_rows / 2:
        return ""
    labels = [each for each in _columns(join) if each.name in join.labels]
    rows, points = join.as_joined, range(min(n_rows, len(join.places)) + 1)
    pairings = [
        np.where(rows < at, rows, np.where(rows + extra >= at, rows + extra, UNPAIRED))
        for at in points
    ]
    for column, codes in product(labels, [each for each in _codes(join) if each.is_telling]):
        fits = [agreement(column, codes, pairing) for pairing in pairings]
        exact = [at for at in points if not len(fits[at].wrong) and fits[at].evidence > _UNLIKELY]
        if exact:
            last = join.rows.index[min(exact[-1], n_rows - 1)]
            later = f", or the same at any place down to row {last}" * (len(exact) > 1)
            leftovers = join.leftovers(pairings[exact[0]], np.ones(n_rows, bool))
            return f" By its column '{column.name}' and {codes.name}, {leftovers}{later}."
    return ""
