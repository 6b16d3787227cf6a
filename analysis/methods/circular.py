"""Orientations (period 180°) and positions (360°) as bins of a tuning function."""

import numpy as np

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
