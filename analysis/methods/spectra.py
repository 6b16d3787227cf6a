"""Amplitude and phase of a flicker response: equations 2-11 and 13 of Kashiwase et al. (2012).

`clock_s` is the stimulus's time at each sample, (times,) or (trials, times), and zero where the
flicker's phase is zero. Made from the recorded flips, it follows a slow display or a dropped frame.
"""

import numpy as np
from scipy.signal import fftconvolve
from scipy.signal.windows import gaussian, tukey

from sidelong.session.arrays import Complexes, Floats

SIGMAS_PER_FWHM = 2 * np.sqrt(2 * np.log(2))
KERNEL_SIGMAS = 4


def fourier(data: Floats, clock_s: Floats, frequencies_hz: Floats, taper: float = 0.2) -> Complexes:
    """Fourier coefficients (equation 2), as (trials, channels, frequencies).

    Their magnitude is a cosine's amplitude. `taper` is the share of the window under a cosine:
    0.2 in the paper, and 1 for a Hann window.
    """
    window = tukey(data.shape[-1], taper, sym=False)
    window *= 2 / window.sum()
    result = np.empty((*data.shape[:2], len(frequencies_hz)), np.complex128)
    basis = None
    for trial, samples in enumerate(data):
        if basis is None or clock_s.ndim > 1:
            clock = clock_s[trial] if clock_s.ndim > 1 else clock_s
            basis = _carrier(np.outer(clock, frequencies_hz)).view(np.float32)
        tapered = (_without_trend(samples) * window).astype(np.float32)
        result[trial] = (tapered @ basis).view(np.complex64)
    return result


def demodulate(
    data: Floats, clock_s: Floats, hz: float, sampling_hz: float, fwhm_s: float = 0.5
) -> Complexes:
    """The complex amplitude A(t)·exp(iφ(t)), shaped like `data`: twice equations 8 and 9.

    The low-pass is a Gaussian in time. Where it overhangs the ends it is renormalised, so the
    amplitude does not sag there; still, add `reach_s(fwhm_s)` at each end.
    """
    sigma = fwhm_s / SIGMAS_PER_FWHM * sampling_hz
    kernel = gaussian(2 * round(KERNEL_SIGMAS * sigma) + 1, sigma).astype(np.float32)[None, None]
    shifted = _without_trend(data).astype(np.float32) * _carrier(hz * clock_s)[..., None, :]
    covered = fftconvolve(np.ones((1, 1, data.shape[-1]), np.float32), kernel, "same", axes=-1)
    return np.asarray(fftconvolve(shifted, kernel, "same", axes=-1) * (2 / covered))


def reach_s(fwhm_s: float) -> float:
    """How far the low-pass filter of `demodulate` reaches to each side of a sample."""
    return float(KERNEL_SIGMAS * fwhm_s / SIGMAS_PER_FWHM)


def over_trials(coefficients: Complexes, subsets: Floats) -> Floats:
    """Three measures of (trials, ...), stacked in place of the trials' axis.

    They are the mean of the trials' magnitudes (equations 3 and 10), the intertrial phase coherence
    (equations 4 and 11), and the magnitude of the trials' mean. Fewer trials make the last two
    larger, so they are averaged over `subsets`, from `equal_subsets`.
    """
    size, weights = np.abs(coefficients), subsets.astype(coefficients.real.dtype)
    phasors = coefficients / np.where(size > 0, size, 1)
    coherence = np.abs(np.tensordot(weights, phasors, 1)).mean(axis=0)
    evoked = np.abs(np.tensordot(weights, coefficients, 1)).mean(axis=0)
    return np.array([size.mean(axis=0), coherence, evoked])


def equal_subsets(trials: int, size: int, count: int, rng: np.random.Generator) -> Floats:
    """Weights (subsets, trials) that each average `size` trials, drawn without replacement."""
    chosen = np.tile(np.arange(trials) < size, (count if size < trials else 1, 1))
    return np.asarray(rng.permuted(chosen, axis=1) / size)


def with_neighbours(hz: float, step_hz: float, neighbours: int) -> Floats:
    """The frequencies that `snr` needs: `hz` in the middle, and `neighbours` bins either side."""
    return np.asarray(hz + step_hz * np.arange(-neighbours, neighbours + 1))


def snr(values: Floats) -> Floats:
    """The signal-to-noise ratio of a frequency against its neighbours (equation 13).

    Parameters
    ----------
    values : array, shape (..., frequencies)
        Amplitude or coherence at an odd number of frequencies, with the flicker's in the middle.

    Returns
    -------
    array, shape (...)
        The middle value divided by the mean of the others.
    """
    middle = values.shape[-1] // 2
    result: Floats = values[..., middle] / np.delete(values, middle, axis=-1).mean(axis=-1)
    return result


def _carrier(cycles: Floats) -> Complexes:
    """exp(−2πi·cycles). Whole cycles are taken off first, so that single precision is enough."""
    angle = ((np.rint(cycles) - cycles) * (2 * np.pi)).astype(np.float32)
    result = np.empty(angle.shape, np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


def _without_trend(data: Floats) -> Floats:
    """Subtract each signal's regression line. An offset of millivolts leaks through any window."""
    ramp = np.arange(data.shape[-1]) - (data.shape[-1] - 1) / 2
    slope = np.vecdot(data, ramp)[..., None] / (ramp @ ramp or 1)
    return np.asarray(data - (data.mean(axis=-1, keepdims=True, dtype=float) + slope * ramp))
