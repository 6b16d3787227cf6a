"""The time courses of responses to single events."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from sidelong.session.arrays import Array, Floats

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
        return float(
            abs(np.sum(self.course(times) * np.exp(-1j * math.tau * hz * times))) * _STEP_S
        )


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
