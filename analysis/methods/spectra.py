"""Amplitude and phase of a flicker response: equations 2-11 and 13 of Kashiwase et al. (2012).

`clock_s` is the stimulus's time at each sample, (times,) or (trials, times), and zero where the
flicker's phase is zero. Made from the recorded flips, it follows a slow display or a dropped frame.
"""

import numpy as np
from scipy.signal import fftconvolve
from scipy.signal.windows import gaussian, tukey

from sidelong.session.arrays import Array, Complexes, Floats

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

    The low-pass is a Gaussian in time. Where it overhangs the ends or NaN samples it is
    renormalised, so the amplitude does not sag there; still, add `reach_s(fwhm_s)` at each end.
    """
    sigma = fwhm_s / SIGMAS_PER_FWHM * sampling_hz
    kernel = gaussian(2 * round(KERNEL_SIGMAS * sigma) + 1, sigma).astype(np.float32)[None, None]
    present = np.asarray(np.isfinite(data).all(axis=1, keepdims=True))
    shifted = _without_trend(data).astype(np.float32) * _carrier(hz * clock_s)[..., None, :]
    weights = (present[:1] if present.all() else present).astype(np.float32)
    covered = fftconvolve(weights, kernel, "same", axes=-1)
    filtered = fftconvolve(shifted, kernel, "same", axes=-1)
    return np.asarray(filtered * (2 / np.maximum(covered, 1e-3)))


def reach_s(fwhm_s: float) -> float:
    """How far the low-pass filter of `demodulate` reaches to each side of a sample."""
    return float(KERNEL_SIGMAS * fwhm_s / SIGMAS_PER_FWHM)


def amplitude(coefficients: Complexes) -> Floats:
    """The mean of the trials' magnitudes (equations 3 and 10). Trials are the first axis."""
    result: Floats = np.abs(coefficients).mean(axis=0)
    return result


def itpc(coefficients: Complexes, subsets: Floats | None = None) -> Floats:
    """Intertrial phase coherence: the length of the mean unit phasor (equations 4 and 11).

    Fewer trials give a larger value, so compare conditions through `equal_subsets`.
    """
    size = np.abs(coefficients)
    return evoked_amplitude(coefficients / np.where(size > 0, size, 1), subsets)


def evoked_amplitude(coefficients: Complexes, subsets: Floats | None = None) -> Floats:
    """The magnitude of the trials' mean. With `subsets`, that is averaged over the subsets."""
    if subsets is None:
        return np.asarray(np.abs(coefficients.mean(axis=0)))
    weights = subsets.astype(coefficients.real.dtype)
    return np.asarray(np.abs(np.tensordot(weights, coefficients, 1)).mean(axis=0))


def over_trials(coefficients: Complexes, subsets: Floats) -> Floats:
    """`amplitude`, `itpc` and `evoked_amplitude`, stacked in place of the trials' axis."""
    coherence, evoked = itpc(coefficients, subsets), evoked_amplitude(coefficients, subsets)
    return np.array([amplitude(coefficients), coherence, evoked])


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


def _without_trend(data: Floats) -> Array:
    """Detrend each signal and set NaN to zero. An offset of millivolts leaks through any window."""
    present = np.isfinite(data)
    count = np.maximum(present.sum(axis=-1, keepdims=True), 1)
    filled = np.where(present, data, np.float64(0))
    ramp = np.arange(data.shape[-1]) * present
    ramp = (ramp - ramp.sum(axis=-1, keepdims=True) / count) * present
    slope = np.vecdot(filled, ramp) / np.maximum(np.vecdot(ramp, ramp), 1e-12)
    filled -= filled.sum(axis=-1, keepdims=True) / count * present + slope[..., None] * ramp
    return filled
