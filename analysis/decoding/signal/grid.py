"""The signal that every decoder reads: slopes of the EEG on a grid of stimulus time.

A slope is the change in µV over one grid sample. Taking it removes DC offsets and drift without
a filter that has memory, so a lost sample spoils only its neighbours.
"""

from collections.abc import Callable, Sequence
from math import ceil

import numpy as np

from sidelong.session.arrays import Bools, Complexes, Floats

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
    """A causal Kaiser-windowed sinc filter that gives a step's slopes from any fractional place."""

    def __init__(self, sampling_hz: float) -> None:
        self.stride = sampling_hz / GRID_HZ
        """Samples for each grid sample."""
        width = max(self.stride, 1.0)
        self.taps = ceil(2 * _HALF_WIDTH * width + STEP * self.stride) + 1
        ages = np.arange(_FRACTIONS)[:, None, None] / _FRACTIONS + np.arange(self.taps)[::-1]
        ages = ages - self.stride * np.arange(STEP)[::-1, None]

        def kernel(ages: Floats) -> Floats:
            x = ages / width - _HALF_WIDTH
            window = np.i0(5 * np.sqrt(np.maximum(0, 1 - (x / _HALF_WIDTH) ** 2))) - 1
            weights: Floats = np.sinc(x) * window
            weights /= weights.sum(axis=-1, keepdims=True)
            return weights

        self._weights = list(kernel(ages) - kernel(ages - self.stride))

    @staticmethod
    def split(place: float) -> tuple[int, int]:
        """The newest sample that a step ending at `place` depends on, and the filter to use."""
        return divmod(round(place * _FRACTIONS), _FRACTIONS)

    def __call__(
        self, before: Callable[[int, int], Floats], ends: Sequence[tuple[int, int]]
    ) -> Floats:
        """Slopes (samples, channels) of the steps that have these `split` ends.

        `before(stop, count)` gives the `count` samples before the place `stop`. A channel is NaN
        in a step where it is flat.
        """
        steps = []
        for last, fraction in ends:
            samples = before(last + 1, self.taps)
            steps.append(self._weights[fraction].dot(samples - samples[-1]))
        slopes: Floats = steps[0] if len(steps) == 1 else np.concatenate(steps)
        if np.count_nonzero(slopes) < slopes.size:
            flat = ~slopes.reshape(len(steps), STEP, -1).any(axis=1)
            slopes[np.repeat(flat, STEP, axis=0)] = np.nan
        return slopes


def has_nan(values: Floats) -> bool:
    """Quicker than `isnan(values).any()` on the few values of a step."""
    return bool(np.count_nonzero(np.isnan(values)))


def missing_steps(slopes: Floats) -> Bools:
    """(steps, channels): where a channel lacks any of a step's samples."""
    return np.asarray(np.isnan(slopes).reshape(-1, STEP, slopes.shape[1]).any(axis=1))


def slope_gain(hz: Floats) -> Complexes:
    """What taking slopes multiplies a sinusoid by."""
    return 1 - np.exp(-2j * np.pi * hz / GRID_HZ)


def demodulate(signal: Floats, first: int, hz: Floats, phase_rad: Floats) -> Complexes:
    """Each step's mean of 2·x(t)·exp(−i(2π·hz·t + phase)), as (steps, lines, channels).

    `signal` is (samples, channels) in whole steps, and begins at grid sample `first`.
    """
    steps = signal.reshape(len(signal) // STEP, STEP, signal.shape[1])
    coefficients: Complexes = _carriers(first, len(signal), hz, phase_rad) @ steps
    return coefficients


def _carriers(first: int, count: int, hz: Floats, phase_rad: Floats) -> Complexes:
    turn = hz * (2 * np.pi / GRID_HZ)
    starts = np.exp(-1j * (np.arange(first, first + count, STEP)[:, None] * turn + phase_rad))
    within = np.exp(-1j * turn[:, None] * np.arange(STEP)) * (2 / STEP)
    carriers: Complexes = starts[..., None] * within
    return carriers


class Demodulator:
    """`demodulate` for one block after another, with carriers computed ahead."""

    def __init__(self, hz: Floats, phase_rad: Floats, first: int = 0) -> None:
        self._hz, self._phase_rad, self._sample = hz, phase_rad, first
        self._ahead: Complexes = np.empty((0, len(hz), STEP), complex)

    def __call__(self, signal: Floats) -> Complexes:
        """(steps, lines, channels)."""
        count = len(signal) // STEP
        if len(self._ahead) < count:
            length = len(signal) + GRID_HZ
            self._ahead = _carriers(self._sample, length, self._hz, self._phase_rad)
        carriers, self._ahead = self._ahead[:count], self._ahead[count:]
        self._sample += len(signal)
        coefficients: Complexes = carriers @ signal.reshape(count, STEP, signal.shape[1])
        return coefficients
