"""From labelled trials to the linear responses, and to how much their onsets jitter."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from sidelong.analysis.decoding.calibration import folds
from sidelong.analysis.decoding.examples import Example, steps_of
from sidelong.analysis.decoding.grid import GRID_HZ, LEAD, STEP
from sidelong.analysis.decoding.linear.fitting import WhiteTrial, fit_weights
from sidelong.analysis.decoding.linear.following import Templates
from sidelong.analysis.decoding.tags import Arrays, Known
from sidelong.analysis.decoding.whitening import Whitener, pooled_autocovariance, whiten_trial
from sidelong.session.arrays import Array, Bools, Floats, Ints
from sidelong.session.design import NONE
from sidelong.session.errors import InputError

_LONGEST_S = 12.0
_MOST_COMPONENTS = 12
_JITTERS_MS = (4.0, 7.0, 12.0, 20.0)
"""The standard deviations that are tried."""
_REACH = 12
"""The longest delay, in grid samples: 47 ms."""
_JITTER_NATS = 10.0
"""How much better jitter must explain held-out trials to be believed."""
_ALIGNMENTS = 3


class LinearTrainer:
    """Whitens the trials once, and aligns them if their onsets jitter."""

    def __init__(self, examples: Sequence[Example], noise_order: int) -> None:
        slopes = [item.slopes[: LEAD + round(_LONGEST_S * GRID_HZ)] for item in examples]
        autocov = pooled_autocovariance(slopes, noise_order, np.empty(0))
        if not np.isfinite(autocov).all():
            raise InputError("No trial is long and whole enough to train on. Check the electrodes.")
        self._known, self._autocov = Known.of(examples), autocov
        whitener = Whitener(autocov, np.ones(autocov.shape[1], bool))
        self._trials = [
            self._whitened(item, whitener, own) for item, own in zip(examples, slopes, strict=True)
        ]
        self._delay_prior: Floats = np.ones(1)
        self._align()

    def fit(self, rows: Bools) -> dict[str, Array]:
        """The arrays of a `LinearEvidence`, from these trials."""
        found = fit_weights([self._trials[n] for n in np.flatnonzero(rows)], self._known)
        parts = {
            f"{kind}_{name}": values
            for kind, weights in found.items()
            for name, values in vars(weights).items()
        }
        each = [values.reshape(-1, values.shape[2]) for values in parts.values()]
        scatter = sum(own.T @ own / ((own**2).sum() + 1e-300) for own in each)
        components = np.linalg.eigh(scatter)[1][:, -_MOST_COMPONENTS:]
        arrays = {name: values @ components for name, values in parts.items()}
        arrays |= {"components": components, "autocov": self._autocov}
        return arrays | self._known.arrays() | {"delay_prior": self._delay_prior}

    def _whitened(self, item: Example, whitener: Whitener, slopes: Floats) -> WhiteTrial:
        white, weights = whiten_trial(whitener, slopes)
        indices = {tag.name: index for index, tag in self._known.match(item.stimulus).items()}
        targets, labelled = np.full(len(weights), -1), np.zeros(len(weights), bool)
        for span in item.spans:
            targets[steps_of(span)], labelled[steps_of(span)] = indices.get(span.target, -1), True
        by_sample = (np.repeat(each, STEP) for each in (weights * labelled, targets))
        return WhiteTrial(white.astype(np.float32), *by_sample, item.stimulus)

    def _align(self) -> None:
        """Move each trial by the delay at which it best fits a model of the others."""
        given, delays = self._trials, np.arange(-_REACH, _REACH + 1)
        labels = np.array([trial.targets[-1] for trial in given])
        priors = -0.5 * (delays * 1000 / GRID_HZ / np.array(_JITTERS_MS)[:, None]) ** 2
        priors -= logsumexp(priors, axis=1, keepdims=True)
        for _ in range(_ALIGNMENTS):
            scores = np.zeros((len(given), len(delays)))
            for fold in folds(labels, 3):
                arrays = self.fit(~fold)
                scores[fold] = [self._fits(given[n], arrays) for n in np.flatnonzero(fold)]
            gains = (logsumexp(scores[:, None] + priors, axis=2) - scores[:, [_REACH]]).sum(axis=0)
            if gains.max() < _JITTER_NATS + 0.01 * len(given):
                return
            prior = priors[gains.argmax()]
            best: Ints = delays[(scores + prior).argmax(axis=1)]
            self._trials = [_earlier(*pair) for pair in zip(given, best.tolist(), strict=True)]
            likely = np.exp(prior[prior > prior.max() - 4])
            self._delay_prior = likely / likely.sum()

    def _fits(self, trial: WhiteTrial, arrays: Arrays) -> Floats:
        """The log-likelihood of each delay, if the target is what it was."""
        names = [self._known.tags[n].name if n >= 0 else NONE for n in np.unique(trial.targets)]
        count, own = len(trial.white), np.unique(trial.targets, return_inverse=True)[1]
        templates = Templates(arrays, trial.shown, names)(-_REACH, count + 2 * _REACH)
        white = trial.white @ arrays["components"].astype(np.float32)
        rows = np.arange(count) + np.arange(2 * _REACH + 1)[::-1, None]
        moved = templates[rows, own]
        return np.asarray(np.vecdot(moved, white - moved / 2) @ trial.weights)


def _earlier(trial: WhiteTrial, samples: int) -> WhiteTrial:
    """What comes from beyond its ends has no weight."""
    rows = np.arange(len(trial.white)) + samples
    inside = (rows >= 0) & (rows < len(rows))
    white, weights = (each.take(rows, axis=0, mode="clip") for each in (trial.white, trial.weights))
    return replace(trial, white=white, weights=weights * inside)
