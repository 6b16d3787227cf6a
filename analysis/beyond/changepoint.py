"""When a trace falls from one level to another, trial by trial, and how well that can be told.

A trace is x(t) = high − (high − low)·ramp((t − τ) / duration) + noise. The noise is Gaussian, with
the autocovariance of the trials without a shift, at each trial's own size. The prior of τ is flat,
so that no trial borrows its time from the others.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular, toeplitz
from scipy.special import log_softmax, softmax

from sidelong.session.arrays import Floats

INTERVAL = 0.9
_GRID_S = 0.005
_DURATIONS_S = (0.03, 0.06, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5)
_STAYS = 0.05
"""The prior probability that a cue is not followed."""
_TEMPERS = np.geomspace(0.1, 1, 11)
_PLANTINGS = 4
_PROFILE_NATS = 1.92
"""Half of χ²(1) at 95%."""


@dataclass(frozen=True)
class Fall:
    """The levels before and after the search window, over the trials with a shift."""

    high: float
    low: float
    t: float
    """Of the difference."""

    @classmethod
    def of(cls, traces: Floats, lags_s: Floats, search_s: tuple[float, float]) -> "Fall":
        """Noisy trials count for less."""
        before, after = _levels(traces, lags_s, search_s)
        weights = 1 / noise_sizes(traces) ** 2
        size, error = weighted_mean(before - after, weights)
        high = float(np.average(before, weights=weights))
        return cls(high, high - size, size / error if error else 0.0)

    @property
    def middle(self) -> float:
        """Halfway between the levels."""
        return (self.high + self.low) / 2

    @property
    def size(self) -> float:
        """From one level to the other."""
        return self.high - self.low


@dataclass(frozen=True)
class Times:
    """Each trial's posterior: its mean, standard deviation and central interval."""

    mean_s: Floats
    sd_s: Floats
    low_s: Floats
    high_s: Floats
    p_switched: Floats


@dataclass(frozen=True)
class Timing:
    """Everything that one kind of trace says about switches."""

    times: Times
    error_s: float
    """The expected root-mean-square error of `times`."""
    coverage: float
    """How often a planted switch lay in its interval."""
    mean_s: float
    sd_s: tuple[float, float, float]
    """The spread of the true times over trials, without their error; and its 95% interval."""
    duration_s: float
    """How long one switch takes."""


def noise_sizes(traces: Floats) -> Floats:
    """Each trial's noise, from the changes between steps, to which a switch adds next to none."""
    sizes: Floats = np.diff(traces, axis=1).std(axis=1) + 1e-12
    return sizes


def weighted_mean(values: Floats, weights: Floats) -> tuple[float, float]:
    """The mean, and a standard error that does not rely on the weights being right."""
    shares = weights / weights.sum()
    mean = float(shares @ values)
    return mean, float(np.linalg.norm(shares * (values - mean)) / np.sqrt(1 - shares @ shares))


def ramps(lags_s: Floats, times_s: Floats, duration_s: float) -> Floats:
    """(times, lags), each rising from 0 to 1 around its time."""
    return np.clip((lags_s - times_s[:, None]) / duration_s + 0.5, 0, 1)


def time_switches(
    shifted: Floats,
    held: Floats,
    lags_s: Floats,
    search_s: tuple[float, float],
    rng: np.random.Generator,
) -> Timing:
    """Time the switch in each of `shifted`, and try that out on `held`: both (trials, lags).

    Switches are planted in the held trials at known times, as deep and as varied as the real ones.
    They set how far the likelihood is tempered. The expected error is the larger of theirs, and of
    that which the real switches' posteriors claim.
    """
    fall, grid_s = Fall.of(shifted, lags_s, search_s), np.arange(*search_s, _GRID_S)
    depth_sd = _depth_sd(shifted, held, lags_s, search_s)
    scores = _Scores(held, fall, depth_sd, lags_s, grid_s)
    duration_s = max(_DURATIONS_S, key=lambda one: _spread(scores(shifted, one), grid_s)[0])
    copies = np.tile(held, (_PLANTINGS, 1))
    planted = rng.integers(len(grid_s) // 8, len(grid_s) * 7 // 8, len(copies))
    depths = rng.normal(fall.size, depth_sd, (len(copies), 1))
    copies += fall.high - copies.mean() + (depths - fall.size) / 2
    copies -= depths * ramps(lags_s, grid_s[planted], duration_s)
    tried, rows = scores(copies, duration_s)[:, :-1], np.arange(len(copies))
    temper = max(_TEMPERS, key=lambda one: log_softmax(one * tried, axis=1)[rows, planted].sum())
    found = _times(temper * scores(copies, duration_s), grid_s)
    inside = (found.low_s <= grid_s[planted]) & (grid_s[planted] <= found.high_s)
    real = temper * scores(shifted, duration_s)
    times = _times(real, grid_s)
    error_s = np.sqrt(
        max(
            np.average((found.mean_s - grid_s[planted]) ** 2, weights=found.p_switched + 1e-9),
            np.average(times.sd_s**2, weights=times.p_switched + 1e-9),
        )
    )
    _, mean_s, sd_s = _spread(real, grid_s)
    return Timing(times, float(error_s), float(inside.mean()), mean_s, sd_s, duration_s)


def _depth_sd(
    shifted: Floats, held: Floats, lags_s: Floats, search_s: tuple[float, float]
) -> float:
    """How much more the shift trials' falls vary than the same differences in the held trials."""
    real, noise = (np.subtract(*_levels(one, lags_s, search_s)).var() for one in (shifted, held))
    return float(np.sqrt(max(real - noise, 0)))


def _levels(traces: Floats, lags_s: Floats, search_s: tuple[float, float]) -> tuple[Floats, Floats]:
    """Each trial's mean before the search window, and after it."""
    return traces[:, lags_s < search_s[0]].mean(axis=1), traces[:, lags_s > search_s[1]].mean(
        axis=1
    )


class _Scores:
    """Log-likelihoods as (trials, times + 1), over all depths. The last column is for no switch."""

    def __init__(
        self, held: Floats, fall: Fall, depth_sd: float, lags_s: Floats, grid_s: Floats
    ) -> None:
        self._fall, self._depth_sd = fall, depth_sd
        self._lags_s, self._grid_s = lags_s, np.append(grid_s, np.inf)
        sizes = noise_sizes(held)
        noise = (held - np.average(held.mean(axis=1), weights=sizes**-2)) / sizes[:, None]
        products = noise.T @ noise / noise.size
        autocov = np.array([np.trace(products, lag) for lag in range(len(lags_s))])
        root = np.linalg.cholesky(toeplitz(autocov) + 0.01 * np.eye(len(lags_s)))
        self._whiten = solve_triangular(root, np.eye(len(root)), lower=True).T

    def __call__(self, traces: Floats, duration_s: float) -> Floats:
        shapes = (0.5 - ramps(self._lags_s, self._grid_s, duration_s)) @ self._whiten
        size, precisions = self._fall.size, noise_sizes(traces)[:, None] ** -2
        cross = precisions * ((traces - self._fall.middle) @ self._whiten @ shapes.T)
        energy, doubt = precisions * (shapes**2).sum(axis=1), self._depth_sd**2
        gained = doubt * (cross - size * energy) ** 2 / (1 + doubt * energy)
        scores: Floats = size * cross + (gained - size**2 * energy - np.log1p(doubt * energy)) / 2
        return scores


def _times(scores: Floats, grid_s: Floats) -> Times:
    prior = np.append(np.full(len(grid_s), (1 - _STAYS) / len(grid_s)), _STAYS)
    belief = softmax(scores[:, :-1], axis=1)
    mean_s = belief @ grid_s
    sd_s = np.sqrt(np.maximum(belief @ grid_s**2 - mean_s**2, 0) + _GRID_S**2 / 12)
    low_s, high_s = (
        grid_s[(belief.cumsum(axis=1) >= (1 + side * INTERVAL) / 2).argmax(axis=1)]
        for side in (-1, 1)
    )
    return Times(mean_s, sd_s, low_s, high_s, 1 - softmax(scores + np.log(prior), axis=1)[:, -1])


def _spread(scores: Floats, grid_s: Floats) -> tuple[float, float, tuple[float, float, float]]:
    """The normal distribution of true times that fits best: its log-likelihood, mean and SD."""
    means_s, sds_s = grid_s[::2], np.arange(_GRID_S, np.ptp(grid_s) / 4, _GRID_S)
    priors = softmax(-0.5 * ((grid_s - means_s[:, None, None]) / sds_s[:, None]) ** 2, axis=2)
    peaks = scores.max(axis=1, keepdims=True)
    likelihood = np.exp(scores - peaks)
    others = _STAYS / 2 * (likelihood[:, -1] + likelihood[:, :-1].mean(axis=1))  # and outliers
    mixed = (1 - _STAYS) * priors.reshape(-1, len(grid_s)) @ likelihood[:, :-1].T + others
    fits = np.log(mixed).sum(axis=1).reshape(priors.shape[:2])
    at_mean, at_sd = np.unravel_index(fits.argmax(), fits.shape)
    near_s = sds_s[fits.max(axis=0) >= fits.max() - _PROFILE_NATS]
    sd_s = float(sds_s[at_sd]), float(near_s[0] - _GRID_S), float(near_s[-1] + _GRID_S)
    return float(fits.max() + peaks.sum()), float(means_s[at_mean]), sd_s


def overlap_s(
    old: Floats, new: Floats, lags_s: Floats, search_s: tuple[float, float]
) -> tuple[float, float]:
    """By how long `old` falls after `new`, on average within a trial; and the standard error.

    That is the area between the two, in units of their fall. Switches whose time merely varies
    from trial to trial blur both alike, and leave no area.
    """
    during = (lags_s >= search_s[0]) & (lags_s <= search_s[1])
    apart, both = old - new, (old + new) / 2
    level = np.mean(_levels(apart, lags_s, search_s), axis=0)
    areas_s = (apart[:, during].mean(axis=1) - level) * during.sum() * (lags_s[1] - lags_s[0])
    falls = np.subtract(*_levels(both, lags_s, search_s))
    weights = 1 / noise_sizes(apart) ** 2
    size = float(np.average(falls, weights=weights))
    ratio_s = float(np.average(areas_s, weights=weights)) / size
    return ratio_s, weighted_mean(areas_s - ratio_s * falls, weights)[1] / abs(size)
