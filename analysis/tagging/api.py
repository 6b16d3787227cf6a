"""One condition's response to a flicker, from MNE's `Epochs` or an array in µV.

Time zero is where the flicker's phase is the same in every trial: in the paper, the cue.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sidelong.analysis.methods import spectra as signals
from sidelong.analysis.pipeline.epochs import EpochsOrArray, samples_of, within
from sidelong.session.arrays import Complexes, Floats
from sidelong.session.errors import InputError

_SUBSETS = 50


@dataclass(frozen=True)
class Response:
    """Each field is (channels, frequencies) or (channels, times)."""

    amplitude_uv: Floats
    """The mean of the trials' magnitudes."""
    itpc: Floats
    averaged_uv: Floats
    """The magnitude of the trials' mean."""


def spectrum(
    epochs: EpochsOrArray,
    frequencies_hz: Sequence[float] | Floats,
    *,
    window_s: tuple[float, float] | None = None,
    taper: float = 0.2,
    equal_to: int | None = None,
    sampling_hz: float | None = None,
    start_s: float = 0.0,
) -> Response:
    """Equations 2-4 in a window, by default the whole epoch. A `taper` of 1 is a Hann window.

    To compare conditions, pass the smallest one's number of trials as `equal_to`.
    """
    data, times_s, rate = samples_of(epochs, sampling_hz, start_s)
    hz, span = _below_nyquist(frequencies_hz, rate), within(times_s, window_s or (-np.inf, np.inf))
    return _response(signals.fourier(data[..., span], times_s[span], hz, taper), equal_to)


def time_course(
    epochs: EpochsOrArray,
    hz: float,
    *,
    fwhm_s: float = 0.5,
    equal_to: int | None = None,
    sampling_hz: float | None = None,
    start_s: float = 0.0,
) -> Response:
    """Equations 8-11 at every sample. Those within `fwhm_s` of an end rest on fewer data."""
    data, times_s, rate = samples_of(epochs, sampling_hz, start_s)
    _below_nyquist([hz], rate)
    if not fwhm_s > 0:
        raise InputError("fwhm_s must be above zero.")
    return _response(signals.demodulate(data, times_s, hz, rate, fwhm_s), equal_to)


def _below_nyquist(frequencies_hz: Sequence[float] | Floats, sampling_hz: float) -> Floats:
    hz = np.array(frequencies_hz, float).ravel()
    if not ((hz > 0) & (hz < sampling_hz / 2)).all():
        raise InputError(f"Frequencies must lie between 0 and {sampling_hz / 2:g} Hz.")
    return hz


def _response(coefficients: Complexes, equal_to: int | None) -> Response:
    count = len(coefficients)
    if equal_to is not None and not 2 <= equal_to <= count:
        raise InputError(f"equal_to must be from 2 to the number of trials, {count}.")
    subsets = signals.equal_subsets(count, equal_to or count, _SUBSETS, np.random.default_rng(0))
    return Response(
        signals.amplitude(coefficients),
        signals.itpc(coefficients, subsets),
        signals.evoked_amplitude(coefficients, subsets),
    )
