"""The background EEG as a vector autoregression, and the filter that makes it white.

With x(t) = Σ_j A_j x(t − j) + e(t) and e ~ N(0, Σ), the innovations u = Σ^(−1/2) e are white in
space and time. This one filter cancels mains, a missing reference and alpha's leakage. It is
fitted without labels, and after the flicker's frequencies have been removed.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import cho_factor, cho_solve

from sidelong.analysis.decoding.signal.grid import GRID_HZ, LEAD, STEP, has_nan
from sidelong.session.arrays import Bools, Complexes, Floats
from sidelong.session.compiled import kernel
from sidelong.session.errors import InputError

RecentNoise = Sequence[tuple[Floats, float]]
"""The last few trials' autocovariances, each with its weight. The training trials' weighs 1."""

_RIDGE = 1e-4
_T_DEGREES = 0.5
"""A time step whose energy is e times the expected one has the weight (1 + this) / (e + this)."""
_TRAINING_S, _RECENT_S = 16.0, 20.0
"""The training trials count as 16 s of EEG, beside recent trials that fade over 20 s."""
_TAPER_SAMPLES = 32
"""Gaps and bursts are tapered in stretches of this length."""
_MOST_WEIGHTS = 300
"""The limit on lags times channels, which keeps a live update quick."""
_MOST_TRAINING_S = 400.0
"""With more EEG than this, only every n-th trial is used."""
_LONGEST_TRIAL_S = 8.0
"""Of a longer trial, only the end is used."""
_NO_INTACT_TRIAL = "No trial has a long enough stretch of intact EEG. Check the electrodes."


def _order_and_stride(trials: Sequence[Floats], wanted_order: int) -> tuple[int, int]:
    """How many lags these trials can support, and the stride at which to take them."""
    samples, channels = sum(map(len, trials)), trials[0].shape[1]
    order = max(1, min(wanted_order, _MOST_WEIGHTS // channels, samples // (20 * channels)))
    return order, max(1, round(samples / GRID_HZ / _MOST_TRAINING_S))


def long_missing(slopes: Floats) -> Bools:
    """The channels that are missing from over a tenth of the samples while others are not."""
    if not has_nan(slopes):
        return np.zeros(slopes.shape[1], bool)
    missing = np.isnan(slopes)
    return np.asarray(missing[~missing.all(axis=1)].sum(axis=0) > 0.1 * len(slopes))


def burst_weights(energies: Floats) -> Floats:
    """Weights that bring energies down to twice their median along the first axis, if above it."""
    weights: Floats = np.minimum(1, 2 * np.median(energies, axis=0) / energies)
    return weights


def autocovariance(slopes: Floats, order: int, lines_hz: Floats) -> Floats:
    """E[x(t) x(t − lag)ᵀ] as (order + 1, channels, channels); NaN for a missing channel.

    Sinusoids at `lines_hz` are removed first, so that no trace of what was attended remains.
    The ends, gaps and bursts are tapered, which keeps the result positive definite.
    """
    x = slopes[-round(_LONGEST_TRIAL_S * GRID_HZ) :]
    x = x[len(x) % _TAPER_SAMPLES :].astype(float)
    missing: Bools = np.isnan(x)
    absent = long_missing(x)
    intact = ~np.asarray(missing[:, ~absent].any(axis=1).reshape(-1, _TAPER_SAMPLES).any(axis=1))
    result = np.full((order + 1, x.shape[1], x.shape[1]), np.nan)
    if intact.sum() < 3 or absent.all():
        return result
    x[missing] = 0
    energy = (x**2).reshape(len(intact), -1).mean(axis=1) + 1e-300
    usual = 1.5 * np.median(energy[intact])
    weights = intact * np.sqrt(usual / np.maximum(usual, energy))
    edges = np.concatenate(([0], np.minimum(weights[1:], weights[:-1]), [0]))
    taper = np.interp(np.arange(len(x)) + 0.5, np.arange(len(edges)) * _TAPER_SAMPLES, edges)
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
    """Subtract the best-fitting tapered sinusoids, if there are enough samples to fit them."""
    if not 0 < 16 * len(lines_hz) < len(x):
        return x
    angles = np.arange(len(x))[:, None] * (2 * np.pi / GRID_HZ * lines_hz)
    waves = np.hstack((np.cos(angles), np.sin(angles))) * taper
    gram = waves.T @ waves + 1e-6 * len(x) * np.eye(waves.shape[1])
    return np.asarray(x - waves @ np.linalg.solve(gram, waves.T @ x))


def pooled_autocovariance(trials: Sequence[Floats], wanted_order: int, lines_hz: Floats) -> Floats:
    """The mean over the trials that have every channel. The noisiest ones weigh less."""
    order, stride = _order_and_stride(trials, wanted_order)
    each = np.array([autocovariance(trial, order, lines_hz) for trial in trials[::-stride]])
    each = each[np.isfinite(each).all(axis=(1, 2, 3))]
    if not len(each):
        raise InputError(_NO_INTACT_TRIAL)
    power = np.trace(each[:, 0], axis1=1, axis2=2)
    pooled: Floats = np.average(each, axis=0, weights=burst_weights(power))
    return pooled


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The background EEG of the training trials."""

    autocov: Floats
    """(lags, channels, channels), without the sinusoids at `lines_hz`."""
    lines_hz: Floats
    adapt: bool
    """Whether the last few trials are mixed in while decoding."""


class NoiseMemory:
    """The background EEG of the last few trials. It uses no labels, and outlasts a model."""

    def __init__(self) -> None:
        self._trials: deque[tuple[Floats, float]] = deque(maxlen=16)
        self._new: tuple[Floats, NoiseModel] | None = None

    def add(self, slopes: Floats, noise: NoiseModel | None) -> None:
        """Remember a trial, if there is a noise model that adapts. `prepare` does the work."""
        self.prepare()
        self._new = (slopes, noise) if noise and noise.adapt else None

    def prepare(self) -> None:
        """Measure the newest trial. Call this when no estimate waits, or else `recent` will."""
        if self._new:
            (slopes, noise), self._new = self._new, None
            autocov = autocovariance(slopes, len(noise.autocov) - 1, noise.lines_hz)
            self._trials.appendleft((autocov, len(slopes) / GRID_HZ))

    def recent(self) -> RecentNoise:
        """The remembered trials, the newest first."""
        self.prepare()
        durations_s = np.array([duration_s for _, duration_s in self._trials])
        ages_s = durations_s.cumsum() - durations_s
        weights = durations_s / _TRAINING_S * np.exp(-ages_s / _RECENT_S)
        return [(trial, w) for (trial, _), w in zip(self._trials, weights.tolist(), strict=True)]


def lagged_covariance(trials: Sequence[Floats], wanted_order: int) -> Floats:
    """E[x(t − i) x(t − j)ᵀ] as (lags, channels, lags, channels). Bursts weigh less.

    Unlike `autocovariance` it needs no taper, which would spread strong mains over the low
    frequencies of a short trial.
    """
    order, stride = _order_and_stride(trials, wanted_order)
    lags, size = order + 1, trials[0].shape[1]
    windows = [sliding_window_view(x, lags, axis=0) for x in trials[::-stride] if len(x) >= lags]
    energies = [np.einsum("tcl,tcl->t", each, each, dtype=float) for each in windows]
    every = np.concatenate([np.empty(0), *energies])
    total, count = np.zeros((lags * size, lags * size)), 0.0
    if len(every := every[every > 0]) < lags * size:
        raise InputError(_NO_INTACT_TRIAL)
    usual = 2 * np.median(every)
    for each, energy in zip(windows, energies, strict=True):
        weights = np.minimum(1, usual / energy[energy > 0])
        rows = each[energy > 0, :, ::-1].swapaxes(1, 2).reshape(len(weights), lags * size)
        rows = rows * np.sqrt(weights)[:, None]
        total, count = total + rows.T @ rows, count + weights.sum()
    return (total / count).reshape(lags, size, lags, size)


def _yule_walker(autocov: Floats, present: Bools, recent: RecentNoise) -> Floats:
    """The lagged covariance of the channels that are present, if the noise is stationary."""
    blend, total, pairs = autocov.astype(float), 1.0, np.outer(present, present)
    for trial, weight in recent:
        own = trial[: len(autocov)]
        if len(own) == len(autocov) and not (has_nan(own) and has_nan(own[:, pairs])):
            blend += weight * own
            total += weight
    blend = blend if present.all() else blend[:, present][:, :, present]
    lags, size = len(blend), blend.shape[1]
    both = np.concatenate((blend[:0:-1].transpose(0, 2, 1), blend)) / total
    row = both.transpose(1, 0, 2).reshape(size, -1)
    firsts = range((lags - 1) * size, -1, -size)
    return np.concatenate([row[:, first : first + lags * size] for first in firsts])


@kernel("void(f8[::1], f8[:, ::1], f8, f8[:, ::1], f8[::1])")
def _whiten(x: Floats, filters: Floats, usual: float, white: Floats, weights: Floats) -> None:
    """`x` is (samples, channels) and each filter is (lags, channels), both flattened."""
    size = len(filters)
    for step in range(len(weights)):
        at, energy = 4 * step, 0.0
        xa, xb = x[at * size :], x[(at + 1) * size :]  # the histories of the step's four samples
        xc, xd = x[(at + 2) * size :], x[(at + 3) * size :]
        for output in range(size):
            a = b = c = d = 0.0
            for tap in range(filters.shape[1]):
                weight = filters[output, tap]
                a += weight * xa[tap]
                b += weight * xb[tap]
                c += weight * xc[tap]
                d += weight * xd[tap]
            white[at, output], white[at + 1, output] = a, b
            white[at + 2, output], white[at + 3, output] = c, d
            energy += a * a + b * b + c * c + d * d
        weights[step] = (1 + _T_DEGREES) * usual / (energy + _T_DEGREES * usual)


@kernel("i8(f8[:, ::1], i8, i8, b1[::1])")
def _first_stretch(x: Floats, order: int, step: int, present: Bools) -> int:
    """Mark the channels that the first time step has, and count the samples until that changes.

    A time step has a channel if none of its samples is NaN, nor any of the `order` before them.
    """
    for first in range(0, len(x) - order, step):
        for channel in range(len(present)):
            total = 0.0
            for sample in range(first, min(first + order + step, len(x))):
                total += x[sample, channel]
            if first and present[channel] != (total == total):
                return first
            present[channel] = total == total
    return len(x) - order


@kernel("void(f8[:, ::1], Array(f8, 2, 'A', True), f8[:, ::1])")
def _prepend_past(past: Floats, slopes: Floats, x: Floats) -> None:
    """Write `past` and then `slopes` into `x`, and keep the end of that in `past`."""
    for sample in range(len(x)):
        for channel in range(x.shape[1]):
            new = sample - len(past)
            x[sample, channel] = slopes[new, channel] if new >= 0 else past[sample, channel]
    for sample in range(len(past)):
        for channel in range(x.shape[1]):
            past[sample, channel] = x[len(slopes) + sample, channel]


class Whitener:
    """The whitening filter for the channels that are `present`, which by default are all.

    `covariance` is an `autocovariance`. With all channels it may be a `lagged_covariance`.
    """

    def __init__(
        self, covariance: Floats, present: Bools | None = None, recent: RecentNoise = ()
    ) -> None:
        present = np.ones(covariance.shape[1], bool) if present is None else present
        self.order = len(covariance) - 1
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
        self._filters = weights.reshape(lags, size, size)[::-1].reshape(-1, size).T.copy()
        self._columns = None if present.all() else np.flatnonzero(present)

    def response(self, hz: Floats) -> Complexes:
        """The filter's frequency response, as (*hz.shape, outputs, channels)."""
        delays = np.exp(-2j * np.pi / GRID_HZ * hz[..., None] * np.arange(self.order + 1))
        return np.tensordot(delays, self._weights.astype(complex), 1).swapaxes(-1, -2)

    def without(self, missing: Bools) -> Floats:
        """The projection that removes these channels' present samples from the innovations."""
        own = self._weights[0, missing]
        return np.asarray(np.eye(own.shape[1]) - np.linalg.pinv(own) @ own)

    def __call__(self, slopes: Floats) -> tuple[Floats, Floats]:
        """Innovations of all but the first `order` samples, and the weights of their time steps.

        The weight makes the likelihood Student's t, so blinks and bursts count for little.
        """
        x = slopes if self._columns is None else slopes.take(self._columns, axis=1)
        steps, rest = divmod(len(x) - self.order, STEP)
        if rest or x.shape[1] != len(self._filters):
            raise ValueError(f"slopes of shape {slopes.shape} do not fit the whitening filter")
        white, weights = np.empty((steps * STEP, x.shape[1])), np.empty(steps)
        flat = np.ascontiguousarray(x, float).ravel()
        _whiten(flat, self._filters, STEP * self._energy, white, weights)
        return white, weights


class TrialWhitener:
    """Whitens one trial chunk by chunk. A channel is marginalised out while it is missing."""

    def __init__(self, noise: NoiseModel, lead: Floats, recent: RecentNoise) -> None:
        self._autocov, self._recent = noise.autocov, recent if noise.adapt else ()
        self._order = len(noise.autocov) - 1
        self._past = lead[LEAD - self._order :].astype(float, order="C")
        self._present = ~np.isnan(self._past).any(axis=0)
        self._whiteners: dict[bytes, Whitener | None] = {}

    def expected(self) -> Whitener | None:
        """The filter for the channels that the latest samples had; None if they had none."""
        if (key := self._present.tobytes()) not in self._whiteners:
            if len(self._whiteners) > 16:
                self._whiteners.clear()
            self._whiteners[key] = (
                Whitener(self._autocov, self._present, self._recent) if any(key) else None
            )
        return self._whiteners[key]

    def __call__(self, slopes: Floats) -> Iterator[tuple[Whitener | None, Floats, Floats]]:
        """For each stretch that has the same channels: its filter, innovations and weights."""
        if slopes.shape[1] != len(self._present) or len(slopes) % STEP:
            raise ValueError(f"slopes of shape {slopes.shape} do not fit the whitening filter")
        x = np.empty((len(self._past) + len(slopes), slopes.shape[1]))
        _prepend_past(self._past, np.asarray(slopes, float), x)
        while len(x) > self._order:
            count = _first_stretch(x, self._order, STEP, self._present)
            if whitener := self.expected():
                yield whitener, *whitener(x[: self._order + count])
            else:
                yield None, np.zeros((count, 0)), np.zeros(count // STEP)
            x = x[count:]


def weigh_only_bursts(weights: Floats) -> Floats:
    """A whitener's weights, changed to be 1 up to twice the usual energy.

    A time step's energy is mostly noise far above an evoked response's frequencies, so small
    changes in it say nothing of the noise that matters to one.
    """
    return np.minimum(1, 2 * weights / np.maximum(1 + _T_DEGREES - _T_DEGREES * weights, 1e-9))


def whiten_trial(whitener: Whitener, slopes: Floats) -> tuple[Floats, Floats]:
    """A whole trial's innovations from its onset, and weights that are 0 where a channel is NaN."""
    x = slopes[LEAD - whitener.order :].astype(float)
    missing = np.isnan(x)
    x[missing] = 0
    white, weights = whitener(x)
    counts = np.concatenate(([0], missing.any(axis=1).cumsum()))
    return white, weights * (counts[whitener.order + STEP :: STEP] == counts[: len(white) : STEP])


def fill_missing_channels(slopes: Floats, covariance: Floats) -> Floats:
    """Predict missing channels from the others. Samples without any channel stay NaN."""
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
