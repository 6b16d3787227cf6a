"""Tests on curves fitted to a group's mean: the paper's bootstrap, and a permutation test."""

import numpy as np

from sidelong.session.arrays import Floats


def bootstrap_weights(participants: int, samples: int, rng: np.random.Generator) -> Floats:
    """(samples, participants): times the participants' data, each row gives a sample's mean."""
    chances = np.full(participants, 1 / participants)
    return rng.multinomial(participants, chances, samples) / participants


def bootstrap_p(differences: Floats) -> float:
    """Twice the share of samples on the rarer side of zero.

    Exact zeros, as when a parameter sits on its bound in both conditions, count against the effect.
    """
    return float(min(1.0, 2 * min(np.mean(differences >= 0), np.mean(differences <= 0))))


def swapped_means(pairs: Floats, samples: int, rng: np.random.Generator) -> Floats:
    """The group's mean with two conditions swapped in some participants; the first, in none.

    (participants, 2, ...) gives (samples, 2, ...). Every pattern is used if there are that few.
    """
    count = len(pairs)
    if 2**count <= samples:
        swaps = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
    else:
        swaps = rng.integers(2, size=(samples, count))
        swaps[0] = 0
    return np.asarray(pairs.mean(axis=0) + np.tensordot(swaps / count, pairs[:, ::-1] - pairs, 1))


def permutation_p(differences: Floats) -> float:
    """The share of differences from `swapped_means` that are as large as the first, either way."""
    return float(np.mean(np.abs(differences) >= np.abs(differences[0]) * (1 - 1e-6)))
