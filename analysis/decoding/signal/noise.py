"""Estimating the background EEG's covariance over channels and lags, which `whitening` removes.

It is estimated without labels, and after the flicker's frequencies have been removed.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sidelong.analysis.decoding.signal.grid import GRID_HZ, has_nan
from sidelong.session.arrays import Bools, Floats
from sidelong.session.errors import InputError

RecentNoise = Sequence[tuple[Floats, float]]
"""The last few trials' autocovariances, each with its weight. The training trials' weighs 1."""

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
