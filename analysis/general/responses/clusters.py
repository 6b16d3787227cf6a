"""When time courses differ between labels, by a cluster test (Maris & Oostenveld, 2007).

The same test serves the trials of one participant and the means of a group.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from sidelong.analysis.methods.statistics import permutation_p
from sidelong.session.arrays import Array, Floats

LEVEL = 0.05
"""The level at which a sample joins a cluster, and at which a cluster is significant."""
_COMPONENTS = 8
_AT_ONCE = 1000
"""How many means of a label are in memory at a time."""


class TimeCluster(NamedTuple):
    """The times of a cluster's first and last sample, and its p."""

    start_s: float
    stop_s: float
    p: float


def label_clusters(
    data: Floats,
    times_s: Floats,
    labels: Array,
    strata: Array,
    shuffles: int,
    rng: np.random.Generator,
) -> list[TimeCluster]:
    """Every cluster of times at which (rows, channels, times) depends on the rows' labels.

    Labels are shuffled within `strata`, such as sessions or participants. The statistic is the
    share of variance that they explain, which rises with F, summed over the leading components.
    """
    codes, centred = np.unique(labels, return_inverse=True)[1], data.astype(np.float32)
    draws = np.tile(codes, (shuffles + 1, 1))
    for stratum in np.unique(strata):
        rows = strata == stratum
        centred[rows] -= centred[rows].mean(axis=0)
        draws[1:, rows] = rng.permuted(draws[1:, rows], axis=1)
    explained = _explained(_components(centred), draws)
    ratios = explained / np.maximum(np.quantile(explained, 1 - LEVEL, axis=0), 1e-12)
    runs, count = ndimage.label(ratios > 1, [[0, 0, 0], [1, 1, 1], [0, 0, 0]])
    masses = np.append(0, ndimage.sum_labels(ratios, runs, range(1, count + 1)))
    largest = masses[runs[1:]].max(axis=1)
    found = [(times_s[runs[0] == run], masses[run]) for run in np.unique(runs[0][runs[0] > 0])]
    return [TimeCluster(at[0], at[-1], permutation_p(mass, largest)) for at, mass in found]


def _components(centred: Floats) -> Floats:
    """The leading spatial components, each with a sum of squares of 1 at every time."""
    covariance = np.tensordot(centred, centred, ((0, 2), (0, 2))).astype(float)
    sizes, vectors = np.linalg.eigh(covariance)
    leading = vectors[:, sizes >= 1e-5 * sizes[-1]][:, -_COMPONENTS:]
    components = leading.T.astype(np.float32) @ centred
    lengths = np.linalg.norm(components, axis=0)
    return np.asarray(components / np.where(lengths > 0, lengths, 1))


def _explained(components: Floats, draws: Array) -> Floats:
    """The sum of squares between labels, as (draws, times)."""
    counts, flat = np.bincount(draws[0]), components.reshape(len(components), -1)
    parts = []
    for batch in np.array_split(draws, -(-len(draws) * len(counts) // _AT_ONCE)):
        weights = (batch[:, None] == np.arange(len(counts))[:, None]) / np.sqrt(counts)[:, None]
        sums = weights.reshape(-1, len(flat)).astype(np.float32) @ flat
        parts.append((sums**2).reshape(len(batch), -1, components.shape[-1]).sum(axis=1))
    return np.concatenate(parts)
