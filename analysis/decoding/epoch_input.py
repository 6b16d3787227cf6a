"""Epochs from the user, as MNE `Epochs` or as an array, in the form that the decoder reads."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.signal.channels import ChannelSelector
from sidelong.analysis.decoding.signal.grid import GRID_HZ, LEAD, STEP, Resampler
from sidelong.session.arrays import Floats
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import Design, Row, Shown
from sidelong.session.errors import InputError
from sidelong.session.storage.channels import ChannelKind, EegChannels, standard_label

_LEAST_BEFORE_PROBE_S = 0.12
_resampler = lru_cache(maxsize=4)(Resampler)


@dataclass(frozen=True, eq=False)
class InputEpoch:
    """One epoch of EEG. Its time 0 is the onset of the stimuli, or of a probe."""

    eeg_uv: Floats
    """(channels, times)"""
    layout: EegChannels
    tmin_s: float
    row: Row = field(default_factory=dict)
    """Its row of the trial table, if there is one."""

    def example(self, design: Design, settings: DecoderSettings) -> Example:
        """Resample and reference it as the live decoder would. The example has no labels."""
        if design.probes and self.tmin_s > -_LEAST_BEFORE_PROBE_S:
            raise InputError(
                f"The epochs must begin at least {_LEAST_BEFORE_PROBE_S} s before the stimulus, "
                f"but tmin_s is {self.tmin_s:g}."
            )
        stimulus = design.shown(self.row)
        if design.probes:
            stimulus = Shown(probes_s=[0.0], contrast_percent=stimulus.contrast_percent)
        rate, eeg = self.layout.sampling_hz, np.where(np.isinf(self.eeg_uv), np.nan, self.eeg_uv).T
        end_s = np.fmin(len(eeg) / rate + self.tmin_s, stimulus.duration_s)
        if (grid_samples := int(end_s * GRID_HZ + 1e-6)) < 2 * LEAD:
            raise InputError("The epochs, and the trials, must last at least 0.25 s after time 0.")
        resample, selector = _resampler(rate), ChannelSelector(self.layout, design, settings)
        step_ends_s = np.arange(STEP - 1 - LEAD, grid_samples, STEP) / GRID_HZ - self.tmin_s
        slopes = resample(np.ascontiguousarray(eeg, float), (step_ends_s * rate).tolist())
        return Example(selector(slopes, self.layout.bad), selector.channels, stimulus, ())


def mne_parts(X: Any) -> Sequence[mne.BaseEpochs]:
    """The `Epochs` objects that X consists of, if any. scikit-learn splits one into a list."""
    parts = X if isinstance(X, list | tuple) else [X]
    return parts if all(isinstance(part, mne.BaseEpochs) for part in parts) else ()


def from_mne(parts: Sequence[mne.BaseEpochs]) -> list[InputEpoch]:
    """Take the EEG channels, converted from volts, with the bad channels and the metadata."""
    found = []
    for epochs in parts:
        picks = mne.pick_types(epochs.info, eeg=True, exclude=())
        if not len(picks):
            raise InputError("The epochs have no channel of type EEG.")
        volts = epochs.get_data(picks, verbose="error")  # drops bad epochs, and their metadata
        labels = [standard_label(epochs.ch_names[pick]) for pick in picks]
        layout = _layout(labels, epochs.info["sfreq"], [*map(standard_label, epochs.info["bads"])])
        rows = [{}] * len(volts) if epochs.metadata is None else epochs.metadata.to_dict("records")
        for eeg, row in zip(volts, rows, strict=True):
            found.append(InputEpoch(1e6 * eeg, layout, float(epochs.tmin), row))
    return found


def from_array(X: ArrayLike, sampling_hz: float | None, tmin_s: float) -> list[InputEpoch]:
    """Take (trials, channels, times) as it is. The channels are named by number, from `0`."""
    eeg = np.asarray(X, float)
    if eeg.ndim != 3 or not eeg.size:
        raise InputError(f"X must be (trials, channels, times), but its shape is {eeg.shape}.")
    if sampling_hz is None or not 0 < sampling_hz < math.inf:
        raise InputError(f"An array needs a sampling_hz above 0, but it is {sampling_hz}.")
    layout = _layout([str(number) for number in range(eeg.shape[1])], sampling_hz)
    return [InputEpoch(epoch, layout, tmin_s) for epoch in eeg]


def _layout(labels: Sequence[str], sampling_hz: float, bad: Sequence[str] = ()) -> EegChannels:
    kinds: tuple[ChannelKind, ...] = tuple("eeg" for _ in labels)
    return EegChannels(tuple(labels), kinds, (1.0,) * len(labels), sampling_hz, tuple(bad))
