"""The brain's responses to changes on the screen, and the effects of attention on them."""

import cmath
import math
import random
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sidelong.hardware.scene import Bullseye, Grating, Item, Patch, Point, Rgb, Shape
from sidelong.hardware.simulated.participant import retina
from sidelong.hardware.simulated.participant.attention import AttentionShift, Effects, Spotlight
from sidelong.hardware.simulated.participant.head import alpha_share
from sidelong.hardware.simulated.participant.scalp import FLICKER, LATENCY_S, N2PC, ONSET, Scalp
from sidelong.hardware.simulated.random_numbers import person_factor, scalar_rng
from sidelong.session.arrays import Complexes, Floats
from sidelong.session.config.simulation import SimulationSettings

_PAUSE_S = 0.3
"""After this long without a change on the screen, a response gets a new amplitude and phase."""
_AMPLITUDE_SD = 0.12
_DRIFT_S = 0.7
"""The time constant with which a response's amplitude and phase drift."""
_DRIFT_RAD = 0.5
"""The most that the phase's standard deviation is within a trial. The rest is between trials."""
_SEMISATURATION, _EXPONENT = 0.2, 2.0
"""The Naka-Rushton contrast response of the amplitude. Power is half its maximum near 30%."""
_RECTIFIED = 0.2
"""The part of the response to a luminance step that ignores its sign. It makes a second harmonic.
"""
_STIMULUS_ALPHA_LOSS = 0.35
"""The fraction of alpha power that the onset of a strong stimulus suppresses."""
_CDA_DELAY_S = 0.13
_HALF_MAGNIFICATION_DEG = 3.0
"""The eccentricity at which the cortex gives a stimulus half the room that it has at the fovea."""


class _Image(NamedTuple):
    """Where a shape falls on the retina, in degrees from the fovea."""

    at: Point
    magnification: float
    """The factor on its response, relative to that with the eyes exactly on the fixation mark."""


@lru_cache(256)
def _image_of(place: Point, fixation: Point, gaze: Point) -> _Image:
    meant_deg, seen_deg = math.dist(place, fixation), math.dist(place, gaze)
    factor = (meant_deg + _HALF_MAGNIFICATION_DEG) / (seen_deg + _HALF_MAGNIFICATION_DEG)
    return _Image((place[0] - gaze[0], place[1] - gaze[1]), factor)


class _ResponseFluctuation:
    """The slowly drifting amplitude and phase of the response to one flickering stimulus."""

    def __init__(self, rng: random.Random, time: float, phase_locking: float) -> None:
        self._rng, self.time = rng, time
        self._amplitude_drift, self._phase_drift, offset = (rng.gauss(0, 1) for _ in range(3))
        random_rad = rng.uniform(0, math.tau)
        # A wrapped normal phase with standard deviation σ has the coherence exp(-σ²/2).
        scatter_rad = math.sqrt(-2 * math.log(phase_locking)) if phase_locking else _DRIFT_RAD
        self._drift_rad = min(_DRIFT_RAD, scatter_rad)
        self._offset_rad = offset * math.sqrt(scatter_rad**2 - self._drift_rad**2)
        self._unlocked_rad = 0.0 if phase_locking else random_rad

    def at(self, time: float) -> tuple[complex, float]:
        """The complex factor on the response at `time`, and its phase's further deviation."""
        keep = math.exp(-abs(time - self.time) / _DRIFT_S)
        fresh = math.sqrt(1 - keep * keep)
        self.time = time
        self._amplitude_drift = keep * self._amplitude_drift + self._rng.gauss(0, fresh)
        self._phase_drift = keep * self._phase_drift + self._rng.gauss(0, fresh)
        deviation_rad = self._offset_rad + self._drift_rad * self._phase_drift
        factor = cmath.rect(math.exp(_AMPLITUDE_SD * self._amplitude_drift), self._unlocked_rad)
        return factor, deviation_rad


class Cortex:
    """Evokes a response to every change. A steady-state response is just the sum of those."""

    def __init__(self, settings: SimulationSettings, scalp: Scalp, attention: Spotlight) -> None:
        self._settings, self._brain = settings, settings.brain
        self._scalp, self._head, self._attention = scalp, scalp.head, attention
        self._rng = scalar_rng(settings.seed, "cortex")
        self._strength = settings.signal_strength * person_factor(settings, "signal")
        self._effects = [size * person_factor(settings, "effect") for size in scalp.effect_sizes]
        self._effect = np.array(self._effects)[:, None]
        """The size of attention's effects in each variant of the EEG, as a column."""
        # Scale the response to one event so that the steady-state amplitudes are those of the
        # settings: for 40 reversals a second, and for a luminance that swings by ±0.25 at 24 Hz.
        self._reversal_uv = self._strength * self._brain.reversal_uv / (40 * FLICKER.gain(40))
        swing = 0.25 * math.tau * 24 / 2
        self._luminance_uv = self._strength * self._brain.luminance_uv / (swing * FLICKER.gain(24))
        self._fluctuations: dict[Point, _ResponseFluctuation] = {}
        self._last_change = -math.inf
        self._jitter_s = 0.0
        self._alpha_loss: Floats = alpha_share((0, 0))
        self._negativity: Floats = np.zeros(2)
        self._steady_pattern = lru_cache(64)(self._find_steady_pattern)  # about three trials

    def respond(
        self,
        time: float,
        changes: list[retina.ItemChange],
        background: Rgb,
        fixation: Point,
        gaze: Point,
    ) -> None:
        """Evoke the responses to one frame's changes, with the eyes on `gaze`."""
        if time - self._last_change > _PAUSE_S:
            self._jitter_s = self._rng.gauss(0, self._settings.onset_jitter_ms / 1000)
            self._fluctuations.clear()
        self._last_change = time
        for before, now, new_shape in changes:
            image = _image_of(now.shape.at, fixation, gaze)
            if before is None:
                self._transient(time, now, image, retina.contrast(now, background), 1.0)
                continue
            if before.level != now.level:
                self._flicker(time, before, now, image, background)
            if new_shape:
                self._transient(time, now, image, 1.0, _novelty(before, now))

    def shift(self, shift: AttentionShift, fixation: Point) -> None:
        """Evoke the effects of a shift of attention that need no stimulus: alpha, N2pc and CDA."""
        focus = self._attention.focus or fixation
        at = (focus[0] - fixation[0], focus[1] - fixation[1])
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
        self, time: float, item: Item, image: _Image, contrast: float, novelty: float
    ) -> None:
        """Evoke the response to a shape that appears, or that replaces another."""
        seen_at, size_deg = image.at, retina.diameter_deg(item.shape)
        drive = contrast**_EXPONENT / (contrast**_EXPONENT + _SEMISATURATION**_EXPONENT)
        drive *= novelty * min(size_deg / 1.6, 1.0)
        attended = self._attention.on(item.shape.at, time + LATENCY_S)
        gain = 1 + self._effect * self._brain.onset_gain * attended.location
        size_uv = self._strength * self._brain.onset_uv * self._rng.lognormvariate(0, 0.2)
        size_uv *= image.magnification
        pattern = size_uv * drive * gain * self._head.onset(seen_at, size_deg)
        if oris_deg := retina.orientations_deg(item):
            pattern = pattern + size_uv * drive * self._tuned(oris_deg, seen_at, size_deg, attended)
        self._scalp.evoke(time + self._jitter_s, ONSET, pattern)
        if novelty == 1:
            loss = _STIMULUS_ALPHA_LOSS * drive * alpha_share(seen_at)
            self._scalp.alpha_loss.step(time + 0.08, loss)
            self._scalp.alpha_loss.step(time + 0.45, -loss)

    def _flicker(
        self, time: float, before: Item, now: Item, image: _Image, background: Rgb
    ) -> None:
        """Evoke the response to a change of an item's level."""
        shape = now.shape
        attended = self._attention.on(shape.at, time + LATENCY_S)
        fluctuation = self._fluctuations.get(shape.at)
        if fluctuation is None or time - fluctuation.time > _PAUSE_S:
            fluctuation = _ResponseFluctuation(self._rng, time, self._settings.phase_locking)
            self._fluctuations[shape.at] = fluctuation
        gain = self._brain.coherence_gain * attended.coherence
        pattern = self._steady_pattern(shape, now.ori_deg, image, attended)
        factor, deviation_rad = fluctuation.at(time)
        factor *= self._drive_uv(before, now, background)
        factors = [
            factor * cmath.rect(1, max(0.0, 1 - effect * gain) * deviation_rad)
            for effect in self._effects
        ]
        self._scalp.evoke(time + self._jitter_s, FLICKER, pattern, factors)

    def _find_steady_pattern(
        self, shape: Shape, ori_deg: float, image: _Image, attended: Effects
    ) -> Complexes:
        """The topography of the response to a shape's flicker, for a drive of 1 µV."""
        brain, size_deg = self._brain, retina.diameter_deg(shape)
        size = min(1.0, size_deg / 5) * image.magnification
        gain = brain.reversal_gain if _drives_by_contrast(shape) else brain.luminance_gain
        pattern = self._head.steady(image.at, size_deg)
        pattern = pattern * (1 + self._effect * gain * attended.location)
        if isinstance(shape, Grating):
            size *= max(0.0, 1 + brain.colour_response * retina.yellowness(shape))
            pattern += self._tuned((ori_deg,), image.at, size_deg, attended)
        elif oris_deg := retina.orientations_deg(Item(shape, ori_deg=ori_deg)):
            pattern += self._tuned(oris_deg, image.at, size_deg, attended)
        return np.asarray(size * pattern)

    def _drive_uv(self, before: Item, now: Item, background: Rgb) -> float:
        """The size of the response to a change of level."""
        shape, change = now.shape, now.level - before.level
        if isinstance(shape, Grating):
            return self._reversal_uv * abs(change) / 2
        if isinstance(shape, Bullseye):
            return self._reversal_uv * shape.contrast * abs(change) / 2
        if not isinstance(shape, Patch):
            step = now.level * retina.luminance(shape)
            step -= before.level * retina.luminance(before.shape)
            return self._luminance_uv * _partly_rectified(step)
        step = retina.mean_luminance(shape, now.level, background)
        step -= retina.mean_luminance(shape, before.level, background)
        drive_uv = self._luminance_uv * _partly_rectified(step)
        if not _drives_by_contrast(shape):
            return drive_uv
        # Both directions of a reversal evoke the same response. Under contrast modulation, the
        # response has the sign of the change.
        step = abs(change) if shape.modulation == "reversal" else _partly_rectified(change)
        return drive_uv + self._reversal_uv * retina.pattern_contrast(shape) * step / 2

    def _tuned(
        self, oris_deg: tuple[float, ...], seen_at: Point, size_deg: float, attended: Effects
    ) -> Complexes:
        """The part of the response's topography that depends on the orientations of edges."""
        edges = [self._head.tuned(seen_at, size_deg, ori_deg) for ori_deg in oris_deg]
        gain = 1 + self._effect * self._brain.orientation_gain * attended.orientation
        return np.asarray(self._brain.orientation_tuning * gain * sum(edges) / len(edges))


def _drives_by_contrast(shape: Shape) -> bool:
    """Whether a shape's flicker changes a pattern's contrast, and not only its luminance."""
    if isinstance(shape, Patch):
        return shape.modulation != "luminance" and bool(retina.pattern_contrast(shape))
    return isinstance(shape, Grating | Bullseye)


def _partly_rectified(step: float) -> float:
    return step + _RECTIFIED * abs(step)


def _novelty(before: Item, now: Item) -> float:
    """The response to a shape that replaces another, as a fraction of that to its onset."""
    old, new = (getattr(item.shape, "colours", ()) for item in (before, now))
    if not new or len(old) != len(new):
        return 0.7
    return 0.7 * (sum(a != b for a, b in zip(old, new, strict=True)) / len(new)) ** 2
