"""A script's markers as Sidelong's messages and rows. It goes by stamps, and reads no clock."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any, Literal

from sidelong.realtime.listening.eeg_faults import EegFaults
from sidelong.realtime.listening.table import HEARD, TrialTable, sent_column
from sidelong.session.arrays import Array, Floats
from sidelong.session.design import Design
from sidelong.session.lab_markers.labels import Attempt
from sidelong.session.lab_markers.reader import MarkerReader, Problem
from sidelong.session.lab_markers.trials import Ended, Orders, Step, TrialFinder, why_unlabelled
from sidelong.session.markers import Marker
from sidelong.session.messages import (
    Alarm,
    BlockEnd,
    Message,
    Progress,
    StimulusOff,
    StimulusOn,
    TagFields,
    Trial,
)
from sidelong.session.storage.channels import EegLayout
from sidelong.session.storage.pulses import find_pulses
from sidelong.session.storage.reader import TIMED_BY
from sidelong.session.storage.sample_clock import Stretch
from sidelong.session.storage.trials import Outcome

_ANOTHER_CLOCK_S = 600.0
_LATE_MARKERS_S = 0.1
"""A trial that ends by its length waits this long for markers that were sent within it."""


class Adapter:
    """Stands where Sidelong's presenter stands. A trial's label is published after its end.

    `wanted` is the number of trials after which the session is `complete`; 0 for no limit.
    """

    def __init__(
        self,
        design: Design,
        layout: EegLayout,
        table: TrialTable,
        publish: Callable[[Marker], None],
        wanted: int = 0,
        starts_s: float = 0.0,
    ) -> None:
        self.now = 0.0
        """The newest stamp."""
        self.complete = False
        """Whether the wanted trials, or the script's last marker, have come."""
        self.last_end = -math.inf
        self.last_attempt: int | None = None
        """The last that was published, whose decision will follow."""
        self.eeg = EegFaults(layout)
        self._design, self._layout, self._table = design, layout, table
        self._publish, self._wanted, self._starts_s = publish, wanted, starts_s
        orders = {name: table.settled_order(name) for name in MarkerReader(design).columns}
        settled = {name: order for name, order in orders.items() if order}
        self._finder = TrialFinder(design, settled, table.next_attempt, table.next_block)
        self._trigger = layout.column("trigger") if design.markers.channel else None
        self._level, self._heard, self._block = -1.0, table.heard, table.next_block
        self._unchecked: deque[Attempt | BlockEnd] = deque()
        self._labels: dict[Attempt, dict[str, Any]] = {}
        self._alarms: dict[str, str] = {}
        self._troubled_at, self._said_orders = 0, set(self._finder.orders)
        self._heard_to_end = False

    @property
    def begun(self) -> bool:
        """Whether this run has had a trial."""
        return bool(self._finder.attempts)

    @property
    def awaits_label(self) -> bool:
        """Whether the last of the wanted trials is over, and only its target is missing."""
        ended = self._finder.attempts and self._finder.attempts[-1].end is not None
        last_is_whole = bool(ended and not self._finder.attempts[-1].fault)
        return not self.complete and last_is_whole and self._heard + 1 == self._wanted

    @property
    def awaits_eeg(self) -> bool:
        """Whether a trial's row waits for the EEG of its end."""
        return bool(self._unchecked)

    def marker(self, time: float, text: str) -> None:
        """One of the script's."""
        if self.complete:
            return
        if self._heard_to_end:
            self._heard_to_end = False
            self.problem("restart", "The script restarted: its markers come from a new stream.")
        if _ANOTHER_CLOCK_S < abs(apart_s := time - self.eeg.clock.now) < math.inf:
            self.problem(
                "clock",
                f"A marker is stamped {apart_s:+,.0f} s from the newest EEG. If EEG is arriving, "
                "the script uses another clock: stamp markers with LSL's local_clock().",
            )
        self._finder.feed(time, text)
        self._act()

    def samples(self, times: Floats, values: Array) -> None:
        """EEG, with all of the stream's columns."""
        self.now = float(times[-1]) if math.isfinite(times[-1]) else self.now
        self._follow(self.eeg.feed(times, values))

    def markers_ended(self) -> None:
        """Their stream has. Any that follow are from a new start of the script."""
        if not self.complete:
            self._heard_to_end = True
            running = self._finder.attempts[-1].onset if self.begun else -math.inf
            # A trial that has only a length may well have run on after the script's last marker.
            end = max(self.now, running) if self._design.markers.stop else math.inf
            self._finder.interrupt(end, "The marker stream ended")
            self._act()

    def give_up_label(self) -> None:
        """Stop waiting for the last trial's target."""
        self._finder.interrupt(self.now, "The session ended")
        self._act()

    def eeg_ceased(self) -> None:
        """Write the rows that wait for it."""
        self._enter_checked(everything=True)

    def problem(self, kind: str, text: str) -> None:
        """Count it, and raise an alarm if it is the first of its kind."""
        self._finder.note(kind, text)
        self._act()

    def progress(
        self, state: Literal["running", "waiting", "finished", "stopped"], message: str = ""
    ) -> None:
        """Say where the session stands."""
        table = self._table
        counts = {"done": table.completed, "total": self._wanted, "aborted": table.aborted}
        self._send(Progress(state=state, message=message, block=self._block, **counts))

    def write(self) -> None:
        """Put new rows on the disk, and any that it refused before. Another thread may do this."""
        if self._table.unwritten:
            self._alarm("table", self._table.write())

    def finish(self) -> list[str]:
        """End the run, with a row for every attempt. Returns the warnings to keep with it."""
        self._follow(self.eeg.finish())
        finished = self.complete
        if not finished:
            self._finder.interrupt(self.now, "Listening stopped")
            self._act()
        self._enter_checked(everything=True)
        self.write()
        orders, warnings = self._finder.review(self._heard_to_end)
        if self._table.unwritten:
            warnings.append(f"The last trials' rows are missing. {self._alarms['table']}")
        final = {attempt: self._label_cells(attempt, orders) for attempt in self._labels}
        changed = [each for each in final if _differ(final[each], self._labels[each])]
        if changed:
            warnings.append(self._table.correct({each.number: final[each] for each in changed}))
        self.progress("finished" if finished else "stopped")
        return [*warnings, *self._finder.warnings(orders)]

    def _follow(self, stretches: list[Stretch]) -> None:
        for stretch in stretches if self._trigger is not None else ():
            levels = stretch.samples[:, self._trigger]
            rows, codes = find_pulses(self._layout, levels, self._level)
            self._level = float(levels[-1])
            for time, code in zip(stretch.times[rows].tolist(), codes.tolist(), strict=True):
                self.marker(time, str(code))
        if not self.complete:
            self._finder.advance(self.eeg.clock.now - _LATE_MARKERS_S)
        self._act()

    def _act(self) -> None:
        for news in self._finder.take():
            match news:
                case Problem(text=text):
                    self._trouble(text)
                case _ if self.complete:
                    pass
                case Step("began", attempt):
                    self._begin(attempt)
                case Step("ended", attempt):
                    off = StimulusOff(attempt=attempt.number, completed=not attempt.fault)
                    self._send(off, _end(attempt))
                case Step("described", attempt):
                    self._unchecked.append(attempt)
                    self._heard += not attempt.fault
                    self.complete = self._heard == self._wanted > 0
                case Ended("block", block):
                    self._unchecked.append(BlockEnd(block=block, phase="main"))
                case Ended("session"):
                    self.complete = self._heard_to_end = True
        for name in self._finder.orders.keys() - self._said_orders:
            self._said_orders.add(name)
            said = f"Each {name} is taken to come {self._finder.orders[name]} its trial"
            self.progress("waiting", f"{said}, as the first did. If not, set markers.order.")
            self.progress("running")
        self._enter_checked()

    def _begin(self, attempt: Attempt) -> None:
        design, self._block = self._design, attempt.block
        self.progress("running")
        length = {} if design.markers.stop else {"duration_s": design.duration_s}
        tags = TagFields.of(design.shown().tags)
        self._send(StimulusOn(attempt=attempt.number, tags=tags, **length), attempt.onset)

    def _enter_checked(self, everything: bool = False) -> None:
        while self._unchecked and (everything or self._is_checked(self._unchecked[0])):
            if isinstance(item := self._unchecked.popleft(), BlockEnd):
                self._send(item, max(self.last_end, self.now))
            else:
                self._enter(item)

    def _is_checked(self, item: Attempt | BlockEnd) -> bool:
        """Whether all is known of its EEG, or that will never come."""
        if isinstance(item, BlockEnd):
            return True
        end, clock = _end(item), self.eeg.clock
        return end <= clock.checked_until or _ANOTHER_CLOCK_S < end - clock.now < math.inf

    def _enter(self, attempt: Attempt) -> None:
        orders, end = self._finder.settled(), _end(attempt)
        fault = attempt.fault or self.eeg.between(attempt.onset, end)
        self._labels[attempt] = self._label_cells(attempt, orders)
        row = {
            **self._finder.row(attempt),
            **self._labels[attempt],
            "onset": self._starts_s + self.eeg.seconds(attempt.onset),
            "attempt": attempt.number,
            "trial": attempt.number,
            "phase": "main",
            HEARD: int(not attempt.fault),
            TIMED_BY: "marker" if self._trigger is None else "trigger",
            "fault": fault,
            "run": self._table.run,
            "onset_lsl": attempt.onset,
            "outcome": (Outcome.FAULT if fault else Outcome.COMPLETED).value,
        }
        self._table.add(row)
        self._send(Trial(attempt=attempt.number, rows=[row]), end)
        self.last_attempt, self.last_end = attempt.number, end
        if fault and not attempt.fault:
            said = f"Trial {attempt.number} has {fault}, and is marked as a fault."
            self._finder.note(fault, said)
            self._trouble(said)
        for name in () if fault else self._finder.columns:
            if why := why_unlabelled(attempt, name, orders.get(name, ())):
                self._trouble(f"Trial {attempt.number} has no {name}: {why}.")
        if not fault and attempt.number > self._troubled_at:
            self._alarm("markers", None)
        self.progress("running")

    def _label_cells(self, attempt: Attempt, orders: Orders) -> dict[str, Any]:
        row = self._finder.row(attempt, orders)
        names = ("target", "target_before", *self._finder.columns)
        cells = {name: row[name] for name in names if name in row}
        for name in self._finder.columns:
            sent = orders.get(name, ())
            cells[sent_column(name)] = sent[0] if len(sent) == 1 else None
        return cells

    def _trouble(self, text: str) -> None:
        """An alarm that stands until a later trial has gone well."""
        self._troubled_at = self._finder.attempts[-1].number if self.begun else 0
        self._alarm("markers", text)

    def _alarm(self, kind: str, text: str | None) -> None:
        if text and text != self._alarms.get(kind):
            self._alarms[kind] = text
            self._send(Alarm(kind=kind, message=text, active=True))
        elif not text and kind in self._alarms:
            self._send(Alarm(kind=kind, message=self._alarms.pop(kind), active=False))

    def _send(self, message: Message, time: float | None = None) -> None:
        self._publish(message.at(self.now if time is None else time))


def _end(attempt: Attempt) -> float:
    return attempt.onset if attempt.end is None else attempt.end


def _differ(final: dict[str, Any], live: dict[str, Any]) -> bool:
    """In a label, and not only in the order that it was read by."""
    orders = set(map(sent_column, final))
    return any(value != live[name] for name, value in final.items() if name not in orders)
