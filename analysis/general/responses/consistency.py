"""Whether trials hold the same response, and how such tests are combined."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sidelong.session.arrays import Array, Floats

_SHRINKAGE = 1e-3
"""Added to a covariance's eigenvalues, as a share of their mean."""


def unit_length(vectors: Array) -> Array:
    """Scale (..., dimensions) to length 1, so that no trial outweighs the others."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.where(lengths > 0, lengths, 1))


def resultant(groups: Iterable[Array]) -> Floats:
    """The squared length of the sum of (trials, ..., dimensions), added up over the groups."""
    return np.asarray(sum((np.abs(one.sum(axis=0)) ** 2).sum(axis=-1) for one in groups))


def consistency_p(groups: list[Array], inflation: Floats | float = 1.0) -> Floats:
    """Rayleigh's test in several dimensions: do the trials of each group point the same way?

    Each group has unit vectors, as (trials, tests, dimensions), and each test gets a p value.
    Without a response, every trial's phase is random, or for real vectors its sign. The `resultant`
    then has a known mean and variance, and is compared with the gamma distribution that has them,
    after division by `inflation`.
    """
    mean, variance = sum(map(len, groups)), np.zeros(groups[0].shape[1])
    for one in groups:
        each = np.moveaxis(one, 1, 0).copy()
        other = each.conj().swapaxes(1, 2)
        products = each @ other if len(one) < one.shape[2] else other @ each
        pairs = (np.abs(products) ** 2).sum(axis=(1, 2)) - len(one)
        variance += pairs if np.iscomplexobj(one) else 2 * pairs
    scale = np.maximum(variance, 1e-12) / mean
    p = special.gammaincc(mean / scale, resultant(groups) / inflation / scale)
    return np.where(variance > 1e-4 * mean, p, 1.0)


def whitener(samples: Array) -> Array:
    """The matrix W for which `samples @ W` has uncorrelated, equally large channels."""
    sizes = np.linalg.norm(samples, axis=0)
    scaled = samples / np.where(sizes > 0, sizes, 1)
    values, vectors = np.linalg.eigh(scaled.conj().T @ scaled)
    whitening = vectors / np.sqrt(np.abs(values) + _SHRINKAGE)
    return np.asarray(whitening / np.where(sizes > 0, sizes, 1)[:, None])


def best_p(values: ArrayLike) -> float:
    """The smallest of several p values, with Šidák's correction for their number."""
    p = np.ravel(values)
    return float(-special.expm1(len(p) * special.log1p(-p.min()))) if len(p) else 1.0
