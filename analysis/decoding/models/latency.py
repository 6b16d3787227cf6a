"""How a steady response builds up after its stimulus's onset.

Until it has, its lack is little evidence. Taken at face value, that would favour the weakest tag.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from sidelong.session.arrays import Bools, Complexes, Floats

RISE_STEPS = 32
_LEVELS = (0.05, 0.25, 0.5, 0.75, 1.0)


class Beginning(NamedTuple):
    """A trial's whitened coefficients z, with their weights w."""

    early: Complexes
    """w·z of the first `RISE_STEPS`, as (steps, lines, channels)."""
    weights: Floats
    later: Complexes
    """Σ w·z over the next steps, as (lines, channels)."""
    later_weight: float
    responding: Bools
    """The lines that should show a response."""


def rise(trials: Sequence[Beginning]) -> Floats:
    """The response's size in each of the first steps, as a share of the same trial's later one.

    It is the posterior mean over courses that stay at a level for a while, and then jump to 1.
    """
    trials = [trial for trial in trials if trial.later_weight > 1]
    if not trials:
        return np.ones(RISE_STEPS)
    early, weights, later, counts, responding = map(np.array, zip(*trials, strict=True))
    means = later / counts[:, None, None] * responding[..., None]
    powers = (np.abs(means) ** 2).sum(axis=2)
    noise = later.shape[2] * (responding.T @ (1 / counts))
    real = np.clip(1 - noise / (powers.sum(axis=0) + 1e-300), 0, 1)
    match = np.einsum("ntlc,nlc,l->t", early, means.conj(), real).real
    energy = (powers @ real**2) @ weights
    courses = np.vstack([1 - (1 - level) * np.tri(RISE_STEPS) for level in _LEVELS])
    sizes: Floats = softmax(2 * courses @ match - courses**2 @ energy) @ courses
    return sizes
