"""The simulated participant's key presses."""

import math
from collections import deque
from collections.abc import Callable

from sidelong.hardware.devices import Clock, KeyPress, KeyTiming, never_stop
from sidelong.hardware.scene import Adjust, Choose, Demand, Detect, Point, Press, Stay
from sidelong.hardware.simulated.participant.attention import Spotlight
from sidelong.hardware.simulated.participant.inattention import Inattention
from sidelong.hardware.simulated.random_numbers import lognormal, person_factor, scalar_rng
from sidelong.session.angles import wrap
from sidelong.session.config.protocol import SKIP_PRACTICE_KEY
from sidelong.session.config.simulation import SimulationSettings
from sidelong.session.errors import InputError

_TRY_AGAIN_S = 1.0
"""If a question is still showing this long after its answer, it is answered again."""
_CONSTANT_PRESS_S = 0.4
"""The mean time between the presses of a participant who presses all the time."""
_WEIBULL_SLOPE = 2.0
_PEDESTAL_EXPONENT = 0.37
_CUE_ERRORS_PER_LAPSE = 4.0
"""When asked which cue they saw, people guess more often than they lapse: 9% of such answers were
wrong in Kashiwase et al. (2012).
"""
_STARTLE_PER_FALSE_ALARM = 4.0
"""A sudden cue is sometimes mistaken for a target, which lowers d' on trials with a shift."""


class SimulatedKeyPresses:
    """Answers the `demands` of each scene. It is also the simulated rig's `Keyboard`."""

    timing: KeyTiming = "keyboard"

    def __init__(self, settings: SimulationSettings, clock: Clock, attention: Spotlight) -> None:
        self._behaviour = behaviour = settings.behaviour
        self._clock, self._attention = clock, attention
        self._inattention = Inattention(settings.faults)
        self._operator_decides_s = settings.operator_decides_s
        self._next_constant_press = math.inf
        self._rng = scalar_rng(settings.seed, "hands")
        self._threshold = behaviour.threshold_decrement * person_factor(settings, "threshold")
        self._report_sd_deg = behaviour.report_error_deg * person_factor(settings, "report")
        self.focus_is_lost: Callable[[], bool] = never_stop
        """Whether another window has the keyboard focus now, so that presses are lost."""
        self.focused = True
        self._reactions: deque[KeyPress] = deque(maxlen=64)
        """Speeded responses and the operator's keys. Unlike `_answers`, they are never cancelled.
        """
        self._answers: list[KeyPress] = []
        self._escapes: deque[KeyPress] = deque()
        self._detections: tuple[Demand, ...] = ()
        self._detect_key: str | None = None
        self._question: object = None
        self._retry_time = math.inf
        self._holding: str | None = None
        self._goal_deg: float | None = None
        self._last_error_deg = self._turning_starts = 0.0
        self._first_ori_deg: float | None = None
        self._pedestal: float | None = None

    @property
    def next_answer_time(self) -> float:
        """When the next planned answer to a question will be pressed."""
        return self._answers[0].time if self._answers else math.inf

    def presses(self) -> list[KeyPress]:
        self.focused = not self.focus_is_lost()
        escapes = [self._escapes.popleft()] if self._escapes else []
        if not (self._reactions or self._answers):
            return escapes
        now = self._clock.now()
        due = [press for press in (*self._reactions, *self._answers) if press.time <= now]
        for press in due:
            (self._answers if press in self._answers else self._reactions).remove(press)
        return sorted(due, key=lambda press: press.time) + escapes if self.focused else escapes

    def held(self, key: str) -> bool:
        return self.focused and key == self._holding

    def press(self, key: str, time: float | None = None) -> None:
        """Press a key now, or at `time`."""
        self._reactions.append(KeyPress(key, self._clock.now() if time is None else time))

    def escape(self) -> None:
        """Pass on a real Escape, from any thread. A simulated loss of focus does not block it."""
        self._escapes.append(KeyPress("escape", self._clock.now()))

    def begin_trial(self, time: float) -> None:
        self._first_ori_deg = self._pedestal = None
        self._inattention.begin_trial(time)
        if self._inattention.at(time) == "constant_presses":
            self._next_constant_press = time

    def end_trial(self) -> None:
        self._next_constant_press = math.inf

    def startle(self, time: float, first_ori_deg: float | None) -> None:
        """Respond to a peripheral cue that drew attention from a stimulus of this orientation.

        The cue may cause a false alarm, and the first orientation biases a later report.
        """
        self._first_ori_deg = first_ori_deg
        if self._detect_key is not None:
            probability = _STARTLE_PER_FALSE_ALARM * self._behaviour.false_alarm_rate
            self._react(time, self._detect_key, probability)

    def note_contrast(self, contrast: float) -> None:
        """Note the contrast of an attended pattern. A decrement is harder to see in a faint one."""
        self._pedestal = max(contrast, self._pedestal or 0.01)

    def see(self, time: float, demands: tuple[Demand, ...], new_places: list[Point]) -> None:
        """Respond to one frame's demands.

        A distractor's demand that continues from the last frame counts as a new distractor if its
        place is among `new_places`, where a shape has just changed.
        """
        question: Press | Choose | Adjust | None = None
        for demand in demands:
            if isinstance(demand, Stay):
                self._attention.stay()
            elif not isinstance(demand, Detect):
                question = question or demand
            elif demand not in self._detections or (not demand.target and demand.at in new_places):
                self._detect(time, demand)
        self._detections = demands
        if self._detect_key and time >= self._next_constant_press:
            self.press(self._detect_key, time)
            self._next_constant_press = time + lognormal(self._rng, _CONSTANT_PRESS_S, 0.1)
        if self._inattention.at(time) == "asleep":
            question = None
        asked = (question.keys, question.target_deg) if isinstance(question, Adjust) else question
        if asked != self._question or time >= self._retry_time:
            self._question, self._retry_time = asked, math.inf
            self._answers, self._holding, self._goal_deg = [], None, None
            if question is not None:
                self._plan_answer(time, question)
        if isinstance(question, Adjust) and self._goal_deg is not None:
            self._turn(time, question, self._goal_deg)

    def _watches(self, time: float) -> bool:
        """Whether the participant's presses and choices depend on what is shown."""
        return self._inattention.at(time) in ("off", "unturned_bar")

    def _detect(self, time: float, demand: Detect) -> None:
        self._detect_key = demand.key
        attended = self._attention.on(demand.at, time).behaviour
        hit, false_alarm = self._behaviour.hit_rate, self._behaviour.false_alarm_rate
        p_attended = hit if demand.target else false_alarm / 4
        p_ignored = false_alarm if demand.target else false_alarm / 20
        self._react(time, demand.key, p_ignored + attended * (p_attended - p_ignored))

    def _react(self, time: float, key: str, probability: float) -> None:
        delay_ms = lognormal(self._rng, self._behaviour.reaction_ms, self._behaviour.reaction_sd_ms)
        if self._rng.random() < probability and self._watches(time):
            self.press(key, time + delay_ms / 1000)

    def _plan_answer(self, time: float, question: Press | Choose | Adjust) -> None:
        if question == Press(SKIP_PRACTICE_KEY):
            self._press_in_turn(time + self._operator_decides_s, SKIP_PRACTICE_KEY)
        elif isinstance(question, Press):
            self._press_in_turn(time + 0.2, question.key)
        elif isinstance(question, Choose):
            keys = [
                self._choice(question) if self._watches(time) else self._rng.choice(question.keys)
            ]
            if question.confirm is not None:
                if self._rng.random() < self._behaviour.lapse_rate:  # a wrong key, then corrected
                    keys.insert(0, self._rng.choice(question.keys))
                keys.append(question.confirm)
            self._press_in_turn(time + 0.1, *keys)
        elif self._inattention.at(time) == "unturned_bar":
            self._press_in_turn(time, question.confirm)
        else:
            self._goal_deg = self._remembered_deg(question.target_deg)
            self._turning_starts = time + lognormal(self._rng, 0.35, 0.08)

    def _press_in_turn(self, time: float, *keys: str) -> None:
        for key in keys:
            time += lognormal(self._rng, 0.35, 0.08)
            self._answers.append(KeyPress(key, time))
        self._retry_time = time + _TRY_AGAIN_S

    def _choice(self, question: Choose) -> str:
        own = dict(zip(question.places, question.keys, strict=False))
        if (chosen := self._attention.chosen) and chosen in own:
            slips = self._rng.random() < self._behaviour.lapse_rate
            return self._rng.choice(question.keys) if slips else own[chosen]
        if not question.correct:
            return self._rng.choice(question.keys)
        if question.correct not in question.keys:
            raise InputError(
                f"The task asks a question whose correct answer, {question.correct!r}, is not one "
                f"of its keys {question.keys}. Give `Choose` one of them, or None if any will do."
            )
        if question.strength is None:
            p_known = 1 - _CUE_ERRORS_PER_LAPSE * self._behaviour.lapse_rate
        else:
            threshold = self._threshold / (self._pedestal or 1) ** _PEDESTAL_EXPONENT
            p_seen = -math.expm1(-((max(question.strength, 0) / threshold) ** _WEIBULL_SLOPE))
            p_known = p_seen * (1 - self._behaviour.lapse_rate)
        return question.correct if self._rng.random() < p_known else self._rng.choice(question.keys)

    def _remembered_deg(self, target_deg: float) -> float:
        """The orientation that will be reported: the target's with an error, or a guess."""
        shifted = self._first_ori_deg is not None
        if self._rng.random() < self._behaviour.lapse_rate * (2 if shifted else 1):
            return self._rng.uniform(0, 180)
        error_deg = self._rng.gauss(0, self._report_sd_deg * (1.1 if shifted else 1))
        if self._first_ori_deg is not None:
            away = math.copysign(1, _turn_deg(self._first_ori_deg, target_deg))
            error_deg += away * self._behaviour.report_repulsion_deg
        return target_deg + error_deg

    def _turn(self, time: float, question: Adjust, goal_deg: float) -> None:
        """Hold a key until the bar is as near to `goal_deg` as it will get, and then confirm."""
        if time < self._turning_starts:
            return
        error_deg, last_deg = _turn_deg(question.shown_deg, goal_deg), self._last_error_deg
        if self._holding is None:
            self._holding = question.keys[error_deg > 0]
            self.press(self._holding, time)
        elif abs(error_deg) <= abs(error_deg - last_deg) / 2 or error_deg * last_deg < 0:
            self._holding = self._goal_deg = None
            self._press_in_turn(time, question.confirm)
        self._last_error_deg = error_deg


def _turn_deg(start_deg: float, end_deg: float) -> float:
    """The shorter clockwise turn from one orientation to another."""
    return wrap(end_deg - start_deg, 180)
