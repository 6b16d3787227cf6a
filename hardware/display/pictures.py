"""Turns a `Patch` that is a picture or text into pixels, in linear intensities."""

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageOps

from sidelong.hardware.display import fonts, lettering
from sidelong.hardware.scene import Patch, Point
from sidelong.session.arrays import Array
from sidelong.session.errors import InputError

_LETTER_PX, _LINE_PX = 256, 4096
_STATISTICS_PX = 64
_UNREADABLE = (OSError, ValueError, SyntaxError, EOFError, Image.DecompressionBombError)


class PictureStatistics(NamedTuple):
    """A picture's shape and luminance, for checks and for the simulated participant."""

    sides: Point
    """Width and height, as fractions of the longer side."""
    opaque_fraction: float
    """The fraction of that rectangle that is opaque."""
    mean: float
    """The mean luminance of the opaque part, from 0 to 1."""
    sd: float
    """The standard deviation of that luminance."""


def pixels(patch: Patch, longer_px: int) -> Array:
    """The patch as (rows from the top, columns, RGBA) from 0 to 1, with a side of `longer_px`.

    The colours are multiplied by the opacity. Files are taken to be sRGB, and are resized in linear
    intensities.
    """
    return _pixels(patch.kind, patch.source, patch.font, longer_px)


def statistics(patch: Patch) -> PictureStatistics:
    """Read the whole picture, once, and raise `InputError` if it cannot be shown."""
    return _statistics(patch.kind, patch.source, patch.font)


def half_size_deg(patch: Patch) -> Point:
    """Half the width and half the height of any unrotated patch."""
    width, height = statistics(patch).sides if patch.source else (1.0, 1.0)
    return width * patch.diameter_deg / 2, height * patch.diameter_deg / 2


@lru_cache(maxsize=16384)
def _statistics(kind: str, source: str, font: str) -> PictureStatistics:
    small = _pixels(kind, source, font, _STATISTICS_PX)
    opacity = small[..., 3]
    if not opacity.any():
        raise InputError(f"{source!r} would show nothing: it is wholly transparent.")
    luminance = small[..., :3] @ (0.2126, 0.7152, 0.0722) / np.maximum(opacity, 1e-6)
    mean = float(np.average(luminance, weights=opacity))
    sd = float(np.average((luminance - mean) ** 2, weights=opacity)) ** 0.5
    height, width = (side / _STATISTICS_PX for side in opacity.shape)
    return PictureStatistics((width, height), float(opacity.mean()), mean, sd)


def _pixels(kind: str, source: str, font: str, longer_px: int) -> Array:
    codes = _render_text(source, font) if kind == "text" else _read_picture(Path(source), longer_px)
    height, width = codes.shape[:2]
    size = [max(1, round(side * longer_px / max(height, width))) for side in (width, height)]
    encoded, opacity = codes[..., :3], codes[..., 3:]
    linear = np.where(encoded <= 0.04045, encoded / 12.92, ((encoded + 0.055) / 1.055) ** 2.4)
    planes = np.moveaxis(np.concatenate([linear * opacity, opacity], axis=-1), -1, 0)
    resized = (
        Image.fromarray(plane).resize((size[0], size[1]), Image.Resampling.BILINEAR)
        for plane in planes
    )
    return np.stack([np.asarray(plane) for plane in resized], axis=-1).clip(0, 1)


def _read_picture(path: Path, longer_px: int) -> Array:
    try:
        with Image.open(path) as opened:
            opened.draft(None, (2 * longer_px, 2 * longer_px))  # a large JPEG is read faster
            image = ImageOps.exif_transpose(opened)
            if image.mode in ("I", "F"):
                raise ValueError("it has 32 bits to a pixel, and so no known white")
            if not image.mode.startswith("I;16"):
                return np.asarray(image.convert("RGBA"), np.float32) / 255
            grey = np.asarray(image, np.float32) / 65535
            return np.stack([grey, grey, grey, np.ones_like(grey)], axis=-1)
    except FileNotFoundError:
        raise InputError(f"The picture {path} does not exist. Correct its name.") from None
    except _UNREADABLE as error:
        raise InputError(
            f"The picture {path} cannot be read ({error}). Save it again as PNG or JPEG."
        ) from None


def _render_text(text: str, font: str) -> Array:
    """White text on a transparent ground, as RGBA.

    A line's height does not depend on its letters, so that different words get letters of one size.
    """
    face, text = fonts.face_named(font) if font else fonts.DEJAVU_SANS, lettering.tidied(text)
    if lacking := fonts.lacking(text, [face]):
        raise InputError(
            f"The font {Path(face.path).name} has no {fonts.characters_named(lacking)}. Set `font` "
            "to a file that has it."
        )
    font_px = min(_LETTER_PX, _LINE_PX // len(text))
    opacity = lettering.tight_coverage(text.split("\n"), face, font_px).astype(np.float32) / 255
    return np.stack([*[np.ones_like(opacity)] * 3, opacity], axis=-1)
