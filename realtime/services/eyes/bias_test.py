"""A test of whether a signal moves when the target does, which may be repeated after every trial.

The signal's steps are regressed on the target's steps, so offsets and steady drift drop out. The
evidence is that regression's Bayes factor, with a normal prior on the effect in units of the
noise. Without an effect it is a martingale, so the chance that it ever reaches 1/α is at most α
(Ville's inequality), however often it is looked at.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from sidelong.session.arrays import Floats

_LEAST_STEPS = 6
_EFFECT_VARIANCES = np.array([0.25, 16.0])
"""The prior is an equal mixture of a weak effect, as in the EEG, and a strong one, as in gaze."""
_CLIPPED_PERCENT = 10
"""At each end, this share of the steps is clipped, so that an artefact cannot decide the test."""
_STOPPED_SHARE, _STOPPED_P = 1 / 3, 1e-4
"""A bias has stopped if it is under this share of what it was, and lower at this one-sided p."""


@dataclass(frozen=True)
class EyeSteps:
    """One signal's steps, at most one in a trial, and the target's steps at the same moments."""

    trial: Floats
    signal: Floats
    displacement: Floats
    """How far the signal had moved since the trial before. Where that was noise, it returns."""
    target: Floats
    """The change in the target's code, as (steps, columns)."""

    def between(self, first: float, stop: float = np.inf) -> Self | None:
        """The known steps of these trials, or None if there are too few."""
        known = np.isfinite(self.signal)
        if (rows := known & (first <= self.trial) & (self.trial < stop)).sum() < _LEAST_STEPS:
            return None
        return type(self)(**{name: values[rows] for name, values in vars(self).items()})

    def clipped(self) -> Self:
        """These steps without outliers."""
        return replace(self, signal=_clipped(self.signal), displacement=_clipped(self.displacement))

    def log_evidence(self) -> float:
        """The log of the Bayes factor for an effect of the target.

        With the constant and the displacement regressed out of the signal y and the target X, and
        a prior variance v, it is |I + vXᵀX|^(−1/2) · (1 − yᵀX(XᵀX + I/v)⁻¹Xᵀy / yᵀy)^(−(n − 2)/2).
        """
        nuisance = np.linalg.qr(np.column_stack([np.ones(len(self.signal)), self.displacement])).Q
        y, x = (each - nuisance @ (nuisance.T @ each) for each in (self.signal, self.target))
        if y @ y <= 1e-12 * (self.signal @ self.signal):
            return 0.0
        directions, sizes, _ = np.linalg.svd(x, full_matrices=False)
        information = np.outer(_EFFECT_VARIANCES, sizes**2)
        explained = information / (1 + information) @ (y @ directions) ** 2 / (y @ y)
        logs = -(np.log1p(information).sum(axis=1) + (len(y) - 2) * np.log1p(-explained)) / 2
        return float(np.logaddexp.reduce(logs) - np.log(len(logs)))

    def effect(self) -> Floats:
        """The signal's change for each column of the target's code."""
        x = self.target - self.target.mean(axis=0)
        ridge = np.eye(x.shape[1]) / _EFFECT_VARIANCES.max()
        return np.asarray(np.linalg.solve(x.T @ x + ridge, x.T @ self.signal))

    def lack_effect_of(self, earlier: Self) -> bool:
        """Whether these steps clearly lack the effect that the earlier ones have."""
        effect, shares, variances = earlier.effect(), [], []
        for steps in (earlier, self):
            x, y = (each - each.mean() for each in (steps.target @ effect, steps.signal))
            if not x.any():
                return False
            shares.append(x @ y / (x @ x))
            variances.append(np.square(y - shares[-1] * x).sum() / (len(y) - 2) / (x @ x))
        degrees = min(len(earlier.signal), len(self.signal)) - 2
        margin = special.stdtrit(degrees, 1 - _STOPPED_P) * np.sqrt(sum(variances))
        return bool(shares[1] < min(_STOPPED_SHARE * shares[0], shares[0] - margin))


def _clipped(values: Floats) -> Floats:
    ordered, count = np.sort(values), max(1, len(values) * _CLIPPED_PERCENT // 100)
    return np.asarray(values.clip(ordered[count], ordered[-1 - count]))
