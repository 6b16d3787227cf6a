"""Preprocessing, power and event-related potentials, from MNE's objects or arrays in µV."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import fft, signal

from sidelong.analysis.methods.filters import eegfilt_taps, filtered_power
from sidelong.analysis.pipeline.epochs import (
    EpochsOrArray,
    make_trial_eeg,
    samples_of,
    time_axis,
    within,
)
from sidelong.analysis.pipeline.filtering import ContinuousEeg
from sidelong.analysis.pipeline.settings import Preprocessing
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
    """The paper's clean epochs of the good EEG channels, with the rows of `trials` as metadata.

    `trials["onset"]` counts seconds from the first sample. `drop_log` says why a trial was lost.
    """
    import mne

    if "onset" not in trials:
        raise InputError("The trial table needs an onset column, in seconds.")
    settings, trials = settings or Preprocessing(), trials.reset_index(drop=True)
    labels = [raw.ch_names[column] for column in mne.pick_types(raw.info, eeg=True)]

    def read(channels: Sequence[str], start: int, stop: int) -> Floats:
        volts = raw.get_data(channels, start, stop, reject_by_annotation="NaN", verbose="error")
        return np.asarray(volts * 1e6, np.float32)

    recording = ContinuousEeg(read, raw.info["sfreq"], [(0, int(raw.n_times))])
    times_s = time_axis((-margin_s, stimulus_s + margin_s), settings.sampling_hz)
    onsets_s = trials["onset"].to_numpy(float)
    parts = [(recording, slice(None))]
    epochs = make_trial_eeg(parts, trials, onsets_s, labels, [], times_s, (0, stimulus_s), settings)
    epochs = epochs.limited(settings.peak_to_peak_uv, (0, stimulus_s)).require(1)
    return epochs.to_mne(raw.get_montage())


def ssvep_power(
    epochs: EpochsOrArray,
    sampling_hz: float | None = None,
    hz: float = 40.0,
    fwhm_hz: float = 3.0,
    padding_s: float = 0.5,
) -> Floats:
    """Instantaneous power in µV², shaped like the data: a sinusoid of amplitude A gives A².

    The signal is padded with zeros, multiplied in frequency by a Gaussian that is 1 at `hz` and ½
    at `hz` ± `fwhm_hz`/2, and Hilbert-transformed (Cohen, 2014).
    """
    data, rate = _microvolts(epochs, sampling_hz, hz + fwhm_hz)
    return filtered_power(data, rate, padding_s, lambda at: 0.5 ** ((2 * (at - hz) / fwhm_hz) ** 2))


def alpha_power(
    epochs: EpochsOrArray,
    sampling_hz: float | None = None,
    band_hz: tuple[float, float] = (8.0, 12.0),
    padding_s: float = 0.5,
) -> Floats:
    """Instantaneous power in µV² after EEGLAB's `eegfilt`: least-squares FIR, run both ways."""
    data, rate = _microvolts(epochs, sampling_hz, 1.15 * band_hz[1])
    kernel = eegfilt_taps(band_hz, rate, round_down=True)
    return filtered_power(
        data, rate, padding_s, lambda at: np.abs(signal.freqz(kernel, worN=at, fs=rate)[1]) ** 2
    )


def power_spectrum(
    epochs: EpochsOrArray, sampling_hz: float | None = None
) -> tuple[Floats, Floats]:
    """Frequencies, and the trials' mean power (channels, frequencies) in µV², Hann-windowed."""
    data, rate = _microvolts(epochs, sampling_hz)
    window = signal.get_window("hann", data.shape[-1])
    window = (window * 2 / window.sum()).astype(data.dtype)
    total = np.zeros((data.shape[1], data.shape[2] // 2 + 1))
    for trial in data:
        total += np.abs(fft.rfft((trial - trial.mean(axis=1, keepdims=True)) * window)) ** 2
    return fft.rfftfreq(data.shape[-1], 1 / rate), total / len(data)


def around(data: Floats, times_s: Floats, events_s: Floats, lags_s: Floats) -> Floats:
    """Cut (trials, ..., times) again, at `lags_s` from the sample nearest each trial's event."""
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
    """Each trial's contralateral and ipsilateral potential, (trials, times), less its baseline.

    `left` and `right` are the hemispheres' channels as (trials, channels, times). `sides` says
    `left` or `right` for the side attended after the cue, and `baseline_s` counts from the cue.
    """
    waves = np.stack([left.mean(axis=1, dtype=float), right.mean(axis=1, dtype=float)], axis=1)
    step_s = (times_s[-1] - times_s[0]) / (len(times_s) - 1)
    lags_s = time_axis(baseline_s, 1 / step_s)
    before = around(waves, times_s, cues_s, lags_s[within(lags_s, baseline_s)])
    waves -= before.mean(axis=2, keepdims=True)
    rows, opposite = np.arange(len(waves)), (np.asarray(sides) == "left").astype(int)
    return waves[rows, opposite], waves[rows, 1 - opposite]


def _microvolts(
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
