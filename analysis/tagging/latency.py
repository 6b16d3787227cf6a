"""The latency of an effect of attention: by fitting equation 12, or by the steepest slope."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import least_squares, nnls
from scipy.signal import savgol_filter
from scipy.special import log_ndtr, ndtr

from sidelong.session.arrays import Floats
from sidelong.session.errors import InputError

_SIGMA_MS = (10.0, 1000.0)
_ALPHA_PER_MS = (-1e-3, 5e-2)
_MOST_POINTS = 300


@dataclass(frozen=True)
class Modulation:
    """Equation 12 of Kashiwase et al. (2012), with w = d/(d+1) so that d may be infinite:

    f(t) = A·w·exp(μα + σ²α²/2 − αt)·G(t, μ + σ²α, σ) + A·(1 − w)·G(t, μ, σ)
    """

    mu_ms: float
    """The latency."""
    sigma_ms: float
    alpha_per_ms: float
    amplitude: float
    transient: float
    """The weight w: the share of the amplitude that fades again."""
    r_squared: float = 1.0

    def __call__(self, times_ms: Floats) -> Floats:
        """The curve at these times."""
        terms = _terms(np.asarray(times_ms, float), self.mu_ms, self.sigma_ms, self.alpha_per_ms)
        return np.asarray(self.amplitude * terms @ [self.transient, 1 - self.transient])


def fit_modulation(times_ms: Floats, values: Floats) -> Modulation:
    """Fit a cumulative Gaussian with a fading part to the effect of attention (equation 12).

    The fit is by least squares with A ≥ 0 and d ≥ 0, and μ between the cue and the last time. The
    two terms' weights are solved exactly for each μ, σ and α, which are searched on a grid and
    refined from its best points.

    Parameters
    ----------
    times_ms : array, shape (times,)
        At least six times, from the cue.
    values : array, shape (times,)
        The effect, such as the attended minus the ignored amplitude.

    Returns
    -------
    Modulation
        ``mu_ms`` (the latency), ``sigma_ms``, ``alpha_per_ms``, ``amplitude`` (zero if nothing
        rises), ``transient`` and ``r_squared``. Call it with times to get the curve.
    """
    if len(values) < 6 or not np.isfinite(values).all() or times_ms[-1] <= 0:
        raise InputError("Equation 12 needs at least six finite values, and times after the cue.")
    stride = max(1, len(values) // _MOST_POINTS)
    scale = float(np.abs(values).max()) or 1.0
    times, target = np.asarray(times_ms[::stride], float), values[::stride] / scale

    def residuals(shape: Floats) -> Floats:
        terms = _terms(times, *shape)
        result: Floats = terms @ nnls(terms, target)[0] - target
        return result

    mus = np.linspace(0, times[-1], 26)[1:-1]
    starts = [
        min(map(np.array, product(mus, (50, 150, 400), [alpha])), key=lambda x: _sse(residuals(x)))
        for alpha in (-2e-4, 3e-4, 2e-3, 1e-2)
    ]
    bounds = np.transpose([(0, times[-1]), _SIGMA_MS, _ALPHA_PER_MS])
    fits = [least_squares(residuals, x, bounds=bounds, x_scale=(100, 100, 1e-3)) for x in starts]
    best = min(fits, key=lambda fit: fit.cost)
    fading, lasting = nnls(_terms(times, *best.x), target)[0].tolist()
    total, spread = fading + lasting, _sse(target - target.mean())
    mu, sigma, alpha = best.x.tolist()
    explained = 1 - _sse(best.fun) / spread if spread else 0.0
    return Modulation(mu, sigma, alpha, total * scale, fading / total if total else 0.0, explained)


def steepest_slope_ms(
    times_ms: Floats,
    values: Floats,
    search_ms: tuple[float, float] = (0, 1500),
    width_ms: float = 301,
) -> float:
    """The time at which a curve rises fastest, by a sliding regression line.

    Parameters
    ----------
    times_ms : array, shape (times,)
        Evenly spaced times.
    values : array, shape (times,)
        The curve. Negate it to find the steepest fall.
    search_ms : pair of float
        The earliest and the latest time to consider.
    width_ms : float
        The length of each regression line.

    Returns
    -------
    float
        The centre of the steepest line, in ms.
    """
    width = 2 * int(width_ms / (times_ms[1] - times_ms[0]) / 2) + 1
    inside = (times_ms >= search_ms[0]) & (times_ms <= search_ms[1])
    if not 3 <= width <= len(values) or not inside.any():
        raise InputError(
            f"The curve has no room for a {width_ms:g} ms window between {search_ms[0]:g} and "
            f"{search_ms[1]:g} ms."
        )
    slopes = savgol_filter(values, width, polyorder=1, deriv=1)
    return float(times_ms[inside][slopes[inside].argmax()])


def _terms(times: Floats, mu: float, sigma: float, alpha: float) -> Floats:
    """The fading and the lasting term, (times, 2). The first overflows unless taken in logs."""
    z = (times - mu) / sigma
    log_fading = (sigma * alpha) ** 2 / 2 - alpha * (times - mu) + log_ndtr(z - sigma * alpha)
    return np.stack([np.exp(log_fading), ndtr(z)], axis=-1)


def _sse(residuals: Floats) -> float:
    return float(residuals @ residuals)
