"""Converting luminances and CIELAB colours to linear intensities of a display's primaries."""

import math

import numpy as np

from sidelong.hardware.scene import Rgb
from sidelong.session.arrays import Floats
from sidelong.session.config.rig import DisplaySettings
from sidelong.session.errors import InputError

Lab = tuple[float, float, float]

BLACK: Rgb = (0.0, 0.0, 0.0)
WHITE: Rgb = (1.0, 1.0, 1.0)


def rgb_to_xyz(display: DisplaySettings) -> Floats:
    """Return the 3×3 matrix from linear RGB to CIE XYZ. White has Y = 1; row 1 is luminance."""
    x, y = np.array([*display.primaries_xy, display.white_xy]).T
    xyz = np.array([x, y, 1 - x - y]) / y
    primaries, white = xyz[:, :3], xyz[:, 3]
    return np.asarray(primaries * np.linalg.solve(primaries, white))


def grey(cd_m2: float, display: DisplaySettings) -> Rgb:
    """Return the linear RGB of the grey that has this luminance."""
    if cd_m2 > display.white_cd_m2:
        raise InputError(
            f"The protocol needs {cd_m2:g} cd/m², and the display's white is only "
            f"{display.white_cd_m2:g}. Lower the protocol's luminance, or brighten the display."
        )
    level = cd_m2 / display.white_cd_m2
    return (level, level, level)


def from_lab(lab: Lab, display: DisplaySettings) -> tuple[Rgb, Lab]:
    """Return a CIELAB colour as linear RGB, and the CIELAB colour that will really be shown.

    CIELAB is relative to the display's white. Outside the gamut, lightness and hue are kept and
    chroma is reduced until the colour fits.
    """
    to_xyz = rgb_to_xyz(display)
    to_rgb, white = np.linalg.inv(to_xyz), to_xyz.sum(axis=1)
    lightness, a, b = lab

    def linear(chroma: float) -> Floats:
        f = (lightness + 16) / 116 + chroma * np.array([a / 500, 0, -b / 200])
        xyz = white * np.where(f > 6 / 29, f**3, 3 * (6 / 29) ** 2 * (f - 4 / 29))
        return np.asarray(to_rgb @ xyz)

    def fits(chroma: float) -> bool:
        return bool((np.abs(linear(chroma) - 0.5) <= 0.5 + 1e-9).all())

    inside, outside = (1.0, 1.0) if fits(1.0) else (0.0, 1.0)
    while not math.isclose(inside, outside, abs_tol=1e-7):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if fits(middle) else (inside, middle)
    red, green, blue = np.clip(linear(inside), 0, 1).tolist()
    return (red, green, blue), (lightness, round(a * inside, 2), round(b * inside, 2))
