"""Epochs reduced to the few analytic samples that the model reads.

Whole epochs of a participant in Experiment 2 would fill gigabytes, so they come a batch at a time.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from sidelong.analysis.gain.settings import PowerSettings
from sidelong.analysis.methods.filters import PassBand, analytic_operator, apply_operator
from sidelong.analysis.pipeline.eeg.trial_eeg import TrialEeg, time_axis, within
from sidelong.analysis.pipeline.results import Unavailable
from sidelong.session.arrays import Array, Floats, Ints
from sidelong.session.errors import InputError

SignalKind = Literal["unfiltered", "high_pass", "alpha"]


class EpochReducer:
    """Reduces epochs to the analytic signal at the samples that are modelled.

    `times_s` holds those samples' times. `course` marks the ones in the time course, and `evoked`
    the ones in the early window.
    """

    def __init__(
        self, settings: PowerSettings, sampling_hz: float, kinds: Iterable[SignalKind]
    ) -> None:
        self.settings, self.epoch_s = settings, time_axis(settings.epoch_s, sampling_hz)
        self._half_s, step = 0.5 / sampling_hz, max(1, round(settings.step_s * sampling_hz))
        regular = np.flatnonzero(np.rint(self.epoch_s * sampling_hz) % step == 0)
        course = np.intersect1d(regular, self._samples(settings.interest_s))
        alpha = np.intersect1d(regular, self._samples(settings.alpha_s))
        evoked = self._samples(settings.evoked_s)
        if not len(alpha):
            raise Unavailable("signal.step_s is longer than signal.alpha_s. Shorten the step.")
        self.picks = np.union1d(course, evoked)
        self.times_s = self.epoch_s[self.picks]
        self.course, self.evoked = (np.isin(self.picks, part) for part in (course, evoked))
        recipes: dict[SignalKind, tuple[Ints, PassBand | None]] = {
            "unfiltered": (self.picks, None),
            "high_pass": (self.picks, (settings.high_pass_hz, None)),
            "alpha": (alpha, settings.alpha_hz),
        }
        count, self._operators = len(self.epoch_s), {}
        try:
            for kind in kinds:
                picks, band_hz = recipes[kind]
                self._operators[kind] = analytic_operator(count, picks, sampling_hz, band_hz)
        except InputError as error:
            raise Unavailable(str(error)) from None

    def _samples(self, window_s: tuple[float, float]) -> Ints:
        span = within(self.epoch_s, (window_s[0], window_s[1] + self._half_s))
        return np.arange(span.start, span.stop)

    def __call__(self, epochs: TrialEeg) -> "ReducedBatch":
        """Reduce these epochs, whose baseline is subtracted in place."""
        data, interest = epochs.data, within(self.epoch_s, self.settings.interest_s)
        data -= epochs.during(self.settings.baseline_s).mean(axis=-1, keepdims=True)
        signals: dict[SignalKind, Array] = {}
        for kind, operator in self._operators.items():
            values = apply_operator(data, operator)
            signals[kind] = np.square(np.abs(values)) if kind == "alpha" else values
        eog_uv = [np.ptp(trace[:, interest], axis=-1) for trace in epochs.eog.values()]
        spans = np.ptp(data[..., interest], axis=-1, keepdims=True)
        return ReducedBatch(
            replace(epochs, data=spans, times_s=np.zeros(1), eog={}),
            np.max([np.zeros(len(epochs)), *eog_uv], axis=0),
            signals,
        )


@dataclass(frozen=True)
class ReducedBatch:
    """What is kept of a batch of epochs."""

    spans: TrialEeg
    """Their rows and channels, with each channel's peak-to-peak voltage as the only sample."""
    eog_uv: Floats
    """Each epoch's largest peak-to-peak voltage in an EOG channel, or zero if there is no EOG."""
    signals: dict[SignalKind, Array]


def join_spans(batches: list[ReducedBatch], lost: Mapping[int, str]) -> tuple[TrialEeg, pd.Series]:
    """Join the batches' `spans` at the channels that are good in all, and their `eog_uv`."""
    reference = Counter(one.spans.reference for one in batches).most_common(1)[0][0]
    parts = [one.spans for one in batches if one.spans.reference == reference]
    channels = [name for name in parts[0].channels if all(name in one.channels for one in parts)]
    lost, bad, bad_in_trial = dict(lost), dict[str, str](), dict[int, tuple[str, ...]]()
    for one in (batch.spans for batch in batches):
        missing = [name for name in one.channels if name not in channels and name not in bad]
        bad |= dict.fromkeys(missing, "not in every session")
        bad |= one.bad_channels
        lost |= one.lost
        bad_in_trial |= one.bad_in_trial
        if one.reference != reference:
            lost |= dict.fromkeys(one.trials.index, "without a working reference")
    if not channels:
        raise Unavailable("No channel is in good order throughout.")
    working = set(channels) - set(reference.split())
    bad = {name: why for name, why in bad.items() if name not in working}
    data = np.concatenate([one.pick(channels).data for one in parts])
    trials = pd.concat([one.trials for one in parts])
    spans = replace(parts[0].pick(channels), data=data, trials=trials)
    spans = replace(
        spans, interpolated={k: v for one in parts for k, v in one.interpolated.items()}
    )
    spans = replace(spans, bad_channels=bad, lost=lost, bad_in_trial=bad_in_trial)
    return spans, pd.concat([pd.Series(one.eog_uv, one.spans.trials.index) for one in batches])


def gather_signal(batches: list[ReducedBatch], kind: SignalKind, clean: TrialEeg) -> Array:
    """One signal of the clean epochs and channels. The batches lose it, which saves memory."""
    sample = batches[0].signals[kind]
    result = np.empty((len(clean), len(clean.channels), sample.shape[-1]), sample.dtype)
    for batch in batches:
        signal = batch.signals.pop(kind)
        places = clean.trials.index.get_indexer(batch.spans.trials.index)
        if len(rows := np.flatnonzero(places >= 0)):
            columns = [batch.spans.channels.index(name) for name in clean.channels]
            result[places[rows]] = signal[rows[:, None], columns]
    return result
