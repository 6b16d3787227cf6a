"""`sidelong calibrate`: a display's gamma and primaries, from typed photometer readings."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from sidelong.session.arrays import Floats
from sidelong.session.config.rig import DisplaySettings
from sidelong.session.errors import InputError

LEVELS = (255, 224, 192, 160, 128, 96, 64)
"""The 8-bit levels at which each primary is measured. At lower ones, most of the light is that of
the black screen.
"""

_NUMBER = r"\+?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?"
_OUTLIER_ERROR = 0.08
"""A reading that is further from the fitted curve than this fraction is asked for again."""

Codes = tuple[int, int, int]
"""The 8-bit values of red, green and blue."""

_PRIMARIES = ("red", "green", "blue")
_BLACK, _WHITE = (0, 0, 0), (255, 255, 255)


@dataclass(frozen=True)
class PhotometerReading:
    """Luminance and, from a colorimeter, CIE 1931 chromaticity."""

    cd_m2: float
    xy: tuple[float, float] | None = None


def parse_reading(text: str) -> PhotometerReading:
    """Parse `48.2`, `48,2 cd/m²` or `48,2 0,31 0,33`: the luminance, and optionally x and y."""
    bare = re.sub(r"cd\s*/\s*m\^?[2²]|nits?|\b(?:lv|[xyl])\s*[=:]", " ", text.lower())
    words = re.sub(r";|,(?=\s)", " ", bare).split()
    if len(words) == 1 and words[0].count(".") >= 2:  # 48.2,0.31,0.33
        words = words[0].split(",")
    if len(words) not in (1, 3) or not all(re.fullmatch(_NUMBER, word) for word in words):
        raise InputError(
            f"'{text.strip()}' is not a reading. Type the luminance, as in 48.2 or 48,2, and x "
            "and y after it if you have them, with spaces between."
        )
    cd_m2, *xy = (float(word.replace(",", ".")) for word in words)
    if cd_m2 > 2000:
        raise InputError(f"{cd_m2:g} cd/m² is brighter than a monitor. Is a decimal point missing?")
    if xy and not (xy[0] > 0 and xy[1] > 0 and sum(xy) <= 1.001):
        raise InputError(
            f"x = {xy[0]:g} and y = {xy[1]:g} are not a colour: both are positive and sum to at "
            "most 1. Type the luminance first."
        )
    return PhotometerReading(cd_m2, (xy[0], xy[1]) if xy else None)


@dataclass(frozen=True)
class GammaFit:
    """One primary's fitted curve: L(code) = black + peak · (code / 255)^gamma."""

    gamma: float
    peak_cd_m2: float
    fitted_cd_m2: Floats
    errors: Floats
    """Each reading's difference from the curve, as a fraction of the curve's value there."""

    @property
    def outliers(self) -> list[int]:
        """The indices of readings that are probably typing errors, worst first."""
        order = np.argsort(-np.abs(self.errors))
        return [int(index) for index in order if abs(self.errors[index]) > _OUTLIER_ERROR]


def fit_gamma(codes: Sequence[int], cd_m2: Sequence[float], black_cd_m2: float) -> GammaFit:
    """Fit one primary's curve. The fit is robust, so that a mistyped reading stands out."""
    drive, measured = np.array(codes) / 255, np.array(cd_m2)
    floor = 0.1  # keeps the photometer's rounding from dominating the darkest readings

    def curve(parameters: Floats) -> Floats:
        return np.asarray(black_cd_m2 + np.exp(parameters[0]) * drive ** parameters[1])

    def misfit(parameters: Floats) -> Floats:
        return np.asarray(np.log((measured + floor) / (curve(parameters) + floor)))

    peak = np.median(np.maximum(measured - black_cd_m2, 1e-3) / drive**2.2)
    best = least_squares(
        misfit, (np.log(peak), 2.2), bounds=((-20, 0.5), (20, 4)), loss="cauchy", f_scale=0.02
    ).x
    return GammaFit(float(best[1]), float(np.exp(best[0])), curve(best), np.expm1(misfit(best)))


def mixture_xy(cd_m2: Sequence[float], xy: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """The chromaticity of a sum of lights: the mean of theirs, weighted by X + Y + Z = Y / y."""
    points = np.array(xy)
    x, y = np.average(points, axis=0, weights=np.array(cd_m2) / points[:, 1])
    return float(x), float(y)


def _primary(primary: int, level: int) -> Codes:
    """The codes that show one primary (0 is red) at a level."""
    return (level * (primary == 0), level * (primary == 1), level * (primary == 2))


_PATCHES = {_BLACK: "black", _WHITE: "white"} | {
    _primary(at, code): f"{name} {code}" for at, name in enumerate(_PRIMARIES) for code in LEVELS
}
"""The name of each colour that is measured, in their order."""
_FULL = [_primary(primary, 255) for primary in range(3)]
"""The three primaries at full intensity."""


@dataclass
class DisplayCalibration:
    """Shows each colour, asks for its reading, and asks again for those that look mistyped.

    `show` fills the screen with a colour, `ask` returns a line that the operator types, and `say`
    prints a message.
    """

    display: DisplaySettings
    show: Callable[[Codes], None]
    ask: Callable[[str], str]
    say: Callable[[str], None]
    readings: dict[Codes, PhotometerReading] = field(default_factory=dict)

    def run(self) -> dict[str, Any]:
        """Take every reading, and return the values for the rig's `[display]` table."""
        patches, step = list(_PATCHES), 0
        while step < len(patches):
            taken = self._read(patches[step], f"{step + 1}/{len(patches)} ", may_go_back=step > 0)
            step += 1 if taken else -1
        self._check_black()
        fits = [self._fit(primary) for primary in range(3)]
        peaks = [fit.peak_cd_m2 for fit in fits]
        self._check_white(peaks)
        primaries = self._primaries(peaks)
        # Store the white that the three primaries add up to, not the measured one, because every
        # colour is mixed from the primaries.
        white = mixture_xy(peaks, primaries)
        return {
            "calibrated": True,
            "gamma": [round(fit.gamma, 3) for fit in fits],
            "primaries_xy": [list(xy) for xy in primaries],
            "white_xy": [round(value, 4) for value in white],
            "white_cd_m2": round(sum(peaks) + self.readings[_BLACK].cd_m2, 2),
        }

    def notes(self) -> list[str]:
        """The readings as lines of text, for a comment in the rig file."""
        return [
            f"  {_PATCHES[codes]}: {reading.cd_m2:g} cd/m2"
            + (f", x {reading.xy[0]:g}, y {reading.xy[1]:g}" if reading.xy else "")
            for codes, reading in self.readings.items()
        ]

    def _read(self, codes: Codes, prefix: str = "", may_go_back: bool = False) -> bool:
        """Ask for one reading. Return False if the operator wants to go back a step instead."""
        self.show(codes)
        wanted = "cd/m² [x y]" if codes in (*_FULL, _WHITE) else "cd/m²"
        while True:
            answer = self.ask(f"{prefix}{_PATCHES[codes]}, {wanted}: ")
            if may_go_back and answer.strip().lower() in ("b", "back"):
                return False
            try:
                self.readings[codes] = parse_reading(answer)
            except InputError as error:
                self.say(str(error))
            else:
                return True

    def _reread(self, codes: Codes, why: str) -> None:
        old = self.readings[codes]
        name = _PATCHES[codes].capitalize()
        self.say(f"{name} was typed as {old.cd_m2:g}, {why}. Read it again.")
        self._read(codes)
        new = self.readings[codes]
        self.readings[codes] = PhotometerReading(new.cd_m2, new.xy or old.xy)

    def _check_black(self) -> None:
        dimmest = min(self.readings[_primary(primary, LEVELS[-1])].cd_m2 for primary in range(3))
        if self.readings[_BLACK].cd_m2 > dimmest:
            self._reread(_BLACK, "which is brighter than one of the colours")
        if self.readings[_BLACK].cd_m2 > 0.02 * self.readings[_WHITE].cd_m2:
            self.say("Black is over 2% of white, which lowers every contrast. Darken the room.")

    def _fit(self, primary: int) -> GammaFit:
        patches, asked_again = [_primary(primary, code) for code in LEVELS], set[int]()
        while True:
            cd_m2 = [self.readings[codes].cd_m2 for codes in patches]
            fit = fit_gamma(LEVELS, cd_m2, self.readings[_BLACK].cd_m2)
            if not (outliers := [index for index in fit.outliers if index not in asked_again]):
                break
            asked_again.add(index := outliers[0])
            self._reread(patches[index], f"but the others suggest {fit.fitted_cd_m2[index]:.3g}")
        name, worst = _PRIMARIES[primary], float(abs(fit.errors).max())
        rises = fit.peak_cd_m2 > max(self.readings[_BLACK].cd_m2, 0.1)
        if len(fit.outliers) > 2 or not (rises and 0.7 < fit.gamma < 3.5):
            raise InputError(
                f"The {name} readings follow no gamma curve, so nothing was stored. Turn off the "
                "monitor's dynamic contrast and picture modes, and any night light. Start again."
            )
        self.say(f"{name.capitalize()}: gamma {fit.gamma:.2f}; readings within {worst:.1%} of it.")
        return fit

    def _check_white(self, peaks: list[float]) -> None:
        added = sum(peaks) + self.readings[_BLACK].cd_m2
        if abs(self.readings[_WHITE].cd_m2 / added - 1) > 0.05:
            self._reread(_WHITE, f"but red, green and blue add up to {added:.4g}")
        if abs(self.readings[_WHITE].cd_m2 / added - 1) > 0.1:
            raise InputError(
                "White is not the sum of red, green and blue, so colours cannot be mixed. "
                "Nothing was stored. Turn off the monitor's dynamic contrast or brightness limiter."
            )

    def _primaries(self, peaks: list[float]) -> list[tuple[float, float]]:
        """The primaries' chromaticities: the measured ones if any were typed, or else the rig's."""
        if not any(self.readings[codes].xy for codes in _FULL):
            self.say("Without x and y the rig's primaries stay; only luminances are measured.")
            return list(self.display.primaries_xy)
        for codes, (x, y) in zip(_FULL, DisplaySettings().primaries_xy, strict=True):
            name = _PATCHES[codes].capitalize()
            while not (xy := self.readings[codes].xy) or abs(xy[0] - x) + abs(xy[1] - y) > 0.35:
                self.say(f"{name} needs its x and y, near {x} {y}.")
                self._read(codes)
        if not self._mix_to_white(peaks):
            self.say("These primaries do not mix to the white's x and y. Read all four again.")
            for codes in (_WHITE, *_FULL):
                self._reread(codes, "x {:g}, y {:g}".format(*self.readings[codes].xy or ()))
            if not self._mix_to_white(peaks):
                raise InputError(
                    "The primaries still do not mix to white, so nothing was stored. Check that "
                    "the colorimeter shows CIE 1931 x and y."
                )
        return [xy for codes in _FULL if (xy := self.readings[codes].xy)]

    def _mix_to_white(self, peaks: list[float]) -> bool:
        mixed = mixture_xy(peaks, [xy for codes in _FULL if (xy := self.readings[codes].xy)])
        white = self.readings[_WHITE].xy or mixed
        return max(abs(mixed[0] - white[0]), abs(mixed[1] - white[1])) < 0.015
