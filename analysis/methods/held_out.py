"""Linear models of (trials, times, inputs), in which each fold is read by a model of the others.

The inputs are standardised by the training trials.
"""

from collections.abc import Iterator

import numpy as np

from sidelong.analysis.methods import circular
from sidelong.analysis.methods.encoding import Basis, fit_weights, invert
from sidelong.session.arrays import Bools, Floats, Ints


def _training_sets(
    inputs: Floats, folds: Ints
) -> Iterator[tuple[Bools, int, Floats, Floats, Floats]]:
    """Each fold's trials and each time, with the other trials' z scores, means and SDs then."""
    for fold in np.unique(folds):
        for time in range(inputs.shape[1]):
            train = inputs[folds != fold, time].astype(float)
            mean, sd = train.mean(axis=0), train.std(axis=0)
            sd[sd <= 1e-9 * sd.max()] = np.inf
            yield folds == fold, time, (train - mean) / sd, mean, sd


def _ridge(z: Floats, outputs: Floats, penalty: float, weights: Floats) -> tuple[Floats, Floats]:
    """The (inputs, outputs) coefficients and the intercepts. `penalty` counts for each input."""
    from sklearn.linear_model import ridge_regression  # slow to import, and rarely needed

    centre, level, root = weights @ z / len(z), weights @ outputs / len(z), weights[:, None] ** 0.5
    alpha = penalty * z.shape[1]
    fitted = ridge_regression(
        root * (z - centre), root * (outputs - level), alpha, check_input=False
    )
    return fitted.T, level - fitted @ centre


def generalise(inputs: Floats, classes: Ints, folds: Ints, penalty: float) -> Ints:
    """Train a ridge classifier at each time, and name each trial's class at every time.

    The classes, numbered from 0, weigh equally. The result is (trials, training times, test times).
    """
    trials, times, size = inputs.shape
    named, members = np.empty((trials, times, times), np.int16), np.eye(classes.max() + 1)[classes]
    tests = {fold: inputs[folds == fold].reshape(-1, size) for fold in np.unique(folds)}
    for test, time, z, mean, sd in _training_sets(inputs, folds):
        weights = 1 / np.bincount(classes[~test])[classes[~test]]
        slopes, intercepts = _ridge(z, members[~test], penalty, weights / weights.mean())
        slopes = slopes / sd[:, None]
        scores = tests[folds[test][0]] @ slopes.astype(inputs.dtype) + (intercepts - mean @ slopes)
        named[test, time] = scores.argmax(axis=1).reshape(-1, times)
    return named


def reconstruct(
    inputs: Floats, angles_deg: Floats, folds: Ints, basis: Basis, penalty: float
) -> tuple[Floats, Floats]:
    """Read an angle at each time, by an inverted encoding model and without any basis.

    The encoding model has an intercept, and leaves out the channels' common response, which data
    that were centred cannot tell. Its inverse is therefore stable for those, and for a basis
    whose channels are not independent.

    Returns
    -------
    responses : array, shape (trials, times, channels)
        The channels' responses. Without information, they are flat on average.
    decoded_deg : array, shape (trials, times)
        The angle whose cosine and sine a ridge regression predicts.
    """
    expected, waves = basis(angles_deg), circular.waves(angles_deg, basis.period_deg, 1)
    level, tuned = expected.mean(), expected - expected.mean(axis=1, keepdims=True)
    responses = np.empty((*inputs.shape[:2], basis.channels))
    predicted = np.empty((*inputs.shape[:2], 2))
    for test, time, z, mean, sd in _training_sets(inputs, folds):
        held_out = (inputs[test, time] - mean) / sd
        weights = fit_weights(tuned[~test] - tuned[~test].mean(axis=0), z)
        responses[test, time] = level + held_out @ invert(weights)
        slopes, intercepts = _ridge(z, waves[~test], penalty, np.ones(len(z)))
        predicted[test, time] = held_out @ slopes + intercepts
    return responses, circular.angle_of(predicted, basis.period_deg)
