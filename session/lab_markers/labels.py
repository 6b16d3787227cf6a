"""Which attempt a target or feature belongs to, when its marker is sent between two attempts.

Nothing here pairs markers by counting, so a lost or extra one spoils only the trial beside it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median
from typing import get_args

from sidelong.session.config.marker_map import LabelOrder

ORDERS: tuple[LabelOrder, ...] = get_args(LabelOrder)
Value = str | float | None
"""A target's name or a feature's angle. None stands for a value that could not be read."""


@dataclass
class SentValues:
    """The targets and features that markers gave in one period: before, during or after a trial."""

    columns: dict[str, dict[Value, float]] = field(default_factory=dict)
    """For each column of the trial table: each value, with the time at which it first came."""

    def add(self, column: str, value: Value, time: float) -> None:
        self.columns.setdefault(column, {}).setdefault(value, time)

    def values(self, column: str, until: float = float("inf")) -> set[Value]:
        return {value for value, time in self.columns.get(column, {}).items() if time <= until}


@dataclass(eq=False)
class MarkedAttempt:
    """One attempt as a lab's markers describe it. Times are on the markers' clock."""

    number: int
    block: int
    onset: float
    before: SentValues
    """The values sent before it. This is the previous attempt's `after`, unless the script
    restarted."""
    own: SentValues = field(default_factory=SentValues)
    """The values sent from its start marker to its stop marker, or without a stop, in the start
    marker."""
    after: SentValues = field(default_factory=SentValues)
    end: float | None = None
    """The time of its end, or None while it runs."""
    started: bool = True
    """False for a stop marker without a start marker. `onset` is then the stop's time."""
    fault: str = ""
    """Why the attempt is not complete, or "" if it is."""
    shifts: list[tuple[float, Value]] = field(default_factory=list)

    def values(self, column: str, order: LabelOrder | None) -> set[Value]:
        """Return every value that belongs to this attempt if the script sends in this order."""
        values = self.own.values(column)
        if order == "before":
            values |= self.before.values(column)
        elif order == "after":
            values |= self.after.values(column)
        elif order == "during" and self.end is not None:
            values |= self.after.values(column, until=self.end)
        return values

    def value(self, column: str, orders: Sequence[LabelOrder]) -> Value:
        """Return the attempt's value if there is only one, and all these orders agree on it."""
        first, *others = [self.values(column, order) for order in orders or (None,)]
        agreed = len(first) == 1 and all(other == first for other in others)
        return next(iter(first)) if agreed else None


def likely_orders(attempts: Sequence[MarkedAttempt], column: str) -> tuple[LabelOrder, ...]:
    """Return the orders that need the fewest lost or extra markers to explain a recording.

    Only a script's first and last markers distinguish `before` from `after`. One wrong marker there
    makes the two equally likely, and never makes the wrong one win.
    """
    faults = {order: _faults(attempts, column, order) for order in ORDERS}
    return tuple(order for order in ORDERS if faults[order] == min(faults.values()))


def nearer_order(attempts: Sequence[MarkedAttempt], column: str) -> LabelOrder | None:
    """Return `before` if values come much nearer to the next trial, `after` if to the last one.

    It is only a hint: a script may send the next trial's cue as soon as the last trial stops.
    """
    distances_s = [
        (time - earlier.end, later.onset - time)
        for earlier, later in pairwise(attempts)
        if earlier.after is later.before and earlier.end is not None
        for time in earlier.after.columns.get(column, {}).values()
    ]
    if not distances_s:
        return None
    since_s, until_s = map(median, zip(*distances_s, strict=True))
    return "after" if 2 * since_s < until_s else "before" if 2 * until_s < since_s else None


def _faults(attempts: Sequence[MarkedAttempt], column: str, order: LabelOrder) -> int:
    """Count the markers that must be lost or extra if the script sends in this order."""
    unused = {
        id(sent): sent.values(column) for each in attempts for sent in (each.before, each.after)
    }
    faults = 0
    for attempt in attempts:
        values = attempt.values(column, order)
        faults += len(values) - 1 if values else not attempt.fault
        if order == "before":
            unused[id(attempt.before)].clear()
        else:
            unused[id(attempt.after)] -= values
    return faults + sum(map(len, unused.values()))
