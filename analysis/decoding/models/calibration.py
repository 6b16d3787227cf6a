"""Scaling evidence so that confidence matches accuracy on trials that were held out."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import log_softmax

from sidelong.session.arrays import Bools, Floats, Ints

FOLDS = 4
_MOST_HELD_OUT = 60
_LAPSES = np.array([0.002, 0.01, 0.02, 0.04, 0.08, 0.16])


def folds(labels: Ints, count: int = FOLDS) -> Iterator[Bools]:
    """Masks of held-out trials, which deal each label's trials out in turn."""
    fold = np.empty(len(labels), int)
    fold[np.argsort(labels, kind="stable")] = np.arange(len(labels)) % count
    return (fold == index for index in range(min(count, len(labels))))


def held_out(trials: Ints, labels: Ints) -> Iterator[tuple[Bools, Bools]]:
    """For pieces of trials, in each fold: those to train on, and its last trials' to test."""
    of_trial = np.zeros(trials.max() + 1, int)
    of_trial[trials] = labels
    for fold in folds(of_trial):
        if (tested := np.isin(trials, np.flatnonzero(fold)[-_MOST_HELD_OUT:])).any():
            yield ~fold[trials], tested


def calibrate(
    log_right: Callable[[float], Floats], chance: float, scales: Floats, weights: Floats
) -> tuple[float, float]:
    """The scale of the evidence, and the share of trials on which it says nothing (the lapse).

    `log_right(scale)` gives the held-out log-probabilities of the true labels, and `weights` what
    share of a trial each one is. Both results are posterior means over a grid, so a few lucky
    trials do not make the decoder sure of itself. Half of the prior is on "no information".
    """
    right = np.exp([log_right(float(scale)) for scale in scales])
    mixed = (1 - _LAPSES[:, None, None]) * right + _LAPSES[:, None, None] * chance
    fits = np.append((np.log(mixed) @ weights).ravel(), weights.sum() * np.log(chance))
    fits[:-1] -= np.log(len(fits) - 1)
    belief = np.exp(log_softmax(fits))
    grid = belief[:-1].reshape(len(_LAPSES), -1)
    lapse = grid.sum(axis=1) @ _LAPSES + belief[-1]
    return float((grid.sum(axis=0) @ scales) / max(grid.sum(), 1e-300)), float(lapse)


def calibrate_scores(scores: Floats, truth: Ints, trials: Ints) -> tuple[float, float]:
    """`calibrate` for held-out (N, classes) scores on any scale; −inf for an absent class."""
    finite = np.isfinite(scores)
    centred = np.where(finite, scores, 0)
    centred -= centred.sum(axis=1, keepdims=True) / finite.sum(axis=1, keepdims=True)
    scales = np.geomspace(0.1, 10, 17) / max(float(centred[finite].std()), 1e-300)
    rows = np.arange(len(truth))
    return calibrate(
        lambda scale: log_softmax(scale * scores, axis=1)[rows, truth],
        float(np.mean(1 / finite.sum(axis=1))),
        scales,
        1 / np.bincount(trials)[trials],
    )


def trusted(mean: float, variance: float) -> float:
    """A held-out mean, less what its sampling variance would explain; never below 0."""
    return mean - variance / mean if mean > np.sqrt(variance) else 0.0


def soften(scores: Floats, lapse: float) -> Floats:
    """Probabilities from calibrated scores, along the last axis."""
    odds = np.exp(scores - scores.max(axis=-1, keepdims=True))
    result: Floats = (1 - lapse) * odds / odds.sum(axis=-1, keepdims=True) + lapse / odds.shape[-1]
    return result
