"""Orientations (period 180°) and positions (360°) as bins of a tuning function."""

from functools import cache

import numpy as np

from sidelong.session.arrays import Floats
from sidelong.session.estimates import TUNING_BINS


def difference(a_deg: Floats, b_deg: Floats | float, period_deg: float) -> Floats:
    """a − b, within half a period."""
    return (a_deg - b_deg + period_deg / 2) % period_deg - period_deg / 2


def centres(period_deg: float, bins: int = TUNING_BINS) -> Floats:
    """The bins' angles."""
    return np.arange(bins) * period_deg / bins


def waves(angles_deg: Floats, period_deg: float, harmonics: int) -> Floats:
    """cos and sin of each harmonic in turn, on a new last axis; 0 for an unknown angle."""
    angles = 2 * np.pi / period_deg * angles_deg[..., None] * np.arange(1, harmonics + 1)
    pairs = np.stack((np.cos(angles), np.sin(angles)), axis=-1)
    return np.nan_to_num(pairs).reshape(*angles_deg.shape, 2 * harmonics)


@cache
def _distances(period_deg: float, bins: int) -> Floats:
    return np.abs(
        difference(centres(period_deg, bins)[:, None], centres(period_deg, bins), period_deg)
    )


def summarise(probabilities: Floats, period_deg: float) -> tuple[Floats, Floats]:
    """For (T, bins): the angle of least expected error, and the root of its mean squared error."""
    distances = _distances(period_deg, probabilities.shape[1])
    width_deg = period_deg / len(distances)
    best = (probabilities @ distances).round(6).argmin(axis=1)
    spread = np.vecdot(probabilities, distances[best] ** 2) + width_deg**2 / 12
    return best * width_deg, np.sqrt(spread)
