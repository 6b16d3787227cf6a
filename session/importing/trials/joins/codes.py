"""What the codes of markers say about a join, when compared with the table's labels.

Nobody says what a code means. But if each code goes with one label in nearly all rows, far beyond
chance, then that is its meaning, and the pairing under which this holds is the right one.
"""

import math
import re
from collections.abc import Iterator
from functools import cached_property
from itertools import product

import numpy as np

from sidelong.session.errors import listed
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
from sidelong.session.importing.trials.joins.labellings import (
    CODE_COLUMN,
    Labelling,
    agreement,
    code_labellings,
    column_labellings,
    cross_table,
)

_CONDITION_COLUMN = re.compile(r"(?i)cond|type|event|stim|^value$")
_MAX_ROWS_TO_PART = 2000
_UNLIKELY, _PROVEN = math.log(300), math.log(30_000)
"""The odds against chance, as logarithms, for a warning and for a refusal."""


class CodeCheck:
    """Compares each column of labels with the codes at and beside the rows' onsets."""

    def __init__(self, join: Join) -> None:
        self.join = join
        self.all_codes = [each for each in code_labellings(join) if each.varies]
        self.all_columns = column_labellings(join) if self.all_codes else []
        self.codes = [each for each in self.all_codes if each.is_telling]
        self.columns = [each for each in self.all_columns if each.is_telling]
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

    def findings(self, times_agree: bool) -> Iterator[Finding]:
        """Yield what speaks against the join, the most telling first."""
        columns = [each for each in self.columns if each.name in self.join.labels or not self.agree]
        for column, codes in product(columns, self.codes):
            yield from self._other_pairing(column, codes)
        for column, codes in product(self.all_columns, self.all_codes):
            if self._describes_trial(codes):
                yield from self._same_values(column, codes, times_agree)
        for column, codes in product(columns, self.codes):
            if column.name not in self.join.labels or self._is_explained(column, codes):
                continue
            if self._describes_trial(codes):
                yield from self._slip(column, codes)
                yield from self._few_rows(column, codes)
                yield from self._same_counts(column, codes, times_agree)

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

    def _same_values(
        self, column: Labelling, codes: Labelling, times_agree: bool
    ) -> Iterator[Finding]:
        """A column with the very values of the codes should have them in the same rows."""
        is_named, is_label = bool(CODE_COLUMN.search(column.name)), column.name in self.join.labels
        is_own = abs(codes.distance_s) <= SAME_MOMENT_S
        is_plain = all(len(value) == 1 for value in column.values)  # 1 and 2 may mean anything
        is_condition = is_own and (not is_plain or _CONDITION_COLUMN.search(column.name))
        if not (is_named or (column.is_telling and (is_label or is_condition))):
            return
        if (self.agree and not is_label) or (self._is_explained(column, codes) and not is_named):
            return
        named = codes.ids_in(column)
        # A table that is a row off may have one value too many, and lack another.
        shared = len(set(named[named >= 0]))
        spare = len(set(codes.ids[named < 0]) - {-1})
        if max(spare, len(column.values) - shared) > (shared >= 4):
            return
        rows = np.flatnonzero((column.ids != named) & (np.minimum(column.ids, codes.ids) >= 0))
        if len(rows):
            many = len(rows) >= max(2, len(column.ids) / 5)
            is_sorted = column.is_grouped and not (times_agree or codes.is_grouped)
            is_meant = is_named or (is_label and (is_sorted or not is_plain))
            yield Finding(
                f"its column '{column.name}' has the same values as {codes.name}, but differs "
                f"from them in {len(rows)} of {len(column.ids)} rows ({self.join.named(rows)}). "
                "Check that the table is this recording's, and in the order of its trials.",
                many and is_own and is_meant and not self.agree,
            )

    def _slip(self, column: Labelling, codes: Labelling) -> Iterator[Finding]:
        """Between a lost marker and a spare one, only a part of the table is a row off."""
        join, joined = self.join, self.joined[column.name, codes.name]
        meanings = cross_table(column, codes, join.as_joined).argmax(axis=0)
        coded = np.append(meanings, -1)[codes.ids]
        for shift in (1, -1):
            # The run of rows that gains most by the shift.
            gains = (np.roll(coded, -shift) == column.ids).astype(int) - (coded == column.ids)
            totals = np.cumsum([0, *gains])
            stop = int(np.argmax(totals - np.minimum.accumulate(totals)))
            start = int(np.argmin(totals[: stop + 1]))
            if totals[stop] - totals[start] < 3:
                continue
            pairing = join.as_joined
            pairing[start:stop] += shift
            pairing[stop - 1 if shift > 0 else start] = UNPAIRED
            found = agreement(column, codes, pairing)
            tried = len(pairing) ** 2 / 2
            if not len(found.wrong) and found.evidence - math.log(tried) > _UNLIKELY:
                yield Finding(
                    f"its column '{column.name}' contradicts {codes.name} in "
                    f"{join.named(joined.wrong)}, but agrees with them if the rows from about "
                    f"{join.rows.index[start]} to {join.rows.index[stop - 1]} are one row off. "
                    "Look there for a row without a marker, and a marker without a row."
                )

    def _few_rows(self, column: Labelling, codes: Labelling) -> Iterator[Finding]:
        found = self.joined[column.name, codes.name]
        if found.is_close and found.evidence - math.log(len(self.joined)) > _UNLIKELY:
            yield Finding(
                f"its column '{column.name}' agrees with {codes.name}, except in "
                f"{self.join.named(found.wrong)}. Check what was shown there."
            )

    def _same_counts(
        self, column: Labelling, codes: Labelling, times_agree: bool
    ) -> Iterator[Finding]:
        """A table in another order keeps only the number of rows of each label.

        This is never a proof: the codes may stand for something else that is as frequent.
        """
        counts = cross_table(column, codes, self.join.as_joined)
        if self.agree or counts.sum() < max(8, np.count_nonzero(column.ids >= 0)):
            return
        if sorted(counts.sum(axis=1)) != sorted(counts.sum(axis=0)):
            return
        # Codes of another factor of the design are crossed with the labels, or follow a pattern.
        is_other_factor = np.ptp(counts) == 0 or codes.is_grouped or codes.is_cyclic
        is_own = abs(codes.distance_s) <= SAME_MOMENT_S
        if column.is_grouped or (is_own and not (times_agree or is_other_factor)):
            cause = "is sorted by it" if column.is_grouped else "is another run's or reordered"
            yield Finding(
                f"{codes.name} ({listed(codes.values, 6)}) occur as often as the values of its "
                f"column '{column.name}', but in another order. If they stand for that column, the "
                f"table {cause}: give this recording's rows in the order of the trials. If they "
                "stand for something else, ignore this."
            )


def parting_by_codes(join: Join) -> str:
    """Say where a table and a different number of markers part, if codes tell."""
    n_rows, extra = len(join.rows), len(join.places) - len(join.rows)
    if n_rows > _MAX_ROWS_TO_PART or abs(extra) > n_rows / 2:
        return ""
    labels = [
        each for each in column_labellings(join) if each.name in join.labels and each.is_telling
    ]
    rows, points = join.as_joined, range(min(n_rows, len(join.places)) + 1)
    pairings = [
        np.where(rows < at, rows, np.where(rows + extra >= at, rows + extra, UNPAIRED))
        for at in points
    ]
    telling = [each for each in code_labellings(join) if each.is_telling]
    for column, codes in product(labels, telling):
        fits = [agreement(column, codes, pairing) for pairing in pairings]
        exact = [at for at in points if not len(fits[at].wrong) and fits[at].evidence > _UNLIKELY]
        if exact:
            last = join.rows.index[min(exact[-1], n_rows - 1)]
            later = f", or the same at any place down to row {last}" * (len(exact) > 1)
            leftovers = join.leftovers(pairings[exact[0]], np.ones(n_rows, bool))
            return f" By its column '{column.name}' and {codes.name}, {leftovers}{later}."
    return ""
