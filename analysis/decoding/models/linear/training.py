"""From labelled trials to the linear responses, and to how much their onsets jitter."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from sidelong.analysis.decoding.examples import Example, steps_of
from sidelong.analysis.decoding.models.calibration import folds
from sidelong.analysis.decoding.models.linear.fitting import WhiteTrial, fit_weights
from sidelong.analysis.decoding.models.linear.following import Templates
from sidelong.analysis.decoding.models.linear.regressors import HARMONICS
from sidelong.analysis.decoding.models.tags import Arrays, Known
from sidelong.analysis.decoding.signal.grid import GRID_HZ, LEAD, STEP
from sidelong.analysis.decoding.signal.whitening import (
    Whitener,
    lagged_covariance,
    only_bursts,
    whiten_trial,
    without_lines,
)
from sidelong.session.arrays import Array, Bools, Floats, Ints
from sidelong.session.design import NONE
from sidelong.session.errors import InputError

_MOST_SAMPLES = 12 * GRID_HZ
"""Of a trial, from where its target is first known."""
_BUILD_UP = round(0.2 * GRID_HZ)
_MOST_COMPONENTS = 12
_JITTERS_MS = (4.0, 7.0, 12.0, 20.0)
"""The standard deviations that are tried."""
_REACH = 12
"""The longest delay, in grid samples: 47 ms."""
_JITTER_NATS, _JITTER_SHARE = 10.0, 0.2
"""To be believed, jitter must add this much to the held-out trials' log-likelihood, and this
share of all that the response adds."""
_ALIGNMENTS = 3


class LinearTrainer:
    """Whitens the trials once."""

    def __init__(self, examples: Sequence[Example]) -> None:
        ends = (steps_of(item.spans[0]).start * STEP + _MOST_SAMPLES for item in examples)
        slopes = [item.slopes[: LEAD + end] for item, end in zip(examples, ends, strict=True)]
        noise = lagged_covariance(_backgrounds(examples, slopes), LEAD)
        if not np.isfinite(noise).all():
            raise InputError("No trial is long and whole enough to train on. Check the electrodes.")
        self._known, self._noise = Known.of(examples), noise
        whitener = Whitener(noise, np.ones(noise.shape[1], bool))
        self._trials = [
            self._whitened(item, whitener, own) for item, own in zip(examples, slopes, strict=True)
        ]
        self._delay_prior: Floats = np.ones(1)

    def fit(self, rows: Bools, shared_only: bool = False) -> dict[str, Array]:
        """The arrays of a `LinearEvidence`, from these trials."""
        trials = [self._trials[n] for n in np.flatnonzero(rows)]
        found = fit_weights(trials, self._known, shared_only)
        parts = {
            f"{kind}_{name}": values
            for kind, weights in found.items()
            for name, values in vars(weights).items()
        }
        each = [values.reshape(-1, values.shape[2]) for values in parts.values()]
        scatter = sum(own.T @ own / ((own**2).sum() + 1e-300) for own in each)
        components = np.linalg.eigh(scatter)[1][:, -_MOST_COMPONENTS:]
        arrays = {name: values @ components for name, values in parts.items()}
        arrays |= {"components": components, "noise": self._noise}
        return arrays | self._known.arrays() | {"delay_prior": self._delay_prior}

    def _whitened(self, item: Example, whitener: Whitener, slopes: Floats) -> WhiteTrial:
        white, weights = whiten_trial(whitener, slopes)
        indices = {tag.name: index for index, tag in self._known.match(item.stimulus).items()}
        targets, labelled = np.full(len(weights), -1), np.zeros(len(weights), bool)
        for span in item.spans:
            targets[steps_of(span)], labelled[steps_of(span)] = indices.get(span.target, -1), True
        weights = np.repeat(only_bursts(weights) * labelled, STEP)
        return WhiteTrial(
            white.astype(np.float32), weights, np.repeat(targets, STEP), item.stimulus
        )

    def align(self) -> None:
        """If onsets jitter, move each trial to where it best fits a model of the others.

        That model has only what stimuli share. One's own part would take up its trials' delays.
        """
        given, delays = self._trials, np.arange(-_REACH, _REACH + 1)
        labels = np.array([trial.targets[-1] for trial in given])
        priors = -0.5 * (delays * 1000 / GRID_HZ / np.array(_JITTERS_MS)[:, None]) ** 2
        priors -= logsumexp(priors, axis=1, keepdims=True)
        for _ in range(_ALIGNMENTS):
            scores = np.zeros((len(given), len(delays)))
            for fold in folds(labels, 3):
                arrays = self.fit(~fold, shared_only=True)
                scores[fold] = [self._fits(given[n], arrays) for n in np.flatnonzero(fold)]
            gains = (logsumexp(scores[:, None] + priors, axis=2) - scores[:, [_REACH]]).sum(axis=0)
            explained = scores[:, _REACH].sum() + gains.max()
            if explained < 0 or gains.max() < _JITTER_NATS + _JITTER_SHARE * explained:
                return
            prior = priors[gains.argmax()]
            best: Ints = delays[(scores + prior).argmax(axis=1)]
            self._trials = [_earlier(*pair) for pair in zip(given, best.tolist(), strict=True)]
            likely = np.exp(prior[prior > prior.max() - 4])
            self._delay_prior = likely / likely.sum()
            if gains.argmax() == 0:
                return

    def _fits(self, trial: WhiteTrial, arrays: Arrays) -> Floats:
        """The log-likelihood of each delay, if the target is what it was."""
        names = [self._known.tags[n].name if n >= 0 else NONE for n in np.unique(trial.targets)]
        count, own = len(trial.white), np.unique(trial.targets, return_inverse=True)[1]
        templates = Templates(arrays, trial.shown, names)(-_REACH, count + 2 * _REACH)
        white = trial.white @ arrays["components"].astype(np.float32)
        rows = np.arange(count) + np.arange(2 * _REACH + 1)[::-1, None]
        moved = templates[rows, own]
        return np.asarray(np.vecdot(moved, white - moved / 2) @ trial.weights)


def _backgrounds(examples: Sequence[Example], slopes: Sequence[Floats]) -> list[Floats]:
    """The trials without their steady responses, which a whitening filter would learn to cancel.

    What differs between trials of one target stays, since to this model it is noise.
    """
    alike: dict[tuple[Any, ...], list[Floats]] = {}
    for item, own in zip(examples, slopes, strict=True):
        key = item.stimulus.tags, *(span.target for span in item.spans)
        alike.setdefault(key, []).append(own)
    found = []
    for (tags, *_), trials in alike.items():
        rates = [tag.hz * n for tag in tags for n in range(1, HARMONICS + 1)]
        if len(lines_hz := np.unique(np.round([hz for hz in rates if 0 < hz < GRID_HZ / 2], 2))):
            length = sorted(map(len, trials))[len(trials) // 4]
            rows = slice(min(LEAD + _BUILD_UP, length // 3), length)
            steady = np.array([own[rows] for own in trials if len(own) >= length])
            mean = np.nan_to_num(steady).mean(axis=0)
            trials = list(steady - mean + without_lines(mean, lines_hz, np.ones((len(mean), 1))))
        found += trials
    return found


def _earlier(trial: WhiteTrial, samples: int) -> WhiteTrial:
    """What comes from beyond its ends has no weight."""
    rows = np.arange(len(trial.white)) + samples
    inside = (rows >= 0) & (rows < len(rows))
    white, weights = (each.take(rows, axis=0, mode="clip") for each in (trial.white, trial.weights))
    return replace(trial, white=white, weights=weights * inside)
