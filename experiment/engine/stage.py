"""One frame of a session: draw, flip, publish, then listen to eyes, keys and other processes."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

from sidelong.experiment.engine.status import ActiveAlarms, GazeMonitor, TriggerLine
from sidelong.experiment.prompts import Prompt
from sidelong.experiment.script import Answer
from sidelong.experiment.task import PAUSE_KEY, RECALIBRATE_KEY, STOP_KEY
from sidelong.hardware.devices import Devices, KeyPress
from sidelong.hardware.display.refresh import missed_refreshes
from sidelong.hardware.scene import Scene
from sidelong.realtime.transport.link import Link
from sidelong.session.config.protocol import GazeSettings
from sidelong.session.estimates import State
from sidelong.session.markers import Event, Marker
from sidelong.session.messages import Alarm, Health, Message, Score, read

_COMMANDS = {
    Event.PAUSE,
    Event.RESUME,
    Event.RECALIBRATE,
    Event.STOP,
    Event.NOTE,
    Event.BAD_CHANNEL,
}
_RATE_FRAMES = 24
_DISPLAY_ALARM_S = 1.0
"""A freeze is over when it is noticed. Its alarm stays this long, so that it can be seen."""


class Stopped(Exception):
    """The operator has ended the session."""


class Stage:
    """Everything that the participant sees passes through `flip`."""

    def __init__(self, devices: Devices, link: Link, gaze: GazeSettings) -> None:
        self.clock, self.display, self.link = devices.clock, devices.display, link
        self.keyboard = devices.keyboard
        self.period_s = 1 / devices.display.refresh_hz
        self.alarms = ActiveAlarms(link, self.clock)
        self.line = TriggerLine(devices.triggers, self.alarms)
        self.eyes = GazeMonitor(devices.tracker, gaze, link, self.alarms)
        self.paused = self.stopping = self.recalibrating = False
        self.presses: list[KeyPress] = []
        """Those since the last frame."""
        self.scores: dict[int, bool] = {}
        self.slipped: set[int] = set()
        """The attempts on which the photodiode saw a phase slip."""
        self.checked_until = math.inf
        """The watchdog has reported any loss of EEG before this time. Without one, for ever."""
        self.missed = 0
        """The refreshes that the last flip came too late for."""
        self._last_flip, self._alarm_until = math.nan, -math.inf
        self._intervals: deque[float] = deque(maxlen=_RATE_FRAMES)
        self._off_rate: deque[bool] = deque(maxlen=_RATE_FRAMES)

    @property
    def interrupted(self) -> bool:
        """Whether something must be seen to before a trial may start."""
        return bool(self.paused or self.recalibrating or self.alarms.active)

    @property
    def has_model(self) -> bool:
        """Whether the decoder has been trained."""
        estimate = self.link.estimate()
        return estimate is not None and estimate.state in (State.IDLE, State.LIVE)

    def flip(self, scene: Scene, attempt: int = -1, frame: int = -1) -> float:
        """Show a scene on the next refresh, and return when that was."""
        self.display.draw(scene)
        time = self.display.flip(self.line.on_flip)
        self.link.flip(time, attempt, frame)
        interval_s, self._last_flip = time - self._last_flip, time
        self.missed = missed_refreshes(interval_s, 1 / self.period_s)
        self._check_rate(interval_s)
        return time

    def display_fault(self, what: str) -> None:
        """Raise the display's alarm for something that has already passed."""
        self._alarm_until = self.clock.now() + _DISPLAY_ALARM_S
        self.alarms.set("display", f"{what} Close other programs, and turn off power saving.")

    def listen(self) -> None:
        """Take in all that has happened since the last frame."""
        self.eyes.poll()
        self.presses = self.keyboard.presses()
        for key, _ in self.presses:
            if key == STOP_KEY:
                self.command(Event.STOP)
            elif key == PAUSE_KEY:
                self.command(Event.RESUME if self.paused else Event.PAUSE)
            elif key == RECALIBRATE_KEY:
                self.command(Event.RECALIBRATE)
        self._read_inbox()
        self.alarms.set("recording", self.link.fault())

    def idle(self, scene: Scene) -> float:
        """One frame outside a stimulus. Raises `Stopped` in place of it, once that is asked."""
        if self.stopping:
            raise Stopped
        time = self.flip(scene)
        self.listen()
        return time

    def ask(self, prompt: Prompt, give_up: Callable[[], bool]) -> Answer | bool:
        """Run a prompt. Returns its answer, True if it has none, or False on giving up."""
        self.display.prepare(prompt.scenes())
        began = math.nan
        while not give_up():
            time = self.idle(prompt.scene())
            began = time if math.isnan(began) else began
            # A key that went down before the prompt showed was not meant for it.
            presses = [press for press in self.presses if press.time >= began]
            if prompt.step([press.key for press in presses], self.keyboard.held, time - began):
                rt_s = (presses[-1].time if presses else time) - began
                return True if prompt.answer is None else Answer(prompt.answer, rt_s)
        return False

    def lend(self, action: Callable[[Callable[[], bool]], object]) -> None:
        """Let the tracker use the screen, and tell it how to ask whether to stop.

        Escape, which leaves its menus, must not stop us. Anything else that does raises `Stopped`.
        """

        def stop() -> bool:
            self._read_inbox()
            return self.stopping

        action(stop)
        self.keyboard.presses()
        if self.stopping:
            raise Stopped

    def send(self, message: Message, time: float | None = None) -> None:
        """Send a message's marker, by default for this moment."""
        self.link.marker(message.at(self.clock.now() if time is None else time))

    def publish(self, event: str, time: float | None = None, /, **fields: Any) -> None:
        """The same for an event that has no type."""
        self.link.marker(Marker(self.clock.now() if time is None else time, event, fields))

    def command(self, event: str, /, **fields: Any) -> None:
        """Obey the operator, and put the command on record."""
        self.stopping |= event == Event.STOP
        self.recalibrating |= event == Event.RECALIBRATE
        if event in (Event.PAUSE, Event.RESUME):
            self.paused = event == Event.PAUSE
        self.publish(event, **fields)

    def hear(self, marker: Marker) -> None:
        """Act on a command or on another process's report."""
        if marker.event in _COMMANDS:
            self.command(marker.event, **marker.fields)
        match read(marker):
            case Health(checked_until=float(time)):
                self.checked_until = time
            case Score(attempt=attempt, correct=correct):
                self.scores[attempt] = correct
            case Alarm(kind="phase_slip", attempt=int(attempt)):
                self.slipped.add(attempt)

    def _read_inbox(self) -> None:
        for marker in self.link.inbox():
            self.hear(marker)

    def _check_rate(self, interval_s: float) -> None:
        """A fault is three frames in four at the wrong rate. Attempts count single late ones."""
        self._off_rate.append(abs(interval_s / self.period_s - 1) > 0.4)
        self._intervals.append(interval_s)
        count = self._off_rate.count(True)
        if count <= _RATE_FRAMES // 8 and self._last_flip >= self._alarm_until:
            self.alarms.set("display", None)
        elif count >= _RATE_FRAMES * 3 // 4:
            hz = 1 / max(sorted(self._intervals)[len(self._intervals) // 2], 1e-6)
            self.alarms.set(
                "display",
                f"The display is running at {hz:.0f} Hz, not {1 / self.period_s:.0f}. Close other "
                "programs, and check the screen's mode and vertical sync.",
            )
