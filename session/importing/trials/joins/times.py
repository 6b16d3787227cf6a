"""What a table's times and trial numbers say about a join."""

from collections.abc import Iterator

import numpy as np

from sidelong.session.arrays import Floats
from sidelong.session.importing.trials.joins.clocks import (
    SAME_MOMENT_S,
    Intervals,
    aligned,
    intervals,
    nearest,
    paired,
    unit_of,
    usual_units_s,
)
from sidelong.session.importing.trials.joins.join import (
    CLOCK_NAME,
    ONE_ROW_EACH,
    UNPAIRED,
    Finding,
    Join,
    Pairing,
    is_reordering,
)

_FEWEST_TICKS = 50
"""A clock that counts milliseconds or samples advances at least so far from trial to trial."""
_LENGTHS = ("duration", "cue_time")
_LEAVE_OUT_MARKER = "The onsets are on the recording's clock, so leave out --marker."
_WHOSE = "Check that the table is this recording's, and that the marker is the trial's onset."


class TimeCheck:
    """Compares the table's columns of times with the markers that its rows were joined to.

    `onset` is at or near the marker, so it can prove a join wrong. Another column may time any
    event of the trial, even one that follows the next row's marker at a fixed distance. So it
    proves only a wrong order, and one such column that fits is enough.
    """

    def __init__(self, join: Join) -> None:
        self.join, self.clocks = join, dict(_clocks(join))
        self.units_s = {name: self._unit_s(name) for name in self.clocks}
        self.joined = {name: self._intervals(name, join.as_joined) for name in self.clocks}
        self.fitting = [name for name in self.clocks if self.joined[name].fit]

    def findings(self, codes_agree: bool) -> Iterator[Finding]:
        """Yield what speaks against the join, the most telling first."""
        if "onset" in self.clocks and not (codes_agree and self.fitting):
            yield from self._on_other_markers()
        for name in self.clocks:
            yield from self._better_pairing(name)
        for name, found in self.joined.items():
            if name == "onset" or (CLOCK_NAME.search(name) and not self.fitting):
                yield from self._other_intervals(name, found, codes_agree)
        if not codes_agree:
            yield from self._backward_clock()
            if not self.fitting:
                yield from self._trial_numbers()
                yield from self._lengths()

    def _pairings(self, name: str) -> list[Pairing]:
        join, logged = self.join, self.clocks[name]
        orders = join.sorted_by(logged), join.sorted_by(logged, True), join.as_joined[::-1]
        return [*orders, *join.shifts()]

    def _unit_s(self, name: str) -> float:
        pairings = self.join.as_joined, *self._pairings(name)
        return unit_of(self.join, self.clocks[name], pairings, any_unit=name == "onset")

    def _intervals(self, name: str, pairing: Pairing) -> Intervals:
        return intervals(self.join, self.clocks[name], self.units_s[name], pairing)

    def _on_other_markers(self) -> Iterator[Finding]:
        """With equal intervals, only this shows a table that is a row off."""
        join, onsets = self.join, self.clocks["onset"]
        pairing, times_s = _on_recordings_clock(join, onsets, self.units_s["onset"])
        rows, known = pairing != UNPAIRED, int(np.isfinite(onsets).sum())
        lacking = known - paired(pairing)
        if paired(pairing) < min(3, known) or lacking > 3:
            return
        if len(join.moved(pairing)) < 2:
            return
        # Another clock may be a whole interval ahead by chance, or start at the first trial.
        off_s = times_s[rows] - join.times_s[pairing[rows]]
        exact = abs(off_s.mean()) <= 2 * off_s.std() + 1.5 / join.recording.rate_hz
        proven = lacking == 0 or (lacking == 1 and exact and np.nanmin(onsets) != 0)
        if proven or not self.joined["onset"].differ.any():
            yield self._misplaced("onset", pairing, proven)

    def _better_pairing(self, name: str) -> Iterator[Finding]:
        agreeing = self.joined[name].agree.sum()
        if agreeing == len(self.joined[name].rows):
            return
        join, pairings = self.join, self._pairings(name)
        slips = aligned(self.clocks[name] * self.units_s[name], join.times_s)
        if all(len(join.moved(each)) for each in slips):
            # Among jittered times, some always fit by chance.
            known = np.isfinite(self.clocks[name]).sum()
            pairings += [each for each in slips if paired(each) >= 0.8 * known]
        fits = [(self._intervals(name, each), each) for each in pairings]
        best, pairing = max(fits, key=lambda pair: (pair[0].fit, pair[0].agree.sum()))
        if not best.fit or best.agree.sum() <= max(agreeing, 2):
            yield from self._sorted_nearby(name)
        elif name == "onset" or (is_reordering(pairing) and CLOCK_NAME.search(name)):
            # In a very short table, jittered times may fit other markers by chance.
            by_chance = not is_reordering(pairing) and best.agree.sum() < 6
            yield self._misplaced(name, pairing, proven=not by_chance)
        elif not self.fitting and best.agree.sum() >= 4:
            yield self._misplaced(name, pairing, is_reordering(pairing) and best.agree.sum() > 5)

    def _sorted_nearby(self, name: str) -> Iterator[Finding]:
        """Times of another event fit no marker exactly, but once sorted each is near its own."""
        if self.fitting or not CLOCK_NAME.search(name):
            return
        join, logged = self.join, self.clocks[name]
        for pairing in (join.sorted_by(logged), join.sorted_by(logged, in_blocks=True)):
            found = self._intervals(name, pairing)
            enough = len(found.errors_s) >= max(5, 0.7 * len(found.rows))
            is_near = enough and found.spread_s < join.interval_s / 2
            if is_near and is_reordering(pairing):
                yield self._misplaced(name, pairing, proven=True)

    def _misplaced(self, name: str, pairing: Pairing, proven: bool) -> Finding:
        join, logged = self.join, self.clocks[name]
        text = f"by its column '{name}', {join.misplacement(pairing)}"
        if is_reordering(pairing):
            by_block = (pairing == join.sorted_by(logged, True)).all() and join.block.any()
            by_block &= (pairing != join.sorted_by(logged)).any()
            remedy = f"Sort them by {'block, and then by ' * bool(by_block)}'{name}'."
            if (pairing == join.as_joined[::-1]).all():
                remedy = "Reverse their order."
            return Finding(f"{text}: the rows are not in the order of time. {remedy}", proven)
        own_clock = (pairing == _on_recordings_clock(join, logged, 1.0)[0])[pairing != UNPAIRED]
        remedy = _LEAVE_OUT_MARKER if name == "onset" and own_clock.all() else ONE_ROW_EACH
        if not proven:
            remedy = f"If the times agree only by chance, ignore this. Otherwise: {remedy}"
        leftovers = join.leftovers(pairing, np.isfinite(logged))
        return Finding(f"{text}: {leftovers}. {remedy}", proven)

    def _other_intervals(self, name: str, found: Intervals, codes_agree: bool) -> Iterator[Finding]:
        join, count = self.join, int(found.differ.sum())
        errors_s = np.where(found.differ, found.logged_s - found.marked_s, 0)
        runs_on = (found.logged_s < 0).sum() <= len(found.rows) / 4
        span_s = np.ptp(self.clocks[name][np.isfinite(self.clocks[name])]) * self.units_s[name]
        if not count or not (runs_on or span_s > 2 * join.interval_s):
            return  # times that count from their own trial's start say nothing
        if name != "onset" and found.spread_s < join.interval_s:
            return  # it may time another event of the same trial
        worst, most = int(np.abs(errors_s).argmax()), count >= max(3, found.agree.sum())
        proven = name == "onset" and runs_on and most and found.add_up and not codes_agree
        harmless = (
            "If the column times another event of each trial, that"
            if most
            else "A pause that only one of them counts"
        )
        aside = "" if proven else f" {harmless} does no harm."
        yield Finding(
            f"in {count} of {len(found.rows)} intervals, its column '{name}' does not fit the "
            f"markers ({join.named(found.rows[found.differ])}). By that column, "
            f"{join.named(found.rows[[worst]])} comes {found.logged_s[worst]:.2f} s after the row "
            f"before it, and by the markers {found.marked_s[worst]:.2f} s. {_WHOSE}{aside}",
            bool(proven),
        )

    def _backward_clock(self) -> Iterator[Finding]:
        """Intervals across pauses and between epochs are not known, but their order is."""
        join = self.join
        for name in filter(CLOCK_NAME.search, self.clocks):
            rows = np.flatnonzero(np.isfinite(self.clocks[name]))
            logged = self.clocks[name][rows]
            back = np.flatnonzero(np.diff(logged) < 0) + 1
            runs = np.split(logged, back)
            if not len(back) or np.ptp(logged) * self.units_s[name] < 2 * join.interval_s:
                continue
            # A clock that was reset covers the same times again, and then runs with the markers.
            apart = any(run[-1] < runs[0][0] for run in runs[1:]) and len(runs[0]) > 2
            apart |= len(back) > len(rows) / 2
            unexplained = name not in self.fitting and _sorted_by_label(join)
            if apart or (unexplained and (np.diff(join.block[rows]) == 0)[back - 1].any()):
                yield Finding(
                    f"its column '{name}' runs backwards at {join.named(rows[back])}. Unless its "
                    f"clock was reset there, the rows are not in the order of the recording: sort "
                    f"them by '{name}'."
                )

    def _trial_numbers(self) -> Iterator[Finding]:
        orders = self.join.trial_orders()
        if all(map(is_reordering, orders.values())):
            for name, pairing in orders.items():
                yield Finding(
                    f"its column '{name}' is out of order. If it counts the trials as they were "
                    f"shown, {self.join.misplacement(pairing)}: sort the rows by it.",
                    proven=name.endswith(".thisN"),  # PsychoPy's count of the trials so far
                )

    def _lengths(self) -> Iterator[Finding]:
        """A trial that lasts longer puts off the next marker by as much."""
        join = self.join
        marked_s = np.append(np.where(np.diff(join.stretch), np.nan, np.diff(join.times_s)), np.nan)

        def explained(lengths_s: Floats, pairing: Pairing) -> float:
            rest_s = (marked_s[pairing] - lengths_s)[pairing != UNPAIRED]
            rest_s = rest_s[np.isfinite(rest_s)]
            if len(rest_s) < 10:
                return 0.0
            return float(np.mean(np.abs(rest_s - np.median(rest_s)) <= SAME_MOMENT_S))

        lengths = {name: join.numbers[name] for name in _LENGTHS if name in join.numbers}
        if all(explained(each, join.as_joined) < 0.6 for each in lengths.values()):
            for name, lengths_s in lengths.items():
                for pairing in (join.as_joined[::-1], *join.shifts()):
                    if explained(lengths_s, pairing) >= 0.9:
                        yield Finding(
                            f"its column '{name}' fits the intervals between markers only with "
                            f"other rows' markers, so {join.misplacement(pairing)}. Check the "
                            "order of the rows, and that the marker is the trial's onset."
                        )


def _clocks(join: Join) -> Iterator[tuple[str, Floats]]:
    """Yield `onset`, or else every column that could hold readings of a clock."""
    if "onset" in join.numbers and len(_steps(join.numbers["onset"])):
        yield "onset", join.numbers["onset"]
        return
    for name in sorted(join.numbers, key=lambda name: not CLOCK_NAME.search(name)):
        values = join.numbers[name]
        steps = _steps(values)
        is_distinct = len(steps) >= max(2, len(values) / 2) and name not in join.labels
        if is_distinct and (CLOCK_NAME.search(name) or _could_be_times(steps)):
            yield name, values


def _steps(values: Floats) -> Floats:
    """Return the differences between a column's distinct values, once they are sorted."""
    return np.diff(np.unique(values[np.isfinite(values)]))


def _could_be_times(steps: Floats) -> bool:
    """Counters, angles and ratings are not times, though once sorted they may rise like them."""
    is_coarse = (steps % 1 == 0).all() and np.median(steps) < _FEWEST_TICKS
    return bool(np.ptp(steps) > 1e-6 * steps.max() and not is_coarse)


def _sorted_by_label(join: Join) -> bool:
    """Return whether all rows with the same value of some label follow each other."""
    columns = (join.rows[name].dropna() for name in join.labels)
    return any(1 < (c != c.shift()).sum() == c.nunique() <= len(c) / 2 for c in columns)


def _on_recordings_clock(join: Join, onsets: Floats, unit_s: float) -> tuple[Pairing, Floats]:
    """Return the markers at the onsets, if those count from the first sample, and their times."""
    known, times_s = np.isfinite(onsets), np.full(len(onsets), np.nan)
    times_s[known] = join.recording.place_at(onsets[known] * unit_s) / join.recording.rate_hz
    return nearest(times_s, join.times_s), times_s


def parting_by_times(join: Join) -> str:
    """Say where a table and a different number of markers part, if a column of times tells."""
    for name, logged in _clocks(join):
        known = np.isfinite(logged)
        needed = max(3, 0.8 * min(known.sum(), len(join.places)))
        for unit_s in usual_units_s(join):
            own = _on_recordings_clock(join, logged, unit_s)[0]
            pairings = [own] if paired(own) >= needed else aligned(logged * unit_s, join.times_s)
            if len(pairings) == 1 and paired(pairings[0]) >= needed:
                usable = name == "onset" and unit_s == 1 and pairings[0] is own
                remedy = f" {_LEAVE_OUT_MARKER}" * usable
                return f" By its column '{name}', {join.leftovers(pairings[0], known)}.{remedy}"
    return ""
