"""Decode the target from the eyes, and test whether the EEG decoder knows more than they do."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sidelong.analysis.decoding.scoring import is_near
from sidelong.analysis.general.eyes.dependence import group_means
from sidelong.analysis.general.eyes.trials import EyeTrials
from sidelong.analysis.methods.statistics import HELD_OUT_VARIANCE
from sidelong.session.arrays import Array, Floats

_LEAST_PROBABILITY = 1e-300


def held_out_scores(features: Floats, labels: Array, folds: Array) -> Floats:
    """Each trial's log-likelihood of each target, from a model of the other folds.

    The model is a linear discriminant with equal priors, and a covariance shrunk after Ledoit &
    Wolf (2004). A target that the other folds lack has the score NaN.
    """
    scores = np.full((len(labels), labels.max() + 1), np.nan)
    for fold in np.unique(folds):
        train, test = folds != fold, folds == fold
        known, index = np.unique(labels[train], return_inverse=True)
        if not 1 < len(known) < train.sum() - 1:
            continue
        means = group_means(features[train], index)
        residuals = features[train] - means[index]
        scale = np.maximum(residuals.std(axis=0), 1e-3 * features[train].std(axis=0) + 1e-9)
        covariance = shrunk_covariance(residuals / scale)
        weights = np.linalg.solve(covariance + 1e-3 * np.eye(len(scale)), (means / scale).T)
        offsets = np.vecdot(means / scale, weights.T) / 2
        scores[np.ix_(test, known)] = features[test] / scale @ weights - offsets
    return scores


def shrunk_covariance(centred: Floats) -> Floats:
    """Ledoit & Wolf's covariance of (trials, features). scikit-learn's takes long to import."""
    count, size = centred.shape
    sample = centred.T @ centred / count
    target = np.trace(sample) / size * np.eye(size)
    distance = np.sum((sample - target) ** 2)
    error = (np.mean(np.sum(centred**2, axis=1) ** 2) - np.sum(sample**2)) / count
    share = min(error / distance, 1.0) if distance else 0.0
    return np.asarray((1 - share) * sample + share * target)


def right_answers(trials: EyeTrials) -> Floats:
    """Whether each answer would be right in each trial, as (trials, targets)."""
    if not trials.design.probes:
        return np.eye(len(trials.names))[trials.labels]
    turns = np.exp(1j * np.radians([truth.angle_deg("position") for truth in trials.truths]))
    means = [turns[trials.labels == label].mean() for label in range(len(trials.names))]
    return np.array([is_near(np.angle(means, deg=True), truth) for truth in trials.truths], float)


def scored(scores: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Whether each trial's best answer is right, and the share of the trials that it is right in.

    The mean of the second is the accuracy of shuffled answers. Both are NaN without an answer.
    """
    answers = np.nan_to_num(scores, nan=-np.inf).argmax(axis=1)
    answered = np.where(np.isfinite(scores).any(axis=1), 1, np.nan)
    return answered * right[np.arange(len(right)), answers], answered * right.mean(axis=0)[answers]


class Addition(NamedTuple):
    """What the EEG tells of the target beyond the eyes, as d′, with its standard error."""

    dprime: float
    error: float


def eeg_addition(eeg_p: Floats, eye_scores: Floats, labels: Array, sensitivity: float) -> Addition:
    """Compare the held-out answers of the EEG decoder and of the eyes, both (trials, targets).

    The EEG's log-probabilities are regressed on the eyes' scores among trials of one target. What
    is left still tells the target if the EEG has information of its own, but also if it merely
    measures the eyes a second time, with other noise. If it does so with at most `sensitivity`
    times the eyes' d′, the d′ of what is left is at most that much too. So that is subtracted.
    """
    eeg, eyes = _centred(np.log(np.maximum(eeg_p, _LEAST_PROBABILITY))), _centred(eye_scores)
    eeg_noise, eye_noise = _within(eeg, labels), _within(eyes, labels)
    slope = np.sum(eeg_noise * eye_noise) / (np.sum(eye_noise**2) + 1e-12)
    left, by_eyes = _separation(eeg - slope * eyes, labels), _separation(eyes, labels)
    beyond = left - sensitivity * by_eyes * (by_eyes.mean() > 0)
    variance = HELD_OUT_VARIANCE * beyond.var(ddof=1) / len(beyond)
    return Addition(float(beyond.mean()), float(np.sqrt(variance)))


def _centred(scores: Floats) -> Floats:
    """Remove each trial's mean, and each target's, which is a decoder's preference for it."""
    table = pd.DataFrame(scores)
    table = table.sub(table.mean(axis=1), axis=0)
    return np.asarray((table - table.mean()).fillna(0))


def _within(scores: Floats, labels: Array) -> Floats:
    return np.asarray(scores - group_means(scores, labels)[labels])


def _separation(scores: Floats, labels: Array) -> Floats:
    """Each trial's score for its target less that for the others. The mean is a d′."""
    count, own = scores.shape[1], scores[np.arange(len(labels)), labels]
    sd = max(float(_within(scores, labels).std()), 1e-3 * float(scores.std()), 1e-12)
    return np.asarray(own * count / (count - 1) / sd)
