"""The participant's key presses."""

import math
from collections import deque
from collections.abc import Callable

from sidelong.hardware.devices import Clock, KeyPress, KeyTiming, never
from sidelong.hardware.scene import Adjust, Choose, Demand, Detect, Point, Press
from sidelong.hardware.simulated.participant.attention import Attention
from sidelong.hardware.simulated.random_numbers import scalars, skewed, trait
from sidelong.session.angles import wrap
from sidelong.session.config.simulation import SimulationSettings

_TRY_AGAIN_S = 1.0
_WEIBULL_SLOPE = 2.0
_PEDESTAL_EXPONENT = 0.37
_CUE_ERRORS_PER_LAPSE = 4.0
"""Asked which cue they saw, people guess more often than they lapse: 9% were wrong in Kashiwase
et al. (2012)."""
_STARTLE_PER_FALSE_ALARM = 4.0
"""A sudden cue is itself taken for a target, which lowers d' on shift trials."""


class Hands:
    """Answers each scene's demands, and is the keyboard on which the answers arrive."""

    timing: KeyTiming = "keyboard"

    def __init__(self, settings: SimulationSettings, clock: Clock, attention: Attention) -> None:
        self._habits, self._clock, self._attention = settings.behaviour, clock, attention
        self._rng = scalars(settings.seed, "hands")
        self._threshold = self._habits.threshold_decrement * trait(settings, "threshold")
        self._report_sd_deg = self._habits.report_error_deg * trait(settings, "report")
        self.elsewhere: Callable[[], bool] = never
        """Whether another window has the focus now. Presses are then lost."""
        self.focused = True
        self._reflexes: deque[KeyPress] = deque(maxlen=64)
        self._answers: list[KeyPress] = []
        self._escapes: deque[KeyPress] = deque()
        self._detections: tuple[Demand, ...] = ()
        self._detect_key: str | None = None
        self._question: object = None
        self._again = math.inf
        self._holding: str | None = None
        self._goal_deg: float | None = None
        self._last_miss_deg = self._begin_turning = 0.0
        self._first_ori_deg: float | None = None
        self._pedestal: float | None = None

    @property
    def next_answer(self) -> float:
        """When the next deliberate press comes. Nobody blinks just then."""
        return self._answers[0].time if self._answers else math.inf

    def presses(self) -> list[KeyPress]:
        self.focused = not self.elsewhere()
        escapes = [self._escapes.popleft()] if self._escapes else []
        if not (self._reflexes or self._answers):
            return escapes
        now = self._clock.now()
        due = [press for press in (*self._reflexes, *self._answers) if press.time <= now]
        for press in due:
            (self._answers if press in self._answers else self._reflexes).remove(press)
        return sorted(due, key=lambda press: press.time) + escapes if self.focused else escapes

    def held(self, key: str) -> bool:
        return self.focused and key == self._holding

    def press(self, key: str, time: float | None = None) -> None:
        """Press a key as the operator would, now or at `time`."""
        self._reflexes.append(KeyPress(key, self._clock.now() if time is None else time))

    def escape(self) -> None:
        """Pass on a real Escape, from any thread. A simulated loss of focus does not block it."""
        self._escapes.append(KeyPress("escape", self._clock.now()))

    def begin_trial(self) -> None:
        self._first_ori_deg = self._pedestal = None

    def startle(self, time: float, first_ori_deg: float | None) -> None:
        """Attention was torn from one stimulus, which had this orientation, to another."""
        self._first_ori_deg = first_ori_deg
        if self._detect_key is not None:
            chance = _STARTLE_PER_FALSE_ALARM * self._habits.false_alarm_rate
            self._react(time, self._detect_key, chance)

    def inspect(self, contrast: float) -> None:
        """A pattern of this contrast was attended. Decrements are harder to see in a faint one."""
        self._pedestal = max(contrast, self._pedestal or 0.01)

    def see(self, time: float, demands: tuple[Demand, ...], news: list[Point]) -> None:
        """Take one frame's demands. A distractor that goes on is another one where it is `news`."""
        question: Press | Choose | Adjust | None = None
        for demand in demands:
            if not isinstance(demand, Detect):
                question = question or demand
            elif demand not in self._detections or (not demand.target and demand.at in news):
                self._detect(time, demand)
        self._detections = demands
        asked = (question.keys, question.target_deg) if isinstance(question, Adjust) else question
        if asked != self._question or time >= self._again:
            self._question, self._again = asked, math.inf
            self._answers, self._holding, self._goal_deg = [], None, None
            if question is not None:
                self._consider(time, question)
        if isinstance(question, Adjust) and self._goal_deg is not None:
            self._turn(time, question, self._goal_deg)

    def _detect(self, time: float, demand: Detect) -> None:
        self._detect_key = demand.key
        attended = self._attention.on(demand.at, time).behaviour
        hit, false_alarm = self._habits.hit_rate, self._habits.false_alarm_rate
        there = hit if demand.target else false_alarm / 4
        elsewhere = false_alarm if demand.target else false_alarm / 20
        self._react(time, demand.key, elsewhere + attended * (there - elsewhere))

    def _react(self, time: float, key: str, chance: float) -> None:
        delay_s = skewed(self._rng, self._habits.reaction_ms, self._habits.reaction_sd_ms) / 1000
        if self._rng.random() < chance:
            self.press(key, time + delay_s)

    def _consider(self, time: float, question: Press | Choose | Adjust) -> None:
        if isinstance(question, Press):
            self._type(time + 0.2, question.key)
        elif isinstance(question, Choose):
            keys = [self._choice(question)]
            if question.confirm is not None:
                if self._rng.random() < self._habits.lapse_rate:  # a slip, corrected in time
                    keys.insert(0, self._rng.choice(question.keys))
                keys.append(question.confirm)
            self._type(time + 0.1, *keys)
        else:
            self._goal_deg = self._remembered_deg(question.target_deg)
            self._begin_turning = time + skewed(self._rng, 0.35, 0.08)

    def _type(self, time: float, *keys: str) -> None:
        for key in keys:
            time += skewed(self._rng, 0.35, 0.08)
            self._answers.append(KeyPress(key, time))
        self._again = time + _TRY_AGAIN_S

    def _choice(self, question: Choose) -> str:
        if question.strength is None:
            knows = 1 - _CUE_ERRORS_PER_LAPSE * self._habits.lapse_rate
        else:
            threshold = self._threshold / (self._pedestal or 1) ** _PEDESTAL_EXPONENT
            seen = -math.expm1(-((max(question.strength, 0) / threshold) ** _WEIBULL_SLOPE))
            knows = seen * (1 - self._habits.lapse_rate)
        return question.correct if self._rng.random() < knows else self._rng.choice(question.keys)

    def _remembered_deg(self, target_deg: float) -> float:
        shifted = self._first_ori_deg is not None
        if self._rng.random() < self._habits.lapse_rate * (2 if shifted else 1):
            return self._rng.uniform(0, 180)
        error_deg = self._rng.gauss(0, self._report_sd_deg * (1.1 if shifted else 1))
        if self._first_ori_deg is not None:
            away = math.copysign(1, _turn_deg(self._first_ori_deg, target_deg))
            error_deg += away * self._habits.report_repulsion_deg
        return target_deg + error_deg

    def _turn(self, time: float, question: Adjust, goal_deg: float) -> None:
        if time < self._begin_turning:
            return
        miss_deg = _turn_deg(question.shown_deg, goal_deg)
        if self._holding is None:
            self._holding = question.keys[miss_deg > 0]
            self.press(self._holding, time)
        elif abs(miss_deg) <= abs(miss_deg - self._last_miss_deg) / 2 or (
            miss_deg * self._last_miss_deg < 0
        ):
            self._holding = self._goal_deg = None
            self._type(time, question.confirm)
        self._last_miss_deg = miss_deg


def _turn_deg(start_deg: float, end_deg: float) -> float:
    """The shorter clockwise turn from one orientation to another."""
    return wrap(end_deg - start_deg, 180)
