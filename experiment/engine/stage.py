"""One frame: draw it, flip with its trigger, publish the flip, then poll gaze, keys and markers."""

import math
from collections import deque
from collections.abc import Callable

from sidelong.experiment.engine.gaze import GazeMonitor
from sidelong.experiment.engine.no_answer import NoAnswerAlarms, WaitingScreen
from sidelong.experiment.engine.status import ActiveAlarms, OperatorCommands, ProcessReports
from sidelong.experiment.prompts import Prompt
from sidelong.experiment.script import Answer
from sidelong.hardware.devices import Devices, KeyPress, Triggers
from sidelong.hardware.display.refresh import missed_refreshes
from sidelong.hardware.scene import Scene
from sidelong.realtime.transport.link import Link
from sidelong.session.config.protocol import ProtocolSettings, common_tables
from sidelong.session.errors import DeviceError
from sidelong.session.messages import Trigger

_RATE_FRAMES = 24
"""The refresh rate is judged over this many of the latest frames."""
_FREEZE_ALARM_S = 1.0
"""A freeze is over when it is noticed. Its alarm stays this long, so that it can be seen."""


class StopRequested(Exception):
    """The operator has asked to end the run."""


class TriggerLine:
    """Holds each trigger for two frames, then stays low for two, so that no two pulses merge."""

    KEEP_ALIVE_FRAMES = 30
    """An idle line is set low again this often, because only a write shows that a port is gone."""

    def __init__(self, cable: Triggers | None, alarms: ActiveAlarms) -> None:
        self._cable, self._alarms = cable, alarms
        self._queue: deque[int | None] = deque()
        """The code to write on each coming flip. None leaves the line as it is."""
        self._idle_frames = 0

    @property
    def busy(self) -> bool:
        """Whether a pulse, or the gap after it, is still to come."""
        return bool(self._queue)

    def pulse(self, code: Trigger) -> bool:
        """Ask for a pulse on the next flip, and return whether it will be on that flip.

        On a busy line a `TARGET` is left out, and any other code follows as soon as it can.
        """
        free = not self._queue
        if free or code is not Trigger.TARGET:
            self._queue.extend([code, None, 0, None])
        return free and self._cable is not None

    def on_flip(self) -> None:
        """Write the code that is due. The display calls this on every flip."""
        self._idle_frames = 0 if self._queue else self._idle_frames + 1
        keep_alive = None if self._idle_frames % self.KEEP_ALIVE_FRAMES else 0
        code = self._queue.popleft() if self._queue else keep_alive
        if code is not None and self._cable and "triggers" not in self._alarms.active:
            try:
                self._cable.send(int(code))
            except DeviceError as error:
                self._alarms.set("triggers", str(error))


class Stage:
    """Shows frames and times them. Everything that the participant sees passes through `flip`.

    After a flip, `poll` passes what has arrived to its owner: samples to `gaze`, the operator's
    keys and markers to `commands`, other markers to `reports`, and faults to `alarms`. Without
    `strict_timing`, late frames are no fault.
    """

    def __init__(
        self, devices: Devices, link: Link, protocol: ProtocolSettings, strict_timing: bool
    ) -> None:
        self._display, self._keyboard, self._link = devices.display, devices.keyboard, link
        self.alarms = ActiveAlarms(link, devices.clock)
        """The faults. Each aborts an attempt, and holds the session."""
        self.calls = ActiveAlarms(link, devices.clock)
        """The alarms that only call the operator."""
        self.no_answer = NoAnswerAlarms(common_tables(protocol).no_answer, self.calls)
        self.strict_timing = strict_timing
        self.commands = OperatorCommands(link, devices.clock, devices.tracker is not None)
        self.reports = ProcessReports()
        self.gaze = GazeMonitor(devices.tracker, protocol.gaze, link, self.alarms)
        self._triggers = TriggerLine(devices.triggers, self.alarms)
        self._reconnectable = {"triggers": devices.triggers, "tracker": devices.tracker}
        # What an attempt may do with the devices, beside showing frames.
        self.now, self.send = devices.clock.now, link.marker
        self.prepare, self.pulse = devices.display.prepare, self._triggers.pulse
        self.refresh_hz = devices.display.refresh_hz
        self.missed_refreshes = 0
        """How many refreshes late the last flip was."""
        self._presses: list[KeyPress] = []
        self._last_flip, self._alarm_until = math.nan, -math.inf
        self._intervals_s: deque[float] = deque(maxlen=_RATE_FRAMES)
        self._off_rate: deque[bool] = deque(maxlen=_RATE_FRAMES)

    @property
    def interrupted(self) -> bool:
        """Whether a pause, a calibration or a fault must end before a trial may start."""
        commands = self.commands
        return bool(commands.paused or commands.calibration_requested or self.alarms.active)

    def flip(self, scene: Scene, attempt: int = -1, frame: int = -1) -> float:
        """Show a scene on the next refresh, and return the time of that flip."""
        self._display.draw(scene)
        time = self._display.flip(self._triggers.on_flip)
        self._link.flip(time, attempt, frame)
        interval_s, self._last_flip = time - self._last_flip, time
        self.missed_refreshes = missed_refreshes(interval_s, self.refresh_hz)
        if self.strict_timing:
            self._check_rate(interval_s)
        return time

    def poll(self) -> None:
        """Take in the gaze samples, key presses, markers and faults since the last frame."""
        self.gaze.poll()
        self._presses = self._keyboard.presses()
        for key, _ in self._presses:
            self.commands.obey_key(key)
        self._read_inbox()
        self.alarms.set("recording", self._link.fault())

    def take_keys(self) -> tuple[list[KeyPress], bool]:
        """Return the last `poll`'s key presses, once only, and whether the window has the focus."""
        presses, self._presses = self._presses, []
        return presses, self._keyboard.focused

    def show(self, scene: Scene) -> float:
        """Flip and poll for one frame outside a stimulus, or raise `StopRequested` instead."""
        if self.commands.stop_requested:
            raise StopRequested
        time = self.flip(scene)
        self.poll()
        return time

    def show_until_line_is_low(self, scene: Scene) -> None:
        """Show a scene until the last trigger has ended. Call this before anything slow."""
        self.flip(scene)
        while self._triggers.busy:
            self.flip(scene)

    def ask(
        self,
        prompt: Prompt,
        give_up: Callable[[], bool] = lambda: False,
        screen: WaitingScreen | None = None,
    ) -> Answer | bool:
        """Show a prompt. Return its answer, True if it has none, or False on giving up.

        If it waits for the participant, `screen` says what it is, for the operator's alarm.
        """
        self.prepare(prompt.scenes())
        began = math.nan
        while not give_up():
            time = self.show(prompt.scene())
            began = time if math.isnan(began) else began
            # A key that went down before the prompt showed was not meant for it.
            presses = [press for press in self._presses if press.time >= began]
            if prompt.step([press.key for press in presses], self._keyboard.held, time - began):
                rt_s = (presses[-1].time if presses else time) - began
                if screen:
                    self.no_answer.note_key()
                return True if prompt.answer is None else Answer(prompt.answer, rt_s)
            if screen:
                self.no_answer.note_waiting(screen, time - began)
        return False

    def give_screen_to(self, procedure: Callable[[Callable[[], bool]], None]) -> None:
        """Run a calibration or drift check, which is given a function that says whether to stop.

        Escape leaves the tracker's menus, so keys pressed meanwhile are discarded. A stop from the
        dashboard or Ctrl-C raises `StopRequested`.
        """

        def should_stop() -> bool:
            self._read_inbox()
            return self.commands.stop_requested

        procedure(should_stop)
        self._keyboard.presses()
        if self.commands.stop_requested:
            raise StopRequested

    def reconnect(self) -> None:
        """Try to reconnect the trigger port and the tracker, if they have failed."""
        for kind, device in self._reconnectable.items():
            if device and kind in self.alarms.active:
                try:
                    device.reconnect()
                except DeviceError as error:
                    self.alarms.set(kind, str(error))
                else:
                    self.alarms.set(kind, None)

    def report_freeze(self, message: str) -> None:
        """Raise the display's alarm, for a moment, for frames that were dropped."""
        self._alarm_until = self.now() + _FREEZE_ALARM_S
        self.alarms.set("display", f"{message} Close other programs, and turn off power saving.")

    def _read_inbox(self) -> None:
        for marker in self._link.inbox():
            if marker.event in OperatorCommands.EVENTS:
                self.commands.obey(marker.event, **marker.fields)
            self.reports.add(marker)

    def _check_rate(self, interval_s: float) -> None:
        """Raise the display's alarm while three frames in four come at the wrong rate.

        Single late frames are counted by the attempt in which they fall.
        """
        self._off_rate.append(abs(interval_s * self.refresh_hz - 1) > 0.4)
        self._intervals_s.append(interval_s)
        count = sum(self._off_rate)
        if count <= _RATE_FRAMES // 8 and self._last_flip >= self._alarm_until:
            self.alarms.set("display", None)
        elif count >= _RATE_FRAMES * 3 // 4:
            hz = 1 / max(sorted(self._intervals_s)[len(self._intervals_s) // 2], 1e-6)
            self.alarms.set(
                "display",
                f"The display is running at {hz:.0f} Hz, not {self.refresh_hz:.0f}. Close other "
                "programs, and check the screen's mode and vertical sync.",
            )
