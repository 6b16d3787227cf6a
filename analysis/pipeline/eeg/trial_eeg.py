"""EEG cut into trials: referencing, rejection, and a record of what was left out and why."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from sidelong.analysis.pipeline.eeg.filtering import ContinuousEeg, cut_epochs
from sidelong.analysis.pipeline.eeg.interpolation import spline_weights, why_not_interpolated
from sidelong.analysis.pipeline.eeg.referencing import (
    AS_RECORDED,
    chosen_reference,
    implicit_reference,
    rereference,
)
from sidelong.analysis.pipeline.preprocessing import Preprocessing
from sidelong.analysis.pipeline.results import Unavailable
from sidelong.session.arrays import Bools, Floats
from sidelong.session.errors import InputError

if TYPE_CHECKING:
    import mne

OVER_LIMIT = "over the peak-to-peak limit"
FLAT = "flat or missing"
NOT_INTERPOLATED = "; not interpolated: "
DEAD_SHARE = 0.2
"""A channel that is flat or missing in more than this share of trials is left out."""


def time_axis(window_s: tuple[float, float], sampling_hz: float) -> Floats:
    """The sample times from a window's start to its end, both included. One is at zero."""
    first, last = (round(edge * sampling_hz) for edge in window_s)
    return np.arange(first, last + 1) / sampling_hz


def within(times_s: Floats, window_s: tuple[float, float]) -> slice:
    """The samples from a window's start up to, but not including, its end."""
    first, last = np.searchsorted(times_s, np.array(window_s) - 1e-9)
    if first == last:
        raise Unavailable(
            f"The window from {window_s[0]:g} to {window_s[1]:g} s holds no sample of the epochs "
            f"({times_s[0]:g} to {times_s[-1]:g} s). Change its setting."
        )
    return slice(int(first), int(last))


def subtract_baseline(data: Floats, times_s: Floats, window_s: tuple[float, float]) -> Floats:
    """Subtract from each curve of (..., times) its mean in a window."""
    return np.asarray(data - data[..., within(times_s, window_s)].mean(axis=-1, keepdims=True))


@dataclass(frozen=True)
class TrialEeg:
    """The EEG of the trials that are left after rejection, as (trials, channels, times) in µV."""

    data: Floats
    times_s: Floats
    sampling_hz: float
    channels: tuple[str, ...]
    trials: pd.DataFrame
    """These trials' rows of `Participant.trials`, with that table's index."""
    eog: Mapping[str, Floats] = field(default_factory=dict)
    """Each EOG channel as (trials, times): filtered, and neither corrected nor re-referenced."""
    reference: str = AS_RECORDED
    """What the EEG is referenced to, in the words of the methods paragraph."""
    bad_channels: Mapping[str, str] = field(default_factory=dict)
    """The channels left out, with the reason."""
    lost: Mapping[int, str] = field(default_factory=dict)
    """The trials that were left out, by their index in the table, with the reason."""
    bad_in_trial: Mapping[int, tuple[str, ...]] = field(default_factory=dict)
    """For each trial that was rejected for its EEG, the channels that caused it."""
    interpolated: Mapping[str, str] = field(default_factory=dict)
    """The bad channels that were interpolated, with the reason why they were bad."""
    implicit_reference: str = ""
    """The recording's own reference electrode, if it was added as a channel."""

    def __len__(self) -> int:
        return len(self.data)

    def during(self, window_s: tuple[float, float]) -> Floats:
        """The data from a window's start up to its end."""
        return self.data[..., within(self.times_s, window_s)]

    def reject(self, bad: Bools, reason: str) -> "TrialEeg":
        """Leave out these trials. The report counts them under `reason`.

        `bad` is (trials,), or (trials, channels) to say which channels were at fault.
        """
        bad, bad_in_trial = np.asarray(bad, bool), dict(self.bad_in_trial)
        if bad.ndim == 2:
            labels = np.array(self.channels)
            for row, channels in zip(self.trials.index, bad, strict=True):
                if channels.any():
                    bad_in_trial[row] = tuple(labels[channels].tolist())
            bad = np.asarray(bad.any(axis=1))
        lost = {**self.lost, **dict.fromkeys(self.trials.index[bad], reason)}
        kept = slice(None) if not bad.any() else ~bad  # a slice copies nothing
        eog = {label: data[kept] for label, data in self.eog.items()}
        eeg = replace(self, data=self.data[kept], trials=self.trials[kept], eog=eog)
        return replace(eeg, lost=lost, bad_in_trial=bad_in_trial)

    def only(self, rows: pd.Index) -> "TrialEeg":
        """Keep the trials that have these indices in the table."""
        return self.reject(~self.trials.index.isin(rows), "of another level")

    def reject_over(self, peak_to_peak_uv: float, window_s: tuple[float, float]) -> "TrialEeg":
        """Reject trials in which a channel spans more than this in the window. 0 is no limit."""
        if not peak_to_peak_uv:
            return self
        return self.reject(np.ptp(self.during(window_s), axis=-1) > peak_to_peak_uv, OVER_LIMIT)

    def pick(self, channels: Sequence[str], at_least: int = 1) -> "TrialEeg":
        """Keep these channels, in this order. Those that are missing or bad are skipped."""
        found = tuple(label for label in channels if label in self.channels)
        if len(found) < at_least:
            raise Unavailable(
                f"This needs at least {at_least} of the channels {', '.join(channels)}, and the "
                f"recording has {', '.join(found) or 'none of them'} in good order."
            )
        if found == self.channels:
            return self
        columns = [self.channels.index(label) for label in found]
        return replace(self, data=self.data[:, columns], channels=found)

    def to_mne(self, montage: Any) -> "mne.EpochsArray":
        """As MNE's `Epochs`, with the trials' rows as metadata and the lost ones in `drop_log`."""
        import mne

        info = mne.create_info(list(self.channels), self.sampling_hz, "eeg")
        lost = {row: (why, *self.bad_in_trial.get(row, ())) for row, why in self.lost.items()}
        return mne.EpochsArray(
            self.data * 1e-6,
            info.set_montage(montage, on_missing="ignore", verbose="error"),
            tmin=self.times_s[0],
            metadata=self.trials,
            selection=self.trials.index.to_numpy(),
            drop_log=tuple(lost.get(row, ()) for row in range(len(self) + len(lost))),
            verbose="error",
        )

    def require(self, count: int, what: str = "trials") -> "TrialEeg":
        """These trials, if there are `count` of them. If not, say what was lost and the remedy."""
        if len(self) >= count:
            return self
        reasons = pd.Series(list(self.lost.values()), dtype=str).value_counts()
        message = f"Too few {what} are left: {len(self)}, and min_trials asks for {count}."
        if len(reasons):
            message += f" Lost: {'; '.join(f'{n} {why}' for why, n in reasons.items())}."
        if OVER_LIMIT in reasons:
            message += (
                " Raise preprocessing.peak_to_peak_uv, or list the channels that cost most trials"
                " in bad_channels."
            )
        raise Unavailable(message)


def make_trial_eeg(
    parts: Sequence[tuple[ContinuousEeg, slice]],
    trials: pd.DataFrame,
    events_s: Floats,
    eeg: Sequence[str],
    eog: Sequence[str],
    times_s: Floats,
    clean_s: tuple[float, float],
    settings: Preprocessing,
    bad: Mapping[str, str] = MappingProxyType({}),
) -> TrialEeg:
    """Filter, cut, correct, interpolate and re-reference, in that order.

    `parts` pairs each recording with its rows of `trials`. The `bad` channels, which come with the
    reason, are not read.
    """
    labels = [name for name in (*eeg, *eog) if name not in bad]
    data = np.zeros((len(trials), len(labels), len(times_s)), np.float32)
    recorded, dead = np.zeros(len(trials), bool), np.zeros(data.shape[:2], bool)
    for recording, rows in parts:
        recorded[rows], dead[rows] = cut_epochs(
            recording, labels, events_s[rows], times_s, clean_s, settings, data[rows]
        )
        if recording.correct:
            recording.correct(data[rows], labels)
    # A trial in which every channel is missing says nothing about any one of them.
    recorded &= ~dead.all(axis=1)
    working = dead[recorded].sum(axis=0) <= DEAD_SHARE * recorded.sum()
    is_eeg = np.isin(labels, eeg)
    working |= is_eeg & settings.ica  # ICA has mixed them all, so a flat one spoils its trial
    good = np.flatnonzero(working & is_eeg)
    if not len(good):
        raise Unavailable("Every channel that this needs is flat or missing.")
    eyes = {labels[n]: data[:, n].copy() for n in np.flatnonzero(working & ~is_eeg)}
    bad = {**bad, **{labels[n]: FLAT for n in np.flatnonzero(~working)}}
    data = data if len(good) == len(labels) else data[:, good]
    channels = tuple(labels[column] for column in good)
    epochs = TrialEeg(data, times_s, settings.sampling_hz, channels, trials, eyes, AS_RECORDED, bad)
    epochs = epochs.reject(~recorded, "without a whole recording")
    epochs = epochs.reject(dead[recorded][:, good], "with a flat or missing channel")
    implicit = implicit_reference(channels, bad, {one.reference for one, _ in parts}, settings)
    epochs = _completed(epochs, eeg, implicit, settings)
    reference = chosen_reference(settings.reference, len(epochs.channels) - bool(implicit))
    return replace(epochs, reference=rereference(epochs.data, epochs.channels, reference))


def _completed(
    epochs: TrialEeg, eeg: Sequence[str], implicit: str, settings: Preprocessing
) -> TrialEeg:
    """Add the `implicit` reference as zeros, and interpolate the bad ones of the channels `eeg`."""
    bad = {name: why for name, why in epochs.bad_channels.items() if name != implicit}
    good, interpolated = [*epochs.channels, *filter(None, [implicit])], {}
    for name in [name for name in eeg if name in bad] if settings.interpolate else ():
        if why := why_not_interpolated(name, good, settings.interpolate_from):
            bad[name] += NOT_INTERPOLATED + why
        else:
            interpolated[name] = bad.pop(name)
    if not (implicit or interpolated):
        return replace(epochs, bad_channels=bad)
    channels = [name for name in dict.fromkeys((*eeg, *good)) if name in {*good, *interpolated}]
    data = np.zeros((len(epochs), len(channels), len(epochs.times_s)), np.float32)
    data[:, list(map(channels.index, epochs.channels))] = epochs.data
    if interpolated:
        weights = spline_weights(list(interpolated), good)[:, : len(epochs.channels)]
        data[:, list(map(channels.index, interpolated))] = weights @ epochs.data
    epochs = replace(epochs, data=data, channels=tuple(channels), bad_channels=bad)
    return replace(epochs, interpolated=interpolated, implicit_reference=implicit)


EpochsOrArray: TypeAlias = "mne.BaseEpochs | Floats"


def samples_of(
    epochs: EpochsOrArray, sampling_hz: float | None, start_s: float
) -> tuple[Floats, Floats, float]:
    """A user's epochs as (trials, channels, times) in µV, with their times and sampling rate.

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
