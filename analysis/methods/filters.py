"""EEGLAB's FIR filters, and filtering together with the Hilbert transform."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft, signal

from sidelong.session.arrays import Complexes, Floats, Ints
from sidelong.session.errors import InputError

PassBand = tuple[float, float | None]
"""The low and the high cut-off in Hz. A high-pass filter has None for the high one."""

HIGHEST_LOW_PASS = 0.49
"""A low-pass at this share of the sampling rate, or above it, is left out."""
_TRANSITION = 0.15
_NEGLIGIBLE_GAIN = 1e-8
_BLOCK_SAMPLES = 2**19


def eegfilt_taps(band_hz: PassBand, sampling_hz: float, round_down: bool = False) -> Floats:
    """The least-squares FIR filter of EEGLAB's `eegfilt`: three cycles long, 15% transitions.

    SciPy designs only even orders, so an odd order is raised by one, or lowered with `round_down`.
    """
    (low, high), nyquist = band_hz, sampling_hz / 2
    if not 0 < low < (high or np.inf) or (high or low) * (1 + _TRANSITION) >= nyquist:
        raise InputError(f"A recording at {sampling_hz:g} Hz cannot be filtered to {band_hz} Hz.")
    order = max(3 * int(sampling_hz / low), 15)
    order += order % 2 * (-1 if round_down else 1)
    edges, gains = [0, low * (1 - _TRANSITION), low, high or nyquist], [0, 0, 1, 1]
    if high:
        edges, gains = [*edges, high * (1 + _TRANSITION), nyquist], [*gains, 0, 0]
    return np.asarray(signal.firls(order + 1, edges, gains, fs=sampling_hz))


def eegfiltnew_taps(low_hz: float, high_hz: float, sampling_hz: float) -> Floats:
    """The zero-phase Hamming-window filter that EEGLAB's `pop_eegfiltnew` designs.

    A `low_hz` of 0 gives no high-pass, and a `high_hz` near or above the Nyquist frequency gives no
    low-pass. Both edges get the narrower transition, which is how 0.1–58 Hz stops 60 Hz mains.
    """
    has_low_pass = high_hz < HIGHEST_LOW_PASS * sampling_hz
    widths = [min(max(low_hz / 4, 2), low_hz)] if low_hz else []
    widths += [min(max(high_hz / 4, 2), sampling_hz / 2 - high_hz)] if has_low_pass else []
    if not widths:
        return np.ones(1)
    width_hz = min(widths)
    count = 2 * int(np.ceil(3.3 * sampling_hz / width_hz / 2)) + 1
    edges = [low_hz - width_hz / 2] if low_hz else []
    edges += [high_hz + width_hz / 2] if has_low_pass else []
    taps: Floats = signal.firwin(count, edges, pass_zero=not low_hz, fs=sampling_hz)
    if low_hz:  # the window alone would leave 0.2% of an amplifier's offset, tens of µV
        window = np.hamming(count)
        taps -= window * taps.sum() / window.sum()
    return taps


def filtered_power(
    data: Floats, sampling_hz: float, padding_s: float, gain_at: Callable[[Floats], Floats]
) -> Floats:
    """The instantaneous power of (..., times) after a zero-phase filter, shaped like `data`.

    `gain_at` gives the filter's gain at frequencies in Hz. Dropping the negative frequencies in the
    same product makes the analytic signal. Each end is padded with `padding_s` of zeros.
    """
    length = data.shape[-1]
    size, weights = _analytic_weights(length, sampling_hz, padding_s, gain_at)
    weights = weights.astype(data.dtype)
    rows = data.reshape(-1, length)
    power, step = np.empty(rows.shape, data.dtype), max(1, _BLOCK_SAMPLES // size)
    for start in range(0, len(rows), step):
        analytic = fft.ifft(fft.rfft(rows[start : start + step], size) * weights, size)[:, :length]
        power[start : start + step] = analytic.real**2 + analytic.imag**2
    return power.reshape(data.shape)


def mean_filtered_power(
    data: Floats,
    sampling_hz: float,
    padding_s: float,
    gains_at: Sequence[Callable[[Floats], Floats]],
    windows: Sequence[slice],
) -> Floats:
    """Each window's mean of `filtered_power` for several narrow filters: (filters, ..., windows).

    That mean is a quadratic form of the few Fourier coefficients which a filter passes.
    """
    length, means = data.shape[-1], []
    designs = [_analytic_weights(length, sampling_hz, padding_s, one) for one in gains_at]
    size = designs[0][0]
    spectra = fft.rfft(data.reshape(-1, length), size)
    for _, weights in designs:
        bins = np.flatnonzero(np.abs(weights) >= _NEGLIGIBLE_GAIN * np.abs(weights).max())
        passed = spectra[:, bins]
        for window in windows:
            turns = np.outer(bins, np.arange(length)[window]) / size
            waves = weights[bins, None] / size * np.exp(2j * np.pi * turns)
            form = (waves @ waves.conj().T / waves.shape[1]).astype(passed.dtype)
            means.append(np.vecdot(passed, passed @ form).real)
    shape = (len(designs), len(windows), *data.shape[:-1])
    return np.moveaxis(np.array(means, float).reshape(shape), 1, -1)


def _analytic_weights(
    length: int, sampling_hz: float, padding_s: float, gain_at: Callable[[Floats], Floats]
) -> tuple[int, Floats]:
    """The padded length, and the weights on its `rfft` that filter and make the analytic signal."""
    size = fft.next_fast_len(length + 2 * round(padding_s * sampling_hz), real=True)
    weights = 2 * gain_at(fft.rfftfreq(size, 1 / sampling_hz))
    weights[[0] if size % 2 else [0, -1]] /= 2
    return size, weights


def analytic_operator(
    samples: int, picks: Ints, sampling_hz: float, band: PassBand | None = None
) -> Complexes:
    """The matrix M, (samples, picks), for which `x @ M` is `hilbert(filtfilt(taps, 1, x))[picks]`.

    Filtering with `eegfilt_taps`, the Hilbert transform and picking samples are all linear, so
    together they are one matrix, and only the picked samples are ever computed.
    """
    impulse = signal.hilbert(np.eye(1, samples)[0])
    operator: Complexes = impulse[(picks - np.arange(samples)[:, None]) % samples]
    if band is not None:
        taps = eegfilt_taps(band, sampling_hz)
        if (pad := len(taps) - 1) >= samples:
            raise InputError(
                f"A filter from {band[0]:g} Hz is {pad / sampling_hz:.2f} s long, which is longer "
                "than the epochs. Lengthen them or raise the cut-off."
            )
        # Forwards and backwards is one convolution, of a signal mirrored through its end points.
        wide = signal.fftconvolve(operator, np.convolve(taps, taps[::-1])[:, None], axes=0)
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
