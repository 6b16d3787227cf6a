"""Chen & Golomb's inverted encoding model, for all subsets or shuffles at once.

A fitted model is a linear map from electrodes to the 180 channel responses, and aligning,
averaging and taking the slope are linear too. So each draw reduces to one weight for every test
trial and electrode, and all draws and times to one matrix product.
"""

from functools import cache

import numpy as np

from sidelong.analysis.methods.encoding import Basis, fit_inverse
from sidelong.analysis.shift.resampling import Draws, check_shapes, draw_batches
from sidelong.session.angles import wrap
from sidelong.session.arrays import Floats, Ints
from sidelong.session.errors import InputError

OFFSETS_DEG = np.arange(-60, 120)
"""The axis of aligned tuning functions: 0 is the first orientation, and the second is near +60."""

_DEGREES = np.arange(180)
_PAPER = Basis()
_AT_ONCE = 250


def tuning_functions(
    train: Floats,
    train_deg: Floats,
    test: Floats,
    first_deg: Floats,
    second_deg: Floats,
    subsets: tuple[Draws, Draws] | None = None,
    basis: Basis = _PAPER,
) -> Floats:
    """Reconstruct the mean tuning function for orientation with an inverted encoding model.

    Each test trial is centred on `first_deg`, and mirrored if need be so that `second_deg` lies on
    the positive side.

    Parameters
    ----------
    train : array, shape (trials, electrodes)
        The training trials, such as each electrode's power in µV².
    train_deg : array, shape (trials,)
        The orientation that the model learns for each training trial.
    test : array, shape (trials, electrodes) or (trials, electrodes, times)
        The test trials.
    first_deg, second_deg : array, shape (trials,)
        Each test trial's orientation attended first, and its other orientation.
    subsets : pair of Draws, optional
        The training and the test trials of each fit, from `balanced_subsets`. By default there is
        one fit, with all trials.
    basis : Basis
        The model's channels. By default they are the paper's nine.

    Returns
    -------
    array, shape (180,) or (180, times)
        The channel response at each of `OFFSETS_DEG`, averaged over test trials and subsets.
    """
    train, train_deg, test, first_deg = map(np.asarray, (train, train_deg, test, first_deg))
    check_shapes(train, train_deg, test, first_deg)
    if subsets and not np.array_equal(subsets[1].rows, subsets[1].labels):
        raise InputError("Tuning functions take subsets; shuffles are for tuning_slopes.")
    total, count = np.zeros((len(test), train.shape[1] * 180)), 0
    for fit, use in draw_batches(subsets, (len(train), len(test)), _AT_ONCE):
        member = np.zeros((len(use), len(test)))
        np.put_along_axis(member, use.rows, 1, axis=1)
        decoders = _inverses(train, train_deg, fit, basis) @ _to_degrees(basis)
        total += member.T @ decoders.reshape(len(use), -1)
        count += use.rows.size
    direction = np.where(wrap(np.asarray(second_deg) - first_deg, 180) < 0, -1, 1)
    aligned = _nearest_degree(np.rint(first_deg)[:, None] + direction[:, None] * OFFSETS_DEG)
    weights = np.take_along_axis(total.reshape(len(test), -1, 180), aligned[:, None], axis=2)
    return np.tensordot(weights / count, test, axes=((0, 1), (0, 1)))


def tuning_slopes(
    train: Floats,
    train_deg: Floats,
    test: Floats,
    centres_deg: Floats,
    draws: tuple[Draws, Draws] | None = None,
    basis: Basis = _PAPER,
) -> Floats:
    """The slope of the mean tuning function for orientation, for each subset or shuffle.

    The slope is the regression of the channel responses on −|offset|, so a peak makes it positive.

    Parameters
    ----------
    train : array, shape (trials, electrodes)
        The training trials, such as each electrode's power in µV².
    train_deg : array, shape (trials,)
        The orientation that the model learns for each training trial.
    test : array, shape (trials, electrodes) or (trials, electrodes, times)
        The test trials.
    centres_deg : array, shape (centres, trials)
        The orientations to centre the test trials on, such as the first and the second attended.
    draws : pair of Draws, optional
        The training and the test trials of each fit, from `balanced_subsets` or `label_shuffles`.
        By default there is one fit, with all trials.
    basis : Basis
        The model's channels. By default they are the paper's nine.

    Returns
    -------
    array, shape (draws, centres) or (draws, centres, times)
        The slopes in response per degree, in the precision of `test`.
    """
    train, train_deg, test = map(np.asarray, (train, train_deg, test))
    centres = _nearest_degree(np.atleast_2d(centres_deg))
    check_shapes(train, train_deg, test, centres)
    electrodes, precision = train.shape[1], np.result_type(test, np.float32)
    samples = test.reshape(len(test) * electrodes, -1).astype(precision, copy=False)
    slopes = []
    for fit, use in draw_batches(draws, (len(train), len(test)), _AT_ONCE):
        # table[d, c] turns a trial's electrodes into its share of the slope about degree c.
        table = np.zeros((len(use), 181, electrodes), precision)
        inverses = _inverses(train, train_deg, fit, basis) / use.rows.shape[1]
        to_slopes = _to_slopes(basis).astype(precision)
        np.matmul(to_slopes, inverses.transpose(0, 2, 1).astype(precision), out=table[:, :180])
        entry = np.full((len(use), len(centres), len(test)), 180)  # zeros, for trials left out
        np.put_along_axis(entry, use.rows[:, None], centres[:, use.labels].swapaxes(0, 1), axis=2)
        entry += 181 * np.arange(len(use))[:, None, None]
        weights = table.reshape(-1, electrodes).take(entry, axis=0)
        slopes.append(weights.reshape(-1, len(samples)) @ samples)
    return np.concatenate(slopes).reshape(-1, len(centres), *test.shape[2:])


def _nearest_degree(angles_deg: Floats) -> Ints:
    if not np.isfinite(angles_deg).all():
        raise InputError("An orientation is missing. Leave that trial out.")
    return np.asarray(np.rint(angles_deg) % 180, int)


def _inverses(train: Floats, train_deg: Floats, draws: Draws, basis: Basis) -> Floats:
    """Each draw's inverted model, as (draws, electrodes, channels).

    The paper fits the model anew for each 1° shift of the basis, which gives 180 channels. A
    steerable basis needs only the first fit: `_to_degrees` gives the others.
    """
    if basis.period_deg != 180:
        raise InputError(f"Orientation repeats every 180°, not every {basis.period_deg:g}°.")
    basis.warn_if_deficient()
    data = np.asarray(train, float).take(draws.rows, axis=0)
    return fit_inverse(basis, train_deg, data, None if basis.steerable else 180, draws.labels)


@cache
def _to_degrees(basis: Basis) -> Floats:
    """The matrix (channels, 180) that interpolates responses to a channel at every degree."""
    if not basis.steerable:
        return np.eye(180)
    harmonics = np.arange(-basis.power // 2, basis.power // 2 + 1)
    distance = np.radians(_DEGREES - basis.centres_deg[:, None])
    return np.asarray(np.cos(2 * distance[..., None] * harmonics).sum(axis=-1) / basis.channels)


@cache
def _to_slopes(basis: Basis) -> Floats:
    """The matrix (180, channels) that turns responses into the slope about every degree."""
    nearness = -np.abs(wrap(_DEGREES[:, None] - _DEGREES, 180))
    nearness -= nearness.mean()
    return np.asarray(nearness @ _to_degrees(basis).T / np.sum(nearness[0] ** 2))
