"""The participant's eye movements and blinks."""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from sidelong.hardware.scene import Point, Scene
from sidelong.hardware.simulated.participant.scalp import Scalp
from sidelong.hardware.simulated.random_numbers import scalars, skewed, wait_s
from sidelong.session.config.simulation import SimulationSettings

BLINK_S = 0.14
"""How long the lid hides the pupil."""
_SCATTER_DEG = 0.15
_MICROSACCADES_PER_MIN = 70.0
_RESTING_BLINKS_PER_MIN = 15.0
_PUPIL_AREA = 1100.0


class Gaze(NamedTuple):
    """The eye from `time` on, in degrees from the screen's centre. A closed eye has no pupil."""

    time: float
    x_deg: float
    y_deg: float
    pupil: float


class Eyes:
    """Fixates as asked, with microsaccades and a rare look away, and saves its blinks for rests."""

    def __init__(self, settings: SimulationSettings, scalp: Scalp | None) -> None:
        self._habits, self._scalp = settings.behaviour, scalp
        self._rng = scalars(settings.seed, "eyes")
        self._gaze = Gaze(-math.inf, 0.0, 0.0, _PUPIL_AREA)
        self._resting = True
        self._next_blink = self._next_look = math.inf
        self._next_twitch = -math.inf
        self.home: Point = (0.0, 0.0)
        self.path: deque[Gaze] = deque([self._gaze], maxlen=4096)
        """What the eye did and is about to do, in order. The tracker consumes it."""

    def expect(self, time: float, scenes: Iterable[Scene]) -> None:
        """Be on the fixation mark before the trial starts, as someone who knows the task is."""
        mark = next((scene.fixation for scene in scenes if scene.fixation is not None), None)
        if mark is not None:
            self.look_at(time, mark)

    def look_at(self, time: float, mark: Point) -> None:
        if mark != self.home:
            self.home = mark
            self._move(time, mark)

    def see(self, time: float, scene: Scene, next_answer: float) -> None:
        """Take one frame. `next_answer` is when the hands will next press a key."""
        if scene.fixation is not None:
            self.look_at(time, scene.fixation)
        if self._resting != (scene.fixation is None):
            self._resting = scene.fixation is None
            self._plan(time)
        if time < self._gaze.time:
            return
        if time >= self._next_blink:
            if next_answer - time > 0.4:
                self._blink(time)
            rate = _RESTING_BLINKS_PER_MIN if self._resting else self._habits.blinks_per_min
            self._next_blink = time + 0.5 + wait_s(self._rng, rate)
        elif time >= self._next_look:
            self._look_away(time, scene.attend)
            self._next_look = time + wait_s(self._rng, self._habits.saccades_per_min)
        elif time >= self._next_twitch:
            self._move(time, self.home)
            self._next_twitch = time + 0.15 + wait_s(self._rng, _MICROSACCADES_PER_MIN)

    def _plan(self, time: float) -> None:
        if self._resting:
            self._next_blink, self._next_look = time + skewed(self._rng, 0.25, 0.1), math.inf
        else:
            self._next_blink = time + wait_s(self._rng, self._habits.blinks_per_min)
            self._next_look = time + wait_s(self._rng, self._habits.saccades_per_min)

    def _blink(self, time: float) -> None:
        if self._scalp:
            self._scalp.blink(time)
        opened = self._gaze
        self._add(opened._replace(time=time + 0.04, pupil=0.0))
        self._add(opened._replace(time=time + 0.04 + BLINK_S))

    def _look_away(self, time: float, attended: tuple[Point, ...]) -> None:
        angle = self._rng.uniform(0, math.tau)
        anywhere = (self.home[0] + 4 * math.cos(angle), self.home[1] + 4 * math.sin(angle))
        tempting = [place for place in attended if place != self.home]
        self._move(time, tempting[0] if tempting else anywhere)
        self._move(time + skewed(self._rng, 0.25, 0.05), self.home)

    def _move(self, time: float, to: Point) -> None:
        time = max(time, self._gaze.time)
        x_deg, y_deg = (self._rng.gauss(aim, _SCATTER_DEG) for aim in to)
        pupil = _PUPIL_AREA + 0.8 * (self._gaze.pupil - _PUPIL_AREA) + self._rng.gauss(0, 15)
        if self._scalp:
            self._scalp.move_eyes(time, x_deg - self._gaze.x_deg, y_deg - self._gaze.y_deg)
        self._add(Gaze(time, x_deg, y_deg, pupil))

    def _add(self, gaze: Gaze) -> None:
        self._gaze = gaze
        self.path.append(gaze)
