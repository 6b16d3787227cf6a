"""Turns the markers of a lab's script into Sidelong's messages and rows of the trial table.

It goes by time stamps only and reads no clock, so it can be tested without waiting.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Any, Literal

from sidelong.realtime.listening.eeg_faults import EegFaults
from sidelong.realtime.listening.table import MARKERS_COMPLETE, LiveTrialTable, order_column
from sidelong.session import messages
from sidelong.session.arrays import Array, Floats
from sidelong.session.design import Design
from sidelong.session.lab_markers.labels import MarkedAttempt
from sidelong.session.lab_markers.reader import MarkerProblem, MarkerReader
from sidelong.session.lab_markers.trials import (
    AttemptEvent,
    EndEvent,
    Orders,
    TrialFinder,
    why_unlabelled,
)
from sidelong.session.messages import BlockEnd, Marker, Message, TagFields
from sidelong.session.storage.channels import EegChannels
from sidelong.session.storage.pulses import find_pulses
from sidelong.session.storage.reader import TIMED_BY
from sidelong.session.storage.sample_clock import Stretch
from sidelong.session.storage.trials import Outcome

_ANOTHER_CLOCK_S = 600.0
"""A marker that is further than this from the EEG was probably stamped by another clock."""
_LATE_MARKERS_S = 0.1
"""A trial that ends after a set duration waits this long for markers that were sent within it."""


class Adapter:
    """Publishes what Sidelong's own presenter would. A trial's target is published after its end.

    The session is `complete` after `n_wanted` trials. 0 means that there is no limit.
    """

    def __init__(
        self,
        design: Design,
        layout: EegChannels,
        table: LiveTrialTable,
        publish: Callable[[Marker], None],
        n_wanted: int = 0,
        starts_s: float = 0.0,
    ) -> None:
        self.now = 0.0
        """The time stamp of the newest EEG sample."""
        self.complete = False
        """Whether the wanted number of trials, or the script's last marker, has arrived."""
        self.last_end = -math.inf
        self.last_attempt: int | None = None
        """The number of the last attempt that was published. The decoder's decision will follow."""
        self.eeg = EegFaults(layout)
        self._design, self._layout, self._table = design, layout, table
        self._publish, self._n_wanted, self._starts_s = publish, n_wanted, starts_s
        orders = {name: table.settled_order(name) for name in MarkerReader(design).columns}
        settled = {name: order for name, order in orders.items() if order}
        self._finder = TrialFinder(design, settled, table.next_attempt, table.next_block)
        self._trigger = layout.column("trigger") if design.markers.channel else None
        self._level, self._n_complete, self._block = -1.0, table.n_complete_before, table.next_block
        self._unchecked: deque[MarkedAttempt | BlockEnd] = deque()
        self._labels: dict[MarkedAttempt, dict[str, Any]] = {}
        self._alarms: dict[str, str] = {}
        self._alarm_attempt, self._reported_orders = 0, set(self._finder.orders)
        self._saw_script_end = False

    @property
    def begun(self) -> bool:
        """Whether this run has had a trial."""
        return bool(self._finder.attempts)

    @property
    def awaits_target(self) -> bool:
        """Whether the last of the wanted trials is over, and only its target is missing."""
        ended = self._finder.attempts and self._finder.attempts[-1].end is not None
        last_is_whole = bool(ended and not self._finder.attempts[-1].fault)
        return not self.complete and last_is_whole and self._n_complete + 1 == self._n_wanted

    @property
    def awaits_eeg(self) -> bool:
        """Whether a trial's row is waiting for the EEG at the trial's end to be checked."""
        return bool(self._unchecked)

    def marker(self, time: float, text: str) -> None:
        """Handle one marker from the script."""
        if self.complete:
            return
        if self._saw_script_end:
            self._saw_script_end = False
            self.alert("restart", "The script restarted: its markers come from a new stream.")
        if _ANOTHER_CLOCK_S < abs(apart_s := time - self.eeg.clock.now) < math.inf:
            self.alert(
                "clock",
                f"A marker is stamped {apart_s:+,.0f} s from the newest EEG. If EEG is arriving, "
                "the script uses another clock: stamp markers with LSL's local_clock().",
            )
        self._finder.feed(time, text)
        self._handle_events()

    def samples(self, times: Floats, values: Array) -> None:
        """Handle EEG of shape (samples, channels), with all of the stream's channels."""
        self.now = float(times[-1]) if math.isfinite(times[-1]) else self.now
        self._handle_eeg(self.eeg.feed(times, values))

    def markers_ended(self) -> None:
        """Handle the end of the marker stream. Any later markers come from a restarted script."""
        if not self.complete:
            self._saw_script_end = True
            running = self._finder.attempts[-1].onset if self.begun else -math.inf
            # A trial without a stop marker may have run to its end after the script's last marker.
            end = max(self.now, running) if self._design.markers.stop else math.inf
            self.interrupt(end, "The marker stream ended")

    def interrupt(self, time: float, why: str) -> None:
        """Stop waiting for the last trial's markers. `why` begins the sentence that says so."""
        self._finder.interrupt(time, why)
        self._handle_events()

    def eeg_ended(self) -> None:
        """Add the rows that are waiting for EEG, because no more is coming."""
        self._add_checked_rows(everything=True)

    def alert(self, kind: str, text: str) -> None:
        """Count a problem, and raise an alarm if it is the first of its kind."""
        self._finder.note(kind, text)
        self._handle_events()

    def progress(
        self, state: Literal["running", "waiting", "finished", "stopped"], message: str = ""
    ) -> None:
        """Publish the session's progress."""
        table = self._table
        counts = {"done": table.completed, "total": self._n_wanted, "aborted": table.aborted}
        self._send(messages.Progress(state=state, message=message, block=self._block, **counts))

    def write(self) -> None:
        """Write the rows that are not yet on disk. Another thread may call this."""
        if self._table.unwritten:
            self._alarm("table", self._table.write())

    def finish(self) -> list[str]:
        """End the run, with a row for every attempt. Returns the warnings to keep with it."""
        self._handle_eeg(self.eeg.finish())
        finished = self.complete
        if not finished:
            self.interrupt(self.now, "Listening stopped")
        self.eeg_ended()
        self.write()
        orders, warnings = self._finder.review(self._saw_script_end)
        if self._table.unwritten:
            warnings.append(f"The last trials' rows are missing. {self._alarms['table']}")
        final = {attempt: self._label_cells(attempt, orders) for attempt in self._labels}
        changed = [each for each in final if _labels_differ(final[each], self._labels[each])]
        if changed:
            warnings.append(self._table.correct({each.number: final[each] for each in changed}))
        self.progress("finished" if finished else "stopped")
        return [*warnings, *self._finder.warnings(orders)]

    def _handle_eeg(self, stretches: list[Stretch]) -> None:
        """Read trigger codes as markers, if the design asks for that, and advance the time."""
        for stretch in stretches if self._trigger is not None else ():
            levels = stretch.samples[:, self._trigger]
            rows, codes = find_pulses(self._layout, levels, self._level)
            self._level = float(levels[-1])
            for time, code in zip(stretch.times[rows].tolist(), codes.tolist(), strict=True):
                self.marker(time, str(code))
        if not self.complete:
            self._finder.advance(self.eeg.clock.now - _LATE_MARKERS_S)
        self._handle_events()

    def _handle_events(self) -> None:
        """Act on the problems, trials and blocks that the trial finder has found."""
        for event in self._finder.take():
            match event:
                case MarkerProblem(text=text):
                    self._marker_alarm(text)
                case _ if self.complete:
                    pass
                case AttemptEvent("began", attempt):
                    self._begin(attempt)
                case AttemptEvent("ended", attempt):
                    off = messages.StimulusOff(attempt=attempt.number, completed=not attempt.fault)
                    self._send(off, _end(attempt))
                case AttemptEvent("described", attempt):
                    self._unchecked.append(attempt)
                    self._n_complete += not attempt.fault
                    self.complete = self._n_complete == self._n_wanted > 0
                case EndEvent("block", block):
                    self._unchecked.append(BlockEnd(block=block, phase="main"))
                case EndEvent("session"):
                    self.complete = self._saw_script_end = True
        for name in self._finder.orders.keys() - self._reported_orders:
            self._reported_orders.add(name)
            text = f"Each {name} is taken to come {self._finder.orders[name]} its trial"
            self.progress("waiting", f"{text}, as the first did. If not, set markers.order.")
            self.progress("running")
        self._add_checked_rows()

    def _begin(self, attempt: MarkedAttempt) -> None:
        design, self._block = self._design, attempt.block
        self.progress("running")
        length = {} if design.markers.stop else {"duration_s": design.duration_s}
        tags = TagFields.of(design.shown().tags)
        self._send(messages.StimulusOn(attempt=attempt.number, tags=tags, **length), attempt.onset)

    def _add_checked_rows(self, everything: bool = False) -> None:
        while self._unchecked and (everything or self._is_checked(self._unchecked[0])):
            if isinstance(item := self._unchecked.popleft(), BlockEnd):
                self._send(item, max(self.last_end, self.now))
            else:
                self._add_row(item)

    def _is_checked(self, item: MarkedAttempt | BlockEnd) -> bool:
        """Whether the EEG up to this item's end has been checked, or never will be."""
        if isinstance(item, BlockEnd):
            return True
        end, clock = _end(item), self.eeg.clock
        return end <= clock.checked_until or _ANOTHER_CLOCK_S < end - clock.now < math.inf

    def _add_row(self, attempt: MarkedAttempt) -> None:
        orders, end = self._finder.settled(), _end(attempt)
        fault = attempt.fault or self.eeg.fault_between(attempt.onset, end)
        self._labels[attempt] = self._label_cells(attempt, orders)
        row = {
            **self._finder.row(attempt),
            **self._labels[attempt],
            "onset": self._starts_s + self.eeg.seconds(attempt.onset),
            "attempt": attempt.number,
            "trial": attempt.number,
            "phase": "main",
            MARKERS_COMPLETE: int(not attempt.fault),
            TIMED_BY: "marker" if self._trigger is None else "trigger",
            "fault": fault,
            "run": self._table.run,
            "onset_lsl": attempt.onset,
            "outcome": (Outcome.FAULT if fault else Outcome.COMPLETED).value,
        }
        self._table.add(row)
        self._send(messages.Trial(attempt=attempt.number, rows=[row]), end)
        self.last_attempt, self.last_end = attempt.number, end
        if fault and not attempt.fault:
            text = f"Trial {attempt.number} has {fault}, and is marked as a fault."
            self._finder.note(fault, text)
            self._marker_alarm(text)
        for name in () if fault else self._finder.columns:
            if why := why_unlabelled(attempt, name, orders.get(name, ())):
                self._marker_alarm(f"Trial {attempt.number} has no {name}: {why}.")
        if not fault and attempt.number > self._alarm_attempt:
            self._alarm("markers", None)
        self.progress("running")

    def _label_cells(self, attempt: MarkedAttempt, orders: Orders) -> dict[str, Any]:
        row = self._finder.row(attempt, orders)
        names = ("target", "target_before", *self._finder.columns)
        cells = {name: row[name] for name in names if name in row}
        for name in self._finder.columns:
            sent = orders.get(name, ())
            cells[order_column(name)] = sent[0] if len(sent) == 1 else None
        return cells

    def _marker_alarm(self, text: str) -> None:
        """Raise an alarm about the markers. It ends when a later trial has gone well."""
        self._alarm_attempt = self._finder.attempts[-1].number if self.begun else 0
        self._alarm("markers", text)

    def _alarm(self, kind: str, text: str | None) -> None:
        """Raise or change the alarm of this kind. Without `text`, end it."""
        if text and text != self._alarms.get(kind):
            self._alarms[kind] = text
            self._send(messages.Alarm(kind=kind, message=text, active=True))
        elif not text and kind in self._alarms:
            self._send(messages.Alarm(kind=kind, message=self._alarms.pop(kind), active=False))

    def _send(self, message: Message, time: float | None = None) -> None:
        self._publish(message.at(self.now if time is None else time))


def _end(attempt: MarkedAttempt) -> float:
    return attempt.onset if attempt.end is None else attempt.end


def _labels_differ(final: dict[str, Any], live: dict[str, Any]) -> bool:
    """Whether any label differs. The columns that record the markers' order do not count."""
    orders = set(map(order_column, final))
    return any(value != live[name] for name, value in final.items() if name not in orders)
