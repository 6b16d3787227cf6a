"""The Naka-Rushton function, fitted within the paper's bounds to many data sets at once.

For a fixed exponent and semi-saturation the curve is linear in G_r and b, whose bounded least
squares have a closed form. The other two start from a grid and take damped Gauss-Newton steps.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from sidelong.session.arrays import Floats
from sidelong.session.errors import InputError

_CHUNK = 256
_STEPS = 60
_NUDGE = 1e-6
_LEAST_SEMISATURATION = 0.01
"""This replaces the paper's lower bound of 0%, at which the function is a constant."""


@dataclass(frozen=True)
class NakaRushton:
    """A(c) = G_r·cⁿ/(cⁿ + G_cⁿ) + b, for contrast c in % (Foster et al., 2021)."""

    response_gain: Floats
    semisaturation: Floats
    exponent: Floats
    baseline: Floats

    @property
    def rmax(self) -> Floats:
        """The curve's rise from 0% to 100% contrast: A(100) − b."""
        return self.response_gain * self._at_full

    @property
    def c50(self) -> Floats:
        """The contrast at which the curve has risen by half of `rmax`."""
        half = self._at_full / 2
        return np.asarray(self.semisaturation * (half / (1 - half)) ** (1 / self.exponent))

    @property
    def _at_full(self) -> Floats:
        return np.asarray(expit(self.exponent * np.log(100 / self.semisaturation)))

    def __call__(self, contrasts: Floats) -> Floats:
        """The curves, (..., contrasts)."""
        ratio = (contrasts / self.semisaturation[..., None]) ** self.exponent[..., None]
        return self.response_gain[..., None] * ratio / (1 + ratio) + self.baseline[..., None]


def fit_naka_rushton(
    contrasts: Floats,
    amplitudes: Floats,
    most_gain: float = 10,
    most_semisaturation: float = 100,
    exponent: tuple[float, float] = (0.1, 10),
) -> NakaRushton:
    """Fit Naka-Rushton functions, A(c) = G_r·cⁿ/(cⁿ + G_cⁿ) + b, to many data sets at once.

    Parameters
    ----------
    contrasts : array, shape (contrasts,)
        At least four contrasts, in %.
    amplitudes : array, shape (..., contrasts)
        The response at each contrast.
    most_gain : float
        The upper bound of G_r and b. Their lower bound is 0.
    most_semisaturation : float
        The upper bound of G_c, in %.
    exponent : pair of float
        The bounds of n.

    Returns
    -------
    NakaRushton
        ``response_gain``, ``semisaturation``, ``exponent``, ``baseline``, ``rmax`` and ``c50``,
        each of shape (...). Call it with contrasts to get the curves.
    """
    contrasts = np.asarray(contrasts, float)
    if len(set(contrasts)) < 4 or contrasts.min() < 0 or not np.isfinite(amplitudes).all():
        raise InputError("Naka-Rushton has four parameters: give finite values at four contrasts.")
    data = np.ascontiguousarray(amplitudes.reshape(-1, len(contrasts)).T, float)
    model = _NakaRushtonSolver(np.log(np.maximum(contrasts, 1e-30))[:, None], most_gain)
    bounds = np.log([(_LEAST_SEMISATURATION, most_semisaturation), exponent])
    shape = model.refine(model.search(data, bounds), data, bounds)
    gain, baseline, _ = model.solve(shape, data)
    fields = (gain, *np.exp(shape), baseline)
    return NakaRushton(*(value.reshape(amplitudes.shape[:-1]) for value in fields))


@dataclass(frozen=True)
class _NakaRushtonSolver:
    """The fit's steps. `shape` is log G_c and log n as (2, fits); `data` is (contrasts, fits)."""

    log_contrasts: Floats
    most: float

    def rise(self, shape: Floats) -> Floats:
        return np.asarray(expit(np.exp(shape[1]) * (self.log_contrasts - shape[0])))

    def linear(
        self, rise_mean: Floats, rise_variance: Floats, data_mean: Floats, covariance: Floats
    ) -> tuple[Floats, Floats]:
        """The best G_r and b. The problem is convex, so a b out of bounds belongs on its bound."""
        gain = np.clip(covariance / (rise_variance + 1e-30), 0, self.most)
        free = data_mean - gain * rise_mean
        baseline = np.clip(free, 0, self.most)
        mean_square = rise_variance + rise_mean**2 + 1e-30
        pinned = (covariance + rise_mean * (data_mean - baseline)) / mean_square
        return np.where(free == baseline, gain, np.clip(pinned, 0, self.most)), baseline

    def solve(self, shape: Floats, data: Floats) -> tuple[Floats, Floats, Floats]:
        """The best G_r and b for this shape, and the residuals."""
        rise = self.rise(shape)
        mean = rise.mean(axis=0)
        covariance = ((rise - mean) * data).mean(axis=0)
        gain, baseline = self.linear(mean, rise.var(axis=0), data.mean(axis=0), covariance)
        return gain, baseline, gain * rise + baseline - data

    def search(self, data: Floats, bounds: Floats) -> Floats:
        """The best point of a grid that is dense where the contrasts are."""
        lowest = np.clip(self.log_contrasts[self.log_contrasts > -60].min() - 1, *bounds[0])
        below, above = np.linspace(bounds[0, 0], lowest, 4), np.linspace(lowest, bounds[0, 1], 40)
        exponents = np.linspace(bounds[1, 0], bounds[1, 1], 16)
        grid = np.array(np.meshgrid(np.r_[below[:3], above], exponents)).reshape(2, -1)
        rise = self.rise(grid)
        mean, variance = rise.mean(axis=0), rise.var(axis=0)
        best = np.empty(data.shape[1], int)
        for start in range(0, data.shape[1], _CHUNK):
            part = data[:, start : start + _CHUNK].T
            level, covariance = part.mean(axis=1, keepdims=True), part @ (rise - mean) / len(rise)
            gain, baseline = self.linear(mean, variance, level, covariance)
            offset = gain * mean + baseline - level
            error = gain * (gain * variance - 2 * covariance) + offset**2
            best[start : start + _CHUNK] = error.argmin(axis=1)
        return grid[:, best]

    def refine(self, shape: Floats, data: Floats, bounds: Floats) -> Floats:
        """Take Levenberg-Marquardt steps until each fit settles, keeping within the bounds."""
        low, high = bounds.T[..., None]
        damping, active = np.full(data.shape[1], 1e-3), np.arange(data.shape[1])
        for _ in range(_STEPS):
            x, y = shape[:, active], data[:, active]
            residuals = self.solve(x, y)[2]
            nudged = [self.solve(x + _NUDGE * unit[:, None], y)[2] for unit in np.eye(2)]
            jacobian = (np.array(nudged) - residuals) / _NUDGE
            gradient = (jacobian * residuals).sum(axis=1)
            free = ~((x <= low) & (gradient > 0) | (x >= high) & (gradient < 0))
            jacobian, gradient = jacobian * free[:, None], gradient * free
            diagonal = np.square(jacobian).sum(axis=1)
            diagonal += damping[active] * diagonal.sum(axis=0) + 1e-100
            cross = (jacobian[0] * jacobian[1]).sum(axis=0)
            determinant = diagonal.prod(axis=0) - cross**2
            step = (cross * gradient[::-1] - diagonal[::-1] * gradient) / determinant
            moved = np.clip(x + step, low, high)
            errors = [np.square(r).sum(axis=0) for r in (self.solve(moved, y)[2], residuals)]
            better = errors[0] < errors[1]
            shape[:, active[better]] = moved[:, better]
            damping[active] = np.maximum(damping[active] * np.where(better, 0.2, 8), 1e-10)
            if not len(active := active[np.abs(moved - x).max(axis=0) > 1e-6]):
                break
        return shape
