"""Cross-validation within training, so that confidence matches accuracy on held-out trials.

Calibration finds two numbers. The *scale* multiplies a model's log-likelihoods. The *lapse rate* is
the share of trials on which the evidence says nothing. If the held-out trials show no information,
the lapse rate rises and the estimates stay near chance.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import log_softmax

from sidelong.session.arrays import Bools, Floats, Ints

_MOST_TESTED = 60
"""To bound the time of training, only this many trials of a fold are tested: its last ones."""
LAPSES = np.array([0.002, 0.01, 0.02, 0.04, 0.08, 0.16])


def folds(labels: Ints, count: int = 4) -> Iterator[Bools]:
    """A mask of the held-out trials for each fold. Each label is spread evenly over the folds."""
    fold = np.empty(len(labels), int)
    fold[np.argsort(labels, kind="stable")] = np.arange(len(labels)) % count
    return (fold == index for index in range(min(count, len(labels))))


def tested_trials(fold: Bools) -> Ints:
    """The indices of those held-out trials that are tested."""
    return np.flatnonzero(fold)[-_MOST_TESTED:]


def segment_folds(trials: Ints, labels: Ints) -> Iterator[tuple[Bools, Bools]]:
    """For each fold, masks of the segments to train on and to test. No trial is in both."""
    trial_labels = np.zeros(trials.max() + 1, int)
    trial_labels[trials] = labels
    for fold in folds(trial_labels):
        if (tested := np.isin(trials, tested_trials(fold))).any():
            yield ~fold[trials], tested


def calibrate(
    log_right: Callable[[float], Floats],
    chance: float,
    scales: Floats,
    weights: Floats,
    lapses: Floats = LAPSES,
) -> tuple[float, float]:
    """The scale and the lapse rate.

    `log_right(scale)` gives the held-out log-probabilities of the true labels, and `weights` what
    share of a trial each one is. Both results are posterior means over a grid, so a few lucky
    trials do not make the decoder overconfident. Half of the prior is on "no information".
    """
    right = np.exp([log_right(float(scale)) for scale in scales])
    mixed = (1 - lapses[:, None, None]) * right + lapses[:, None, None] * chance
    fits = np.append((np.log(mixed) @ weights).ravel(), weights.sum() * np.log(chance))
    fits[:-1] -= np.log(len(fits) - 1)
    belief = np.exp(log_softmax(fits))
    grid = belief[:-1].reshape(len(lapses), -1)
    lapse = grid.sum(axis=1) @ lapses + belief[-1]
    return float((grid.sum(axis=0) @ scales) / max(grid.sum(), 1e-300)), float(lapse)


def calibrate_scores(scores: Floats, truth: Ints, trials: Ints) -> tuple[float, float]:
    """`calibrate` for held-out (N, classes) scores on any scale; −inf for an absent class.

    The scale is unknown to a factor of 100, so its logarithm is averaged. With few trials, a plain
    mean would follow the largest scales.
    """
    finite = np.isfinite(scores)
    centred = np.where(finite, scores, 0)
    centred -= centred.sum(axis=1, keepdims=True) / finite.sum(axis=1, keepdims=True)
    scales = np.geomspace(0.1, 10, 17) / max(float(centred[finite].std()), 1e-300)
    rows = np.arange(len(truth))
    log_scale, lapse = calibrate(
        lambda log_scale: log_softmax(np.exp(log_scale) * scores, axis=1)[rows, truth],
        float(np.mean(1 / finite.sum(axis=1))),
        np.log(scales),
        1 / np.bincount(trials)[trials],
    )
    return float(np.exp(log_scale)), lapse


def with_lapses(probabilities: Floats, lapse: float) -> Floats:
    """Mix probabilities with chance, along the last axis."""
    mixed: Floats = (1 - lapse) * probabilities + lapse / probabilities.shape[-1]
    return mixed


def to_probabilities(scores: Floats, lapse: float) -> Floats:
    """The softmax of calibrated scores along the last axis, with lapses."""
    odds = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return with_lapses(odds / odds.sum(axis=-1, keepdims=True), lapse)
