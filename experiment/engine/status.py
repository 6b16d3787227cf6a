"""The tracker and the trigger cable as the runner uses them: a failure becomes an alarm."""

from collections import deque
from collections.abc import Callable

from sidelong.experiment.engine.gaze import GazeRule
from sidelong.hardware.devices import Clock, Tracker, Triggers
from sidelong.hardware.scene import Point
from sidelong.realtime.transport.link import Link
from sidelong.session.config.protocol import GazeSettings
from sidelong.session.errors import DeviceError
from sidelong.session.markers import Trigger
from sidelong.session.messages import Alarm


class ActiveAlarms:
    """The faults that hold now, by kind. Each beginning and end is published at once."""

    def __init__(self, link: Link, clock: Clock) -> None:
        self._link, self._clock = link, clock
        self.active: dict[str, str] = {}

    def set(self, kind: str, message: str | None) -> None:
        """Say what is wrong, or with None that it no longer is."""
        if (message is not None) != (kind in self.active):
            text = self.active.pop(kind) if message is None else message
            alarm = Alarm(kind=kind, message=text, active=message is not None)
            self._link.marker(alarm.at(self._clock.now()))
        if message is not None:
            self.active[kind] = message


class TriggerLine:
    """Holds each code for two frames, then stays low for two, so that no two pulses merge."""

    HIGH_FRAMES, LOW_FRAMES = 2, 2
    QUIET_FRAMES = 30
    """A low line is set low again this often. Only a write shows that a port has vanished."""

    def __init__(self, cable: Triggers | None, alarms: ActiveAlarms) -> None:
        self._cable, self._alarms = cable, alarms
        self._levels: deque[int | None] = deque()
        self._quiet = 0

    @property
    def busy(self) -> bool:
        """Whether a pulse, or the gap after it, is still to come."""
        return bool(self._levels)

    def pulse(self, code: Trigger) -> bool:
        """Ask for a pulse on the next flip, and say whether it will be on that flip.

        On a busy line a `TARGET` is left out, and any other code follows as soon as it can.
        """
        free = not self._levels
        if free or code is not Trigger.TARGET:
            self._levels.extend([code, *[None] * (self.HIGH_FRAMES - 1)])
            self._levels.extend([0, *[None] * (self.LOW_FRAMES - 1)])
        return free and self._cable is not None

    def on_flip(self) -> None:
        """Call this on every flip."""
        self._quiet = 0 if self._levels else self._quiet + 1
        idle = None if self._quiet % self.QUIET_FRAMES else 0
        level = self._levels.popleft() if self._levels else idle
        if level is not None and self._cable and "triggers" not in self._alarms.active:
            try:
                self._cable.send(int(level))
            except DeviceError as error:
                self._alarms.set("triggers", str(error))

    def repair(self) -> None:
        """Try to open a failed port again."""
        if self._cable and "triggers" in self._alarms.active:
            try:
                self._cable.reconnect()
            except DeviceError as error:
                self._alarms.set("triggers", str(error))
            else:
                self._alarms.set("triggers", None)


class GazeMonitor:
    """The tracker with its gaze rule. Without a working tracker, every call does nothing."""

    def __init__(
        self, tracker: Tracker | None, settings: GazeSettings, link: Link, alarms: ActiveAlarms
    ) -> None:
        self._tracker, self._settings, self._link, self._alarms = tracker, settings, link, alarms
        self.rule = GazeRule(settings)
        self.enforced = tracker is not None and settings.abort
        self.needed = False
        """Whether a lost eye is a fault now. Between trials people may close their eyes."""
        self._recording = False

    def poll(self) -> None:
        """Publish and judge the samples since the last frame."""
        if not (self._tracker and self._recording):
            return
        try:
            samples = self._tracker.samples()
        except DeviceError as error:
            self._fail(error)
            return
        if len(samples):
            self._link.gaze(samples)
            self.rule.feed(samples)
            if self.rule.sees_eye:
                self._alarms.set("eye_lost", None)
            elif self.enforced and self.needed and self.rule.lost_s >= self._settings.lost_s:
                message = "The tracker has lost the eye. Check the camera, or recalibrate."
                self._alarms.set("eye_lost", message)

    def start(self, attempt: int) -> None:
        """Begin an attempt's recording, unless it has begun."""
        if not self._recording:
            self.rule.reset()
            self._recording = self._call(lambda tracker: tracker.start_trial(attempt))

    def stop(self, completed: bool) -> None:
        """End it."""
        if self._recording:
            self._recording = False
            self._call(lambda tracker: tracker.stop_trial(completed))

    def message(self, text: str) -> None:
        """Write into the tracker's own file."""
        self._call(lambda tracker: tracker.message(text))

    def calibrate(self, stop: Callable[[], bool]) -> bool:
        """Hand the screen to the tracker's set-up. False if that failed."""
        self.stop(False)
        return self._tracker is None or self._call(lambda tracker: tracker.calibrate(stop))

    def drift_check(self, at: Point, stop: Callable[[], bool]) -> None:
        """Hand the screen to the tracker's drift check."""
        self.stop(False)
        self._call(lambda tracker: tracker.drift_check(at, stop))

    def repair(self) -> None:
        """Try to connect to a failed tracker again."""
        if self._tracker and "tracker" in self._alarms.active:
            try:
                self._tracker.reconnect()
            except DeviceError as error:
                self._fail(error)
            else:
                self._alarms.set("tracker", None)

    def _call(self, action: Callable[[Tracker], None]) -> bool:
        if self._tracker is None or "tracker" in self._alarms.active:
            return False
        try:
            action(self._tracker)
        except DeviceError as error:
            self._fail(error)
            return False
        return True

    def _fail(self, error: DeviceError) -> None:
        self._recording = False
        self._alarms.set("tracker", str(error))
