"""Side-balanced subsets of trials, and label shuffles on them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sidelong.session.arrays import Array, Floats, Ints
from sidelong.session.errors import InputError


@dataclass(frozen=True)
class Draws:
    """Subsets or shuffles of trials.

    In draw `d`, the data of trial `rows[d, i]` go with the labels of trial `labels[d, i]`.
    """

    rows: Ints
    labels: Ints

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: slice) -> "Draws":
        return Draws(self.rows[which], self.labels[which])

    def shares(self, trials: int) -> Floats:
        """Each trial's weight in each draw's mean, as (draws, trials): 0 if it is left out."""
        shares = np.zeros((len(self), trials))
        np.put_along_axis(shares, self.rows, 1 / self.rows.shape[1], axis=1)
        return shares


def balanced_subsets(sides: Array, count: int, rng: np.random.Generator) -> Draws:
    """Draw random subsets that each have as many trials of one side as of the other.

    Parameters
    ----------
    sides : array, shape (trials,)
        Each trial's side. There must be two different labels.
    count : int
        The number of subsets.
    rng : numpy.random.Generator
        The source of the random draws.

    Returns
    -------
    Draws
        Its ``rows`` holds the trials' indices, as (subsets, trials).
    """
    groups = [np.flatnonzero(np.asarray(sides) == side) for side in np.unique(sides)]
    if len(groups) != 2:
        raise InputError(f"Balancing needs trials of two sides, and these have {len(groups)}.")
    size = min(map(len, groups))
    rows = np.hstack([rng.permuted(np.tile(one, (count, 1)), axis=1)[:, :size] for one in groups])
    rows.sort(axis=1)
    return Draws(rows, rows)


def label_shuffles(sides: Array, blocks: Array, count: int, rng: np.random.Generator) -> Draws:
    """Draw side-balanced subsets, and shuffle the labels of each within its blocks.

    Parameters
    ----------
    sides, blocks : array, shape (trials,)
        Each trial's side and block.
    count : int
        The number of shuffles.
    rng : numpy.random.Generator
        The source of the random draws.

    Returns
    -------
    Draws
        In shuffle ``d``, trial ``rows[d, i]`` gets the labels of trial ``labels[d, i]``.
    """
    rows = balanced_subsets(sides, count, rng).rows
    block = np.unique(blocks, return_inverse=True)[1][rows]
    by_block, shuffled = block.argsort(kind="stable"), (block + rng.random(rows.shape)).argsort()
    return Draws(np.take_along_axis(rows, by_block, 1), np.take_along_axis(rows, shuffled, 1))


def draws_or_all(draws: tuple[Draws, Draws] | None, *trials: int) -> tuple[Draws, Draws]:
    """These training and test draws, or by default one draw that holds every trial."""
    every = [np.arange(count)[None] for count in trials]
    train, test = draws or (Draws(every[0], every[0]), Draws(every[1], every[1]))
    if len(train) != len(test):
        raise InputError(f"There are {len(train)} training draws but {len(test)} test draws.")
    return train, test


def batches(draws: Draws, size: int) -> Iterator[slice]:
    """The draws' indices, `size` at a time."""
    return (slice(start, start + size) for start in range(0, len(draws), size))


def check_shapes(train: Array, train_labels: Array, test: Array, test_labels: Array) -> None:
    """Refuse features and labels that do not belong together."""
    fits = train.ndim == 2 and test.ndim in (2, 3) and train.shape[1] == test.shape[1]
    if not fits or train_labels.shape != train.shape[:1] or test_labels.shape[-1] != len(test):
        raise InputError(
            "Give train as (trials, channels), test as (trials, channels[, times]) and a label for "
            f"each trial; got {train.shape} with {train_labels.shape} labels and {test.shape} with "
            f"{test_labels.shape}."
        )
    if not (np.isfinite(train).all() and np.isfinite(test).all()):
        raise InputError("The features hold NaN or infinity. Leave those trials out.")
