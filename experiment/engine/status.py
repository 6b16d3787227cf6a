"""What the presenter knows about the session: faults, the operator's commands, others' reports.

Each class alone changes its own attributes. The rest of the engine reads them and calls methods.
"""

import math
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from sidelong.experiment.task import PAUSE_KEY, RECALIBRATE_KEY, STOP_KEY
from sidelong.hardware.devices import Clock
from sidelong.realtime.transport.link import Link
from sidelong.session.config.protocol import REPEAT_PRACTICE_KEY, SKIP_PRACTICE_KEY
from sidelong.session.messages import Alarm, Event, Marker, Score, read_message

_PRACTICE_CHOICES = {
    REPEAT_PRACTICE_KEY: Event.REPEAT_PRACTICE,
    SKIP_PRACTICE_KEY: Event.SKIP_PRACTICE,
}


class ActiveAlarms:
    """Alarms that hold now. A marker is sent as soon as one begins or ends."""

    def __init__(self, link: Link, clock: Clock) -> None:
        self._link, self._clock = link, clock
        self._messages: dict[str, str] = {}
        self.active: Mapping[str, str] = self._messages
        """The message of each alarm by its kind, such as `tracker`, oldest first."""

    def set(self, kind: str, message: str | None) -> None:
        """Raise the alarm of this kind with a message, or clear it with None."""
        if (message is not None) != (kind in self._messages):
            text = self._messages.pop(kind) if message is None else message
            alarm = Alarm(kind=kind, message=text, active=message is not None)
            self._link.marker(alarm.at(self._clock.now()))
        if message is not None:
            self._messages[kind] = message


class OperatorCommands:
    """What the operator has asked for, by key, from the dashboard or with Ctrl-C."""

    EVENTS = (
        *(Event.PAUSE, Event.RESUME, Event.RECALIBRATE, Event.STOP, Event.NOTE, Event.BAD_CHANNEL),
        *_PRACTICE_CHOICES.values(),
    )
    """The events that the operator can send from the dashboard."""

    def __init__(self, link: Link, clock: Clock, has_tracker: bool) -> None:
        self._link, self._clock, self.has_tracker = link, clock, has_tracker
        self.paused = self.stop_requested = False
        self.calibration_requested = has_tracker
        """Every run calibrates the tracker before its first trial."""
        self.awaits_practice_choice = False
        self.practice_choice: str | None = None
        """The event with which the operator last decided on a failed practice."""

    def obey(self, event: str, /, **fields: Any) -> None:
        """Take one of `EVENTS`, and send it as a marker so that it is recorded.

        A command that has nothing to act on is ignored.
        """
        if event == Event.RECALIBRATE and not self.has_tracker:
            return
        if event in _PRACTICE_CHOICES.values():
            if not self.awaits_practice_choice:
                return
            self.awaits_practice_choice, self.practice_choice = False, event
        self.stop_requested |= event == Event.STOP
        self.calibration_requested |= event == Event.RECALIBRATE
        if event in (Event.PAUSE, Event.RESUME):
            self.paused = event == Event.PAUSE
        self._link.marker(Marker(self._clock.now(), event, fields))

    def obey_key(self, key: str) -> None:
        """Take the command of a key, if it is one of the operator's keys."""
        if key == STOP_KEY:
            self.obey(Event.STOP)
        elif key == PAUSE_KEY:
            self.obey(Event.RESUME if self.paused else Event.PAUSE)
        elif key == RECALIBRATE_KEY:
            self.obey(Event.RECALIBRATE)
        elif key in _PRACTICE_CHOICES:
            self.obey(_PRACTICE_CHOICES[key])

    def await_practice_choice(self) -> None:
        """Accept one decision on a failed practice."""
        self.awaits_practice_choice = True

    def request_stop(self) -> None:
        """Ask for a stop without sending a marker, which a signal handler must not do."""
        self.stop_requested = True

    def finish_calibration(self) -> None:
        """Note that the tracker has been calibrated."""
        self.calibration_requested = False

    @contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """Turn Ctrl-C into a request to stop, so that it interrupts no write to a file.

        Once a stop has been requested, Ctrl-C raises `KeyboardInterrupt` as usual.
        """

        def handle(*_: object) -> None:
            if self.stop_requested:
                raise KeyboardInterrupt
            self.request_stop()

        main = threading.current_thread() is threading.main_thread()
        if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


class ProcessReports:
    """What the decoder and the watchdog have reported."""

    def __init__(self) -> None:
        self.scores: dict[int, bool] = {}
        """For each scored attempt, whether the decoder's decision was right."""
        self.phase_slips: set[int] = set()
        """The attempts in which the photodiode saw the flicker slip out of phase."""
        self.eeg_checked_until = math.inf
        """The watchdog has reported every loss of EEG before this time. Infinite without one."""

    def add(self, marker: Marker) -> None:
        """Take in a marker, if it is one of these reports."""
        if marker.event == Event.HEALTH:  # these come during the stimulus, so skip the validation
            if isinstance(time := marker.fields.get("checked_until"), float | int):
                self.eeg_checked_until = time
            return
        match read_message(marker):
            case Score(attempt=attempt, correct=correct):
                self.scores[attempt] = correct
            case Alarm(kind="phase_slip", attempt=int(attempt)):
                self.phase_slips.add(attempt)
