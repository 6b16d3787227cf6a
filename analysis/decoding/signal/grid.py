"""The signal that every model reads: slopes of the EEG on a 256 Hz grid of stimulus time.

A slope is the change in µV over one grid sample. Taking it removes DC offsets and drift without
a filter that has memory, so a lost sample spoils only its neighbours.

Four grid samples are one *time step*, for which the decoder gives one estimate. In the shapes of
arrays, `samples` are grid samples and `steps` are time steps.
"""

from collections.abc import Sequence
from math import ceil, cos, isnan, sin

import numpy as np

from sidelong.session.arrays import Bools, Complexes, Floats
from sidelong.session.compiled import kernel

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


@kernel("void(f8[:, ::1], i8, f8[::1], f8[:, :, ::1], f8[:, ::1])")
def _resample(samples: Floats, first: int, ends: Floats, weights: Floats, out: Floats) -> None:
    taps, channels = weights.shape[2], samples.shape[1]
    for step in range(len(ends)):
        end, at = round(ends[step] * _FRACTIONS), STEP * step
        last, own = end // _FRACTIONS - first, weights[end % _FRACTIONS]
        a, b, c, d = out[at], out[at + 1], out[at + 2], out[at + 3]  # the step's four slopes
        for channel in range(channels):
            a[channel] = b[channel] = c[channel] = d[channel] = 0.0
        if taps - 1 <= last < len(samples):
            newest = samples[last]
            for tap in range(taps):
                row = samples[last + 1 - taps + tap]
                wa, wb, wc, wd = own[0, tap], own[1, tap], own[2, tap], own[3, tap]
                for channel in range(channels):
                    change = row[channel] - newest[channel]  # exactly 0 in a flat channel
                    a[channel] += wa * change
                    b[channel] += wb * change
                    c[channel] += wc * change
                    d[channel] += wd * change
        for channel in range(channels):
            if a[channel] == b[channel] == c[channel] == d[channel] == 0.0:
                a[channel] = b[channel] = c[channel] = d[channel] = np.nan


class Resampler:
    """A causal Kaiser-windowed sinc filter that gives a time step's slopes at any offset."""

    def __init__(self, sampling_hz: float) -> None:
        self.stride = sampling_hz / GRID_HZ
        """Samples of the recording for each grid sample."""
        width = max(self.stride, 1.0)
        self.taps = ceil(2 * _HALF_WIDTH * width + STEP * self.stride) + 1
        ages = np.arange(_FRACTIONS)[:, None, None] / _FRACTIONS + np.arange(self.taps)[::-1]
        ages = ages - self.stride * np.arange(STEP)[::-1, None]

        def low_pass(ages: Floats) -> Floats:
            x = ages / width - _HALF_WIDTH
            window = np.i0(5 * np.sqrt(np.maximum(0, 1 - (x / _HALF_WIDTH) ** 2))) - 1
            weights: Floats = np.sinc(x) * window
            weights /= weights.sum(axis=-1, keepdims=True)
            return weights

        self._weights = low_pass(ages) - low_pass(ages - self.stride)

    def __call__(self, samples: Floats, ends: Sequence[float], first: int = 0) -> Floats:
        """From (samples, channels) to the slopes of the time steps that end at these indices.

        The indices may be fractional, and `first` is that of the first sample. A channel is NaN in
        a time step in which it is flat, or for which samples are lacking.
        """
        slopes = np.empty((STEP * len(ends), samples.shape[1]))
        _resample(samples, first, np.array(ends, float), self._weights, slopes)
        return slopes


def last_sample(end: float) -> int:
    """The newest sample that is read for a time step that ends at this fractional index."""
    return round(end * _FRACTIONS) // _FRACTIONS


def has_nan(values: Floats) -> bool:
    """Quicker than `isnan(values).any()` on the few values of a time step."""
    return isnan(np.vdot(values, values))


def missing_steps(slopes: Floats) -> Bools:
    """(steps, channels): where a channel lacks any of a time step's samples."""
    if not has_nan(slopes):
        return np.zeros((len(slopes) // STEP, slopes.shape[1]), bool)
    return np.asarray(np.isnan(slopes).reshape(-1, STEP, slopes.shape[1]).any(axis=1))


def slope_gain(hz: Floats) -> Complexes:
    """The complex factor by which taking slopes multiplies a sinusoid."""
    return 1 - np.exp(-2j * np.pi * hz / GRID_HZ)


@kernel("void(Array(f8, 2, 'C', True), i8, f8[::1], f8[::1], f8[:, :, ::1], c16[:, :, ::1])")
def _demodulate(
    signal: Floats, first: int, turns: Floats, phases: Floats, within: Floats, out: Complexes
) -> None:
    for step in range(len(out)):
        for line in range(len(turns)):
            angle = (first + STEP * step) * turns[line] + phases[line]
            carrier = complex(cos(angle), -sin(angle))
            for channel in range(signal.shape[1]):
                real = imag = 0.0
                for sample in range(STEP):
                    real += within[line, sample, 0] * signal[STEP * step + sample, channel]
                    imag += within[line, sample, 1] * signal[STEP * step + sample, channel]
                out[step, line, channel] = carrier * complex(real, imag)


class Demodulator:
    """Gives Fourier coefficients: each time step's mean of 2·x(t)·exp(−i(2π·hz·t + phase)).

    The signal comes in consecutive chunks, and begins at the grid sample `first`.
    """

    def __init__(self, hz: Floats, phase_rad: Floats, first: int = 0) -> None:
        self._sample, self._turns = first, np.asarray(hz, float) * (2 * np.pi / GRID_HZ)
        self._phases = np.zeros(len(hz)) + phase_rad
        angles = self._turns[:, None] * np.arange(STEP)
        self._within = np.stack((np.cos(angles), -np.sin(angles)), axis=2) * (2 / STEP)

    def __call__(self, signal: Floats) -> Complexes:
        """From the next (samples, channels) to (steps, frequencies, channels)."""
        signal = np.ascontiguousarray(signal, float)
        z = np.empty((len(signal) // STEP, len(self._turns), signal.shape[1]), complex)
        _demodulate(signal, self._sample, self._turns, self._phases, self._within, z)
        self._sample += len(signal)
        return z
