"""Orientations (period 180°) and positions (360°) as bins of a tuning function."""

from functools import cache

import numpy as np

from sidelong.session.angles import wrap
from sidelong.session.arrays import Floats
from sidelong.session.estimates import TUNING_BINS


def centres(period_deg: float, bins: int = TUNING_BINS) -> Floats:
    """The angle at the centre of each bin, from 0°."""
    return np.arange(bins) * period_deg / bins


def waves(angles_deg: Floats, period_deg: float, harmonics: int) -> Floats:
    """The cosine and sine of each harmonic of the angles, on a new last axis. NaN gives zeros."""
    angles = 2 * np.pi / period_deg * angles_deg[..., None] * np.arange(1, harmonics + 1)
    pairs = np.stack((np.cos(angles), np.sin(angles)), axis=-1)
    flat: Floats = pairs.reshape(*angles_deg.shape, 2 * harmonics)
    return np.nan_to_num(flat)


def angle_of(pairs: Floats, period_deg: float) -> Floats:
    """The angle, from 0 up to the period, of cosines and sines on the last axis."""
    return np.asarray(np.arctan2(pairs[..., 1], pairs[..., 0]) / (2 * np.pi) % 1 * period_deg)


@cache
def _errors(period_deg: float) -> tuple[Floats, Floats, Floats]:
    """The bins' angles, and the absolute and squared error for each estimated and true bin."""
    bins = centres(period_deg)
    errors = np.abs(wrap(bins[:, None] - bins, period_deg))
    ties = 1e-7 * np.arange(len(bins))  # so that rounding never chooses between equals
    return bins, errors + ties, errors**2 + bins[1] ** 2 / 12


def summarise(probabilities: Floats, period_deg: float) -> tuple[Floats, Floats]:
    """Turn probabilities, (times, bins), into an angle and its uncertainty in degrees.

    The angle is the one with the least expected absolute error, and the uncertainty is its expected
    root-mean-square error.
    """
    bins, absolute, squared = _errors(period_deg)
    best = probabilities.dot(absolute).argmin(axis=1)
    return bins.take(best), np.sqrt(np.vecdot(probabilities, squared.take(best, axis=0)))
