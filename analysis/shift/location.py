"""Decode the attended side with a linear support vector machine, for many subsets at once."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sidelong.analysis.shift.interior_point import svm_weights
from sidelong.analysis.shift.resampling import Draws, batches, check_shapes, draws_or_all
from sidelong.session.arrays import Array, Bools, Floats
from sidelong.session.errors import InputError

_AT_ONCE = 64
"""The number of subsets or shuffles that are fitted together."""
_SCORES_AT_ONCE = 2**17
"""This many scores stay in the processor's cache."""
_LARGEST_C = 1e6
"""For features of unit size, a larger C no longer moves the boundary, and only costs digits."""


def location_accuracy(
    train: Floats,
    train_sides: Array,
    test: Floats,
    test_sides: Array,
    draws: tuple[Draws, Draws] | None = None,
    c: float = 1.0,
    standardise: bool = False,
) -> Floats:
    """Train a linear support vector machine on the attended side, and test its accuracy.

    The classifier equals scikit-learn's ``SVC(kernel="linear", C=c)``.

    Parameters
    ----------
    train : array, shape (trials, features)
        The training trials, such as each electrode's power in µV².
    train_sides : array, shape (trials,)
        Each training trial's side. There must be two different labels.
    test : array, shape (trials, features) or (trials, features, times)
        The test trials.
    test_sides : array, shape (trials,)
        Each test trial's side.
    draws : pair of Draws, optional
        The training and the test trials of each fit, from `balanced_subsets` or `label_shuffles`.
        By default there is one fit, with all trials.
    c : float
        The penalty for errors. Its effect depends on the features' unit, unless they are
        standardised.
    standardise : bool
        Whether to standardise the features on each draw's training trials.

    Returns
    -------
    array, shape (draws,) or (draws, times)
        The proportion of test trials whose side was decoded correctly.
    """
    train, train_sides, test, test_sides = map(np.asarray, (train, train_sides, test, test_sides))
    check_shapes(train, train_sides, test, test_sides)
    names = np.unique(train_sides)
    if len(names) != 2 or not np.isin(test_sides, names).all():
        raise InputError("Training needs trials of two sides, and the test may have no others.")
    fit, use = draws_or_all(draws, len(train), len(test))
    decoders = SideDecoders.train(train, train_sides == names[1], fit, c, standardise)
    return decoders.accuracy(test, test_sides == names[1], use)


@dataclass(frozen=True)
class SideDecoders:
    """A trained support vector machine for each draw. `right` is True for the positive class."""

    centre: Floats
    """The training trials' mean features, which are subtracted first."""
    weights: Floats
    """(draws, features)."""
    bias: Floats

    @classmethod
    def train(
        cls, features: Floats, right: Bools, draws: Draws, c: float, standardise: bool = False
    ) -> Self:
        """Train on each draw of (trials, features)."""
        centre, fits = features.mean(axis=0, dtype=float), []
        for batch in batches(draws, _AT_ONCE):
            drawn = (features - centre)[draws.rows[batch]]
            scale = drawn.std(axis=1, keepdims=True) if standardise else np.ones((1, 1, 1))
            scale[scale == 0] = 1
            weights, bias = fit_svms(drawn / scale, right[draws.labels[batch]], c)
            fits.append((weights / scale[:, 0], bias))
        return cls(centre, *map(np.concatenate, zip(*fits, strict=True)))

    def accuracy(self, test: Floats, right: Bools, draws: Draws) -> Floats:
        """Each decoder's accuracy on its own draw of (trials, features, ...), as (draws, ...)."""
        centred = test.reshape(*test.shape[:2], -1) - self.centre[:, None]
        centred = centred.astype(kind := np.result_type(test, np.float32))
        weights, bias = self.weights.astype(kind), self.bias[:, None].astype(kind)
        truth = np.zeros((len(draws), len(test)), np.int8)
        np.put_along_axis(truth, draws.rows, np.where(right[draws.labels], 1, -1), 1)
        # Each answer "right" adds one for a trial of that side, and takes one off for the other.
        correct = np.repeat(np.sum(truth < 0, axis=1, keepdims=True), centred.shape[2], axis=1)
        correct = correct.astype(np.min_scalar_type(-len(test) - 1))
        for batch in batches(draws, _SCORES_AT_ONCE // centred.shape[2] + 1):
            for trial, signs in zip(centred, truth[batch].T, strict=True):
                answers = weights[batch] @ trial > -bias[batch]
                correct[batch] += answers.view(np.int8) * signs[:, None]
        return np.asarray(correct / draws.rows.shape[1]).reshape(-1, *test.shape[2:])

    def scores(self, test: Floats) -> Floats:
        """The evidence for the right side in (trials, features, times): (draws, trials, times)."""
        centred = test - self.centre[:, None]
        return np.tensordot(self.weights, centred, axes=(1, 1)) + self.bias[:, None, None]

    def scores_in_turn(self, test: Floats) -> Floats:
        """The same as (trials, times), with decoder n for time n."""
        centred = test - self.centre[:, None]
        return np.asarray(np.einsum("nft,tf->nt", centred, self.weights) + self.bias)


def fit_svms(features: Floats, positive: Bools, c: float = 1.0) -> tuple[Floats, Floats]:
    """Weights (fits, features) and biases (fits,) for (fits, trials, features) and classes."""
    sign, size = np.where(positive, 1.0, -1.0), float(features.std()) or 1.0
    c = min(c * size**2, _LARGEST_C)  # the same problem, for features divided by their size
    design = np.empty((len(sign), features.shape[2] + 1, sign.shape[1]))
    design[:, :-1], design[:, -1] = features.transpose(0, 2, 1) * (sign / size)[:, None], sign
    weights = np.array([svm_weights(one, c) for one in design]) / size
    # Without a trial on the margin a range of biases is optimal. Like libsvm, take its middle.
    kinks = np.sort(sign - (features @ weights[..., None])[..., 0], axis=1)
    count = positive.sum(axis=1, keepdims=True)
    ends = np.clip(np.hstack([count - 1, count]), 0, sign.shape[1] - 1)
    return weights, np.take_along_axis(kinks, ends, axis=1).mean(axis=1)


def switch_time(times_s: Floats, accuracy: Floats) -> float | None:
    """The time at which accuracy for the side attended first falls through chance.

    A noisy curve crosses often. This is the crossing that leaves most of the curve above chance
    before it and below chance after it.

    Parameters
    ----------
    times_s : array, shape (times,)
        The time of each value, in seconds.
    accuracy : array, shape (times,)
        The proportion of trials decoded as the first side. Chance is 0.5.

    Returns
    -------
    float or None
        The time in seconds, or None if the curve never falls through chance.
    """
    excess = np.asarray(accuracy, float) - 0.5
    last = int(excess.cumsum().argmax())
    if last + 1 == len(excess) or excess[last] <= 0 or excess[last + 1 :].sum() >= 0:
        return None
    share = excess[last] / (excess[last] - excess[last + 1])
    return float(times_s[last] + share * (times_s[last + 1] - times_s[last]))
