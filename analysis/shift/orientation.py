"""Chen & Golomb's inverted encoding model, for all subsets or shuffles at once.

A fitted model is a linear map from electrodes to the 180 channel responses, and aligning,
averaging and taking the slope are linear too. So each draw reduces to one weight for every test
trial and electrode, and all draws and times to one matrix product.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from sidelong.analysis.methods.encoding import Basis, fit_inverse
from sidelong.analysis.shift.resampling import Draws, batches, check_shapes, draws_or_all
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
    basis.warn_if_deficient()
    fit, use = draws_or_all(subsets, len(train), len(test))
    models = OrientationModels.train(train, train_deg, fit, basis)
    return models.tuning(test, first_deg, np.asarray(second_deg), use)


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
    centres_deg = np.atleast_2d(centres_deg)
    check_shapes(train, train_deg, test, centres_deg)
    basis.warn_if_deficient()
    fit, use = draws_or_all(draws, len(train), len(test))
    return OrientationModels.train(train, train_deg, fit, basis).slopes(test, centres_deg, use)


@dataclass(frozen=True)
class OrientationModels:
    """A fitted and inverted model for each draw. Each is tested on its own draw of test trials."""

    basis: Basis
    inverses: Floats
    """(draws, electrodes, channels)."""

    @classmethod
    def train(cls, features: Floats, angles_deg: Floats, draws: Draws, basis: Basis) -> Self:
        """Fit each draw of (trials, electrodes).

        The paper fits the model anew for each 1° shift of the basis, which gives 180 channels. A
        steerable basis needs only the first fit: `_to_degrees` gives the others.
        """
        if basis.period_deg != 180:
            raise InputError(f"Orientation repeats every 180°, not every {basis.period_deg:g}°.")
        features, centres = np.asarray(features, float), None if basis.steerable else 180
        fits = (
            fit_inverse(basis, angles_deg, features[draws.rows[one]], centres, draws.labels[one])
            for one in batches(draws, _AT_ONCE)
        )
        return cls(basis, np.concatenate(list(fits)))

    def tuning(self, test: Floats, first_deg: Floats, second_deg: Floats, subsets: Draws) -> Floats:
        """The mean aligned tuning function of (trials, electrodes, ...), as (180, ...)."""
        direction = np.where(wrap(second_deg - first_deg, 180) < 0, -1, 1)
        aligned = _nearest_degree(np.rint(first_deg)[:, None] + direction[:, None] * OFFSETS_DEG)
        to_degrees = self._of_trials(subsets, len(test)) @ _to_degrees(self.basis)
        weights = np.take_along_axis(to_degrees, aligned[:, None], axis=2)
        return np.tensordot(weights / len(test), test, axes=((0, 1), (0, 1)))

    def slopes(self, test: Floats, centres_deg: Floats, draws: Draws) -> Floats:
        """Each draw's slope about each of (centres, trials), as (draws, centres, ...)."""
        centres, electrodes = _nearest_degree(centres_deg), test.shape[1]
        precision = np.result_type(test, np.float32)
        samples = test.reshape(len(test) * electrodes, -1).astype(precision, copy=False)
        to_slopes, slopes = _to_slopes(self.basis).astype(precision), []
        for batch in batches(draws, _AT_ONCE):
            use, inverses = draws[batch], self.inverses[batch] / draws.rows.shape[1]
            # table[d, c] turns a trial's electrodes into its share of the slope about degree c.
            table = np.zeros((len(use), 181, electrodes), precision)
            np.matmul(to_slopes, inverses.transpose(0, 2, 1).astype(precision), out=table[:, :180])
            entry = np.full((len(use), len(centres), len(test)), 180)  # zeros, for trials left out
            np.put_along_axis(entry, use.rows[:, None], centres[:, use.labels].swapaxes(0, 1), 2)
            entry += 181 * np.arange(len(use))[:, None, None]
            weights = table.reshape(-1, electrodes).take(entry, axis=0)
            slopes.append(weights.reshape(-1, len(samples)) @ samples)
        return np.concatenate(slopes).reshape(-1, len(centres), *test.shape[2:])

    def trial_slopes(self, test: Floats, centres_deg: Floats, subsets: Draws) -> Floats:
        """Each trial's slopes, (centres, trials, times), weighted to average to `slopes`."""
        to_slopes = _to_slopes(self.basis)[_nearest_degree(centres_deg)]
        weights = np.einsum("nek,cnk->nce", self._of_trials(subsets, len(test)), to_slopes)
        return np.asarray(weights @ test).swapaxes(0, 1)

    def slopes_in_turn(self, test: Floats, centres_deg: Floats) -> Floats:
        """Each trial's slopes, as (centres, trials, times), with model n for time n of `test`."""
        to_slopes = _to_slopes(self.basis)[_nearest_degree(centres_deg)]
        responses = np.moveaxis(test, -1, 0) @ self.inverses
        return np.asarray(np.einsum("tnk,cnk->cnt", responses, to_slopes))

    def decode_deg(self, test: Floats) -> Floats:
        """The orientation in each of (trials, electrodes, times), as (trials, times).

        It is the centre of the basis function that correlates best with the trial's reconstruction
        (Scotti, Chen & Golomb's method). The reconstruction is the mean of all the models'.
        """
        shapes = np.stack([np.roll(self.basis(_DEGREES * 1.0)[:, 0], by) for by in _DEGREES])
        fits = self.inverses.mean(axis=0) @ _to_degrees(self.basis) @ (shapes - shapes.mean()).T
        return np.array([(trial.T @ fits).argmax(axis=1) for trial in test], float)

    def _of_trials(self, subsets: Draws, trials: int) -> Floats:
        """Each trial's mean model, weighted by how often it is drawn: (trials, electrodes, ...)."""
        return np.tensordot(subsets.shares(trials) * trials / len(subsets), self.inverses, (0, 0))


def _nearest_degree(angles_deg: Floats) -> Ints:
    if not np.isfinite(angles_deg).all():
        raise InputError("An orientation is missing. Leave that trial out.")
    return np.asarray(np.rint(angles_deg) % 180, int)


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
