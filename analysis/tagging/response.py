"""One condition's response to a flicker, from MNE's `Epochs` or an array in µV.

Time zero is where the flicker's phase is the same in every trial: in the paper, the cue.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sidelong.analysis.methods import spectra
from sidelong.analysis.pipeline.eeg.trial_eeg import EpochsOrArray, samples_of, within
from sidelong.session.arrays import Complexes, Floats
from sidelong.session.errors import InputError

_SUBSETS = 50


@dataclass(frozen=True)
class Response:
    """A response to a flicker. Each field is (channels, frequencies) or (channels, times)."""

    amplitude_uv: Floats
    """The mean of the trials' magnitudes."""
    itpc: Floats
    """The intertrial phase coherence, from 0 to 1."""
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
    """One condition's amplitude and phase coherence at each frequency (equations 2–4).

    Parameters
    ----------
    epochs : mne.Epochs or array, shape (trials, channels, times)
        The EEG, with time zero where the flicker's phase is the same in all trials. An array is in
        µV.
    frequencies_hz : array, shape (frequencies,)
        The frequencies to measure.
    window_s : pair of float, optional
        The time window. By default it is the whole epoch.
    taper : float
        The share of the window that is tapered by a cosine. 1 gives a Hann window.
    equal_to : int, optional
        Average ``itpc`` and ``averaged_uv`` over subsets of this many trials. Both depend on the
        number of trials, so to compare conditions, pass the smallest one's.
    sampling_hz, start_s : float, optional
        An array's sampling rate, and the time of its first sample.

    Returns
    -------
    Response
        ``amplitude_uv`` (the mean of the trials' magnitudes), ``itpc`` and ``averaged_uv`` (the
        magnitude of the trials' mean), each (channels, frequencies).
    """
    data, times_s, rate = samples_of(epochs, sampling_hz, start_s)
    hz = _checked_frequencies(frequencies_hz, rate)
    span = within(times_s, window_s or (-np.inf, np.inf))
    return _response(spectra.fourier(data[..., span], times_s[span], hz, taper), equal_to)


def time_course(
    epochs: EpochsOrArray,
    hz: float,
    *,
    fwhm_s: float = 0.5,
    equal_to: int | None = None,
    sampling_hz: float | None = None,
    start_s: float = 0.0,
) -> Response:
    """One condition's amplitude and phase coherence at each time (equations 8–11).

    Parameters
    ----------
    epochs : mne.Epochs or array, shape (trials, channels, times)
        The EEG, with time zero where the flicker's phase is the same in all trials. An array is in
        µV.
    hz : float
        The flicker's frequency.
    fwhm_s : float
        The width of the Gaussian low-pass filter. Samples this near an end rest on fewer data.
    equal_to : int, optional
        The number of trials in each subset, as for `spectrum`.
    sampling_hz, start_s : float, optional
        An array's sampling rate, and the time of its first sample.

    Returns
    -------
    Response
        ``amplitude_uv``, ``itpc`` and ``averaged_uv``, each (channels, times).
    """
    data, times_s, rate = samples_of(epochs, sampling_hz, start_s)
    _checked_frequencies([hz], rate)
    if not fwhm_s > 0:
        raise InputError("fwhm_s must be above zero.")
    return _response(spectra.demodulate(data, times_s, hz, rate, fwhm_s), equal_to)


def _checked_frequencies(frequencies_hz: Sequence[float] | Floats, sampling_hz: float) -> Floats:
    hz = np.array(frequencies_hz, float).ravel()
    if not ((hz > 0) & (hz < sampling_hz / 2)).all():
        raise InputError(f"Frequencies must lie between 0 and {sampling_hz / 2:g} Hz.")
    return hz


def _response(coefficients: Complexes, equal_to: int | None) -> Response:
    count = len(coefficients)
    if equal_to is not None and not 2 <= equal_to <= count:
        raise InputError(f"equal_to must be from 2 to the number of trials, {count}.")
    subsets = spectra.equal_subsets(count, equal_to or count, _SUBSETS, np.random.default_rng(0))
    return Response(*spectra.over_trials(coefficients, subsets))
