"""The side in `shift` when the response keeps no phase from trial to trial.

Each grating may then have a phase of its own, so their sum has no mean pattern. What is left is
a·aᴴ, where a holds the amplitudes of the few patterns that respond. A linear discriminant of it
learns to ignore the part that depends on the gratings' phases, which varies between trials.
"""

import math

import numpy as np

from sidelong.analysis.decoding.calibration import folds, trusted
from sidelong.analysis.decoding.evidence import adjoint
from sidelong.analysis.decoding.fitting import Pieces
from sidelong.analysis.decoding.grid import STEP_S
from sidelong.analysis.decoding.tags import Arrays
from sidelong.session.arrays import Array, Bools, Complexes, Floats

_PATTERNS = (2, 4, 6)
"""How many to try: one for each grating, and more for its orientation or for interference.
The fewest that give half of the best one's evidence are taken, since more overfit."""
_MEMORY_S = 0.4
_RIDGE = 0.01


def fit(pieces: Pieces, filters: Complexes, lines: int) -> dict[str, Array]:
    """From the first `lines` of the only chain, whose whitening is `filters` (L, C, C)."""
    tries = [_fit(pieces, filters, lines, count) for count in _PATTERNS]
    best = max(evidence for evidence, _ in tries)
    return next(arrays for evidence, arrays in tries if evidence >= best / 2)


def _fit(
    pieces: Pieces, filters: Complexes, lines: int, count: int
) -> tuple[float, dict[str, Array]]:
    """The held-out evidence of a step, and the model."""
    counts, sides = pieces.counts[0], 2 * pieces.groups[0] - 1
    means = pieces.sums[0, :lines] / counts[:, None]
    axes = np.linalg.eigh((means * counts[:, None]).swapaxes(1, 2) @ means.conj())[1]
    axes = axes[..., -count:]
    a = (means @ axes.conj()).swapaxes(0, 1)
    products = a[..., None] * a[..., None, :].conj()
    products -= np.eye(a.shape[2]) / counts[:, None, None, None]  # the noise's share
    features = products.reshape(len(a), -1).view(float)

    def learn(rows: Bools) -> tuple[Floats, float]:
        x, n, right = features[rows], counts[rows], sides[rows] > 0
        if right.all() or not right.any():
            return np.zeros(x.shape[1]), 0.0
        centres = np.array([np.average(x[mine], 0, n[mine]) for mine in (~right, right)])
        rest = x - centres[right.astype(int)]
        noise = (rest.T * n) @ rest / n.sum()
        noise += (_RIDGE + 1 / len(x)) * np.trace(noise) / len(noise) * np.eye(len(noise))
        weights = np.linalg.solve(noise, centres[1] - centres[0])
        return weights, -float(centres.mean(axis=0) @ weights)

    scores = np.zeros(len(sides))
    labels = np.zeros(pieces.trials.max() + 1, int)
    labels[pieces.trials] = sides
    for fold in folds(labels):
        weights, offset = learn(~(rows := fold[pieces.trials]))
        scores[rows] = features[rows] @ weights + offset
    firsts = np.flatnonzero(np.diff(pieces.spans, prepend=-1))
    steps, totals = (np.add.reduceat(x, firsts) for x in (counts, counts * sides * scores))
    mean = float(totals.sum() / steps.sum())
    variance = float(np.mean((totals - mean * steps) ** 2 / steps)) + 1e-300
    scale = 2 * trusted(mean, variance / steps.sum()) / variance
    weights, offset = learn(np.ones(len(sides), bool))
    return scale * mean, {
        "unlocked_patterns": np.linalg.solve(filters[:lines], axes),
        "unlocked_form": scale * weights.view(complex).reshape(products.shape[1:]),
        "unlocked_offset": np.array(scale * offset),
    }


class UnlockedSide:
    """A forward filter over the side.

    It multiplies each step by the mean of those before it, so that noise adds nothing on average.
    """

    def __init__(self, arrays: Arrays, switches_per_s: float) -> None:
        self._patterns, self._form = arrays["unlocked_patterns"], arrays["unlocked_form"]
        self._offset = float(arrays["unlocked_offset"])
        self._leave = -math.expm1(-switches_per_s * STEP_S)
        self._sum = np.zeros(self._form.shape[:2], complex)
        self._count, self._right = 0.0, 0.5
        self._unmix = adjoint(self._patterns)

    def whitened_by(self, filters: Complexes) -> None:
        """Take the (L, outputs, C) filters that the next steps have passed."""
        self._unmix = np.linalg.pinv(filters[: len(self._form)] @ self._patterns)

    def update(self, z: Complexes, weights: Floats) -> Floats:
        """From (L, T, outputs) and (T,) to each side's probability, (T, 2)."""
        if z.shape[2]:
            amplitudes = (z[: len(self._form)] @ self._unmix.swapaxes(1, 2)).swapaxes(0, 1)
        else:
            amplitudes = np.zeros((len(weights), *self._sum.shape), complex)
        kept, rights = math.exp(-STEP_S / _MEMORY_S), []
        for a, weight in zip(amplitudes, weights.tolist(), strict=True):
            match = np.vdot(a, self._form @ self._sum[..., None]).real + self._offset * self._count
            # The first steps have little to be multiplied by, and count less.
            log_odds = weight * match / max(self._count, _MEMORY_S / STEP_S / 2)
            self._sum, self._count = kept * self._sum + weight * a, kept * self._count + weight
            right = self._right + self._leave * (1 - 2 * self._right)
            odds = math.exp(min(max(math.log(right / (1 - right)) + log_odds, -25), 25))
            self._right = odds / (1 + odds)
            rights.append(self._right)
        return np.column_stack((1 - np.array(rights), rights))
