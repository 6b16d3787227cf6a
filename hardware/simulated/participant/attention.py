"""Where the simulated participant attends, and how long each shift of attention takes."""

import math
from typing import NamedTuple

from sidelong.hardware.scene import Point
from sidelong.hardware.simulated.random_numbers import lognormal, scalar_rng
from sidelong.session.config.simulation import SimulationSettings

_SPOTLIGHT_DEG = 1.5
"""The radius around the focus within which a place counts as attended."""
_RAMP_S = 0.08
"""How long each effect of attention takes to change from the old place to the new one."""
_EARLIEST_S = 0.13
"""The shortest latency at which a cue can have an effect on the EEG."""
_OVERLAP_S = 0.16
"""For this long both the old and the new orientation are enhanced (Chen & Golomb, 2023)."""
_DWELL_S = (4.0, 8.0)
"""The range of times for which attention stays on a place that the participant chose freely."""


class AttentionShift(NamedTuple):
    """One shift of attention. Each latency counts from `time` until its effect is half done."""

    time: float
    to: Point | None
    cause: str
    """`peripheral` (a change at the new place), `central` (an instruction) or `free` (choice)."""
    lapsed: bool
    behaviour_s: float
    coherence_s: float
    location_s: float
    orientation_s: float


class Effects(NamedTuple):
    """The strength of each of attention's effects at one place, from 0 to 1."""

    behaviour: float
    coherence: float
    location: float
    orientation: float


_NONE, _FULL = Effects(0, 0, 0, 0), Effects(1, 1, 1, 1)


class Spotlight:
    """Attention, on one place at a time. It follows each cue after a latency, or lapses."""

    def __init__(self, settings: SimulationSettings) -> None:
        self._brain, self._lapse_rate = settings.brain, settings.behaviour.lapse_rate
        self._rng = scalar_rng(settings.seed, "attention")
        self._cued: tuple[Point, ...] = ()
        self._next_free_shift = math.inf
        self._shift_complete = -math.inf
        self._shift = AttentionShift(-math.inf, None, "central", False, 0, 0, 0, 0)
        self._previous_weights = _NONE
        self.focus: Point | None = None
        self.previous: Point | None = None
        self.chosen: Point | None = None
        """The place that was last chosen freely."""

    def must_move(self, time: float, cued: tuple[Point, ...]) -> bool:
        """Whether the cued places have changed, or it is time to choose another of them freely."""
        return cued != self._cued or time >= self._next_free_shift

    def follow(self, time: float, cued: tuple[Point, ...], captured: bool) -> AttentionShift | None:
        """Follow a cue, and return the shift, or None if attention is already there.

        `captured` says that something changed at the cued place and nothing at fixation, which
        makes the cue a peripheral one.
        """
        self._cued, self._next_free_shift = cued, math.inf
        if len(cued) > 1:
            self._next_free_shift = time + self._rng.uniform(*_DWELL_S)
            others = [place for place in cued if place != self.focus]
            self.chosen = self._rng.choice(others or cued)
            return self._move(time, self.chosen, "free")
        to = cued[0] if cued else None
        if to == self.focus:
            return None
        return self._move(time, to, "peripheral" if captured else "central")

    def stay(self) -> None:
        """Make no further free shift until the cued places change."""
        self._next_free_shift = math.inf

    def end_trial(self) -> None:
        """End any lapse, so that the next trial's cue is followed even if it is the same."""
        if self._shift.lapsed:
            self._cued = ()

    def on(self, place: Point, time: float) -> Effects:
        """The strength of attention's effects at `place` at `time`."""
        arriving = _near(place, self.focus)
        if time >= self._shift_complete:
            return _FULL if arriving else _NONE
        shift, since = self._shift, time - self._shift.time
        was_attended = _near(place, self.previous)
        if not (arriving or was_attended):
            return _NONE
        before = self._previous_weights if was_attended else _NONE
        orientation_s = shift.orientation_s + (-_OVERLAP_S / 2 if arriving else _OVERLAP_S / 2)
        midpoints = (shift.behaviour_s, shift.coherence_s, shift.location_s, orientation_s)
        ramps = (min(1.0, max(0.0, (since - mid) / _RAMP_S + 0.5)) for mid in midpoints)
        weights = (w + (arriving - w) * r for w, r in zip(before, ramps, strict=True))
        return Effects(*weights)

    def _move(self, time: float, to: Point | None, cause: str) -> AttentionShift:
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
        self._previous_weights = _NONE if self.focus is None else self.on(self.focus, time)
        self.previous, self.focus = self.focus, None if lapsed else to
        latencies = (behaviour_s, coherence_s, location_s, orientation_s)
        self._shift = AttentionShift(time, to, cause, lapsed, *latencies)
        self._shift_complete = time + max(latencies) + _OVERLAP_S + _RAMP_S
        return self._shift

    def _latency_s(self, mean_ms: float, sd_ms: float) -> float:
        return max(_EARLIEST_S, lognormal(self._rng, mean_ms, sd_ms) / 1000)


def _near(place: Point, focus: Point | None) -> bool:
    return focus is not None and math.dist(place, focus) < _SPOTLIGHT_DEG
