"""Causal narrow-band filters: the analytic signal around a frequency, and its power."""

import numpy as np

from sidelong.analysis.decoding.signal import grid
from sidelong.analysis.decoding.signal.grid import LEAD, STEP_S
from sidelong.session.arrays import Array, Complexes, Floats
from sidelong.session.compiled import kernel

ALPHA_HZ = 10.0
FWHM_HZ = 4.0
"""The width of the bands that the models read. For alpha, that is 8 to 12 Hz."""
FIRST_STEP = round(0.3 / STEP_S)
"""Before this time step, a filter of that width is still settling."""
_SIGMAS = 2.5


def gaussian_kernel(fwhm_hz: float) -> Floats:
    """Weights over time steps for a Gaussian pass band, cut at 2.5 σ.

    The filter delays by half its length, which is 312 ms for a width of 3 Hz.
    """
    sigma_s = np.sqrt(2 * np.log(2)) / (np.pi * fwhm_hz)
    half = round(_SIGMAS * sigma_s / STEP_S)
    bell = np.exp(-0.5 * (np.arange(-half - 1, half + 2) * STEP_S / sigma_s) ** 2)
    weights: Floats = bell[1:-1] - bell[0]
    weights /= weights.sum()
    return weights


@kernel("void(f8[::1], f8[:, ::1], i8, f8[:, ::1], f8[:, ::1])")
def _filter(weights: Floats, past: Floats, count: int, values: Floats, out: Floats) -> None:
    """`past` is a ring of the latest values, into which `count` have been written so far."""
    width, columns = past.shape
    for step in range(len(values)):
        newest, total = (count + step) % width, out[step]
        for column in range(columns):
            past[newest, column], total[column] = values[step, column], 0.0
        for age in range(width):
            row, weight = past[newest - age], weights[age]
            for column in range(columns):
                total[column] += weight * row[column]


class CausalFilter:
    """A causal filter along the first axis, which starts from zeros."""

    def __init__(self, weights: Floats) -> None:
        self._weights, self._count = np.array(weights, float), 0
        self._past: Floats = np.empty((0, 0))

    def __call__(self, values: Array) -> Array:
        """Filter the next real or complex values. The result has their shape."""
        values = np.ascontiguousarray(values, complex if values.dtype.kind == "c" else float)
        flat = values.reshape(len(values), -1).view(float)
        if self._past.shape[1] != flat.shape[1]:
            self._past = np.zeros((len(self._weights), flat.shape[1]))
        filtered = np.empty(flat.shape)
        _filter(self._weights, self._past, self._count, flat, filtered)
        self._count += len(values)
        return filtered.view(values.dtype).reshape(values.shape)


class BandPass:
    """The analytic signal in µV around each frequency. A missing sample counts as 0."""

    def __init__(self, hz: Floats, fwhm_hz: float, lead: Floats) -> None:
        self._demodulate = grid.Demodulator(hz, np.zeros(len(hz)), -LEAD)
        self._gain = grid.slope_gain(hz)[:, None]
        self._filter = CausalFilter(gaussian_kernel(fwhm_hz))
        self(lead)

    def __call__(self, slopes: Floats) -> Complexes:
        """From the next (samples, channels) to (steps, frequencies, channels)."""
        x = np.where(np.isnan(slopes), 0.0, slopes) if grid.has_nan(slopes) else slopes
        return self._filter(self._demodulate(x) / self._gain)


class RunningPower:
    """Power in µV², averaged over the last `window_s`, or since the onset if that is shorter."""

    def __init__(self, hz: Floats, fwhm_hz: float, window_s: float, lead: Floats) -> None:
        self._band = BandPass(hz, fwhm_hz, lead)
        width = max(1, round(window_s / STEP_S))
        self._sum, self._count = CausalFilter(np.ones(width)), CausalFilter(np.ones(width))

    def __call__(self, slopes: Floats) -> Floats:
        """(steps, frequencies, channels); NaN for a channel that was missing throughout."""
        seen = ~grid.missing_steps(slopes)[:, None]
        total = self._sum(np.abs(self._band(slopes)) ** 2 * seen)
        count = self._count(seen.astype(float))
        power: Floats = total / np.where(count > 0, count, np.nan)
        return power
