"""Tests of cross-validated answers against shuffled labels, over time or over pairs of times.

The models are not trained again for each shuffle. That makes the shuffles vary too little, by up to
`HELD_OUT_VARIANCE`, which `cluster_p` allows for.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import ndimage, special

from sidelong.analysis.methods.statistics import HELD_OUT_VARIANCE, sign_flips
from sidelong.session.arrays import Array, Floats, Ints

FEWEST_FOR_SIGN_FLIPS = 6
"""A smaller group has too few ways to flip its signs for a test at the 5% level."""


def shuffle_orders(labels: Array, blocks: Ints, count: int, rng: np.random.Generator) -> Ints:
    """Whose label each trial gets, as (1 + count, trials). In the first row, it keeps its own.

    Labels are shuffled within blocks, so that slow drift cannot pass for an effect. If each block
    has only one label, the blocks swap theirs.
    """
    _, first, block_of = np.unique(blocks, return_index=True, return_inverse=True)
    orders = np.tile(np.arange(len(labels)), (1 + count, 1))
    if (labels == labels[first][block_of]).all():
        orders[1:] = rng.permuted(np.tile(first, (count, 1)), axis=1)[:, block_of]
        return orders
    for block in range(len(first)):
        orders[1:, block_of == block] = rng.permuted(orders[1:, block_of == block], axis=1)
    return orders


def shuffled_scores(answers: Iterable[Array], weights: Floats, orders: Ints) -> Floats:
    """The mean over trials of Σₖ weights[label's trial, k] · answers[k][trial], for each order.

    `answers` has a (trials, ...) array for each column of `weights`, and the result is (orders,
    ...). For an accuracy, they say whether class k was named, and whether it was the true one.
    """
    total = np.zeros((), np.float32)
    for weight, answer in zip(weights.T.astype(np.float32), answers, strict=True):
        total = total + np.tensordot(weight[orders], answer.astype(np.float32), 1)
    return np.asarray(total / len(weights))


def cluster_p(scores: Sequence[Floats], rng: np.random.Generator, alpha: float = 0.05) -> Floats:
    """Test where scores exceed those of shuffled labels, by a one-sided cluster permutation test.

    Clusters form in the z of the participants' mean among the shuffles, which speaks only for these
    participants. From `FEWEST_FOR_SIGN_FLIPS` on, a sample must also lie in a cluster of the t over
    participants, tested by flipping the signs of their effects (Maris & Oostenveld, 2007). That
    test alone would reject too often for a skewed score, such as an encoding model's slope.

    Parameters
    ----------
    scores : list of array, shape (1 + shuffles, ...)
        Each participant's `shuffled_scores`, with the real labels first. The further axes are
        times, and as many sign flips are drawn as there are shuffles.
    rng : numpy.random.Generator
        The source of the sign flips.
    alpha : float
        The one-sided level at which a sample joins a cluster.

    Returns
    -------
    array, shape (...)
        The p of each sample's cluster, or 1 if it is in none. Of two, the larger.
    """
    mean = np.mean(scores, axis=0, dtype=float)
    effect, sd = mean - mean[1:].mean(axis=0), mean[1:].std(axis=0)
    z = np.divide(effect, sd, out=np.zeros_like(effect), where=sd > 1e-6 * np.abs(mean).max())
    z[0] /= np.sqrt(HELD_OUT_VARIANCE)
    p = _p_of_clusters(z, special.ndtri(1 - alpha))
    if len(scores) < FEWEST_FOR_SIGN_FLIPS:
        return p
    effects = np.array([one[0] - one[1:].mean(axis=0, dtype=float) for one in scores])
    t = _flipped_t(effects, len(mean), rng)
    return np.maximum(p, _p_of_clusters(t, special.stdtrit(len(scores) - 1, 1 - alpha)))


def _flipped_t(effects: Floats, samples: int, rng: np.random.Generator) -> Floats:
    """The t of (participants, ...) as it is and then with flipped signs: all flips, if few."""
    count = len(effects)
    flips = sign_flips(count, samples, rng)
    mean = np.tensordot(1 - 2 * flips, effects, 1) / count
    variance = np.maximum((effects**2).mean(axis=0) - mean**2, 0) / (count - 1)
    # Accuracies come in steps, so a group can agree exactly: t is then large, not infinite.
    error = np.maximum(np.sqrt(variance), np.abs(mean) / 1e3)
    return np.asarray(np.divide(mean, error, out=np.zeros_like(mean), where=error > 1e-12))


def _p_of_clusters(statistic: Floats, threshold: float) -> Floats:
    """For (permutations, ...), how often the largest cluster's sum reaches each of the first's."""
    neighbours = ndimage.generate_binary_structure(statistic.ndim, 1)
    neighbours[[0, 2]] = False
    labels, _ = ndimage.label(statistic > threshold, neighbours)
    masses = np.bincount(labels.ravel(), np.where(labels > 0, statistic, 0).ravel())[labels]
    largest = np.sort(masses.reshape(len(masses), -1).max(axis=1))
    return np.asarray(1 - np.searchsorted(largest, masses[0] * (1 - 1e-9)) / len(largest))
