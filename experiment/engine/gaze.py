"""The gaze rule: every sample must be near the fixation mark, and the eye may not be lost."""

import math

from sidelong.hardware.scene import Point
from sidelong.session.arrays import Floats
from sidelong.session.config.protocol import GazeSettings
from sidelong.session.storage.trials import Outcome

EYELID_S = 0.1
"""A closing lid throws the measured gaze far off, for up to this long before the eye is lost."""


class GazeRule:
    """Judges samples by their own times, so the verdict does not depend on when they arrive."""

    def __init__(self, settings: GazeSettings) -> None:
        self._settings = settings
        self._at: Point = (0.0, 0.0)
        self.reset()

    def reset(self) -> None:
        """Forget the last attempt."""
        self.verdict: Outcome | None = None
        self.lost_s = 0.0
        """How long the eye has now been lost."""
        self._from = self._until = self._lost_at = math.inf
        self._left_at = -math.inf
        self._newest: Point = (math.nan, math.nan)

    def watch(self, at: Point | None, time: float) -> None:
        """From `time` on the eyes must be `at`; None frees them."""
        if at is None:
            self._until = min(self._until, time)
        elif at != self._at or self._from == math.inf or self._until != math.inf:
            self._at, self._from, self._until = at, time, math.inf

    @property
    def sees_eye(self) -> bool:
        """Whether the newest sample has a position."""
        return not math.isnan(sum(self._newest))

    def is_on(self, at: Point) -> bool:
        """Whether the newest sample is in the window around `at`."""
        return math.dist(self._newest, at) <= self._settings.window_deg

    def feed(self, samples: Floats) -> None:
        """Take rows of time, x_deg, y_deg, pupil. The first break sets `verdict`."""
        for time, x, y, _ in samples.tolist():
            self._newest = (x, y)
            judged = self.verdict is None and self._from <= time < self._until
            if math.isnan(x + y):
                self._lost_at = min(self._lost_at, time)
                self.lost_s = time - self._lost_at
                # The allowance stops rounding from costing a sample at the very limit.
                too_long = time - max(self._lost_at, self._from) >= self._settings.grace_s - 1e-7
                if (judged and too_long) or time - self._left_at <= EYELID_S:
                    self.verdict = Outcome.BLINK
            else:
                self._lost_at, self.lost_s = math.inf, 0.0
                if judged and not self.is_on(self._at):
                    self.verdict, self._left_at = Outcome.GAZE, time
