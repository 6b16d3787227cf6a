"""The simulated participant's eye movements and blinks."""

import math
from collections import deque
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

from sidelong.hardware.scene import Point, Scene
from sidelong.hardware.simulated.participant.scalp import Scalp
from sidelong.hardware.simulated.random_numbers import lognormal, poisson_wait_s, scalar_rng
from sidelong.session.config.simulation import SimulationSettings

BLINK_S = 0.14
"""How long the lid hides the pupil."""
_SCATTER_DEG = 0.15
_MICROSACCADES_PER_MIN = 70.0
_REFRACTORY_S = 0.15
"""The shortest time between two microsaccades."""
_BIAS_STEP_DEG = 0.6
"""The most that one microsaccade adds to the gaze bias."""
_RESTING_BLINKS_PER_MIN = 15.0
_PUPIL_AREA = 1100.0


class EyeState(NamedTuple):
    """The gaze from `time` on, in degrees from the screen's centre. `pupil` is 0 in a blink."""

    time: float
    x_deg: float
    y_deg: float
    pupil: float


class SimulatedEyes:
    """Fixates with microsaccades, rarely looks away, and blinks mostly between trials.

    With a gaze bias, the eyes follow each shift of attention by microsaccades towards its place.
    """

    def __init__(self, settings: SimulationSettings, scalp: Scalp | None) -> None:
        self._behaviour, self._scalp = settings.behaviour, scalp
        self._rng = scalar_rng(settings.seed, "eyes")
        self._wait_s = partial(poisson_wait_s, self._rng)
        self._gaze = EyeState(-math.inf, 0.0, 0.0, _PUPIL_AREA)
        self._resting = True
        self._next_blink = self._next_saccade = math.inf
        self._next_microsaccade = -math.inf
        self._attended: deque[tuple[float, Point | None]] = deque()
        self._drawn_to: Point | None = None
        self.fixation: Point = (0.0, 0.0)
        """The place that the eyes are meant to be on."""
        self.rest: Point = self.fixation
        """The place around which the eyes stay: `fixation`, plus the gaze bias."""
        self.path: deque[EyeState] = deque([self._gaze], maxlen=4096)
        """The past and planned states of the eye, in order. The simulated tracker consumes them."""

    def expect(self, time: float, scenes: Iterable[Scene]) -> None:
        """Look at the fixation mark before the trial starts, as a practised participant does."""
        mark = next((scene.fixation for scene in scenes if scene.fixation is not None), None)
        if mark is not None:
            self.look_at(time, mark)

    def look_at(self, time: float, mark: Point) -> None:
        if mark != self.fixation:
            self.fixation = self.rest = mark
            self._move(time, mark)

    def follow_attention(self, time: float, place: Point | None) -> None:
        """From `time` on, bias the gaze towards `place`, or towards nothing."""
        if self._behaviour.gaze_bias_deg:
            self._attended.append((time, place))

    def see(self, time: float, scene: Scene, next_answer_time: float) -> None:
        """Respond to one frame. There is no blink just before `next_answer_time`, a key press."""
        if scene.fixation is not None:
            self.look_at(time, scene.fixation)
        if self._resting != (scene.fixation is None):
            self._resting = scene.fixation is None
            self._schedule(time)
        while self._attended and self._attended[0][0] <= time:
            self._drawn_to = self._attended.popleft()[1]
        if time < self._gaze.time:
            return
        if time >= self._next_blink:
            if next_answer_time - time > 0.4:
                self._blink(time)
            rate = _RESTING_BLINKS_PER_MIN if self._resting else self._behaviour.blinks_per_min
            self._next_blink = time + 0.5 + self._wait_s(rate)
        elif time >= self._next_saccade:
            self._look_away(time, scene.attend)
            self._next_saccade = time + self._wait_s(self._behaviour.saccades_per_min)
        elif time >= self._next_microsaccade or (
            self.rest != self._biased() and time >= self._gaze.time + _REFRACTORY_S
        ):
            self.rest = _towards(self.rest, self._biased(), _BIAS_STEP_DEG)
            self._move(time, self.rest)
            self._next_microsaccade = time + _REFRACTORY_S + self._wait_s(_MICROSACCADES_PER_MIN)

    def _biased(self) -> Point:
        """Where the eyes will come to rest, if attention stays where it is."""
        if self._drawn_to is None:
            return self.fixation
        return _towards(self.fixation, self._drawn_to, self._behaviour.gaze_bias_deg)

    def _schedule(self, time: float) -> None:
        if self._resting:
            self._next_blink, self._next_saccade = time + lognormal(self._rng, 0.25, 0.1), math.inf
        else:
            self._next_blink = time + self._wait_s(self._behaviour.blinks_per_min)
            self._next_saccade = time + self._wait_s(self._behaviour.saccades_per_min)

    def _blink(self, time: float) -> None:
        if self._scalp:
            self._scalp.blink(time)
        opened = self._gaze
        self._add(opened._replace(time=time + 0.04, pupil=0.0))
        self._add(opened._replace(time=time + 0.04 + BLINK_S))

    def _look_away(self, time: float, attended: tuple[Point, ...]) -> None:
        angle = self._rng.uniform(0, math.tau)
        x_deg, y_deg = self.fixation
        random_place = (x_deg + 4 * math.cos(angle), y_deg + 4 * math.sin(angle))
        peripheral = [place for place in attended if place != self.fixation]
        self._move(time, peripheral[0] if peripheral else random_place)
        self._move(time + lognormal(self._rng, 0.25, 0.05), self.rest)

    def _move(self, time: float, to: Point) -> None:
        time = max(time, self._gaze.time)
        x_deg, y_deg = (self._rng.gauss(aim, _SCATTER_DEG) for aim in to)
        pupil = _PUPIL_AREA + 0.8 * (self._gaze.pupil - _PUPIL_AREA) + self._rng.gauss(0, 15)
        if self._scalp:
            self._scalp.move_eyes(time, x_deg - self._gaze.x_deg, y_deg - self._gaze.y_deg)
        self._add(EyeState(time, x_deg, y_deg, pupil))

    def _add(self, gaze: EyeState) -> None:
        self._gaze = gaze
        self.path.append(gaze)


def _towards(start: Point, goal: Point, step_deg: float) -> Point:
    """The place `step_deg` from `start` on the way to `goal`, or `goal` if that is nearer."""
    distance_deg = math.dist(start, goal)
    if distance_deg <= step_deg:
        return goal
    x_deg, y_deg = (a + (b - a) * step_deg / distance_deg for a, b in zip(start, goal, strict=True))
    return x_deg, y_deg
