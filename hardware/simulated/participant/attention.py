"""Where the participant's attention is, and when it gets there."""

import math
from typing import NamedTuple

from sidelong.hardware.scene import Point
from sidelong.hardware.simulated.random_numbers import scalars, skewed
from sidelong.session.config.simulation import SimulationSettings

_SPOTLIGHT_DEG = 1.5
_RAMP_S = 0.08
_EARLIEST_S = 0.13
"""No cue can show in the EEG sooner."""
_OVERLAP_S = 0.16
"""For this long both the old and the new orientation are enhanced (Chen & Golomb, 2023)."""
_DWELL_S = (4.0, 8.0)
"""How long attention stays on a place of its own choice."""


class Shift(NamedTuple):
    """One move of attention. Latencies count from `time` to the move's midpoint."""

    time: float
    to: Point | None
    cause: str
    """`peripheral` (a change at the new place), `central` (an instruction) or `free`."""
    lapsed: bool
    behaviour_s: float
    coherence_s: float
    location_s: float
    orientation_s: float


class Weights(NamedTuple):
    """How far attention is on one place, 0 to 1, in each of its effects."""

    behaviour: float
    coherence: float
    location: float
    orientation: float


_NONE, _FULL = Weights(0, 0, 0, 0), Weights(1, 1, 1, 1)


class Attention:
    """One spotlight. It follows the instructions, late, and sometimes not at all."""

    def __init__(self, settings: SimulationSettings) -> None:
        self._brain, self._lapse_rate = settings.brain, settings.behaviour.lapse_rate
        self._rng = scalars(settings.seed, "attention")
        self._asked: tuple[Point, ...] = ()
        self._bored = math.inf
        self._settled = -math.inf
        self._shift = Shift(-math.inf, None, "central", False, 0, 0, 0, 0)
        self._left_behind = _NONE
        self.focus: Point | None = None
        self.previous: Point | None = None

    def must_move(self, time: float, asked: tuple[Point, ...]) -> bool:
        """Whether the instruction is new, or a place of its own choice has grown dull."""
        return asked != self._asked or time >= self._bored

    def follow(self, time: float, asked: tuple[Point, ...], captured: bool) -> Shift | None:
        """Take an instruction. `captured`: something changed there, and nothing at fixation."""
        self._asked, self._bored = asked, math.inf
        if len(asked) > 1:
            self._bored = time + self._rng.uniform(*_DWELL_S)
            others = [place for place in asked if place != self.focus]
            return self._move(time, self._rng.choice(others or asked), "free")
        to = asked[0] if asked else None
        if to == self.focus:
            return None
        return self._move(time, to, "peripheral" if captured else "central")

    def rest(self) -> None:
        """A trial is over, and with it any lapse."""
        if self._shift.lapsed:
            self._asked = ()

    def on(self, place: Point, time: float) -> Weights:
        """Attention to `place` as the EEG shows it at `time`."""
        arriving = _near(place, self.focus)
        if time >= self._settled:
            return _FULL if arriving else _NONE
        shift, since = self._shift, time - self._shift.time
        was_attended = _near(place, self.previous)
        if not (arriving or was_attended):
            return _NONE
        before = self._left_behind if was_attended else _NONE
        lead_s = _OVERLAP_S / 2 if arriving else -_OVERLAP_S / 2
        midpoints = (
            shift.behaviour_s,
            shift.coherence_s,
            shift.location_s,
            shift.orientation_s - lead_s,
        )
        ramps = (min(1.0, max(0.0, (since - mid) / _RAMP_S + 0.5)) for mid in midpoints)
        return Weights(*(w + (arriving - w) * r for w, r in zip(before, ramps, strict=True)))

    def _move(self, time: float, to: Point | None, cause: str) -> Shift:
        brain = self._brain
        location_s = self._latency_s(brain.location_shift_ms, brain.location_shift_sd_ms)
        orientation_s = self._latency_s(brain.orientation_shift_ms, brain.orientation_shift_sd_ms)
        behaviour_s = coherence_s = location_s
        if cause != "peripheral" and to is not None:
            behaviour_s = self._latency_s(brain.voluntary_shift_ms, brain.voluntary_shift_sd_ms)
            coherence_s = behaviour_s + brain.coherence_delay_ms / 1000
            later_s = behaviour_s + brain.amplitude_delay_ms / 1000 - location_s
            location_s, orientation_s = location_s + later_s, orientation_s + later_s
        lapsed = self._rng.random() < self._lapse_rate and to is not None and cause != "free"
        self._left_behind = _NONE if self.focus is None else self.on(self.focus, time)
        self.previous, self.focus = self.focus, None if lapsed else to
        latencies = (behaviour_s, coherence_s, location_s, orientation_s)
        self._shift = Shift(time, to, cause, lapsed, *latencies)
        self._settled = time + max(latencies) + _OVERLAP_S + _RAMP_S
        return self._shift

    def _latency_s(self, mean_ms: float, sd_ms: float) -> float:
        return max(_EARLIEST_S, skewed(self._rng, mean_ms, sd_ms) / 1000)


def _near(place: Point, focus: Point | None) -> bool:
    return focus is not None and math.dist(place, focus) < _SPOTLIGHT_DEG
