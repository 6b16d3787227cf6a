"""Finding trials in the markers of a lab's script: as they arrive, or in a whole recording."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from sidelong.session.config.marker_map import LabelOrder
from sidelong.session.design import Design
from sidelong.session.errors import listed
from sidelong.session.lab_markers.labels import (
    MarkedAttempt,
    SentValues,
    likely_orders,
    nearer_order,
)
from sidelong.session.lab_markers.reader import MarkerProblem, MarkerReader, ParsedMarker
from sidelong.session.storage.trials import Outcome

LONGEST_TRIAL_S = 600.0
_MAX_KINDS = 20
"""How many different unmatched markers, or unknown targets, are reported one by one. Further ones
are counted together."""

Orders = Mapping[str, Sequence[LabelOrder]]
"""For each column, the orders in which the script may have sent it."""


@dataclass(frozen=True, slots=True)
class AttemptEvent:
    """An attempt began, ended or was described, because of a marker or because time passed."""

    what: Literal["began", "ended", "described"]
    """An attempt is described once it has ended and its labels have arrived, or will not arrive."""
    attempt: MarkedAttempt


@dataclass(frozen=True, slots=True)
class EndEvent:
    """The script says that a block, or the whole session, is over."""

    what: Literal["block", "session"]
    block: int


FinderEvent = AttemptEvent | EndEvent | MarkerProblem


class TrialFinder:
    """Finds trials in markers. Call `feed` with each marker, and `take` for what happened.

    Each kind of problem is reported once. A resumed session passes the `orders` that it has already
    found, and the numbers of its next attempt and block.
    """

    def __init__(
        self,
        design: Design,
        orders: Mapping[str, LabelOrder] | None = None,
        attempt: int = 1,
        block: int = 1,
    ) -> None:
        self._reader, self._design = MarkerReader(design), design
        self.columns = self._reader.columns
        stated = design.markers.order
        self.orders: dict[str, LabelOrder] = (
            dict(orders or {}) if stated == "auto" else dict.fromkeys(self.columns, stated)
        )
        """The order in which each column is sent, once that is stated or the markers show it."""
        self.attempts: list[MarkedAttempt] = []
        self._given, self._first = set(self.orders), attempt
        self._block, self._between_trials = block, SentValues()
        self._running: MarkedAttempt | None = None
        self._waiting: MarkedAttempt | None = None
        self._seen_between: set[str] = set()
        self._events: deque[FinderEvent] = deque()
        self._problems: dict[str, str] = {}
        self._counts: Counter[str] = Counter()

    def feed(self, time: float, text: str) -> None:
        """Process the next marker."""
        self.advance(time)
        parsed = self._reader.read(text)
        for kind, problem in parsed.problems.items():
            self.note(kind, problem)
        found = parsed.found
        if "stop" in found and (self._running or "start" not in found):
            self._stop(time, parsed)
        elif "start" in found:
            self._start(time, parsed)
        else:
            self._store_values(time, parsed, self._between_trials)
        if "block_end" in found and self.attempts and self.attempts[-1].block == self._block:
            self._events.append(EndEvent("block", self._block))
            self._block += 1
        if "end" in found:
            self.interrupt(time, "The session ended")
            self._events.append(EndEvent("session", self._block))
        if self._waiting and not any(self._expects(self._waiting, name) for name in self.columns):
            self._describe()

    def advance(self, time: float) -> None:
        """Note that all markers up to this time have come. That ends a trial of a fixed length."""
        if not (attempt := self._running):
            return
        if self._design.markers.stop:
            if time > attempt.onset + LONGEST_TRIAL_S:
                self._cut(attempt, time, f"{LONGEST_TRIAL_S:g} s passed")
        elif time >= (end := attempt.onset + (self._design.duration_s or 0.0)):
            self._end(attempt, end)

    def interrupt(self, time: float, why: str) -> None:
        """Note that the markers break off here. Any that follow are from a new start of the script.

        `why` begins a sentence, such as "The script restarted".
        """
        self.advance(time)
        if self._running:
            self._cut(self._running, time, why)
        self._describe()
        self._between_trials = SentValues()

    def note(self, kind: str, text: str) -> None:
        """Count a problem, and report it if it is the first of its kind."""
        if kind not in self._problems:
            family = kind.partition(" ")[0]
            if sum(known.startswith(f"{family} ") for known in self._problems) >= _MAX_KINDS:
                kind, text = family, f"There are further {family} markers."
        if kind not in self._problems:
            self._problems[kind] = text
            self._events.append(MarkerProblem(text))
        self._counts[kind] += 1

    def take(self) -> list[FinderEvent]:
        """Return what has happened since the last call, in order."""
        return [self._events.popleft() for _ in range(len(self._events))]

    def row(self, attempt: MarkedAttempt, orders: Orders | None = None) -> dict[str, Any]:
        """Return the row of an attempt that has ended. An unknown or doubtful value is None."""
        orders = self.settled() if orders is None else orders
        lasted = attempt.started and attempt.end is not None
        row: dict[str, Any] = {
            "onset": attempt.onset,
            "duration": (attempt.end or 0.0) - attempt.onset if lasted else math.nan,
            "block": attempt.block,
            "target": None,
            **{name: attempt.value(name, orders.get(name, ())) for name in self.columns},
        }
        if self._design.markers.shift:
            row |= {"cue_time": math.nan, "target_before": None}
            if attempt.shifts:
                time, target = attempt.shifts[-1]
                # A row has room for one shift. Of several, only the time after the last is used.
                before = row["target"] if len(attempt.shifts) == 1 else None
                row |= {"cue_time": time - attempt.onset, "target_before": before, "target": target}
        outcome = Outcome.FAULT if attempt.fault else Outcome.COMPLETED
        return {**row, "fault": attempt.fault, "outcome": outcome.value}

    def settled(self) -> Orders:
        """Return the orders that are used to label attempts while the markers arrive."""
        return {column: (order,) for column, order in self.orders.items()}

    def likely(self) -> Orders:
        """Return the likeliest orders by all markers so far. An order that was given is kept."""
        found = {name: likely_orders(self.attempts, name) for name in self.columns}
        return found | {name: (self.orders[name],) for name in self._given}

    def review(self, whole: bool) -> tuple[Orders, list[str]]:
        """At the end of a live run, return the orders for its final table, and warnings about them.

        While markers arrive, only the first one can show an order, and it may have been lost. If
        the script's markers were received to its end (`whole`), the last ones confirm or correct
        the order.
        """
        orders, warnings = dict(self.likely()), []
        for name in (name for name in self.columns if name in self.orders.keys() - self._given):
            order = self.orders[name]
            if whole and len(orders[name]) == 1:
                continue
            doubted = nearer_order(self.attempts, name) not in (None, order)
            if whole and doubted:
                continue
            if doubted or (whole and self._labels_differ(name, orders[name])):
                warnings.append(
                    f"Each {name} was taken to be sent {order} its trial, as the first one was, "
                    f"but {'their times suggest otherwise' if doubted else 'the last was not'}. "
                    "If that is wrong, every label is one trial off. State markers.order."
                )
            orders[name] = (order,)
        return orders, warnings

    def warnings(self, orders: Orders) -> list[str]:
        """Return each problem with its count, and the trials that these orders do not label."""
        counted = [
            text + (f" This happened {count:,} times." if (count := self._counts[kind]) > 1 else "")
            for kind, text in self._problems.items()
        ]
        unlabelled = (self._unlabelled(name, orders.get(name, ())) for name in self.columns)
        return [*counted, *(text for texts in unlabelled for text in texts)]

    def _labels_differ(self, column: str, orders: Sequence[LabelOrder]) -> bool:
        live = self.settled()[column]
        return any(each.value(column, orders) != each.value(column, live) for each in self.attempts)

    def _start(self, time: float, parsed: ParsedMarker) -> None:
        if running := self._running:
            full_s = self._design.duration_s or 0.0
            if self._design.markers.stop or time - running.onset < full_s / 2:
                self._cut(running, time, "The next trial started")
            else:  # brief stimuli often follow each other sooner than their responses last
                self._end(running, running.onset + full_s)
        attempt = self._running = self._add(time)
        for column in attempt.before.columns.keys() - self._seen_between:
            self._settle(column, "before" if attempt.number == self._first else None)
        self._store_values(time, parsed, attempt.own)
        self._events.append(AttemptEvent("began", attempt))

    def _stop(self, time: float, parsed: ParsedMarker) -> None:
        if attempt := self._running:
            self._store_values(time, parsed, attempt.after)
            attempt.own.columns = {
                name: {**attempt.own.columns.get(name, {}), **attempt.after.columns.get(name, {})}
                for name in self.columns
            }
            attempt.after.columns.clear()
        else:
            attempt = self._add(time)
            attempt.started, attempt.fault = False, "a stop without a start"
            self._seen_between.update(self.columns)  # the script may have started long ago
            self._store_values(time, parsed, attempt.own)
            self.note("no start", f"Trial {attempt.number} has a stop without a start.")
        self._end(attempt, time)

    def _add(self, time: float) -> MarkedAttempt:
        self._describe()
        number = self._first + len(self.attempts)
        attempt = MarkedAttempt(number, self._block, time, self._between_trials)
        self.attempts.append(attempt)
        self._between_trials = attempt.after
        return attempt

    def _store_values(self, time: float, parsed: ParsedMarker, sent: SentValues) -> None:
        for column, value in parsed.values.items():
            if column != "shift":
                sent.add(column, value, time)
            elif self._running:
                self._running.shifts.append((time, value))
            else:
                self.note("stray shift", "A shift of attention came outside a trial.")
        if self._waiting:
            self._settle_after(self._waiting)

    def _cut(self, attempt: MarkedAttempt, time: float, why: str) -> None:
        """End an attempt that has reached neither its stop marker nor its length."""
        trial = f"Trial {attempt.number}"
        if self._design.markers.stop:
            attempt.fault = "a start without a stop"
            self.note("no stop", f"{trial} has a start without a stop. {why} first.")
        elif (lasted_s := time - attempt.onset) < 0.9 * (self._design.duration_s or 0.0):
            attempt.fault = "shorter than duration_s"
            self.note("short", f"{trial} is shorter than duration_s. {why} after {lasted_s:.2f} s.")
        self._end(attempt, min(time, attempt.onset + LONGEST_TRIAL_S))

    def _end(self, attempt: MarkedAttempt, time: float) -> None:
        if time <= attempt.onset and not attempt.fault:
            attempt.fault = "no length"
            self.note("no length", f"Trial {attempt.number} stops no later than it starts.")
        attempt.end = max(time, attempt.onset)
        self._running, self._waiting = None, attempt
        if attempt.started:
            self._events.append(AttemptEvent("ended", attempt))
        self._settle_after(attempt)
        if not any(self._expects(attempt, column) for column in self.columns):
            self._describe()

    def _settle_after(self, attempt: MarkedAttempt) -> None:
        for column in attempt.after.columns.keys() - self._seen_between:
            self._settle(column, None if attempt.own.values(column) else "after")

    def _settle(self, column: str, order: LabelOrder | None) -> None:
        """While markers arrive, only the first value sent between trials can show the order."""
        self._seen_between.add(column)
        if order:
            self.orders.setdefault(column, order)

    def _expects(self, attempt: MarkedAttempt, column: str) -> bool:
        """Return whether this attempt's value in this column may still arrive."""
        order = self.orders.get(column)
        may_follow = order == "after" or (order is None and column not in self._seen_between)
        return may_follow and not attempt.values(column, order)

    def _describe(self) -> None:
        if attempt := self._waiting:
            self._waiting = None
            self._events.append(AttemptEvent("described", attempt))

    def _unlabelled(self, column: str, orders: Sequence[LabelOrder]) -> Iterator[str]:
        reasons: dict[str, list[int]] = {}
        for attempt in self.attempts:
            if not attempt.fault and (why := why_unlabelled(attempt, column, orders)):
                reasons.setdefault(why, []).append(attempt.number)
        for why, numbers in reasons.items():
            trials = "trials" if len(numbers) > 1 else "trial"
            yield f"No {column} is given to {trials} {listed(numbers, 10)}: {why}."


def why_unlabelled(attempt: MarkedAttempt, column: str, orders: Sequence[LabelOrder]) -> str:
    """Say why an attempt has no value in this column, or return "" if it has one."""
    if attempt.value(column, orders) is not None:
        return ""
    if len(orders) != 1 and (attempt.before.values(column) or attempt.after.values(column)):
        return (
            "the markers do not show whether it is sent before its trial or after. Set "
            'markers.order to "before" or "after"'
        )
    values = attempt.values(column, orders[0] if orders else None)
    if len(values) > 1:
        return "markers name more than one"
    return "the marker's value is unknown" if values else "no marker names one"


def find_trials(
    design: Design, markers: Iterable[tuple[float, str]]
) -> tuple[list[dict[str, Any]], list[str]]:
    """Return a recording's trial table and warnings, from the time and text of each marker.

    A row has `onset` on the markers' clock, `duration`, `block`, `target`, `fault` and `outcome`,
    and `cue_time`, `target_before` and features where the design maps them. None stands for a label
    that is unknown or doubtful. A stop without a start has the stop's time and no duration.
    """
    finder, last = TrialFinder(design), -math.inf
    timed = (marker for marker in markers if math.isfinite(marker[0]))
    for last, text in sorted(timed, key=lambda marker: marker[0]):
        finder.feed(last, text)
    finder.interrupt(last if design.markers.stop else math.inf, "The markers ended")
    orders = finder.likely()
    return [finder.row(attempt, orders) for attempt in finder.attempts], finder.warnings(orders)
