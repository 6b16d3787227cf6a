"""The pixels of a patch that is a picture or text, in linear light."""

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from unicodedata import bidirectional

import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageOps

from sidelong.hardware.scene import Patch, Point
from sidelong.session.arrays import Array
from sidelong.session.errors import InputError

_LETTER_PX, _LINE_PX = 256, 4096
_SUMMARY_PX = 64
_BROKEN = (OSError, ValueError, SyntaxError, EOFError, Image.DecompressionBombError)


class Summary(NamedTuple):
    """What is known of a picture without drawing it."""

    sides: Point
    """Width and height, as fractions of the longer."""
    cover: float
    """The fraction of that rectangle that is opaque."""
    mean: float
    """Luminance of the opaque part, 0 to 1."""
    sd: float
    """Its standard deviation."""


def pixels(patch: Patch, longer_px: int) -> Array:
    """(rows from the top, columns, RGBA), 0 to 1, with the colours multiplied by opacity.

    Files are taken as sRGB, and are resized in linear light.
    """
    return _pixels(patch.kind, patch.source, patch.font, longer_px)


def summary(patch: Patch) -> Summary:
    """Reads the whole file once, and raises `InputError` if that cannot be shown."""
    return _summary(patch.kind, patch.source, patch.font)


def reach_deg(patch: Patch) -> Point:
    """From any upright patch's centre to its side and to its top."""
    width, height = summary(patch).sides if patch.source else (1.0, 1.0)
    return width * patch.diameter_deg / 2, height * patch.diameter_deg / 2


@lru_cache(maxsize=16384)
def _summary(kind: str, source: str, font: str) -> Summary:
    small = _pixels(kind, source, font, _SUMMARY_PX)
    opacity = small[..., 3]
    if not opacity.any():
        raise InputError(f"{source!r} would show nothing: it is wholly transparent.")
    luminance = small[..., :3] @ (0.2126, 0.7152, 0.0722) / np.maximum(opacity, 1e-6)
    mean = float(np.average(luminance, weights=opacity))
    sd = float(np.average((luminance - mean) ** 2, weights=opacity)) ** 0.5
    height, width = opacity.shape
    return Summary((width / _SUMMARY_PX, height / _SUMMARY_PX), float(opacity.mean()), mean, sd)


def _pixels(kind: str, source: str, font: str, longer_px: int) -> Array:
    codes = _letters(source, font) if kind == "text" else _file(Path(source), longer_px)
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


def _file(path: Path, longer_px: int) -> Array:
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
    except _BROKEN as error:
        raise InputError(
            f"The picture {path} cannot be read ({error}). Save it again as PNG or JPEG."
        ) from None


def _letters(text: str, font: str) -> Array:
    """White on nothing. A line is as high with any letters, so that they are all of one size."""
    from matplotlib import ft2font, get_data_path

    path = font or str(Path(get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"))
    try:
        with Path(path).open("rb") as file:
            face = ImageFont.truetype(file, min(_LETTER_PX, _LINE_PX // len(text)))
            file.seek(0)
            known = ft2font.FT2Font(file).get_charmap()
    except (OSError, RuntimeError) as error:
        raise InputError(f"The font {path} cannot be read ({error}). Name a .ttf file.") from None
    if lacking := [char for char in text if char != "\n" and ord(char) not in known]:
        raise InputError(
            f"The font {Path(path).name} has no {lacking[0]!r}. Set `font` to a file that has."
        )
    if face.layout_engine == ImageFont.Layout.BASIC and {"R", "AL"} & {*map(bidirectional, text)}:
        raise InputError(
            f"{text!r} runs from right to left, which Pillow cannot lay out without the FriBiDi "
            "library. Install that, or give the words as images."
        )
    lines, line_px = text.split("\n"), sum(face.getmetrics())
    width = max(1, *(round(face.getlength(line)) for line in lines))
    mask = Image.new("L", (width, line_px * len(lines)))
    for number, line in enumerate(lines):
        ImageDraw.Draw(mask).text((width / 2, number * line_px), line, 255, face, anchor="ma")
    opacity = np.asarray(mask, np.float32) / 255
    return np.stack([*[np.ones_like(opacity)] * 3, opacity], axis=-1)
