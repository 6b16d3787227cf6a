"""The brain's responses to changes on the screen, and what attention does to them."""

import cmath
import math
import random

import numpy as np

from sidelong.hardware.scene import Bullseye, Grating, Item, Patch, Point, Rgb
from sidelong.hardware.simulated.participant import retina
from sidelong.hardware.simulated.participant.attention import Attention, Shift, Weights
from sidelong.hardware.simulated.participant.head import alpha_share
from sidelong.hardware.simulated.participant.scalp import (
    FLICKER,
    FLICKER_LATENCY_S,
    N2PC,
    ONSET,
    Scalp,
)
from sidelong.hardware.simulated.random_numbers import scalars, trait
from sidelong.session.arrays import Complexes, Floats
from sidelong.session.config.simulation import SimulationSettings

_PAUSE_S = 0.3
"""After this long without a change, a response starts afresh."""
_AMPLITUDE_SD = 0.12
_WANDER_S = 0.7
_WANDER_RAD = 0.5
"""At most this much of the phase's scatter is within a trial; the rest is between trials."""
_SEMISATURATION, _EXPONENT = 0.2, 2.0
"""Naka-Rushton contrast response of the amplitude. Power is then half its maximum near 30%."""
_RECTIFIED = 0.2
"""The part of the response to luminance that ignores its sign, and makes a second harmonic."""
_STIMULUS_ALPHA_LOSS = 0.35
_CDA_DELAY_S = 0.13


class _Oscillator:
    """The slowly wandering amplitude and phase of the response to one flickering place."""

    def __init__(self, rng: random.Random, time: float, phase_locking: float) -> None:
        self._rng, self.time = rng, time
        self._size, self._wander, offset = (rng.gauss(0, 1) for _ in range(3))
        anywhere = rng.uniform(0, math.tau)
        # A wrapped normal phase with standard deviation σ has the coherence exp(-σ²/2).
        scatter_rad = math.sqrt(-2 * math.log(phase_locking)) if phase_locking else _WANDER_RAD
        self._wander_rad = min(_WANDER_RAD, scatter_rad)
        self._offset_rad = offset * math.sqrt(scatter_rad**2 - self._wander_rad**2)
        self._unlocked_rad = 0.0 if phase_locking else anywhere

    def at(self, time: float, scatter: float) -> complex:
        keep = math.exp(-abs(time - self.time) / _WANDER_S)
        fresh = math.sqrt(1 - keep * keep)
        self.time = time
        self._size = keep * self._size + self._rng.gauss(0, fresh)
        self._wander = keep * self._wander + self._rng.gauss(0, fresh)
        phase = self._unlocked_rad + scatter * (self._offset_rad + self._wander_rad * self._wander)
        return cmath.exp(complex(_AMPLITUDE_SD * self._size, phase))


class Cortex:
    """Every change evokes its own response. Steady-state responses are only their sum."""

    def __init__(self, settings: SimulationSettings, scalp: Scalp, attention: Attention) -> None:
        self._settings, self._brain = settings, settings.brain
        self._scalp, self._head, self._attention = scalp, scalp.head, attention
        self._rng = scalars(settings.seed, "cortex")
        self._strength = settings.signal_strength * trait(settings, "signal")
        self._effect = settings.attention_effect * trait(settings, "effect")
        # 40 unit events a second; and steps of a luminance that swings by ±0.25 at 24 Hz.
        self._reversal_uv = self._strength * self._brain.reversal_uv / (40 * FLICKER.gain(40))
        swing = 0.25 * math.tau * 24 / 2
        self._luminance_uv = self._strength * self._brain.luminance_uv / (swing * FLICKER.gain(24))
        self._oscillators: dict[Point, _Oscillator] = {}
        self._last_change = -math.inf
        self._jitter_s = 0.0
        self._alpha_loss: Floats = alpha_share((0, 0))
        self._negativity: Floats = np.zeros(2)

    def respond(
        self, time: float, changes: list[retina.Change], background: Rgb, eye: Point
    ) -> None:
        """To one frame's changes, with the eyes on `eye`."""
        if time - self._last_change > _PAUSE_S:
            self._jitter_s = self._rng.gauss(0, self._settings.onset_jitter_ms / 1000)
            self._oscillators.clear()
        self._last_change = time
        for before, now, new_shape in changes:
            seen_at = (now.shape.at[0] - eye[0], now.shape.at[1] - eye[1])
            if before is None:
                self._transient(time, now, seen_at, retina.contrast(now, background), 1.0)
                continue
            if before.level != now.level:
                self._flicker(time, before, now, seen_at, background)
            if new_shape:
                self._transient(time, now, seen_at, 1.0, _novelty(before, now))

    def shift(self, shift: Shift, eye: Point) -> None:
        """Move the signs of attention that need no stimulus: alpha, N2pc and CDA."""
        focus = self._attention.focus or eye
        at = (focus[0] - eye[0], focus[1] - eye[1])
        time = shift.time + shift.behaviour_s
        loss = self._effect * self._brain.alpha_suppression * alpha_share(at)
        self._scalp.alpha_loss.step(time, loss - self._alpha_loss)
        rightness = at[0] / max(math.hypot(*at), 2.0)
        opposite = self._effect * np.maximum([rightness, -rightness], 0)
        negativity = self._brain.cda_uv * opposite
        self._scalp.negativity.step(time + _CDA_DELAY_S, negativity - self._negativity)
        n2pc = self._brain.n2pc_uv * opposite @ self._head.hemispheres
        self._scalp.evoke(time + 0.01, N2PC, n2pc)
        self._alpha_loss, self._negativity = loss, negativity

    def _transient(
        self, time: float, item: Item, seen_at: Point, contrast: float, novelty: float
    ) -> None:
        size_deg = retina.diameter_deg(item.shape)
        drive = contrast**_EXPONENT / (contrast**_EXPONENT + _SEMISATURATION**_EXPONENT)
        drive *= novelty * min(size_deg / 1.6, 1.0)
        attended = self._attention.on(item.shape.at, time + FLICKER_LATENCY_S)
        gain = 1 + self._effect * self._brain.onset_gain * attended.location
        size_uv = self._strength * self._brain.onset_uv * self._rng.lognormvariate(0, 0.2)
        pattern = size_uv * drive * gain * self._head.onset(seen_at, size_deg)
        if retina.orientations_deg(item):
            pattern = pattern + size_uv * drive * self._tuned(item, seen_at, size_deg, attended)
        self._scalp.evoke(time + self._jitter_s, ONSET, pattern)
        if novelty == 1:
            loss = _STIMULUS_ALPHA_LOSS * drive * alpha_share(seen_at)
            self._scalp.alpha_loss.step(time + 0.08, loss)
            self._scalp.alpha_loss.step(time + 0.45, -loss)

    def _flicker(
        self, time: float, before: Item, now: Item, seen_at: Point, background: Rgb
    ) -> None:
        shape, brain, effect = now.shape, self._brain, self._effect
        attended = self._attention.on(shape.at, time + FLICKER_LATENCY_S)
        oscillator = self._oscillators.get(shape.at)
        if oscillator is None or time - oscillator.time > _PAUSE_S:
            oscillator = _Oscillator(self._rng, time, self._settings.phase_locking)
            self._oscillators[shape.at] = oscillator
        scatter = max(0.0, 1 - effect * brain.coherence_gain * attended.coherence)
        size_deg = retina.diameter_deg(shape)
        state = oscillator.at(time, scatter) * min(1.0, size_deg / 5)
        pattern = self._head.steady(seen_at, size_deg)
        if isinstance(shape, Patch):
            drive, gain = self._patch_drive(shape, before.level, now.level, background)
            state *= drive
            pattern = pattern * (1 + effect * gain * attended.location)
            if retina.orientations_deg(now):
                pattern += self._tuned(now, seen_at, size_deg, attended)
        elif isinstance(shape, Grating | Bullseye):
            state *= self._reversal_uv * abs(now.level - before.level) / 2
            pattern = pattern * (1 + effect * brain.reversal_gain * attended.location)
            if isinstance(shape, Grating):
                state *= max(0.0, 1 + brain.colour_response * retina.yellowness(shape))
                gain = 1 + effect * brain.orientation_gain * attended.orientation
                tuned = self._head.tuned(seen_at, size_deg, now.ori_deg)
                pattern += brain.orientation_tuning * gain * tuned
            else:
                state *= shape.contrast
        else:
            step = now.level * retina.luminance(shape)
            step -= before.level * retina.luminance(before.shape)
            state *= self._luminance_uv * (step + _RECTIFIED * abs(step))
            state *= 1 + effect * brain.luminance_gain * attended.location
        self._scalp.evoke(time + self._jitter_s, FLICKER, state * pattern)

    def _patch_drive(
        self, patch: Patch, before: float, now: float, background: Rgb
    ) -> tuple[float, float]:
        """The response in µV to a step between two levels, and what attention adds to it."""
        step = retina.mean_luminance(patch, now, background)
        step -= retina.mean_luminance(patch, before, background)
        drive = self._luminance_uv * (step + _RECTIFIED * abs(step))
        contrast = retina.pattern_contrast(patch)
        if patch.modulation == "luminance" or not contrast:
            return drive, self._brain.luminance_gain
        # A reversal has no sign. A pattern that fades in excites, and one that fades out does not.
        step = now - before
        step = abs(step) if patch.modulation == "reversal" else step + _RECTIFIED * abs(step)
        return drive + self._reversal_uv * contrast * step / 2, self._brain.reversal_gain

    def _tuned(self, item: Item, seen_at: Point, size_deg: float, attended: Weights) -> Complexes:
        """What the edges of a patch add to the pattern of its response."""
        edges = [self._head.tuned(seen_at, size_deg, ori) for ori in retina.orientations_deg(item)]
        gain = 1 + self._effect * self._brain.orientation_gain * attended.orientation
        return np.asarray(self._brain.orientation_tuning * gain * sum(edges) / len(edges))


def _novelty(before: Item, now: Item) -> float:
    """The response to a shape that replaces another, as a fraction of that to its onset."""
    old, new = (getattr(item.shape, "colours", ()) for item in (before, now))
    if not new or len(old) != len(new):
        return 0.7
    return 0.7 * (sum(a != b for a, b in zip(old, new, strict=True)) / len(new)) ** 2
