"""The gaze rule: every sample must be near the fixation mark, and the eye may not be lost."""

import math
from collections.abc import Callable

from sidelong.experiment.engine.status import ActiveAlarms
from sidelong.hardware.devices import Tracker
from sidelong.hardware.scene import Point
from sidelong.realtime.transport.link import Link
from sidelong.session.arrays import Floats
from sidelong.session.config.protocol import GazeSettings
from sidelong.session.errors import DeviceError
from sidelong.session.messages import Eye, TrackedEye
from sidelong.session.storage.trials import Outcome

EYELID_S = 0.1
"""A closing lid throws the measured gaze far off, for up to this long before the eye is lost."""
_BEFORE_SAMPLES_S = 0.05
"""The eye's marker is dated this much before its first sample, in the pause between recordings."""


class GazeRule:
    """Judges samples by their own times, so the result does not depend on when they arrive."""

    def __init__(self, settings: GazeSettings) -> None:
        self._settings = settings
        self._fixation: Point = (0.0, 0.0)
        self._reset()

    def _reset(self) -> None:
        self.violation: Outcome | None = None
        """How the rule was first broken in this attempt: `GAZE`, `BLINK`, or None if it was not."""
        self._lost_for_s = 0.0
        self._check_from = self._check_until = self._lost_since = math.inf
        self._looked_away_at = -math.inf
        self._newest: Point = (math.nan, math.nan)

    def require_fixation(self, at: Point | None, time: float) -> None:
        """From `time` on, gaze must stay near `at`. With None it may go anywhere."""
        if at is None:
            self._check_until = min(self._check_until, time)
        elif at != self._fixation or self._check_from == math.inf or self._check_until != math.inf:
            self._fixation, self._check_from, self._check_until = at, time, math.inf

    def is_on(self, at: Point) -> bool:
        """Return whether the newest sample is in the window around `at`."""
        return math.dist(self._newest, at) <= self._settings.window_deg

    def feed(self, samples: Floats) -> None:
        """Judge rows of time, x_deg, y_deg, pupil. The first bad sample sets `violation`."""
        (x_fixed, y_fixed), window_deg = self._fixation, self._settings.window_deg
        x, y = self._newest
        for time, x, y, _ in samples.tolist():
            if math.isnan(x + y):
                self._lose_eye(time)
            else:
                self._lost_since, self._lost_for_s = math.inf, 0.0
                if math.hypot(x - x_fixed, y - y_fixed) > window_deg and self._checks(time):
                    self.violation, self._looked_away_at = Outcome.GAZE, time
        self._newest = (x, y)

    def _checks(self, time: float) -> bool:
        return self._check_from <= time < self._check_until and self.violation is None

    def _lose_eye(self, time: float) -> None:
        self._lost_since = min(self._lost_since, time)
        self._lost_for_s = time - self._lost_since
        lost_s = time - max(self._lost_since, self._check_from)
        # Without the 1e-7, rounding could make a blink count one sample late.
        too_long = lost_s >= self._settings.grace_s - 1e-7
        if (too_long and self._checks(time)) or time - self._looked_away_at <= EYELID_S:
            self.violation = Outcome.BLINK


class GazeMonitor(GazeRule):
    """The gaze rule, fed by the tracker.

    A failure of the tracker raises an alarm. Without a working tracker, every call does nothing.
    """

    def __init__(
        self, tracker: Tracker | None, settings: GazeSettings, link: Link, alarms: ActiveAlarms
    ) -> None:
        super().__init__(settings)
        self._tracker, self._link, self._alarms = tracker, link, alarms
        self.enforced = tracker is not None and settings.abort
        """Whether breaking the rule aborts an attempt."""
        self._recording = self._eye_required = False
        self._eye: Eye | None = None

    def require_eye(self, required: bool) -> None:
        """Set whether a lost eye is a fault. Between trials people may close their eyes."""
        self._eye_required = required and self.enforced

    def poll(self) -> None:
        """Publish and judge the samples that have arrived since the last frame."""
        if self._recording:
            self._call(self._judge_new_samples)

    def start_recording(self, attempt: int) -> None:
        """Start the tracker's recording of an attempt, unless it is recording already."""
        if not self._recording:
            self._reset()
            self._recording = self._call(lambda tracker: tracker.start_trial(attempt))

    def stop_recording(self, completed: bool) -> None:
        """Stop the tracker's recording, and write whether the attempt was completed."""
        if self._recording:
            self._recording = False
            self._call(lambda tracker: tracker.stop_trial(completed))

    def message(self, text: str) -> None:
        """Write a message into the tracker's own file."""
        self._call(lambda tracker: tracker.message(text))

    def calibrate(self, should_stop: Callable[[], bool]) -> None:
        """Run the tracker's set-up, which draws on the screen itself."""
        self.stop_recording(False)
        self._call(lambda tracker: tracker.calibrate(should_stop))

    def drift_check(self, at: Point, should_stop: Callable[[], bool]) -> None:
        """Run the tracker's drift check, which draws on the screen itself."""
        self.stop_recording(False)
        self._call(lambda tracker: tracker.drift_check(at, should_stop))

    def _judge_new_samples(self, tracker: Tracker) -> None:
        if len(samples := tracker.samples()):
            if tracker.eye and tracker.eye != self._eye:
                self._eye, since = tracker.eye, float(samples[0, 0]) - _BEFORE_SAMPLES_S
                self._link.marker(TrackedEye(eye=self._eye).at(since))
            self._link.gaze(samples)
            self.feed(samples)
            if not math.isnan(sum(self._newest)):
                self._alarms.set("eye_lost", None)
            elif self._eye_required and self._lost_for_s >= self._settings.lost_s:
                message = "The tracker has lost the eye. Check the camera, or recalibrate."
                self._alarms.set("eye_lost", message)

    def _call(self, action: Callable[[Tracker], None]) -> bool:
        """Apply `action` to a working tracker, and return whether that succeeded."""
        if self._tracker is None or "tracker" in self._alarms.active:
            return False
        try:
            action(self._tracker)
        except DeviceError as error:
            self._recording = False
            self._alarms.set("tracker", str(error))
            return False
        return True
