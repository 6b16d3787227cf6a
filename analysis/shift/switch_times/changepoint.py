"""Estimate when each trial's trace falls from one level to another, and the estimate's error.

A trace is x(t) = high − (high − low)·ramp((t − τ) / duration) + noise. The noise is Gaussian, with
the autocovariance of the trials without a shift, at each trial's own size. Over trials τ is normal,
with a mean and a spread that are themselves inferred, so a noisy trial's time shrinks to the mean.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular, toeplitz
from scipy.special import log_softmax, softmax

from sidelong.session.arrays import Floats, Ints

Window = tuple[float, float]
"""A start and an end, in seconds from the cue."""

INTERVAL = 0.9
"""The probability that a trial's interval holds its switch time."""
_GRID_S = 0.005
_DURATIONS_S = (0.03, 0.06, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5)
_P_NO_SWITCH = 0.05
"""The prior probability that a cue is not followed."""
_P_OUTLIER = 0.01
"""The prior share of switches that may come at any time, outside the normal distribution."""
_TEMPERINGS = np.geomspace(0.1, 1, 11)
"""Factors for the log-likelihood, which make up for a noise model that is too optimistic."""
_PLANTINGS = 4
"""How many artificial switches are added to copies of each hold trial."""
_PROFILE_NATS = 1.92
"""The drop in log-likelihood at the ends of a 95% profile interval: half of χ²(1)."""


@dataclass(frozen=True)
class Fall:
    """The shift trials' mean levels before (`high`) and after (`low`) the search window."""

    high: float
    low: float
    t: float
    """The t statistic of their difference."""

    @classmethod
    def of(cls, traces: Floats, lags_s: Floats, search_s: Window) -> "Fall":
        """Average (trials, lags), giving noisy trials less weight."""
        before, after = _levels(traces, lags_s, search_s)
        weights = 1 / noise_levels(traces) ** 2
        size, error = weighted_mean(before - after, weights)
        high = float(np.average(before, weights=weights))
        return cls(high, high - size, size / error if error else 0.0)

    @property
    def middle(self) -> float:
        """Halfway between the levels."""
        return (self.high + self.low) / 2

    @property
    def size(self) -> float:
        """The difference between the levels."""
        return self.high - self.low


@dataclass(frozen=True)
class SwitchTiming:
    """The switch times of one feature: in single trials, and their distribution over trials."""

    times: pd.DataFrame
    """Each trial's posterior: its mean (`switch_s`), standard deviation (`sd_s`) and central
    interval (`low_s`, `high_s`), and the probability of a switch (`p_switched`)."""
    error_s: float
    """The expected root-mean-square error of `times`."""
    mean_s: float
    sd_s: tuple[float, float, float]
    """The standard deviation of the true times over trials, and the ends of its 95% interval."""
    duration_s: float
    """How long one switch takes."""


def noise_levels(traces: Floats) -> Floats:
    """Each trial's noise level, from differences between samples, which a switch hardly affects."""
    sizes: Floats = np.diff(traces, axis=1).std(axis=1) + 1e-12
    return sizes


def weighted_mean(values: Floats, weights: Floats) -> tuple[float, float]:
    """The mean, and a standard error that does not rely on the weights being right."""
    shares = weights / weights.sum()
    mean = float(shares @ values)
    return mean, float(np.linalg.norm(shares * (values - mean)) / np.sqrt(1 - shares @ shares))


def ramps(lags_s: Floats, times_s: Floats, duration_s: float) -> Floats:
    """Ramps as (times, lags). Each rises from 0 to 1, centred on its time."""
    return np.clip((lags_s - times_s[:, None]) / duration_s + 0.5, 0, 1)


def time_switches(
    shifted: Floats, held: Floats, lags_s: Floats, search_s: Window, rng: np.random.Generator
) -> SwitchTiming:
    """Time the switch in each shift trial. `shifted` and `held` are both (trials, lags).

    The method is calibrated on artificial switches, as large as the real ones, that are added to
    the hold trials at known times. A first set has uniform times, and chooses the factor that
    tempers the likelihood. A second set has times that vary as much as the real ones may, and gives
    the expected error, unless the real switches' posteriors claim a larger one.
    """
    fall, grid_s = Fall.of(shifted, lags_s, search_s), np.arange(*search_s, _GRID_S)
    # The SD of a fall's size over shift trials, beyond that which noise gives the hold trials.
    seen, noise = (np.subtract(*_levels(one, lags_s, search_s)).var() for one in (shifted, held))
    size_sd, normals = float(np.sqrt(max(seen - noise, 0))), _CandidateNormals(grid_s)
    scores = _SwitchLikelihood(held, fall, size_sd, lags_s, grid_s)
    copies = np.tile(held - held.mean() + fall.middle, (_PLANTINGS, 1))

    def plant(indices: Ints, duration_s: float) -> Floats:
        sizes = rng.normal(fall.size, size_sd, (len(copies), 1))
        falls = sizes * (0.5 - ramps(lags_s, grid_s[indices], duration_s))
        return scores(copies + falls, duration_s)

    real = np.array([scores(shifted, one) for one in _DURATIONS_S])
    duration_s = _DURATIONS_S[np.argmax([normals.log_likelihoods(one).max() for one in real])]
    indices = rng.integers(len(grid_s) // 8, len(grid_s) * 7 // 8, len(copies))
    planted, rows = plant(indices, duration_s)[:, :-1], np.arange(len(copies))
    tempering = max(
        _TEMPERINGS, key=lambda one: log_softmax(one * planted, axis=1)[rows, indices].sum()
    )

    fits = np.array([normals.log_likelihoods(tempering * one) for one in real])
    at_duration, at_mean, at_sd = np.unravel_index(fits.argmax(), fits.shape)
    prior = np.tensordot(softmax(fits.max(axis=0)), normals.densities, 2)
    near = np.flatnonzero(fits.max(axis=(0, 1)) >= fits.max() - _PROFILE_NATS)
    low_s, high_s = normals.sds_s[near[0]] - _GRID_S, normals.sds_s[near[-1]] + _GRID_S
    sd_s = normals.sds_s[at_sd], low_s, high_s
    times = _posteriors(tempering * real[at_duration], prior, grid_s)
    duration_s = _DURATIONS_S[at_duration]

    indices = rng.choice(len(grid_s), len(copies), p=normals.densities[at_mean, near[-1]])
    found = _posteriors(tempering * plant(indices, duration_s), prior, grid_s)
    variance = max(
        np.average((found.switch_s - grid_s[indices]) ** 2, weights=found.p_switched + 1e-9),
        np.average(times.sd_s**2, weights=times.p_switched + 1e-9),
    )
    return SwitchTiming(times, float(np.sqrt(variance)), normals.means_s[at_mean], sd_s, duration_s)


def _levels(traces: Floats, lags_s: Floats, search_s: Window) -> tuple[Floats, Floats]:
    """Each trial's mean before the search window, and after it."""
    before, after = lags_s < search_s[0], lags_s > search_s[1]
    return traces[:, before].mean(axis=1), traces[:, after].mean(axis=1)


class _SwitchLikelihood:
    """The log-likelihood of each switch time, marginalised over the size of the fall.

    A call gives (trials, times + 1). The last column is for no switch.
    """

    def __init__(
        self, held: Floats, fall: Fall, size_sd: float, lags_s: Floats, grid_s: Floats
    ) -> None:
        self._fall, self._size_sd = fall, size_sd
        self._lags_s, self._grid_s = lags_s, np.append(grid_s, np.inf)
        sizes = noise_levels(held)
        noise = (held - np.average(held.mean(axis=1), weights=sizes**-2)) / sizes[:, None]
        products = noise.T @ noise / noise.size
        autocov = np.array([np.trace(products, lag) for lag in range(len(lags_s))])
        root = np.linalg.cholesky(toeplitz(autocov) + 0.01 * np.eye(len(lags_s)))
        self._whiten = solve_triangular(root, np.eye(len(root)), lower=True).T

    def __call__(self, traces: Floats, duration_s: float) -> Floats:
        shapes = (0.5 - ramps(self._lags_s, self._grid_s, duration_s)) @ self._whiten
        size, precisions = self._fall.size, noise_levels(traces)[:, None] ** -2
        cross = precisions * ((traces - self._fall.middle) @ self._whiten @ shapes.T)
        energy, size_variance = precisions * (shapes**2).sum(axis=1), self._size_sd**2
        gained = size_variance * (cross - size * energy) ** 2 / (1 + size_variance * energy)
        rest = (gained - size**2 * energy - np.log1p(size_variance * energy)) / 2
        return np.asarray(size * cross + rest)


class _CandidateNormals:
    """The normal distributions that the true times may have, as densities (means, SDs, times)."""

    def __init__(self, grid_s: Floats) -> None:
        self.means_s, self.sds_s = grid_s[::2], np.arange(_GRID_S, np.ptp(grid_s) / 4, _GRID_S)
        distances = (grid_s - self.means_s[:, None, None]) / self.sds_s[:, None]
        self.densities: Floats = np.maximum(softmax(-0.5 * distances**2, axis=2), 1e-100)
        self._priors = _full_prior(self.densities.reshape(-1, len(grid_s)))

    def log_likelihoods(self, scores: Floats) -> Floats:
        """Each distribution's log-likelihood over all trials, as (means, SDs)."""
        peaks = scores.max(axis=1, keepdims=True)
        likelihood = np.exp(np.maximum(scores - peaks, -100))
        fits: Floats = np.log(self._priors @ likelihood.T).sum(axis=1) + peaks.sum()
        return fits.reshape(self.densities.shape[:2])


def _full_prior(density: Floats) -> Floats:
    """Mix in the outlying switches, and append the probability of no switch."""
    switches = (1 - _P_NO_SWITCH) * ((1 - _P_OUTLIER) * density + _P_OUTLIER / density.shape[-1])
    return np.concatenate((switches, np.full((*density.shape[:-1], 1), _P_NO_SWITCH)), axis=-1)


def _posteriors(scores: Floats, prior: Floats, grid_s: Floats) -> pd.DataFrame:
    scores = scores + np.log(_full_prior(prior))
    belief = softmax(scores[:, :-1], axis=1)
    mean_s = belief @ grid_s
    sd_s = np.sqrt(np.maximum(belief @ grid_s**2 - mean_s**2, 0) + _GRID_S**2 / 12)
    low_s, high_s = (
        grid_s[(belief.cumsum(axis=1) >= (1 + side * INTERVAL) / 2).argmax(axis=1)]
        for side in (-1, 1)
    )
    times = pd.DataFrame({"switch_s": mean_s, "sd_s": sd_s, "low_s": low_s, "high_s": high_s})
    return times.assign(p_switched=1 - softmax(scores, axis=1)[:, -1])


def overlap_s(old: Floats, new: Floats, lags_s: Floats, search_s: Window) -> tuple[float, float]:
    """How much later `old` falls than `new` within a trial: the mean and its standard error.

    That is the area between the two traces, divided by the size of their fall. Switches whose time
    merely varies from trial to trial blur both traces alike, and leave no area.
    """
    during = (lags_s >= search_s[0]) & (lags_s <= search_s[1])
    apart, both = old - new, (old + new) / 2
    level = np.mean(_levels(apart, lags_s, search_s), axis=0)
    areas_s = (apart[:, during].mean(axis=1) - level) * during.sum() * (lags_s[1] - lags_s[0])
    falls = np.subtract(*_levels(both, lags_s, search_s))
    weights = 1 / noise_levels(apart) ** 2
    size = float(np.average(falls, weights=weights))
    ratio_s = float(np.average(areas_s, weights=weights)) / size
    return ratio_s, weighted_mean(areas_s - ratio_s * falls, weights)[1] / abs(size)
