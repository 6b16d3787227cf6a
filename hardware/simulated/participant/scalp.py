"""From events in continuous time to samples on the electrodes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from sidelong.hardware.simulated.clock import Agenda
from sidelong.hardware.simulated.participant.background import Background
from sidelong.hardware.simulated.participant.head import N_ALPHA, Head
from sidelong.hardware.simulated.random_numbers import trait
from sidelong.session.arrays import Array, Floats
from sidelong.session.config.rig import RigSettings

FLICKER_LATENCY_S = 0.09
"""The delay of the response to flicker."""
_STEP_S = 5e-5
"""Events are placed between samples to this precision."""


@dataclass(frozen=True, eq=False)
class Waveform:
    """A complex time course `c(t)`. An event with the complex pattern `p` adds Re(c(t)·p)."""

    start_s: float
    stop_s: float
    course: Callable[[Floats], Array]

    def gain(self, hz: float) -> float:
        """Amplitude of the response to one event a second's worth of sinusoidal drive at `hz`."""
        times = np.arange(self.start_s, self.stop_s, _STEP_S)
        carrier = np.exp(-1j * math.tau * hz * times)
        return float(abs(np.sum(self.course(times) * carrier)) * _STEP_S)


@cache
def sampled(waveform: Waveform, rate_hz: float) -> Floats:
    """(fractions of a sample, samples, 2), to multiply a pattern's real and imaginary parts."""
    steps = math.ceil(1 / (rate_hz * _STEP_S))
    samples = np.arange(math.floor((waveform.stop_s - waveform.start_s) * rate_hz))
    times = waveform.start_s + (samples + (np.arange(steps)[:, None] + 0.5) / steps) / rate_hz
    course = waveform.course(times)
    return np.stack([course.real, -course.imag], axis=-1).astype(np.float32)


def _bump(times: Floats, peak_s: float, sd_s: float) -> Floats:
    return np.asarray(np.exp(-0.5 * ((times - peak_s) / sd_s) ** 2))


def _flicker(times: Floats) -> Array:
    """An analytic wavelet with the spectrum f·exp(-f / 12 Hz).

    Steady responses are therefore largest near 24 Hz, and have weak harmonics.
    """
    since = times - FLICKER_LATENCY_S
    return np.asarray(np.cos(math.pi * since / 0.14) / (1 - 1j * math.tau * 12 * since) ** 2)


def _onset(times: Floats) -> Array:
    """C1 from the early area; P1, N1 and P2 from the later one."""
    early = _bump(times, 0.08, 0.014) - 0.5 * _bump(times, 0.135, 0.022)
    late = _bump(times, 0.105, 0.016) - 1.2 * _bump(times, 0.165, 0.022)
    return np.asarray(early - 1j * (late + 0.6 * _bump(times, 0.25, 0.04)))


FLICKER = Waveform(FLICKER_LATENCY_S - 0.07, FLICKER_LATENCY_S + 0.07, _flicker)
ONSET = Waveform(0.03, 0.38, _onset)
N2PC = Waveform(-0.1, 0.1, lambda times: -_bump(times, 0.0, 0.03))
BLINK = Waveform(0.0, 0.34, lambda times: np.sin(math.pi * (times / 0.34) ** 0.65) ** 4)
LONGEST_S = 0.35


class Levels:
    """Quantities that move in steps, each followed with a time constant."""

    def __init__(self, width: int, time_constant_s: float) -> None:
        self._steps: Agenda[Array] = Agenda()
        self._time_constant_s = time_constant_s
        self._target = np.zeros(width)
        self._state = np.zeros((1, width))

    def step(self, time: float, change: Array) -> None:
        self._steps.add(time, change)

    def render(self, start: float, n_samples: int, rate_hz: float) -> Floats:
        """(samples, width), the first at `start`."""
        targets = np.tile(self._target, (n_samples, 1))
        for time, change in self._steps.due(start + (n_samples - 1) / rate_hz):
            targets[min(n_samples - 1, max(0, math.ceil((time - start) * rate_hz))) :] += change
        self._target = targets[-1]
        keep = math.exp(-1 / (rate_hz * self._time_constant_s))
        levels, self._state = scipy.signal.lfilter([1 - keep], [1, -keep], targets, 0, self._state)
        self._state[np.abs(self._state) < 1e-12] = 0  # denormal numbers are slow
        return np.asarray(levels, np.float32)


class Scalp:
    """The participant adds events from one thread, and the amplifier samples them from another."""

    def __init__(self, rig: RigSettings) -> None:
        self._settings, self._mains_hz = rig.simulation, rig.eeg.mains_hz
        self.head = Head(rig.simulation)
        self.alpha_loss = Levels(N_ALPHA, 0.08)
        """The fraction of each alpha source's power that is suppressed."""
        self.negativity = Levels(2, 0.12)
        """Sustained activity of the left and the right hemisphere, in µV."""
        self._gaze = Levels(2, 0.01)
        self._events: Agenda[tuple[Waveform, Array]] = Agenda()
        size = trait(self._settings, "alpha")
        alpha = self._settings.brain.alpha_uv * size * self.head.alpha
        gaze = self._settings.noise_level * self.head.gaze
        self._patterns = np.vstack([alpha, -self.head.hemispheres, gaze])
        self._starts = 0
        self.restart(rig.simulation.sampling_hz)

    def restart(self, nominal_hz: float) -> None:
        """Sample at this rate from now on."""
        self._starts += 1
        self.rate_hz = nominal_hz * (1 + self._settings.clock_drift_ppm / 1e6)
        self._background = Background(
            self._settings, self.head, self.rate_hz, self._mains_hz, f"noise {self._starts}"
        )
        shape = (math.ceil(LONGEST_S * self.rate_hz) + 2, len(self.head.labels))
        self._tail = np.zeros(shape, np.float32)

    def evoke(self, time: float, waveform: Waveform, pattern: Array) -> None:
        """Add a response to an event at `time`; `pattern` is complex µV on each channel."""
        self._events.add(time + waveform.start_s, (waveform, pattern))

    def blink(self, time: float) -> None:
        self.evoke(time, BLINK, self._settings.noise_level * self.head.blink)

    def move_eyes(self, time: float, right_deg: float, up_deg: float) -> None:
        self._gaze.step(time, np.array([right_deg, up_deg]))

    def render(self, start: float, n_samples: int) -> Floats:
        """The next (samples, channels) in µV. The first is taken at `start`."""
        noise, carriers = self._background.take(n_samples)
        loss, negativity, gaze = (
            levels.render(start, n_samples, self.rate_hz)
            for levels in (self.alpha_loss, self.negativity, self._gaze)
        )
        alpha = carriers * np.sqrt(np.maximum(1 - loss, 0.02))
        samples: Floats = np.hstack([alpha, negativity, gaze]) @ self._patterns
        samples += self._evoked(start, n_samples)
        samples += noise
        return samples

    def _evoked(self, start: float, n_samples: int) -> Floats:
        total = np.concatenate([self._tail, np.zeros((n_samples, self._tail.shape[1]), np.float32)])
        for time, (waveform, pattern) in self._events.due(start + (n_samples - 1) / self.rate_hz):
            table = sampled(waveform, self.rate_hz)
            place = (time - start) * self.rate_hz
            first = math.ceil(place)
            course = table[int((first - place) * len(table)) % len(table), max(0, -first) :]
            parts = np.asarray(pattern, np.complex64).view(np.float32).reshape(-1, 2)
            first = max(0, first)
            total[first : first + len(course)] += course @ parts.T
        self._tail = total[n_samples:]
        return total[:n_samples]
