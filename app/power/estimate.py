"""From a small pool of simulated people to the chance that a new group shows an effect.

A pool's mean is off by chance, and every group drawn from it inherits the error: groups of 24 from
a pool of 12 would find an effect that is not there one time in four. But the same people were also
simulated without attention, with the same noise, and there the true mean is known to be zero. So
their result without attention is a control variate, and the part of the error that it predicts is
taken off.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.stats import binomtest

from sidelong.power.effects import AttentionEffect
from sidelong.session.arrays import Floats

LEVEL = 0.9
"""The confidence level of the intervals."""
_DRAWS = 20_000


class PowerEstimate(NamedTuple):
    """The share of groups that find the effect, and its interval."""

    power: float
    low: float
    high: float


def scores(effect: AttentionEffect, pool: Floats) -> Floats:
    """A number for each person, whose mean is the pool's effect.

    For a fit to the group's mean these are the jackknife's pseudo-values, centred on that fit. For
    a plain mean they are the people's own values.
    """
    without = effect.size((pool.sum(axis=0) - pool) / (len(pool) - 1))
    return np.asarray(effect.size(pool.mean(axis=0)) + (len(pool) - 1) * (without.mean() - without))


@dataclass(frozen=True)
class Population:
    """The population that a pool was drawn from, estimated as a normal distribution."""

    effect: AttentionEffect
    centre: Floats
    """The population's mean data."""
    factors: Floats
    """A new person is `centre` plus these, each times a standard normal number."""
    mean: float
    """The mean of the people's `scores`."""
    sd: float
    limits: tuple[float, float]
    """The interval of mean / sd."""

    @classmethod
    def of(cls, effect: AttentionEffect, pool: Floats, null: Floats, seed: int) -> "Population":
        """Regress people's scores on their scores in `null`, and read the line at zero."""
        values, controls, count = scores(effect, pool), scores(effect, null), len(pool)
        centred, offset = controls - controls.mean(), controls.mean()
        spread = centred @ centred or np.inf
        slope = centred @ values / spread
        mean, sd = float(values.mean() - slope * offset), float(values.std(ddof=1))
        residuals = values - mean - slope * controls
        error = np.sqrt(residuals @ residuals / (count - 2) * (1 / count + offset**2 / spread))
        rng = np.random.default_rng(seed)
        means = mean + error * rng.standard_t(count - 2, _DRAWS)
        sds = (sd or np.inf) / np.sqrt(rng.chisquare(count - 1, _DRAWS) / (count - 1))
        low, high = np.quantile(means / sds, [(1 - LEVEL) / 2, (1 + LEVEL) / 2]).tolist()
        if np.array_equal(pool, null):  # exactly, and not to within rounding
            slope, mean, low, high = 1.0, 0.0, 0.0, 0.0
        centre = pool.mean(axis=0) - slope * effect.attentional(null.mean(axis=0))
        # The two parts are drawn independently: a chance correlation would act as an effect.
        deviations = (pool - pool.mean(axis=0)) / np.sqrt(count - 1)
        attentional = effect.attentional(deviations)
        factors = np.concatenate([attentional, deviations - attentional])
        _, lengths, axes = np.linalg.svd(factors.reshape(len(factors), -1), full_matrices=False)
        factors = (lengths[:, None] * axes).reshape(-1, *pool.shape[1:])  # same covariance
        return cls(effect, centre, factors, mean, sd, (low, high))

    def power(self, participants: int, alpha: float, seed: int) -> PowerEstimate:
        """Draw groups of new people, and test each.

        The interval repeats this for the weakest and the strongest effect that the pool allows,
        and also covers the error of counting finitely many groups.
        """
        extremes = (*self.limits, float(np.clip(0, *self.limits)))
        sizes, groups = {self.mean, *(one * self.sd for one in extremes)}, self.effect.groups
        found = {size: self._count_significant(size, participants, alpha, seed) for size in sizes}
        counting = binomtest(found[self.mean], groups).proportion_ci(LEVEL, "wilson")
        shares = [*counting, *(count / groups for count in found.values())]
        return PowerEstimate(found[self.mean] / groups, float(min(shares)), float(max(shares)))

    def _count_significant(self, size: float, participants: int, alpha: float, seed: int) -> int:
        rng, mean = (
            np.random.default_rng([seed, participants]),
            self.effect.with_size(self.centre, size),
        )
        found, shape = 0, (self.effect.batch, participants, len(self.factors))
        for _ in range(self.effect.groups // self.effect.batch):
            groups = mean + np.tensordot(rng.standard_normal(shape), self.factors, 1)
            found += int(np.sum(self.effect.p(groups, rng) <= alpha))
        return found
