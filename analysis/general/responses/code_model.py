"""The response to codes, as a sum of overlapping responses to their edges or levels.

The EEG is regressed on the events of the attended code, and on those of all ignored codes, at each
lag (Lalor et al., 2006; Thielen et al., 2015).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from sidelong.analysis.general.responses import consistency
from sidelong.analysis.general.tag_settings import CodeSettings
from sidelong.session.arrays import Floats, Ints
from sidelong.session.design import Span, StimulusTag

KINDS = {"edges": ("rising edge", "falling edge"), "levels": ("level",)}
_SAMPLES_PER_CYCLE = 3
"""The data are decimated as far as leaves this many samples in a cycle of the highest frequency."""


def code_events(
    tags: Sequence[StimulusTag], spans: Sequence[Span], clock_s: Floats, events: str
) -> Floats:
    """One trial's events at its samples, as (attended and ignored, kinds, times).

    `clock_s` is the stimuli's time at each sample. An event between two samples is shared by both.
    """
    result = np.zeros((2, len(KINDS[events]), len(clock_s) + 1))
    for tag in (tag for tag in tags if tag.code):
        times_s = np.arange(int(clock_s[-1] * tag.code_hz) + 1) / tag.code_hz
        digits = np.frombuffer(tag.code.encode(), np.uint8) - float(ord("0"))
        levels = np.resize(digits / digits.max(), len(times_s))
        changes = np.diff(levels, prepend=0)
        sizes = np.maximum([changes, -changes], 0) if events == "edges" else levels[None]
        ignored = np.ones(len(times_s), int)
        for span in (span for span in spans if span.target == tag.name):
            ignored[(times_s >= span.start_s) & (times_s < span.stop_s)] = 0
        late, samples = np.modf(np.interp(times_s, clock_s, np.arange(len(clock_s))))
        for step, share in enumerate((1 - late, late)):
            at = ignored, np.arange(len(sizes))[:, None], samples.astype(int) + step
            np.add.at(result, at, sizes * share)
    return result[..., :-1]


@dataclass(frozen=True)
class CodeTrial:
    """One trial's events and EEG, filtered alike and decimated, without the onset's response."""

    lagged: Floats
    """A view of the events, as (times, attended and ignored, kinds, lags)."""
    eeg: Floats
    """(times, channels), around zero."""
    lags_s: Floats

    @classmethod
    def of(cls, events: Floats, eeg: Floats, rate: float, settings: CodeSettings) -> "CodeTrial":
        """Prepare `code_events` and the EEG (channels, times), both sampled at `rate`."""
        step = max(int(rate / settings.highest_hz / _SAMPLES_PER_CYCLE), 1)
        cutoff_hz = min(settings.highest_hz, 0.45 * rate)
        taps = signal.firwin(2 * round(4 * rate / cutoff_hz) + 1, cutoff_hz, fs=rate)
        events, eeg = (
            signal.fftconvolve(one, taps.reshape(*[1] * (one.ndim - 1), -1), "same", axes=-1)
            for one in (events * step, eeg - eeg.mean(axis=1, keepdims=True))
        )
        lags = round(settings.length_s * rate / step) + 1
        padded = np.pad(events[..., ::step], ((0, 0), (0, 0), (lags - 1, 0))).astype(np.float32)
        lagged = np.moveaxis(sliding_window_view(padded, lags, axis=-1)[..., ::-1], 2, 0)
        first = min(round(settings.skip_s * rate / step), len(lagged) // 3)
        kept = eeg[:, ::step].T[first:].astype(np.float32)
        return cls(lagged[first:], kept - kept.mean(axis=0), np.arange(lags) * step / rate)

    def regressors(self) -> Floats:
        """(times, regressors), around zero. The attended code's come first."""
        flat = self.lagged.reshape(len(self.lagged), -1)
        return np.asarray(flat - flat.mean(axis=0))


class Moments(NamedTuple):
    """XᵀX and Xᵀy of some trials, from which the regression is solved."""

    xx: Floats
    xy: Floats

    @classmethod
    def of(cls, trials: Sequence[CodeTrial]) -> "Moments":
        """Add up these trials."""
        xx = xy = np.zeros(())
        for trial in trials:
            x = trial.regressors()
            xx, xy = xx + x.T @ x, xy + x.T @ trial.eeg
        return cls(xx, xy)

    def penalised(self, ridge: float) -> Floats:
        """XᵀX with the ridge penalty. A regressor that is always zero gets a weight of zero."""
        sizes = np.diag(self.xx)
        return np.asarray(self.xx + np.diag(np.where(sizes > 0, ridge * sizes, 1)))

    def weights(self, ridge: float) -> Floats:
        """The responses in µV for an event, as (regressors, channels)."""
        return np.linalg.solve(self.penalised(ridge), self.xy)


@dataclass(frozen=True)
class HeldOut:
    """How each trial compares with the responses of the other folds. Trials are the first axis."""

    moments: Moments
    correlation: Floats
    """Between the predicted and the recorded EEG, at each channel."""
    explained: Floats
    """The share of the variance at the sites that the prediction takes away."""
    ignored_uv: Floats
    """The root mean square at the sites of the response to one ignored code."""
    difference_uv: Floats
    """How much larger that is for the attended code."""
    p: float
    """For any response to the codes, corrected for the number of channels."""


def cross_validate_codes(
    trials: Sequence[CodeTrial], sites: Sequence[int], folds: int, ridge: float
) -> HeldOut:
    """Predict each of `folds` consecutive parts of the trials from the others."""
    parts: list[Ints] = np.array_split(np.arange(len(trials)), min(folds, len(trials)))
    each = [Moments.of([trials[n] for n in part]) for part in parts]
    total = Moments(*(np.sum(arrays, axis=0) for arrays in zip(*each, strict=True)))
    decorrelate = np.linalg.inv(np.linalg.cholesky(total.penalised(ridge))).astype(np.float32)
    usual = _mean_attended(trials)
    series = np.full((4, len(trials), len(usual), len(sites)), np.nan)
    correlation, explained, responses = [], [], []
    for part, own in zip(parts, each, strict=True):
        weights = Moments(total.xx - own.xx, total.xy - own.xy).weights(ridge).astype(np.float32)
        shape = sum(np.split(weights[:, sites], 2))  # favours neither attended nor ignored
        for n in part:
            x, eeg = trials[n].regressors(), trials[n].eeg
            predicted, (attended, ignored) = x @ weights, np.split(x, 2, axis=1)
            directions = (consistency.unit_length(one.T) for one in (predicted, eeg))
            correlation.append(np.vecdot(*directions))
            at_sites = eeg[:, sites]
            explained.append(1 - (at_sites - predicted[:, sites]).var() / at_sites.var())
            events = attended, attended - usual[: len(x)], attended + ignored
            series[:, n, : len(x)] = at_sites, *(one @ shape for one in events)
            # In the slopes, alpha and slow waves weigh less.
            responses.append((decorrelate @ (x[1:].T @ np.diff(eeg, axis=0))).T)
    p = consistency.consistency_p([consistency.unit_length(np.array(responses))])
    amplitudes_uv = _amplitudes_uv(*series)
    return HeldOut(
        total, np.array(correlation), np.array(explained), *amplitudes_uv, consistency.best_p(p)
    )


def _mean_attended(trials: Sequence[CodeTrial]) -> Floats:
    """The attended code's regressors at each time, averaged over the trials that last so long."""
    lengths = np.array([len(trial.eeg) for trial in trials])
    total = np.zeros((lengths.max(), trials[0].lagged[0, 0].size), np.float32)
    for trial in trials:
        total[: len(trial.eeg)] += trial.regressors()[:, : total.shape[1]]
    total /= (lengths > np.arange(len(total))[:, None]).sum(axis=1, keepdims=True)
    return total


def _amplitudes_uv(
    eeg: Floats, attended: Floats, unusual: Floats, together: Floats
) -> tuple[Floats, Floats]:
    """Each trial's share in the ignored amplitude, and in the attended one's excess over it.

    The arrays are (trials, times, sites): the EEG, and the predictions for the attended code, for
    its departure from the mean trial's, and for all codes. The excess is fitted to that departure,
    so that nothing that every trial evokes can pass for an effect of the target.
    """
    size_uv = np.sqrt(np.nanmean(attended**2))
    excess = _slopes(eeg - np.nanmean(eeg, axis=0), unusual)
    return size_uv * _slopes(eeg - excess.mean() * attended, together), size_uv * excess


def _slopes(y: Floats, x: Floats) -> Floats:
    """A value for each trial, whose mean is the slope of y on x over all trials."""
    xy, xx = np.nansum(x * y, axis=(1, 2)), np.nansum(x * x, axis=(1, 2))
    if not xx.any():
        return np.zeros(len(xx))
    slope = xy.sum() / xx.sum()
    return np.asarray(slope + (xy - slope * xx) / xx.mean())
