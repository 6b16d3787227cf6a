"""Narrow-band power and the inverted encoding model, as the papers use them, but causal."""

import numpy as np

from sidelong.analysis.decoding.signal.grid import (
    GRID_HZ,
    LEAD,
    STEP,
    STEP_S,
    Demodulator,
    has_nan,
    missing_steps,
    slope_gain,
)
from sidelong.analysis.methods import circular
from sidelong.session.arrays import Array, Complexes, Floats

_SIGMAS = 2.5


def gaussian_kernel(fwhm_hz: float) -> Floats:
    """Weights over steps for a Gaussian pass band, cut at 2.5 σ. It delays by half its length."""
    sigma_s = np.sqrt(2 * np.log(2)) / (np.pi * fwhm_hz)
    half = round(_SIGMAS * sigma_s / STEP_S)
    bell = np.exp(-0.5 * (np.arange(-half - 1, half + 2) * STEP_S / sigma_s) ** 2)
    kernel: Floats = bell[1:-1] - bell[0]
    kernel /= kernel.sum()
    return kernel


class Convolution:
    """A causal filter along the first axis, which starts from zeros."""

    def __init__(self, kernel: Floats) -> None:
        self._kernel = kernel[::-1].copy()
        self._past: Array | None = None

    def __call__(self, values: Array) -> Array:
        """The next outputs."""
        width, count = len(self._kernel), len(values)
        flat = values.reshape(count, -1)
        if self._past is None:
            self._past = np.zeros((width - 1, flat.shape[1]), flat.dtype)
        both = np.concatenate((self._past, flat))
        self._past = both[count:]
        band = np.zeros((count, width + count))
        band[:, :width] = self._kernel
        matrix = band.ravel()[: count * len(both)].reshape(count, -1)
        filtered: Array = (matrix @ both.view(float)).view(both.dtype)
        return filtered.reshape(values.shape)


class Band:
    """The analytic signal in µV around each frequency, step by step. NaN counts as silence."""

    def __init__(self, hz: Floats, fwhm_hz: float, lead: Floats) -> None:
        self._demodulate = Demodulator(hz, np.zeros(len(hz)), -LEAD)
        self._gain = slope_gain(hz)[:, None]
        self._filter = Convolution(gaussian_kernel(fwhm_hz))
        self(lead)

    def __call__(self, slopes: Floats) -> Complexes:
        """(steps, frequencies, channels)."""
        x = np.where(np.isnan(slopes), 0.0, slopes) if has_nan(slopes) else slopes
        return self._filter(self._demodulate(x) / self._gain)


class Power:
    """Power in µV², averaged over a window, or over the trial while that is shorter."""

    def __init__(self, hz: Floats, fwhm_hz: float, window_s: float, lead: Floats) -> None:
        self._band = Band(hz, fwhm_hz, lead)
        width = max(1, round(window_s * GRID_HZ / STEP))
        self._sum, self._count = Convolution(np.ones(width)), Convolution(np.ones(width))

    def __call__(self, slopes: Floats) -> Floats:
        """(steps, frequencies, channels); NaN for a channel that was missing throughout."""
        seen = ~missing_steps(slopes)[:, None]
        total = self._sum(np.abs(self._band(slopes)) ** 2 * seen)
        count = self._count(seen.astype(float))
        power: Floats = total / np.where(count > 0, count, np.nan)
        return power


def basis(angles_deg: Floats, centres_deg: Floats, period_deg: float, exponent: int) -> Floats:
    """The channels' responses, (angles, centres): |cos(π·Δ / period)|^exponent."""
    return np.abs(np.cos(np.pi * (angles_deg[:, None] - centres_deg) / period_deg)) ** exponent


def invert(features: Floats, responses: Floats) -> Floats:
    """The (features, channels) inverse of the encoding model B = C·W (Brouwer & Heeger 2009)."""
    return np.linalg.pinv(np.linalg.pinv(responses, rtol=1e-6) @ features, rtol=1e-6)


def fit_orientation_encoding(power: Floats, angles_deg: Floats) -> Floats:
    """The (features, bins) matrix that turns power into a tuning function.

    The basis is Chen & Golomb's (2023): nine channels of cos⁸, shifted to each bin in turn.
    """
    shifts = circular.centres(180.0).reshape(9, -1).T
    each = [invert(power, basis(angles_deg, centres, 180.0, 8)) for centres in shifts]
    return np.stack(each, axis=2).reshape(power.shape[1], -1)


def peak_of(tuning: Floats, period_deg: float) -> Floats:
    """The direction of each tuning function's population vector."""
    vector = tuning @ circular.waves(circular.centres(period_deg), period_deg, 1)
    return np.arctan2(vector[:, 1], vector[:, 0]) / (2 * np.pi) * period_deg % period_deg


def fit_position_encoding(power: Floats, angles_deg: Floats, positions_deg: Floats) -> Floats:
    """The (features, positions) matrix whose scores say how well each position's basis fits.

    The basis is Foster et al.'s (2021): eight channels of |cos(Δ/2)|^25.
    """
    centres = circular.centres(360.0, 8)
    return invert(power, basis(angles_deg, centres, 360.0, 25)) @ basis(
        centres, positions_deg, 360.0, 25
    )
