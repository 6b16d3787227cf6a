"""From epochs to their analytic signal, as Foster et al. (2021) filter and transform them.

Filtering, the Hilbert transform and picking samples are all linear, so together they are one
matrix. Only the samples that are wanted are ever computed.
"""

import numpy as np
from scipy.signal import fftconvolve, firls, hilbert

from sidelong.session.arrays import Complexes, Floats, Ints
from sidelong.session.errors import InputError

Band = tuple[float, float | None]
"""Low and high cut-off in Hz; no high one for a high-pass."""

_CYCLES = 3
_TRANSITION = 0.15


def eegfilt_taps(band: Band, sampling_hz: float) -> Floats:
    """The least-squares FIR filter of EEGLAB's `eegfilt`: three cycles long, 15% transitions."""
    low, high = band
    nyquist = sampling_hz / 2
    if not 0 < low < (high or np.inf) or (high or low) * (1 + _TRANSITION) >= nyquist:
        raise InputError(f"A recording at {sampling_hz:g} Hz cannot be filtered to {band} Hz.")
    order = max(_CYCLES * int(sampling_hz / low), 15)
    edges, gains = [0, low * (1 - _TRANSITION), low, high or nyquist], [0, 0, 1, 1]
    if high:
        edges, gains = [*edges, high * (1 + _TRANSITION), nyquist], [*gains, 0, 0]
    return np.asarray(firls(order + 1 + order % 2, edges, gains, fs=sampling_hz))


def analytic_operator(
    samples: int, picks: Ints, sampling_hz: float, band: Band | None = None
) -> Complexes:
    """M, (samples, picks), such that `x @ M` is `hilbert(filtfilt(taps, 1, x))[picks]`."""
    impulse = hilbert(np.eye(1, samples)[0])
    operator: Complexes = impulse[(picks - np.arange(samples)[:, None]) % samples]
    if band is not None:
        taps = eegfilt_taps(band, sampling_hz)
        if (pad := len(taps) - 1) >= samples:
            raise InputError(
                f"A filter from {band[0]:g} Hz is {pad / sampling_hz:.2f} s long, which is longer "
                "than the epochs. Lengthen them or raise the cut-off."
            )
        # Forwards and backwards is one convolution, of a signal mirrored through its end points.
        wide = fftconvolve(operator, np.convolve(taps, taps[::-1])[:, None], axes=0)
        before, operator, after = wide[:pad], wide[pad:-pad], wide[-pad:]
        operator[1 : pad + 1] -= before[::-1]
        operator[-pad - 1 : -1] -= after[::-1]
        operator[0] += 2 * before.sum(axis=0)
        operator[-1] += 2 * after.sum(axis=0)
    return np.ascontiguousarray(operator, np.complex64)


def apply_operator(data: Floats, operator: Complexes) -> Complexes:
    """`data @ operator` for real data, (..., samples), as one real matrix product."""
    rows = data.astype(np.float32, copy=False).reshape(-1, data.shape[-1])
    return (rows @ operator.view(np.float32)).view(np.complex64).reshape(*data.shape[:-1], -1)
