"""The waveforms of responses to single events, and their sum as samples on the electrodes."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from sidelong.hardware.simulated.clock import EventQueue
from sidelong.hardware.simulated.participant.background import BackgroundEeg
from sidelong.hardware.simulated.participant.head import N_ALPHA, HeadModel
from sidelong.hardware.simulated.random_numbers import person_factor
from sidelong.session.arrays import Array, Complexes, Floats, Ints
from sidelong.session.config.rig import RigSettings

LATENCY_S = 0.09
"""The latency of the response to flicker."""
_STEP_S = 5e-5
"""Events are placed between samples to this precision."""


@dataclass(frozen=True, eq=False)
class Waveform:
    """A complex time course `c(t)`. An event with the complex pattern `p` adds Re(c(t)·p)."""

    start_s: float
    stop_s: float
    course: Callable[[Floats], Array]

    def gain(self, hz: float) -> float:
        """The amplitude of the response to a sinusoidal drive at `hz` of one event a second."""
        times = np.arange(self.start_s, self.stop_s, _STEP_S)
        carrier = np.exp(-1j * math.tau * hz * times)
        return float(abs(np.sum(self.course(times) * carrier)) * _STEP_S)


@cache
def _sampled(waveform: Waveform, rate_hz: float) -> Complexes:
    """The waveform as (sub-sample offsets, samples)."""
    steps = math.ceil(1 / (rate_hz * _STEP_S))
    samples = np.arange(math.floor((waveform.stop_s - waveform.start_s) * rate_hz))
    times = waveform.start_s + (samples + (np.arange(steps)[:, None] + 0.5) / steps) / rate_hz
    return waveform.course(times).astype(np.complex64)


def _placed(waveform: Waveform, starts_s: Floats, rate_hz: float) -> tuple[Ints, Complexes]:
    """The sample numbers and values of a waveform from each start, both as (starts, samples).

    What lies before sample 0 is left out.
    """
    table, places = _sampled(waveform, rate_hz), starts_s * rate_hz
    firsts = np.ceil(places).astype(int)
    values = table[((firsts - places) * len(table)).astype(int) % len(table)]
    samples = firsts[:, None] + np.arange(table.shape[1])
    values[samples < 0] = 0
    return np.maximum(samples, 0), values


def _gaussian(times: Floats, peak_s: float, sd_s: float) -> Floats:
    return np.asarray(np.exp(-0.5 * ((times - peak_s) / sd_s) ** 2))


def _flicker(times: Floats) -> Array:
    """An analytic wavelet with the spectrum f·exp(-f / 12 Hz).

    Steady-state responses are therefore largest near 24 Hz, and have weak harmonics.
    """
    since = times - LATENCY_S
    return np.asarray(np.cos(math.pi * since / 0.14) / (1 - 1j * math.tau * 12 * since) ** 2)


def _onset(times: Floats) -> Array:
    """The response to an onset: C1 from the early area, and P1, N1 and P2 from the late one."""
    early = _gaussian(times, 0.08, 0.014) - 0.5 * _gaussian(times, 0.135, 0.022)
    late = _gaussian(times, 0.105, 0.016) - 1.2 * _gaussian(times, 0.165, 0.022)
    return np.asarray(early - 1j * (late + 0.6 * _gaussian(times, 0.25, 0.04)))


FLICKER = Waveform(LATENCY_S - 0.07, LATENCY_S + 0.07, _flicker)
ONSET = Waveform(0.03, 0.38, _onset)
N2PC = Waveform(-0.1, 0.1, lambda times: -_gaussian(times, 0.0, 0.03))
BLINK = Waveform(0.0, 0.34, lambda times: np.sin(math.pi * (times / 0.34) ** 0.65) ** 4)
LONGEST_S = 0.35
"""The duration of the longest waveform."""


class SmoothedSteps:
    """An array of values that change in steps, each step smoothed with one time constant."""

    def __init__(self, shape: tuple[int, ...], time_constant_s: float) -> None:
        self._steps: EventQueue[Array] = EventQueue()
        self._time_constant_s = time_constant_s
        self._target = np.zeros(shape)
        self._last = np.zeros(shape)

    def step(self, time: float, change: Array) -> None:
        """Add `change` to the values from `time` on."""
        self._steps.add(time, change)

    def render(self, start: float, n_samples: int, rate_hz: float) -> Floats:
        """Return the next (..., samples). The first sample is at the time `start`."""
        # The exponent is limited because denormal numbers are slow.
        decays = np.minimum(np.arange(1, n_samples + 1) / (rate_hz * self._time_constant_s), 30)
        left = np.exp(-decays)
        levels = self._target[..., None] + (self._last - self._target)[..., None] * left
        for time, change in self._steps.due(start + (n_samples - 1) / rate_hz):
            first = min(n_samples - 1, max(0, math.ceil((time - start) * rate_hz)))
            levels[..., first:] += change[..., None] * (1 - left[: n_samples - first])
            self._target = self._target + change
        self._last = levels[..., -1]
        return np.asarray(levels, np.float32)


class Scalp:
    """The voltages on the electrodes: background, alpha, slow waves, eyes and evoked responses.

    The participant adds events from one thread, and the amplifier takes samples from another.

    The EEG can be made in several variants at once, which differ only in how large the effects of
    attention are: first the rig's own size, and then `more_sizes`.
    """

    def __init__(self, rig: RigSettings, more_sizes: Sequence[float] = ()) -> None:
        self.effect_sizes = (rig.simulation.attention_effect, *more_sizes)
        self._settings, self._mains_hz = rig.simulation, rig.eeg.mains_hz
        self.head = HeadModel(rig.simulation)
        self.alpha_loss = SmoothedSteps((len(self.effect_sizes), N_ALPHA), 0.08)
        """The fraction of each alpha source's power that is suppressed."""
        self.negativity = SmoothedSteps((len(self.effect_sizes), 2), 0.12)
        """The sustained negativity (CDA) of the left and the right hemisphere, in µV."""
        self._gaze = SmoothedSteps((len(self.effect_sizes), 2), 0.01)
        self._events: EventQueue[tuple[Waveform, Array, Sequence[complex]]] = EventQueue()
        size = person_factor(self._settings, "alpha")
        alpha = self._settings.brain.alpha_uv * size * self.head.alpha
        gaze = self._settings.noise_level * self.head.gaze
        self._patterns = np.vstack([alpha, -self.head.hemispheres, gaze])
        self._n_starts = 0
        self.restart(rig.simulation.sampling_hz)

    def restart(self, nominal_hz: float) -> None:
        """Sample at this nominal rate from now on, with new background noise."""
        self._n_starts += 1
        self.rate_hz = nominal_hz * (1 + self._settings.clock_drift_ppm / 1e6)
        part = f"noise {self._n_starts}"
        self._noise = BackgroundEeg(self._settings, self.head, self.rate_hz, self._mains_hz, part)
        length = math.ceil(LONGEST_S * self.rate_hz) + 2
        self._tail = np.zeros((len(self.effect_sizes), length, len(self.head.labels)), np.float32)

    def evoke(
        self, time: float, waveform: Waveform, pattern: Array, factors: Sequence[complex] = ()
    ) -> None:
        """Add the response to an event at `time`. Its topography is `factors · pattern`, in µV.

        Either may differ between variants, as (variants,) and (variants, channels). Without
        `factors` they are 1. Events with equal patterns take less work than those with one each.
        """
        factors = factors or [1] * len(self.effect_sizes)
        self._events.add(time + waveform.start_s, (waveform, pattern, factors))

    def blink(self, time: float) -> None:
        self.evoke(time, BLINK, self._settings.noise_level * self.head.blink)

    def move_eyes(self, time: float, right_deg: float, up_deg: float) -> None:
        self._gaze.step(time, np.array([right_deg, up_deg]))

    def render(self, start: float, n_samples: int) -> Floats:
        """Return the next (variants, samples, channels) in µV, from the time `start` on."""
        noise, carriers = self._noise.take(n_samples)
        loss, negativity, gaze = (
            levels.render(start, n_samples, self.rate_hz)
            for levels in (self.alpha_loss, self.negativity, self._gaze)
        )
        alpha = carriers.T * np.sqrt(np.maximum(1 - loss, 0.02))
        samples: Floats = np.hstack([alpha, negativity, gaze]).mT @ self._patterns
        samples += self._evoked(start, n_samples)
        samples += noise
        return samples

    def _evoked(self, start: float, n_samples: int) -> Floats:
        """Sum the time courses of the events of each pattern, and then spread them on the scalp."""
        events = self._events.due(start + (n_samples - 1) / self.rate_hz)
        patterns: dict[bytes, tuple[int, Array]] = {}
        by_waveform = defaultdict(list)
        for time, (waveform, pattern, factors) in events:
            column, _ = patterns.setdefault(pattern.tobytes(), (len(patterns), pattern))
            by_waveform[waveform].append((time - start, column, factors))
        variants, length, channels = self._tail.shape
        courses = np.zeros((variants, n_samples + length, len(patterns)), np.complex64)
        for waveform, rows in by_waveform.items():
            starts_s, columns, sizes = map(np.array, zip(*rows, strict=True))
            samples, values = _placed(waveform, starts_s, self.rate_hz)
            # `np.add.at` is quick only with one index, so count the cells of `courses` in order.
            cells = samples * len(patterns) + columns[:, None]
            cells = cells + np.arange(variants)[:, None, None] * courses[0].size
            scaled = sizes.T.astype(np.complex64)[..., None] * values
            np.add.at(courses.ravel(), cells.ravel(), scaled.ravel())
        on_scalp = np.empty((variants, 2 * len(patterns), channels), np.float32)
        for index, pattern in patterns.values():
            on_scalp[:, 2 * index], on_scalp[:, 2 * index + 1] = pattern.real, -pattern.imag
        total = courses.view(np.float32) @ on_scalp
        total[:, :length] += self._tail
        self._tail = total[:, n_samples:]
        return total[:, :n_samples]
