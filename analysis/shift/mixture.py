"""Errors of the orientation report, and the mixture model of Zhang & Luck (2008)."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from sidelong.session.angles import wrap
from sidelong.session.arrays import Floats
from sidelong.session.errors import InputError

_KAPPA = (1e-2, 1e4)
"""The bounds of the concentration κ: from nearly uniform to an SD of 0.3°."""


class Mixture(NamedTuple):
    """The fitted share of guesses, and the other reports' SD and bias in degrees of orientation."""

    guess_rate: float
    sd_deg: float
    bias_deg: float


def report_errors(report_deg: Floats, target_deg: Floats, other_deg: Floats) -> Floats:
    """The errors of orientation reports, signed so that positive is towards the other grating.

    Parameters
    ----------
    report_deg, target_deg, other_deg : array, shape (trials,)
        The reported orientation, that of the attended grating, and that of the other one.

    Returns
    -------
    array, shape (trials,)
        The errors, from −90° to 90°.
    """
    target_deg = np.asarray(target_deg, float)
    direction = np.where(wrap(np.asarray(other_deg) - target_deg, 180) < 0, -1, 1)
    return wrap(direction * (np.asarray(report_deg) - target_deg), 180)


def fit_mixture(errors_deg: Floats) -> Mixture:
    """Fit errors of orientation with a mixture of a von Mises distribution and uniform guesses.

    This maximises the likelihood of P(θ) = (1 − γ) φ(θ; μ, κ) + γ/2π on the doubled angles θ (Zhang
    & Luck, 2008). The SD is the circular one, √(−2 ln(I₁(κ)/I₀(κ))), halved again.

    Parameters
    ----------
    errors_deg : array, shape (trials,)
        At least three errors in degrees, as from `report_errors`.

    Returns
    -------
    Mixture
        ``guess_rate`` (γ), ``sd_deg`` and ``bias_deg`` (μ).
    """
    angles = np.radians(2 * np.asarray(errors_deg, float))
    if len(angles) < 3 or not np.isfinite(angles).all():
        raise InputError("The mixture model needs at least three errors, and no missing ones.")

    def cost(point: Floats) -> tuple[float, Floats]:
        guess, mean, kappa = point[0], point[1], np.exp(point[2])
        cosine = np.cos(angles - mean)
        peak = np.exp(kappa * (cosine - 1)) / special.i0e(kappa)
        density = (1 - guess) * peak + guess
        share = (1 - guess) * peak / density
        slopes = (
            np.mean((1 - peak) / density),
            kappa * np.mean(share * np.sin(angles - mean)),
            kappa * np.mean(share * (cosine - _resultant(kappa))),
        )
        return -float(np.log(density).mean()), -np.array(slopes)

    centre = np.angle(np.exp(1j * angles).mean())
    bounds = ((1e-9, 1), (None, None), tuple(np.log(_KAPPA)))
    fits = (
        optimize.minimize(cost, (guess, centre, np.log(kappa)), jac=True, bounds=bounds, tol=1e-12)
        for guess, kappa in product((0.05, 0.5), (2, 20))
    )
    guess, mean, log_kappa = min(fits, key=lambda fit: fit.fun).x
    sd = np.sqrt(-2 * np.log(_resultant(np.exp(log_kappa))))
    bias_deg = wrap(np.degrees(mean) / 2, 180)
    return Mixture(float(guess), float(np.degrees(sd) / 2), float(bias_deg))


def _resultant(kappa: float) -> float:
    return float(special.i1e(kappa) / special.i0e(kappa))
