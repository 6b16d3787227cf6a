"""The signal that every decoder reads: slopes of the EEG on a grid of stimulus time.

A slope is the change in µV over one grid sample. Taking it removes DC offsets and drift without
a filter that has memory, so a lost sample spoils only its neighbours.
"""

from collections.abc import Callable
from math import ceil

import numpy as np

from sidelong.session.arrays import Complexes, Floats, Ints

GRID_HZ = 256
STEP = 4
"""Grid samples between estimates."""
STEP_S = STEP / GRID_HZ
LEAD = 32
"""Grid samples from before the onset, with which filters start."""
_HALF_WIDTH = 4
DELAY_S = _HALF_WIDTH / GRID_HZ
"""The delay of the resampling filter."""
_FRACTIONS = 128


def highest_hz(sampling_hz: float) -> float:
    """The highest frequency that reaches the grid intact."""
    return 0.43 * min(sampling_hz, GRID_HZ)


class Resampler:
    """A causal Kaiser-windowed sinc filter that gives slopes at any fractional place."""

    def __init__(self, sampling_hz: float) -> None:
        stride = sampling_hz / GRID_HZ
        width = max(stride, 1.0)
        self._taps = np.arange(-ceil(2 * _HALF_WIDTH * width + stride), 1)
        ages = np.arange(_FRACTIONS)[:, None] / _FRACTIONS - self._taps

        def kernel(ages: Floats) -> Floats:
            x = ages / width - _HALF_WIDTH
            window = np.i0(5 * np.sqrt(np.maximum(0, 1 - (x / _HALF_WIDTH) ** 2))) - 1
            weights: Floats = np.sinc(x) * window
            return weights / weights.sum(axis=1, keepdims=True)

        self._weights = (kernel(ages) - kernel(ages - stride))[:, None, :]

    @staticmethod
    def last_used(places: Floats) -> Ints:
        """The newest sample that the slope at each place depends on."""
        return np.rint(places * _FRACTIONS).astype(np.int64) // _FRACTIONS

    def __call__(self, take: Callable[[Ints], Floats], places: Floats) -> Floats:
        """Slopes (places, channels), for whole steps. A channel is NaN in a step where it is flat.

        `take` gives the samples at an array of whole places, with channels last.
        """
        whole, fraction = np.divmod(np.rint(places * _FRACTIONS).astype(np.int64), _FRACTIONS)
        samples = take(whole[:, None] + self._taps)
        slopes: Floats = (self._weights[fraction] @ samples)[:, 0]
        steps = slopes.reshape(-1, STEP, slopes.shape[1])
        alive = np.abs(steps).max(axis=1) > 1e-13 * np.abs(samples[::STEP, -1])
        if not alive.all():
            slopes[np.repeat(~alive, STEP, axis=0)] = np.nan
        return slopes


def slope_gain(hz: Floats) -> Complexes:
    """What taking slopes multiplies a sinusoid by."""
    return 1 - np.exp(-2j * np.pi * hz / GRID_HZ)


def demodulate(signal: Floats, first: int, hz: Floats, phase_rad: Floats) -> Complexes:
    """Each step's mean of 2·x(t)·exp(−i(2π·hz·t + phase)), as (steps, lines, channels).

    `signal` is (samples, channels) in whole steps, and begins at grid sample `first`.
    """
    angles = np.arange(first, first + len(signal))[:, None] * (hz * (2 * np.pi / GRID_HZ))
    carriers = np.exp(-1j * (angles + phase_rad)).reshape(-1, STEP, len(hz)) * (2 / STEP)
    return carriers.transpose(0, 2, 1) @ signal.reshape(len(carriers), STEP, signal.shape[1])
