"""The signal that every model reads: slopes of the EEG on a 256 Hz grid of stimulus time.

A slope is the change in µV over one grid sample. Taking it removes DC offsets and drift without
a filter that has memory, so a lost sample spoils only its neighbours.

Four grid samples are one *time step*, for which the decoder gives one estimate. In the shapes of
arrays, `samples` are grid samples and `steps` are time steps.
"""

from collections.abc import Callable, Sequence
from math import ceil

import numpy as np

from sidelong.session.arrays import Bools, Complexes, Floats

GRID_HZ = 256
STEP = 4
"""Grid samples in a time step."""
STEP_S = STEP / GRID_HZ
LEAD = 32
"""An attempt's slopes begin this many grid samples before its onset, so that filters can start."""
_HALF_WIDTH = 4
DELAY_S = _HALF_WIDTH / GRID_HZ
"""The delay of the resampling filter: 16 ms."""
_FRACTIONS = 128
"""The resampling filter is tabulated at this many offsets between two samples."""


def highest_hz(sampling_hz: float) -> float:
    """The highest frequency that reaches the grid intact."""
    return 0.43 * min(sampling_hz, GRID_HZ)


class Resampler:
    """A causal Kaiser-windowed sinc filter that gives a time step's slopes at any offset."""

    def __init__(self, sampling_hz: float) -> None:
        self.stride = sampling_hz / GRID_HZ
        """Samples of the recording for each grid sample."""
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
    def split(index: float) -> tuple[int, int]:
        """For a time step that ends at a fractional sample index: its last sample and offset."""
        return divmod(round(index * _FRACTIONS), _FRACTIONS)

    def __call__(
        self, before: Callable[[int, int], Floats], ends: Sequence[tuple[int, int]]
    ) -> Floats:
        """Slopes (samples, channels) of the time steps with these ends, which come from `split`.

        `before(stop, count)` gives the `count` samples before the index `stop`. A channel is NaN
        in a time step in which it is flat.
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
    """Quicker than `isnan(values).any()` on the few values of a time step."""
    return bool(np.count_nonzero(np.isnan(values)))


def missing_steps(slopes: Floats) -> Bools:
    """(steps, channels): where a channel lacks any of a time step's samples."""
    return np.asarray(np.isnan(slopes).reshape(-1, STEP, slopes.shape[1]).any(axis=1))


def slope_gain(hz: Floats) -> Complexes:
    """The complex factor by which taking slopes multiplies a sinusoid."""
    return 1 - np.exp(-2j * np.pi * hz / GRID_HZ)


class Demodulator:
    """Gives Fourier coefficients: each time step's mean of 2·x(t)·exp(−i(2π·hz·t + phase)).

    The signal comes in consecutive chunks, and begins at the grid sample `first`.
    """

    def __init__(self, hz: Floats, phase_rad: Floats, first: int = 0) -> None:
        self._hz, self._phase_rad, self._sample = hz, phase_rad, first
        self._ahead: Complexes = np.empty((0, len(hz), STEP), complex)

    def __call__(self, signal: Floats) -> Complexes:
        """From the next (samples, channels) to (steps, frequencies, channels)."""
        count = len(signal) // STEP
        if len(self._ahead) < count:
            self._ahead = self._carriers(len(signal) + GRID_HZ)
        carriers, self._ahead = self._ahead[:count], self._ahead[count:]
        self._sample += len(signal)
        coefficients: Complexes = carriers @ signal.reshape(count, STEP, signal.shape[1])
        return coefficients

    def _carriers(self, count: int) -> Complexes:
        turn = self._hz * (2 * np.pi / GRID_HZ)
        samples = np.arange(self._sample, self._sample + count, STEP)
        starts = np.exp(-1j * (samples[:, None] * turn + self._phase_rad))
        within = np.exp(-1j * turn[:, None] * np.arange(STEP)) * (2 / STEP)
        carriers: Complexes = starts[..., None] * within
        return carriers
