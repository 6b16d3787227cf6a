"""Whether eye position depends on the target, within one participant and over a group."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sidelong.analysis.general.eyes.sources import EyeSource
from sidelong.analysis.methods.statistics import any_participant_p, fisher_p
from sidelong.session.arrays import Array, Floats

_RUNS_Z = 3.0
"""Targets come in runs if they repeat this many standard deviations more often than by chance."""


class Regression:
    """Regresses values of the trials on one coding of their targets.

    The eyes drift, so neighbouring trials are alike. Trials are therefore compared within their
    block. If the targets come in runs, each run counts as one observation instead.
    """

    def __init__(self, coding: Floats, blocks: Array) -> None:
        kinds = np.unique(coding, axis=0, return_inverse=True)[1].ravel()
        changes = np.diff(kinds, prepend=-1) != 0
        by_chance = len(kinds) * np.sum((np.bincount(kinds) / len(kinds)) ** 2)
        sd = np.sqrt(by_chance * (1 - by_chance / len(kinds)))
        self._units, self._strata = np.arange(len(kinds)), pd.factorize(blocks)[0]
        if np.sum(~changes) > by_chance + _RUNS_Z * sd:
            self._units = np.cumsum(changes | (np.diff(self._strata, prepend=-1) != 0)) - 1
            self._strata = np.zeros(self._units[-1] + 1, int)
        self._df = len(self._strata) - self._strata.max() - 1
        centred = self._centred(coding)
        whitener = _whitener(centred)
        self._basis, self._overall = centred @ whitener, (coding - coding.mean(axis=0)) @ whitener

    def _centred(self, values: Floats) -> Floats:
        means = group_means(values, self._units)
        return np.asarray(means - group_means(means, self._strata)[self._strata])

    def _explained(self, centred: Floats) -> tuple[float, float]:
        """The sum of squares that the coding explains, and how much of it is beyond chance."""
        explained, q = float(np.sum((self._basis.T @ centred) ** 2)), self._basis.shape[1]
        by_chance = (np.sum(centred**2) - explained) * q / max(self._df - q, 1)
        return explained, max(explained - float(by_chance), 0.0)

    def p(self, features: Floats, allowed: Sequence[Floats] = ()) -> float:
        """The p of Pillai's trace for (trials, features), or NaN if there are too few trials.

        The null hypothesis grants them an effect as large as the largest in any of `allowed`.
        """
        centred = self._centred(features)
        whitener = _whitener(centred)
        p, q = whitener.shape[1], self._basis.shape[1]
        df_error = (s := min(p, q)) * (self._df - q - p + s)
        if df_error <= 0 or self._df <= q:
            return np.nan
        trace = self._explained(centred @ whitener)[0]
        f = df_error / (p * q) * trace / max(s - trace, 1e-12)
        granted = max(
            (self._explained(self._centred(one) @ whitener)[1] for one in allowed), default=0
        )
        if granted < 1e-9:
            return float(special.fdtrc(p * q, df_error, f))
        noncentrality = self._df * granted / max(1 - trace / s, 1e-6)
        return float(np.nan_to_num(1 - special.ncfdtr(p * q, df_error, noncentrality, f), nan=1))

    def size(self, values: Floats) -> float:
        """The root mean square of the part of (trials, axes) that depends on the target."""
        centred = self._centred(values)
        explained, beyond_chance = self._explained(centred)
        mean_square = np.sum((self._overall @ (self._basis.T @ centred)) ** 2) / len(values)
        return float(np.sqrt(mean_square * beyond_chance / explained)) if beyond_chance else 0.0


def group_means(values: Floats, groups: Array) -> Floats:
    """The mean of the rows of each group, numbered from 0. That of an empty group is 0."""
    sums = np.stack([np.bincount(groups, column) for column in values.T], axis=1)
    return np.asarray(sums / np.maximum(np.bincount(groups), 1)[:, None])


def _whitener(centred: Floats) -> Floats:
    """The matrix that makes the columns orthonormal, and drops those that others determine."""
    _, sizes, axes = np.linalg.svd(centred, full_matrices=False)
    kept = sizes > 1e-6 * max(sizes[0], 1e-3)
    return np.asarray(axes[kept].T / sizes[kept])


def source_ps(source: EyeSource, rows: Array, regression: Regression, spread: float) -> list[float]:
    """Test each channel of a source in these trials: all its features, and the last by itself.

    The second test needs fewer trials. `spread` is the share of a posterior effect that frontal
    channels may show without any eye movement.
    """
    behind: Floats = np.empty((0, 0, 0))
    if source.posterior is not None:
        behind = spread * source.posterior.features[rows].swapaxes(0, 1)
    return [
        regression.p(features[:, part], list(behind[..., part]))
        for features in source.features[rows].swapaxes(0, 1)
        for part in (slice(None), slice(-1, None))
    ]


def simes(ps: Sequence[float]) -> float:
    """The p that none of several related tests has an effect (Simes, 1986). NaN does not count."""
    ordered = np.sort([p for p in ps if np.isfinite(p)])
    ranks = np.arange(1, len(ordered) + 1)
    return float(np.min(ordered * len(ordered) / ranks)) if len(ordered) else np.nan


class GroupDependence(NamedTuple):
    """Whose eyes tell the target."""

    p: float
    """That nobody's do."""
    clear: list[str]
    """The participants in whom it is clear, after a correction for their number."""
    others: bool
    """Whether it is clear in the other participants taken together."""


def group_dependence(ps: Mapping[str, float], alpha: float) -> GroupDependence:
    """Half of `alpha` goes to a slight bias in many participants, half to a clear one in any."""
    count, tests = len(ps), min(len(ps), 2)
    clear = [name for name, p in ps.items() if tests * count * p < alpha]
    others = tests * fisher_p([p for name, p in ps.items() if name not in clear]) < alpha
    return GroupDependence(any_participant_p(ps.values()), clear, others)
