"""Epochs as a user hands them to the Python API: MNE's, or an array."""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from sidelong.session.arrays import Floats
from sidelong.session.errors import InputError

if TYPE_CHECKING:
    import mne

EpochsOrArray: TypeAlias = "mne.BaseEpochs | Floats"


def samples_of(
    epochs: EpochsOrArray, sampling_hz: float | None, start_s: float
) -> tuple[Floats, Floats, float]:
    """(trials, channels, times) in µV, the times, and their rate.

    MNE's `Epochs` give their good EEG channels. An array needs its rate and its first time.
    """
    if hasattr(epochs, "get_data") and hasattr(epochs, "info"):
        if "eeg" not in epochs:
            raise InputError("The epochs have no EEG channel.")
        data, sampling_hz = epochs.get_data("eeg", units="uV"), float(epochs.info["sfreq"])
        start_s = float(getattr(epochs, "tmin", 0))
    else:
        data = np.asarray(epochs, float)
    if sampling_hz is None or not sampling_hz > 0:
        raise InputError("An array needs its sampling_hz.")
    if data.ndim != 3 or not data.size:
        raise InputError(f"Give (trials, channels, times); these data are {data.shape}.")
    if not np.isfinite(data).all():
        raise InputError("Some samples are not numbers. Leave out their trials or channels.")
    return data, start_s + np.arange(data.shape[-1]) / sampling_hz, sampling_hz
