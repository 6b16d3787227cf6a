"""The encoding model of two gratings, of which one is attended."""

import numpy as np

from sidelong.analysis.methods import circular
from sidelong.session.arrays import Floats, Ints
from sidelong.session.design import Design
from sidelong.session.estimates import TUNING_BINS

HARMONICS = 3
FEWEST_SPANS = 12
_OFFSET_DEG = 20.0


def orientation_of(design: Design) -> str:
    """The name of the design's first feature with a period of 180°; empty if it has none."""
    return next((name for name, one in design.features.items() if one.period_deg == 180), "")


def orientation_design(sides: Ints, pairs_deg: Floats) -> Floats:
    """Each grating's regressors (2, N, F) while these sides (0 left, 1 right) are attended.

    They are a constant and the waves of its orientation, each alone and then times +1 if it is
    attended or −1 if not. Waves span the same space as a basis of cos^6 channels.
    """
    tuned = circular.waves(pairs_deg.T, 180.0, HARMONICS)
    plain = np.concatenate((np.ones((2, len(sides), 1)), tuned), axis=2)
    attended = np.outer([-1, 1], 2 * sides - 1)[..., None]
    return np.stack((plain, attended * plain), axis=-1).reshape(2, len(sides), -1)


def orientation_states(seen_deg: Floats) -> tuple[Floats, Floats]:
    """The pairs (S, 2) of left and right orientation to choose among, and their prior.

    The left one may be anything; the right one differs from it as it did in training, to the
    nearest 20°. With too few orientations to learn from there is one state, of NaN.
    """
    pairs = seen_deg[np.isfinite(seen_deg).all(axis=1)]
    if len(pairs) < FEWEST_SPANS or len(np.unique(np.rint(pairs / _OFFSET_DEG))) < 3:
        return np.full((1, 2), np.nan), np.ones(1)
    rounded = np.rint((pairs[:, 1] - pairs[:, 0]) / _OFFSET_DEG) * _OFFSET_DEG % 180
    offsets, counts = np.unique(rounded, return_counts=True)
    common = counts >= 0.1 * counts.max()
    left, offset = np.meshgrid(circular.centres(180.0), offsets[common])
    prior = np.repeat(counts[common], TUNING_BINS)
    return np.column_stack((left.ravel(), (left + offset).ravel() % 180)), prior / prior.sum()
