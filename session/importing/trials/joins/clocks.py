"""Comparing times on an unknown clock with the times of markers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sidelong.session.arrays import Bools, Floats, Ints
from sidelong.session.importing.trials.joins.join import UNPAIRED, Join, Pairing

SAME_MOMENT_S = 0.05
"""How far a logged time may be from its marker: three frames at 60 Hz."""
_JITTER_S = 0.08
_DRIFT, _USUAL_DRIFT = 0.005, 0.0003
"""The largest difference between two clocks' rates that is accepted, and that is expected."""
_OFFSETS_TRIED = 40


class Intervals(NamedTuple):
    """The times from row to row, by a column and by the rows' markers."""

    rows: Ints
    """The row at the end of each interval."""
    logged_s: Floats
    marked_s: Floats
    agree: Bools
    differ: Bools
    """Where they do not agree, although the clock was not reset and no block began."""

    @property
    def fit(self) -> bool:
        """Whether enough intervals agree, and hardly any differ."""
        agreeing = self.agree.sum()
        return bool(agreeing >= max(2, len(self.rows) / 2) and self.differ.sum() <= agreeing // 10)

    @property
    def errors_s(self) -> Floats:
        """How much longer the column makes each interval, but for resets and breaks."""
        return (self.logged_s - self.marked_s)[self.agree | self.differ]

    @property
    def spread_s(self) -> float:
        """How much the distance between a row's time and its marker varies over the table."""
        return float(np.ptp(np.cumsum([0, *self.errors_s])))

    @property
    def add_up(self) -> bool:
        """Whether the errors add up from row to row, as those of another run's intervals do.

        If the column times another event of the same trial, each error undoes the one before. The
        sums then have half the variance of the errors, however many there are.
        """
        errors_s = self.errors_s
        if len(errors_s) < 2:
            return False
        drift = np.clip(errors_s.sum() / self.marked_s.sum(), -_USUAL_DRIFT, _USUAL_DRIFT)
        sums_s = np.cumsum([0, *(errors_s - drift * self.marked_s.mean())])
        return bool(sums_s.var() > 2 * np.mean(errors_s**2))


def intervals(join: Join, logged: Floats, unit_s: float, pairing: Pairing) -> Intervals:
    """Compare intervals, which no offset between the clocks changes. Pauses are left out."""
    rows = np.flatnonzero(np.isfinite(logged) & (pairing != UNPAIRED))
    rows = rows[np.argsort(pairing[rows])]
    rows = rows[np.diff(logged[rows], prepend=np.nan) != 0]  # probes may share their trial's time
    unbroken = np.diff(join.stretch[pairing[rows]]) == 0
    logged_s = np.diff(logged[rows])[unbroken] * unit_s
    marked_s = np.diff(join.times_s[pairing[rows]])[unbroken]
    rounding_s = _rounding_s(logged[rows], unit_s, join.times_s)
    allowed_s = _JITTER_S + _DRIFT * marked_s + np.minimum(rounding_s, marked_s / 3)
    agree = (np.abs(logged_s - marked_s) <= allowed_s) & (logged_s > 0)
    excused = (logged_s < 0) | (np.diff(join.block[rows]) != 0)[unbroken]
    return Intervals(rows[1:][unbroken], logged_s, marked_s, agree, ~agree & ~excused)


def _rounding_s(logged: Floats, unit_s: float, marked_s: Floats) -> float:
    """Return the step to which times were rounded. Equal intervals are planned, not rounded."""

    def are_multiples(values: Floats, step: float) -> bool:
        return bool((np.abs(values / step - np.rint(values / step)) < 1e-6).all())

    for step in (1, 0.1) if (np.abs(np.diff(logged, 2)) > 1e-6).any() else ():
        if are_multiples(logged, step) and not are_multiples(np.diff(marked_s), step * unit_s):
            return step * unit_s
    return 0.0


def usual_units_s(join: Join) -> list[float]:
    """Return the seconds in a second, a millisecond, a sample and a microsecond."""
    return [1.0, 1e-3, 1 / join.recording.rate_hz, 1e-6]


def unit_of(join: Join, logged: Floats, pairings: Sequence[Pairing], any_unit: bool) -> float:
    """Return the seconds in the unit with which most intervals agree, under any of the pairings.

    With `any_unit` it may be an unusual one, such as frames, if no usual one fits.
    """

    def agreeing(unit_s: float) -> int:
        return max(int(intervals(join, logged, unit_s, each).agree.sum()) for each in pairings)

    in_order = intervals(join, logged, 1.0, join.sorted_by(logged, in_blocks=True))
    joined = intervals(join, logged, 1.0, join.as_joined)
    ratios = []
    for found in in_order, joined:
        if (forward := found.logged_s > 0).any():
            ratios.append(float(np.median(found.marked_s[forward] / found.logged_s[forward])))
    usual = usual_units_s(join)
    for units in (usual, ratios) if any_unit and ratios else (usual,):
        if agreeing(best := max(units, key=agreeing)) > len(joined.rows) / 2:
            return best
    return min(
        usual, key=lambda unit_s: abs(unit_s - ratios[0]) / (unit_s + ratios[0]) if ratios else 0
    )


def nearest(times_s: Floats, marked_s: Floats, within_s: float = SAME_MOMENT_S) -> Pairing:
    """Pair each time with the marker at that time. A marker goes to one row at most."""
    found = np.searchsorted((marked_s[1:] + marked_s[:-1]) / 2, times_s)
    rows = np.flatnonzero(np.abs(marked_s[found] - times_s) <= within_s)
    taken, first = np.unique(found[rows], return_index=True)
    pairing = np.full(len(times_s), UNPAIRED)
    pairing[rows[first]] = taken
    return pairing


def paired(pairing: Pairing) -> int:
    """Count the rows that have a marker."""
    return int((pairing != UNPAIRED).sum())


def aligned(times_s: Floats, marked_s: Floats) -> list[Pairing]:
    """Return the pairings that some offset and drift give, of which none pairs more rows."""
    known_s = np.sort(times_s[np.isfinite(times_s)])
    if len(known_s) < 2:
        return []
    tried = min(abs(len(times_s) - len(marked_s)) + 3, _OFFSETS_TRIED)
    found = {}
    for offset_s in (*(marked_s[:tried] - known_s[0]), *(marked_s[0] - known_s[1:tried])):
        pairing = nearest(times_s + offset_s, marked_s, _JITTER_S)
        while paired(pairing) > 1:  # a line through the pairs so far reaches further
            rows = pairing != UNPAIRED
            since_s = times_s - times_s[rows].mean()
            ahead_s = marked_s[pairing[rows]] - times_s[rows]
            drift = np.clip(np.polyfit(since_s[rows], ahead_s, 1)[0], -_DRIFT, _DRIFT)
            wider = nearest(times_s + ahead_s.mean() + drift * since_s, marked_s, _JITTER_S)
            if paired(wider) <= paired(pairing):
                break
            pairing = wider
        found[pairing.tobytes()] = pairing
    most = max(map(paired, found.values()))
    return [pairing for pairing in found.values() if paired(pairing) == most]
