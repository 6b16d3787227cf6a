"""Preprocessing, power and event-related potentials, from MNE's objects or arrays in µV."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import fft, signal

from sidelong.analysis.methods.filters import eegfilt_taps, filtered_power, mean_filtered_power
from sidelong.analysis.pipeline.eeg.filtering import ContinuousEeg
from sidelong.analysis.pipeline.eeg.trial_eeg import (
    EpochsOrArray,
    make_trial_eeg,
    samples_of,
    time_axis,
    within,
)
from sidelong.analysis.pipeline.preprocessing import Preprocessing
from sidelong.session.arrays import Array, Floats
from sidelong.session.errors import InputError

if TYPE_CHECKING:
    import mne


def preprocess(
    raw: "mne.io.BaseRaw",
    trials: pd.DataFrame,
    settings: Preprocessing | None = None,
    stimulus_s: float = 3.0,
    margin_s: float = 0.5,
) -> "mne.EpochsArray":
    """Filter, cut, re-reference and reject a recording as the paper does.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording. Its good EEG channels are used.
    trials : pandas.DataFrame
        A row for each trial, whose ``onset`` is in seconds from the first sample.
    settings : Preprocessing, optional
        The sampling rate, filters, reference and rejection limit. By default the paper's.
    stimulus_s : float
        How long the stimulus lasts. Rejection considers only this time.
    margin_s : float
        How far each epoch reaches beyond both ends of the stimulus.

    Returns
    -------
    mne.EpochsArray
        The clean trials, with their rows as ``metadata``. ``drop_log`` says why others were lost.
    """
    import mne

    if "onset" not in trials:
        raise InputError("The trial table needs an onset column, in seconds.")
    settings, trials = settings or Preprocessing(), trials.reset_index(drop=True)
    if settings.ica:
        raise InputError("preprocess fits no ICA. Apply MNE's to the recording, or use analyze.")
    labels = [raw.ch_names[column] for column in mne.pick_types(raw.info, eeg=True, exclude=())]
    bad = dict.fromkeys(raw.info["bads"], "marked as bad")

    def read(channels: Sequence[str], start: int, stop: int) -> Floats:
        volts = raw.get_data(channels, start, stop, reject_by_annotation="NaN", verbose="error")
        return np.asarray(volts * 1e6, np.float32)

    recording = ContinuousEeg(read, raw.info["sfreq"], [(0, int(raw.n_times))])
    times_s = time_axis((-margin_s, stimulus_s + margin_s), settings.sampling_hz)
    onsets_s = trials["onset"].to_numpy(float) + (settings.display_lag_ms or 0) / 1000
    parts = [(recording, slice(None))]
    epochs = make_trial_eeg(
        parts, trials, onsets_s, labels, [], times_s, (0, stimulus_s), settings, bad
    )
    epochs = epochs.reject_over(settings.peak_to_peak_uv, (0, stimulus_s)).require(1)
    return epochs.to_mne(raw.get_montage())


def ssvep_power(
    epochs: EpochsOrArray,
    sampling_hz: float | None = None,
    hz: float = 40.0,
    fwhm_hz: float = 3.0,
    padding_s: float = 0.5,
) -> Floats:
    """The instantaneous power at the flicker's frequency.

    The signal is padded with zeros, multiplied in frequency by a Gaussian that is 1 at `hz` and ½
    at `hz` ± `fwhm_hz`/2, and Hilbert-transformed (Cohen, 2014).

    Parameters
    ----------
    epochs : mne.Epochs or array, shape (..., times)
        The EEG. An array is in µV.
    sampling_hz : float, optional
        The sampling rate, which an array needs.
    hz, fwhm_hz : float
        The filter's centre frequency, and its full width at half maximum.
    padding_s : float
        The length of the zeros at each end.

    Returns
    -------
    array, shaped like the data
        Power in µV². A sinusoid of amplitude A gives A².
    """
    data, rate = _data_and_rate(epochs, sampling_hz, hz + fwhm_hz)
    return filtered_power(data, rate, padding_s, partial(_gaussian, hz, fwhm_hz))


def mean_ssvep_power(
    data: Floats,
    sampling_hz: float,
    hz: float,
    widths_hz: Sequence[float],
    padding_s: float,
    windows: Sequence[slice],
) -> Floats:
    """Each window's mean of `ssvep_power` with each width, as (widths, ..., windows)."""
    data, rate = _data_and_rate(data, sampling_hz, hz + max(widths_hz))
    gains = [partial(_gaussian, hz, fwhm_hz) for fwhm_hz in widths_hz]
    return mean_filtered_power(data, rate, padding_s, gains, windows)


def _gaussian(centre_hz: float, fwhm_hz: float, at_hz: Floats) -> Floats:
    return np.asarray(0.5 ** ((2 * (at_hz - centre_hz) / fwhm_hz) ** 2))


def alpha_power(
    epochs: EpochsOrArray,
    sampling_hz: float | None = None,
    band_hz: tuple[float, float] = (8.0, 12.0),
    padding_s: float = 0.5,
) -> Floats:
    """The instantaneous power in a band, filtered forwards and backwards as by EEGLAB's `eegfilt`.

    Parameters
    ----------
    epochs : mne.Epochs or array, shape (..., times)
        The EEG. An array is in µV.
    sampling_hz : float, optional
        The sampling rate, which an array needs.
    band_hz : pair of float
        The edges of the pass band.
    padding_s : float
        The length of the zeros at each end.

    Returns
    -------
    array, shaped like the data
        Power in µV². A sinusoid of amplitude A gives A².
    """
    data, rate = _data_and_rate(epochs, sampling_hz, 1.15 * band_hz[1])
    kernel = eegfilt_taps(band_hz, rate, round_down=True)
    return filtered_power(
        data, rate, padding_s, lambda at: np.abs(signal.freqz(kernel, worN=at, fs=rate)[1]) ** 2
    )


def power_spectrum(
    epochs: EpochsOrArray, sampling_hz: float | None = None
) -> tuple[Floats, Floats]:
    """The trials' mean power spectrum, with a Hann window.

    Parameters
    ----------
    epochs : mne.Epochs or array, shape (trials, channels, times)
        The EEG. An array is in µV.
    sampling_hz : float, optional
        The sampling rate, which an array needs.

    Returns
    -------
    frequencies_hz : array, shape (frequencies,)
        From 0 to half the sampling rate.
    power : array, shape (channels, frequencies)
        Power in µV². A sinusoid of amplitude A gives A².
    """
    data, rate = _data_and_rate(epochs, sampling_hz)
    window = signal.get_window("hann", data.shape[-1])
    window = (window * 2 / window.sum()).astype(data.dtype)
    total = np.zeros((data.shape[1], data.shape[2] // 2 + 1))
    for trial in data:
        total += np.abs(fft.rfft((trial - trial.mean(axis=1, keepdims=True)) * window)) ** 2
    return fft.rfftfreq(data.shape[-1], 1 / rate), total / len(data)


def around(data: Floats, times_s: Floats, events_s: Floats, lags_s: Floats) -> Floats:
    """Cut each trial again around its own event, such as the cue.

    Parameters
    ----------
    data : array, shape (trials, ..., times)
        The trials.
    times_s : array, shape (times,)
        The time of each sample.
    events_s : array, shape (trials,)
        The time of each trial's event, which is rounded to the nearest sample.
    lags_s : array, shape (lags,)
        The times wanted, from the event, with the same spacing as `times_s`.

    Returns
    -------
    array, shape (trials, ..., lags)
        The data at those lags.
    """
    step_s = (times_s[-1] - times_s[0]) / (len(times_s) - 1)
    starts = np.rint((np.asarray(events_s) + lags_s[0] - times_s[0]) / step_s).astype(int)
    if starts.min() < 0 or starts.max() + len(lags_s) > len(times_s):
        raise InputError("The window around an event reaches beyond its epoch.")
    return np.stack([one[..., at : at + len(lags_s)] for one, at in zip(data, starts, strict=True)])


def lateralised(
    left: Floats,
    right: Floats,
    times_s: Floats,
    cues_s: Floats,
    sides: Array,
    baseline_s: tuple[float, float] = (-0.4, 0.0),
) -> tuple[Floats, Floats]:
    """Each trial's contralateral and ipsilateral potential, with its baseline subtracted.

    Parameters
    ----------
    left, right : array, shape (trials, channels, times)
        The EEG of each hemisphere's channels, in µV.
    times_s : array, shape (times,)
        The time of each sample.
    cues_s : array, shape (trials,)
        The time of each trial's cue.
    sides : array, shape (trials,)
        The side attended after the cue: ``"left"`` or ``"right"``.
    baseline_s : pair of float
        The baseline's window, from the cue.

    Returns
    -------
    contralateral, ipsilateral : array, shape (trials, times)
        The mean over each hemisphere's channels, in µV.
    """
    waves = np.stack([left.mean(axis=1, dtype=float), right.mean(axis=1, dtype=float)], axis=1)
    step_s = (times_s[-1] - times_s[0]) / (len(times_s) - 1)
    lags_s = time_axis(baseline_s, 1 / step_s)
    before = around(waves, times_s, cues_s, lags_s[within(lags_s, baseline_s)])
    waves -= before.mean(axis=2, keepdims=True)
    rows, opposite = np.arange(len(waves)), (np.asarray(sides) == "left").astype(int)
    return waves[rows, opposite], waves[rows, 1 - opposite]


def _data_and_rate(
    epochs: EpochsOrArray, sampling_hz: float | None, highest_hz: float = 0.0
) -> tuple[Floats, float]:
    if hasattr(epochs, "get_data"):
        epochs, _, sampling_hz = samples_of(epochs, None, 0.0)
    data = np.asarray(epochs)
    if sampling_hz is None:
        raise InputError("An array needs its sampling_hz.")
    if highest_hz >= sampling_hz / 2:
        raise InputError(f"A rate of {sampling_hz:g} Hz cannot carry {highest_hz:g} Hz.")
    return data.astype(np.result_type(data, np.float32), copy=False), sampling_hz
