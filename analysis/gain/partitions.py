"""Random partitions of the epochs into sets, and the power of each set."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from sidelong.analysis.pipeline.results import Unavailable
from sidelong.session.arrays import Array, Bools, Floats, Ints

_DENSE_SHARE = 0.1
"""Sets that hold more of the epochs than this are averaged faster by a dense product."""


@dataclass(frozen=True)
class Partitions:
    """The indices of each set's epochs. Every set has equally many at each position."""

    train: Ints
    """The training sets, as (partitions, sets, positions, epochs). Each mixes the conditions
    equally."""
    test: Ints
    """The test sets, as (partitions, conditions, positions, epochs)."""
    scored: Bools | None = None
    """If given, only these epochs count in the test sets. The training sets stay as they are."""


def draw_sets(
    epochs: Ints, trials: Ints, sizes: Sequence[int], count: int, rng: np.random.Generator
) -> list[Ints]:
    """Draw disjoint sets of these sizes from `epochs`, `count` times: (count, size) for each.

    Epochs are taken trial by trial, and a set begins with a new trial if enough epochs remain.
    """
    _, owner = np.unique(trials, return_inverse=True)
    keys = rng.random((count, owner.max() + 1))[:, owner]
    order = np.lexsort((rng.random(keys.shape), keys))
    total, ordered = len(epochs), owner[order]
    begins = np.where(np.diff(ordered, prepend=-1, append=-1) != 0, np.arange(total + 1), total)
    next_trial = np.minimum.accumulate(begins[:, ::-1], axis=1)[:, ::-1]
    sets, end = [], np.zeros((count, 1), int)
    for index, size in enumerate(sizes):
        start = np.minimum(np.take_along_axis(next_trial, end, 1), total - sum(sizes[index:]))
        sets.append(epochs[np.take_along_axis(order, start + np.arange(size), 1)])
        end = start + size
    return sets


def partition(
    position: Ints,
    condition: Ints,
    trial: Ints,
    train: Sequence[int],
    test: Sequence[int],
    rng: np.random.Generator,
    count: int = 500,
    training_sets: int = 2,
) -> Partitions:
    """Partition the epochs of the conditions `train` and `test`. Positions count from zero.

    A condition in both is split in three, as in Experiment 1. One that only trains is split in
    two, and one that is only tested gives one set, as in Experiment 2.
    """
    places = range(int(position.max()) + 1)
    cells = {
        (kind, place): np.flatnonzero((condition == kind) & (position == place))
        for kind in dict.fromkeys([*train, *test])
        for place in places
    }
    shares = {
        (kind, place): len(epochs) // (training_sets * (kind in train) + (kind in test))
        for (kind, place), epochs in cells.items()
    }
    train_size, test_size = (
        min(shares[kind, place] for kind in kinds for place in places) for kinds in (train, test)
    )
    if not train_size or not test_size:
        raise Unavailable(
            f"Too few epochs: the model needs, at every position, {training_sets} of each "
            "condition that trains it and one more of each that tests it. Record more blocks, or "
            "loosen the rejection."
        )
    sets = {}
    for (kind, place), epochs in cells.items():
        sizes = [train_size] * training_sets * (kind in train) + [test_size] * (kind in test)
        sets[kind, place] = draw_sets(epochs, trial[epochs], sizes, count, rng)
    training = [
        [np.hstack([sets[kind, place][index] for kind in train]) for place in places]
        for index in range(training_sets)
    ]
    testing = [[sets[kind, place][-1] for place in places] for kind in test]
    return Partitions(*(np.moveaxis(np.array(part), 2, 0) for part in (training, testing)))


def set_power(signal: Array, sets: Ints) -> Floats:
    """The power of each set: (epochs, ...) and (sets..., members) give (sets..., ...).

    A complex `signal` is analytic and gives evoked power: averaged first, squared after.
    A real one is each epoch's own power, and is only averaged.
    """
    members = sets.reshape(-1, sets.shape[-1])
    used = np.bincount(members.ravel(), minlength=len(signal)) > 0
    values = signal[used].reshape(used.sum(), -1)
    real, columns = values.view(values.real.dtype), (np.cumsum(used) - 1)[members]
    weights = np.zeros((len(members), len(real)), real.dtype)
    np.put_along_axis(weights, columns, 1 / members.shape[1], axis=1)
    means = (weights if members.shape[1] > _DENSE_SHARE * len(real) else csr_array(weights)) @ real
    if np.iscomplexobj(signal):
        np.square(means, out=means)
        means = means[:, ::2] + means[:, 1::2]
    return np.asarray(means).reshape(*sets.shape[:-1], *signal.shape[1:])


def scored_power(signal: Array, sets: Ints, scored: Bools) -> Floats:
    """The power that each set would have if all its N members were like its n `scored` ones.

    Evoked power includes noise that falls with the number of epochs, so subsets of different sizes
    cannot be compared as they are. The mean product of different epochs has no such noise:
    (|Σz|² − Σ|z|²)/(n(n − 1)). 1/N of the remaining power is added to it. Too small an n gives NaN.
    """
    axes, size = [1] * (signal.ndim - 1), sets.shape[-1]
    count, (used, sets) = scored[sets].sum(axis=-1), np.unique(sets, return_inverse=True)
    signal = signal[used] * scored[used].reshape(-1, *axes)
    least = 2 if np.iscomplexobj(signal) else 1
    count = np.where(count >= least, count, np.nan).reshape(*count.shape, *axes)
    count = count.astype(signal.real.dtype)
    if not np.iscomplexobj(signal):
        return np.asarray(set_power(signal, sets) * size / count)
    total = set_power(np.square(np.abs(signal)), sets) * size
    locked = (set_power(signal, sets) * size**2 - total) / (count * (count - 1))
    return np.asarray(locked + (total / count - locked) / size)
