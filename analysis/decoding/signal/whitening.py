"""The background EEG as a vector autoregression, and the filter that makes it white.

With x(t) = Σ_j A_j x(t − j) + e(t) and e ~ N(0, Σ), the innovations u = Σ^(−1/2) e are white in
space and time. That cancels mains, a missing reference and alpha's leakage in one step.
"""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import cho_factor, cho_solve

from sidelong.analysis.decoding.models.tags import part
from sidelong.analysis.decoding.signal.grid import GRID_HZ, LEAD, STEP, has_nan
from sidelong.session.arrays import Array, Bools, Complexes, Floats

_RIDGE = 1e-4
_DEGREES = 0.5
"""A step whose energy is e times the expected one counts (1 + this) / (e + this)."""
_TRAINING_S, _RECENT_S = 16.0, 20.0
"""The training data count as this many seconds, beside recent ones that fade over that many."""
_PIECE = 32
_MOST_WEIGHTS = 300
"""Lags times channels."""
_MOST_TRAINING_S = 400.0
_LONGEST_S = 8.0
_FEW = 8 * STEP
"""Up to this many samples, one product over all lags is quickest."""


def order_for(channels: int, samples: int, wanted: int) -> int:
    """As many lags as this much data, and the time between two chunks, can support."""
    return max(1, min(wanted, _MOST_WEIGHTS // channels, samples // (20 * channels)))


def autocovariance(slopes: Floats, order: int, lines_hz: Floats) -> Floats:
    """E[x(t) x(t − lag)ᵀ] as (order + 1, channels, channels); NaN for a missing channel.

    Sinusoids at `lines_hz` are removed first, so that no trace of what was attended remains.
    The ends, gaps and bursts are tapered, which keeps the result positive definite.
    """
    x = slopes[-round(_LONGEST_S * GRID_HZ) :]
    x = x[len(x) % _PIECE :].astype(float)
    missing: Bools = np.isnan(x)
    absent = missing[~missing.all(axis=1)].sum(axis=0) > 0.1 * len(x)
    whole = ~np.asarray(missing[:, ~absent].any(axis=1).reshape(-1, _PIECE).any(axis=1))
    result = np.full((order + 1, x.shape[1], x.shape[1]), np.nan)
    if whole.sum() < 3 or absent.all():
        return result
    x[missing] = 0
    energy = (x**2).reshape(len(whole), -1).mean(axis=1) + 1e-300
    weights = whole * np.sqrt(np.minimum(1, 1.5 * np.median(energy[whole]) / energy))
    edges = np.concatenate(([0], np.minimum(weights[1:], weights[:-1]), [0]))
    taper = np.interp(np.arange(len(x)) + 0.5, np.arange(len(edges)) * _PIECE, edges)
    taper = (np.sin(np.pi / 2 * taper) ** 2)[:, None]
    if not taper.any():
        return result
    x *= taper
    x = without_lines(x, lines_hz, taper)
    for lag in range(order + 1):
        result[lag] = x[lag:].T @ x[: len(x) - lag]
    result[:, absent] = result[:, :, absent] = np.nan
    result /= (taper**2).sum()
    return result


def without_lines(x: Floats, lines_hz: Floats, taper: Floats) -> Floats:
    """Less the best-fitting sinusoids times a taper, if the samples are enough to fit them."""
    if not 0 < 16 * len(lines_hz) < len(x):
        return x
    angles = np.arange(len(x))[:, None] * (2 * np.pi / GRID_HZ * lines_hz)
    waves = np.hstack((np.cos(angles), np.sin(angles))) * taper
    gram = waves.T @ waves + 1e-6 * len(x) * np.eye(waves.shape[1])
    return np.asarray(x - waves @ np.linalg.solve(gram, waves.T @ x))


def pooled_autocovariance(trials: Sequence[Floats], wanted_order: int, lines_hz: Floats) -> Floats:
    """The mean over trials that have every channel, with the loudest ones turned down."""
    samples = sum(map(len, trials))
    order = order_for(trials[0].shape[1], samples, wanted_order)
    stride = max(1, round(samples / GRID_HZ / _MOST_TRAINING_S))
    each = np.array([autocovariance(trial, order, lines_hz) for trial in trials[::-stride]])
    each = each[np.isfinite(each).all(axis=(1, 2, 3))]
    if not len(each):
        return np.full(each.shape[1:], np.nan)
    power = np.trace(each[:, 0], axis1=1, axis2=2)
    pooled: Floats = np.average(each, axis=0, weights=np.minimum(1, 2 * np.median(power) / power))
    return pooled


class NoiseMemory:
    """The last few trials' EEG, without labels. It outlasts the model."""

    def __init__(self) -> None:
        self._trials: deque[tuple[Floats, float]] = deque(maxlen=16)

    def add(self, slopes: Floats, arrays: Mapping[str, Array]) -> None:
        """Remember a trial, if the model with these arrays adapts."""
        arrays = part("fourier", arrays) or arrays
        if arrays.get("adapt"):
            autocov = autocovariance(slopes, len(arrays["autocov"]) - 1, arrays["lines_hz"])
            self._trials.appendleft((autocov, len(slopes) / GRID_HZ))

    def recent(self) -> list[tuple[Floats, float]]:
        """Each trial's autocovariance and its weight, beside 1 for the training data."""
        durations_s = np.array([duration_s for _, duration_s in self._trials])
        weights = (
            durations_s / _TRAINING_S * np.exp((durations_s - durations_s.cumsum()) / _RECENT_S)
        )
        return [(trial, w) for (trial, _), w in zip(self._trials, weights.tolist(), strict=True)]


def lagged_covariance(trials: Sequence[Floats], wanted_order: int) -> Floats:
    """E[x(t − i) x(t − j)ᵀ] as (lags, channels, lags, channels), with bursts turned down.

    Unlike `autocovariance` it needs no taper, which would spread strong mains over the low
    frequencies of a short trial. It is NaN if no stretch is whole.
    """
    samples, size = sum(map(len, trials)), trials[0].shape[1]
    lags = order_for(size, samples, wanted_order) + 1
    stride = max(1, round(samples / GRID_HZ / _MOST_TRAINING_S))
    windows = [sliding_window_view(x, lags, axis=0) for x in trials[::-stride] if len(x) >= lags]
    energies = [np.einsum("tcl,tcl->t", each, each, dtype=float) for each in windows]
    every = np.concatenate([np.empty(0), *energies])
    total, count = np.zeros((lags * size, lags * size)), 0.0
    if len(every := every[every > 0]) < lags * size:
        return np.full((lags, size, lags, size), np.nan)
    usual = 2 * np.median(every)
    for each, energy in zip(windows, energies, strict=True):
        weights = np.minimum(1, usual / energy[energy > 0])
        rows = each[energy > 0, :, ::-1].swapaxes(1, 2).reshape(len(weights), lags * size)
        rows = rows * np.sqrt(weights)[:, None]
        total, count = total + rows.T @ rows, count + weights.sum()
    return (total / count).reshape(lags, size, lags, size)


def _yule_walker(autocov: Floats, present: Bools, recent: Sequence[tuple[Floats, float]]) -> Floats:
    """The lagged covariance of the channels that are present, if the noise is stationary."""
    kept = np.ix_(np.arange(len(autocov)), *[np.flatnonzero(present)] * 2)
    blend, total = autocov[kept], 1.0
    for trial, weight in recent:
        if len(trial) >= len(autocov) and np.isfinite(own := trial[kept]).all():
            blend, total = blend + weight * own, total + weight
    lags, size = len(blend), blend.shape[1]
    both = np.concatenate((blend[:0:-1].transpose(0, 2, 1), blend)) / total
    row = both.transpose(1, 0, 2).reshape(size, -1)
    return np.concatenate(
        [row[:, (lags - 1 - lag) * size :][:, : lags * size] for lag in range(lags)]
    )


class Whitener:
    """The whitening filter for the channels that are `present`.

    `covariance` is an `autocovariance`, or for all channels a `lagged_covariance`.
    """

    def __init__(
        self, covariance: Floats, present: Bools, recent: Sequence[tuple[Floats, float]] = ()
    ) -> None:
        self.present, self.order = present, len(covariance) - 1
        lags, size = len(covariance), int(present.sum())
        if covariance.ndim == 3:
            matrix = _yule_walker(covariance, present, recent)
        else:
            matrix = covariance.reshape(lags * size, -1).copy()
        variances = np.linalg.eigvalsh(matrix[:size, :size])
        ridge = _RIDGE * np.median(variances) + 1e-11 * variances[-1]
        matrix[np.diag_indices_from(matrix)] += ridge
        factor = cho_factor(matrix.T, overwrite_a=True, check_finite=False)
        columns = cho_solve(factor, np.eye(lags * size, size), check_finite=False)
        weights = columns @ np.linalg.inv(np.linalg.cholesky(columns[:size])).T
        self._energy = size - ridge * float((weights**2).sum())
        self._weights = np.zeros((lags, len(present), size))
        self._weights[:, present] = weights.reshape(lags, size, size)
        self._stacked = self._weights.reshape(-1, size)
        self._rows = np.arange(self.order, self.order + _FEW)[:, None] - np.arange(lags)

    def response(self, hz: Floats) -> Complexes:
        """What the filter makes of a sinusoid's coefficients: (*hz.shape, outputs, channels)."""
        delays = np.exp(-2j * np.pi / GRID_HZ * hz[..., None] * np.arange(self.order + 1))
        return np.tensordot(delays, self._weights.astype(complex), 1).swapaxes(-1, -2)

    def without(self, missing: Bools) -> Floats:
        """The projection of innovations that leaves out all that these channels say."""
        own = self._weights[0, missing]
        return np.asarray(np.eye(own.shape[1]) - np.linalg.pinv(own) @ own)

    def __call__(self, slopes: Floats) -> tuple[Floats, Floats]:
        """Innovations of all but the first `order` samples, and a weight for each of their steps.

        The weight makes the likelihood Student's t, so blinks and bursts count for little.
        """
        count = len(slopes) - self.order
        if count <= _FEW:
            lagged = slopes.take(self._rows[:count], axis=0)
            white = lagged.reshape(count, -1).dot(self._stacked)
        else:
            weights = self._weights.astype(slopes.dtype, copy=False)
            white = slopes[self.order :] @ weights[0]
            for lag in range(1, self.order + 1):
                white += slopes[self.order - lag : -lag] @ weights[lag]
            white = white.astype(float, copy=False)
        steps = white.reshape(count // STEP, -1)
        usual = STEP * self._energy
        return white, (1 + _DEGREES) * usual / (np.vecdot(steps, steps) + _DEGREES * usual)


class Whitening:
    """Whitens one trial block by block, and does without channels while they are missing."""

    def __init__(
        self, autocov: Floats, lead: Floats, recent: Sequence[tuple[Floats, float]] = ()
    ) -> None:
        self._autocov, self._recent = autocov, recent
        self._order = len(autocov) - 1
        self._past = lead[LEAD - self._order :].astype(float)
        self._all = np.ones(lead.shape[1], bool)
        self._whiteners: dict[bytes, Whitener] = {}

    def __call__(self, slopes: Floats) -> Iterator[tuple[Whitener | None, Floats, Floats]]:
        """For each run of steps with the same channels: its filter, innovations and weights."""
        x = np.concatenate((self._past, slopes))
        self._past = x[-self._order :]
        if not has_nan(x):
            whitener = self._whitener(self._all)
            yield whitener, *whitener(x)
            return
        missing = np.isnan(x)
        x = np.where(missing, 0, x)
        counts = np.concatenate((np.zeros((1, x.shape[1])), missing.cumsum(axis=0)))
        present = counts[self._order + STEP :: STEP] == counts[: len(slopes) : STEP]
        changes = np.flatnonzero((present[1:] != present[:-1]).any(axis=1)) + 1
        for first, stop in pairwise([0, *changes, len(present)]):
            if present[first].any():
                whitener = self._whitener(present[first])
                yield whitener, *whitener(x[first * STEP : stop * STEP + self._order])
            else:
                yield None, np.zeros(((stop - first) * STEP, 0)), np.zeros(stop - first)

    def _whitener(self, present: Bools) -> Whitener:
        if (key := present.tobytes()) not in self._whiteners:
            if len(self._whiteners) > 16:
                self._whiteners.clear()
            self._whiteners[key] = Whitener(self._autocov, present, self._recent)
        return self._whiteners[key]


def only_bursts(weights: Floats) -> Floats:
    """A whitener's weights, changed to count all steps alike up to twice the usual energy.

    A step's energy is mostly noise far above an evoked response's frequencies, so small changes
    in it say nothing of the noise that matters to one.
    """
    return np.minimum(1, 2 * weights / np.maximum(1 + _DEGREES - _DEGREES * weights, 1e-9))


def whiten_trial(whitener: Whitener, slopes: Floats) -> tuple[Floats, Floats]:
    """A whole trial's innovations from its onset, and weights that are 0 where a channel is NaN."""
    x = slopes[LEAD - whitener.order :].astype(np.float32)  # as examples are kept
    missing = np.isnan(x)
    x[missing] = 0
    white, weights = whitener(x)
    counts = np.concatenate(([0], missing.any(axis=1).cumsum()))
    return white, weights * (counts[whitener.order + STEP :: STEP] == counts[: len(white) : STEP])


def fill_in(slopes: Floats, covariance: Floats) -> Floats:
    """Replace missing channels by what the others predict of them, where there are others."""
    if not has_nan(slopes):
        return slopes
    filled, missing = slopes.astype(float), np.isnan(slopes)
    for lost in np.unique(missing, axis=0):
        if lost.any() and not lost.all():
            known = np.linalg.pinv(covariance[np.ix_(~lost, ~lost)], rtol=1e-8, hermitian=True)
            rows = (missing == lost).all(axis=1)
            predicted = filled[np.ix_(rows, ~lost)] @ known @ covariance[np.ix_(~lost, lost)]
            filled[np.ix_(rows, lost)] = predicted
    return filled
