"""The background EEG as a vector autoregression, and the filter that makes it white.

With x(t) = Σ_j A_j x(t − j) + e(t) and e ~ N(0, Σ), the innovations u = Σ^(−1/2) e are white in
space and time. This one filter cancels mains, a missing reference and alpha's leakage. It is
solved from a covariance that `noise` estimates.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from sidelong.analysis.decoding.signal.grid import GRID_HZ, LEAD, STEP, has_nan
from sidelong.analysis.decoding.signal.noise import NoiseModel, RecentNoise
from sidelong.session.arrays import Bools, Complexes, Floats
from sidelong.session.compiled import kernel

_RIDGE = 1e-4
_T_DEGREES = 0.5
"""A time step whose energy is e times the expected one has the weight (1 + this) / (e + this)."""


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
