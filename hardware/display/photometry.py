"""A display's gamma and primaries from a photometer's readings, as a person types them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from sidelong.session.arrays import Floats
from sidelong.session.errors import InputError

CODES = (255, 224, 192, 160, 128, 96, 64)
"""The levels at which each primary is read. Below these, black's own light swamps the curve."""

_NUMBER = r"\+?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?"
_ODD = 0.08


@dataclass(frozen=True)
class Reading:
    """Luminance and, from a colorimeter, CIE 1931 chromaticity."""

    cd_m2: float
    xy: tuple[float, float] | None = None


def parse_reading(text: str) -> Reading:
    """Read `48.2`, `48,2 cd/m²` or `48,2 0,31 0,33`: the luminance, then perhaps x and y."""
    bare = re.sub(r"cd\s*/\s*m\^?[2²]|nits?|\b(?:lv|[xyl])\s*[=:]", " ", text.lower())
    words = re.sub(r";|,(?=\s)", " ", bare).split()
    if len(words) == 1 and words[0].count(".") >= 2:  # 48.2,0.31,0.33
        words = words[0].split(",")
    if len(words) not in (1, 3) or not all(re.fullmatch(_NUMBER, word) for word in words):
        raise InputError(
            f"'{text.strip()}' is no reading. Type the luminance, as in 48.2 or 48,2, and x and y "
            "after it if you have them, with spaces between."
        )
    cd_m2, *xy = (float(word.replace(",", ".")) for word in words)
    if cd_m2 > 2000:
        raise InputError(f"{cd_m2:g} cd/m² is brighter than a monitor. Is a decimal point missing?")
    if xy and not (xy[0] > 0 and xy[1] > 0 and sum(xy) <= 1.001):
        raise InputError(
            f"x = {xy[0]:g} and y = {xy[1]:g} are no colour: both are positive and sum to at most "
            "1. Type the luminance first."
        )
    return Reading(cd_m2, (xy[0], xy[1]) if xy else None)


@dataclass(frozen=True)
class GammaFit:
    """L(code) = black + peak · (code / 255)^gamma."""

    gamma: float
    peak_cd_m2: float
    fitted_cd_m2: Floats
    errors: Floats
    """Each reading's distance from the curve, as a share of the curve's value there."""

    @property
    def odd(self) -> list[int]:
        """The readings that lie so far off that they are probably typing errors, worst first."""
        order = np.argsort(-np.abs(self.errors))
        return [int(index) for index in order if abs(self.errors[index]) > _ODD]


def fit_gamma(codes: Sequence[int], cd_m2: Sequence[float], black_cd_m2: float) -> GammaFit:
    """Fit one primary's curve by relative error, robustly, so that a wrong reading stands out."""
    drive, read = np.array(codes) / 255, np.array(cd_m2)
    floor = 0.1  # a photometer's last digit is no relative error

    def curve(parameters: Floats) -> Floats:
        return np.asarray(black_cd_m2 + np.exp(parameters[0]) * drive ** parameters[1])

    def misfit(parameters: Floats) -> Floats:
        return np.asarray(np.log((read + floor) / (curve(parameters) + floor)))

    peak = np.median(np.maximum(read - black_cd_m2, 1e-3) / drive**2.2)
    best = least_squares(
        misfit, (np.log(peak), 2.2), bounds=((-20, 0.5), (20, 4)), loss="cauchy", f_scale=0.02
    ).x
    return GammaFit(float(best[1]), float(np.exp(best[0])), curve(best), np.expm1(misfit(best)))


def mixture_xy(cd_m2: Sequence[float], xy: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """The chromaticity of lights added together: each weighs in with X + Y + Z = Y / y."""
    points = np.array(xy)
    x, y = np.average(points, axis=0, weights=np.array(cd_m2) / points[:, 1])
    return float(x), float(y)
