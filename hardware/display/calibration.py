"""The guided routine of `sidelong calibrate`: show a level, ask for its reading, doubt typos."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from sidelong.session.arrays import Floats
from sidelong.session.config.rig import DisplaySettings
from sidelong.session.errors import InputError

CODES = (255, 224, 192, 160, 128, 96, 64)
"""The levels at which each primary is read. Below these, black's own light swamps the curve."""

_NUMBER = r"\+?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?"
_ODD = 0.08

Codes = tuple[int, int, int]

_PRIMARIES = ("red", "green", "blue")
_BLACK, _WHITE = (0, 0, 0), (255, 255, 255)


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


def _codes(primary: int, code: int) -> Codes:
    return (code * (primary == 0), code * (primary == 1), code * (primary == 2))


_PATCHES = {
    _BLACK: "black",
    _WHITE: "white",
    **{_codes(at, code): f"{name} {code}" for at, name in enumerate(_PRIMARIES) for code in CODES},
}
_FULL = [_codes(primary, 255) for primary in range(3)]


@dataclass
class Calibration:
    """One sitting. `show` fills the screen with 8-bit codes; `ask` returns a typed line."""

    display: DisplaySettings
    show: Callable[[Codes], None]
    ask: Callable[[str], str]
    say: Callable[[str], None]
    readings: dict[Codes, Reading] = field(default_factory=dict)

    def run(self) -> dict[str, Any]:
        """Take every reading, and return the values for the rig's `[display]` table."""
        patches, step = list(_PATCHES), 0
        while step < len(patches):
            taken = self._read(patches[step], f"{step + 1}/{len(patches)} ", may_go_back=step > 0)
            step += 1 if taken else -1
        self._doubt_black()
        fits = [self._fit(primary) for primary in range(3)]
        peaks = [fit.peak_cd_m2 for fit in fits]
        self._doubt_white(peaks)
        primaries = self._primaries(peaks)
        # The white that the three make together: colours are mixed from them, so it must be theirs.
        white = mixture_xy(peaks, primaries)
        return {
            "calibrated": True,
            "gamma": [round(fit.gamma, 3) for fit in fits],
            "primaries_xy": [list(xy) for xy in primaries],
            "white_xy": [round(value, 4) for value in white],
            "white_cd_m2": round(sum(peaks) + self.readings[_BLACK].cd_m2, 2),
        }

    def notes(self) -> list[str]:
        """The readings, as lines to keep."""
        return [
            f"  {_PATCHES[codes]}: {reading.cd_m2:g} cd/m2"
            + (f", x {reading.xy[0]:g}, y {reading.xy[1]:g}" if reading.xy else "")
            for codes, reading in self.readings.items()
        ]

    def _read(self, codes: Codes, prefix: str = "", may_go_back: bool = False) -> bool:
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

    def _again(self, codes: Codes, why: str) -> None:
        old = self.readings[codes]
        name = _PATCHES[codes].capitalize()
        self.say(f"{name} was typed as {old.cd_m2:g}, {why}. Read it again.")
        self._read(codes)
        new = self.readings[codes]
        self.readings[codes] = Reading(new.cd_m2, new.xy or old.xy)

    def _doubt_black(self) -> None:
        dimmest = min(self.readings[_codes(primary, CODES[-1])].cd_m2 for primary in range(3))
        if self.readings[_BLACK].cd_m2 > dimmest:
            self._again(_BLACK, "which is brighter than one of the colours")
        if self.readings[_BLACK].cd_m2 > 0.02 * self.readings[_WHITE].cd_m2:
            self.say("Black is over 2% of white, which lowers every contrast. Darken the room.")

    def _fit(self, primary: int) -> GammaFit:
        patches, doubted = [_codes(primary, code) for code in CODES], set[int]()
        while True:
            read = [self.readings[codes].cd_m2 for codes in patches]
            fit = fit_gamma(CODES, read, self.readings[_BLACK].cd_m2)
            if not (odd := [index for index in fit.odd if index not in doubted]):
                break
            doubted.add(odd[0])
            self._again(patches[odd[0]], f"but the others suggest {fit.fitted_cd_m2[odd[0]]:.3g}")
        name, worst = _PRIMARIES[primary], float(abs(fit.errors).max())
        rises = fit.peak_cd_m2 > max(self.readings[_BLACK].cd_m2, 0.1)
        if len(fit.odd) > 2 or not (rises and 0.7 < fit.gamma < 3.5):
            raise InputError(
                f"The {name} readings follow no gamma curve, so nothing was stored. Turn off the "
                "monitor's dynamic contrast and picture modes, and any night light. Start again."
            )
        self.say(f"{name.capitalize()}: gamma {fit.gamma:.2f}; readings within {worst:.1%} of it.")
        return fit

    def _doubt_white(self, peaks: list[float]) -> None:
        added = sum(peaks) + self.readings[_BLACK].cd_m2
        if abs(self.readings[_WHITE].cd_m2 / added - 1) > 0.05:
            self._again(_WHITE, f"but red, green and blue add up to {added:.4g}")
        if abs(self.readings[_WHITE].cd_m2 / added - 1) > 0.1:
            raise InputError(
                "White is not the sum of red, green and blue, so colours cannot be mixed. "
                "Nothing was stored. Turn off the monitor's dynamic contrast or brightness limiter."
            )

    def _primaries(self, peaks: list[float]) -> list[tuple[float, float]]:
        if not any(self.readings[codes].xy for codes in _FULL):
            self.say(
                "Without x and y the rig's primaries stay as they were; luminances are measured."
            )
            return list(self.display.primaries_xy)
        for codes, (x, y) in zip(_FULL, DisplaySettings().primaries_xy, strict=True):
            name = _PATCHES[codes].capitalize()
            while not (xy := self.readings[codes].xy) or abs(xy[0] - x) + abs(xy[1] - y) > 0.35:
                self.say(f"{name} needs its x and y, near {x} {y}.")
                self._read(codes)
        if not self._adds_up(peaks):
            self.say("These primaries do not mix to the white's x and y. Read all four again.")
            for codes in (_WHITE, *_FULL):
                self._again(codes, "x {:g}, y {:g}".format(*self.readings[codes].xy or ()))
            if not self._adds_up(peaks):
                raise InputError(
                    "The primaries still do not mix to white, so nothing was stored. Check that "
                    "the colorimeter shows CIE 1931 x and y."
                )
        return [xy for codes in _FULL if (xy := self.readings[codes].xy)]

    def _adds_up(self, peaks: list[float]) -> bool:
        mixed = mixture_xy(peaks, [xy for codes in _FULL if (xy := self.readings[codes].xy)])
        white = self.readings[_WHITE].xy or mixed
        return max(abs(mixed[0] - white[0]), abs(mixed[1] - white[1])) < 0.015
