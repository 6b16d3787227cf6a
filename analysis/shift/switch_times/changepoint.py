"""When a trace falls from one level to another, trial by trial, and how well that can be told.

A trace is x(t) = high − (high − low)·ramp((t − τ) / duration) + noise. The noise is Gaussian, with
the autocovariance of the trials without a shift, at each trial's own size. Over trials τ is normal,
with a mean and a spread that are themselves inferred, so a noisy trial's time leans to the mean.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular, toeplitz
from scipy.special import log_softmax, softmax

from sidelong.session.arrays import Floats, Ints

INTERVAL = 0.9
_GRID_S = 0.005
_DURATIONS_S = (0.03, 0.06, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5)
_STAYS = 0.05
"""The prior probability that a cue is not followed."""
_STRAYS = 0.01
"""The share of switches that may come at any time."""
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

    Switches are planted in the held trials at known times, as deep as the real ones. Spread evenly,
    they set how far the likelihood is tempered. Spread as widely as the real ones may be, they give
    the expected error, unless the real switches' posteriors claim a larger one.
    """
    fall, grid_s = Fall.of(shifted, lags_s, search_s), np.arange(*search_s, _GRID_S)
    depth_sd, normals = _depth_sd(shifted, held, lags_s, search_s), _Normals(grid_s)
    scores = _Scores(held, fall, depth_sd, lags_s, grid_s)
    copies = np.tile(held - held.mean() + fall.middle, (_PLANTINGS, 1))

    def plant(places: Ints, duration_s: float) -> Floats:
        depths = rng.normal(fall.size, depth_sd, (len(copies), 1))
        falls = depths * (0.5 - ramps(lags_s, grid_s[places], duration_s))
        return scores(copies + falls, duration_s)

    real = np.array([scores(shifted, one) for one in _DURATIONS_S])
    duration_s = _DURATIONS_S[np.argmax([normals.fits(one).max() for one in real])]
    places = rng.integers(len(grid_s) // 8, len(grid_s) * 7 // 8, len(copies))
    tried, rows = plant(places, duration_s)[:, :-1], np.arange(len(copies))
    temper = max(_TEMPERS, key=lambda one: log_softmax(one * tried, axis=1)[rows, places].sum())

    fits = np.array([normals.fits(temper * one) for one in real])
    at_duration, at_mean, at_sd = np.unravel_index(fits.argmax(), fits.shape)
    prior = np.tensordot(softmax(fits.max(axis=0)), normals.densities, 2)
    near = np.flatnonzero(fits.max(axis=(0, 1)) >= fits.max() - _PROFILE_NATS)
    low_s, high_s = normals.sds_s[near[0]] - _GRID_S, normals.sds_s[near[-1]] + _GRID_S
    sd_s = normals.sds_s[at_sd], low_s, high_s
    times, duration_s = _times(temper * real[at_duration], prior, grid_s), _DURATIONS_S[at_duration]

    places = rng.choice(len(grid_s), len(copies), p=normals.densities[at_mean, near[-1]])
    found = _times(temper * plant(places, duration_s), prior, grid_s)
    variance = max(
        np.average((found.mean_s - grid_s[places]) ** 2, weights=found.p_switched + 1e-9),
        np.average(times.sd_s**2, weights=times.p_switched + 1e-9),
    )
    return Timing(times, float(np.sqrt(variance)), normals.means_s[at_mean], sd_s, duration_s)


def _depth_sd(
    shifted: Floats, held: Floats, lags_s: Floats, search_s: tuple[float, float]
) -> float:
    """How much more the shift trials' falls vary than the same differences in the held trials."""
    real, noise = (np.subtract(*_levels(one, lags_s, search_s)).var() for one in (shifted, held))
    return float(np.sqrt(max(real - noise, 0)))


def _levels(traces: Floats, lags_s: Floats, search_s: tuple[float, float]) -> tuple[Floats, Floats]:
    """Each trial's mean before the search window, and after it."""
    before, after = lags_s < search_s[0], lags_s > search_s[1]
    return traces[:, before].mean(axis=1), traces[:, after].mean(axis=1)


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


class _Normals:
    """The distributions that the true times may have, as (means, SDs, times)."""

    def __init__(self, grid_s: Floats) -> None:
        self.means_s, self.sds_s = grid_s[::2], np.arange(_GRID_S, np.ptp(grid_s) / 4, _GRID_S)
        distances = (grid_s - self.means_s[:, None, None]) / self.sds_s[:, None]
        self.densities: Floats = np.maximum(softmax(-0.5 * distances**2, axis=2), 1e-100)

    def fits(self, scores: Floats) -> Floats:
        """Each one's log-likelihood over all trials."""
        peaks = scores.max(axis=1, keepdims=True)
        likelihood = np.exp(np.maximum(scores - peaks, -100))
        flat = _with_exceptions(self.densities.reshape(-1, self.densities.shape[2]))
        fits: Floats = np.log(flat @ likelihood.T).sum(axis=1) + peaks.sum()
        return fits.reshape(self.densities.shape[:2])


def _with_exceptions(density: Floats) -> Floats:
    """A prior over the times, and then over no switch."""
    switches = (1 - _STAYS) * ((1 - _STRAYS) * density + _STRAYS / density.shape[-1])
    return np.concatenate((switches, np.full((*density.shape[:-1], 1), _STAYS)), axis=-1)


def _times(scores: Floats, prior: Floats, grid_s: Floats) -> Times:
    scores = scores + np.log(_with_exceptions(prior))
    belief = softmax(scores[:, :-1], axis=1)
    mean_s = belief @ grid_s
    sd_s = np.sqrt(np.maximum(belief @ grid_s**2 - mean_s**2, 0) + _GRID_S**2 / 12)
    low_s, high_s = (
        grid_s[(belief.cumsum(axis=1) >= (1 + side * INTERVAL) / 2).argmax(axis=1)]
        for side in (-1, 1)
    )
    return Times(mean_s, sd_s, low_s, high_s, 1 - softmax(scores, axis=1)[:, -1])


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
