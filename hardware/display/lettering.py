"""Wraps a `Text`, fits it into its room, and turns it into pixels. It needs no window.

Matplotlib's fonts join and order the letters of every script, with HarfBuzz, on every system.
Lengths whose names end in `_em` are multiples of the font's size.
"""

import math
import unicodedata
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import regex
from matplotlib.ft2font import LoadFlags
from numpy.typing import NDArray

from sidelong.hardware.display.fonts import FontFace, combined, faces_for
from sidelong.hardware.scene import Point, Text
from sidelong.session.config.rig import DisplaySettings

LINE_EM = 1.3
"""The distance from one line to the next."""
_BASELINE_EM = 1.0
"""How far below the top of its line a letter stands."""
_LONGEST_LINE_EM = 42.0
_SCREEN_USED = 0.94
"""Text takes at most this fraction of the distance to the screen's edge."""
_SCALES = [0.95**step for step in range(32)]
"""The sizes that are tried, as fractions of the size that a text asks for."""
_MEASURED_PX = 100

_IDEOGRAPH = r"[\p{lb=ID}\p{lb=CJ}]"
_BREAKS = regex.compile(
    rf"(?:(?<=[ \u200b\u3000])|(?<=\w\w-)(?=\w\w)|(?={_IDEOGRAPH})"
    rf"|(?<={_IDEOGRAPH}|[。、，！？：；]))"
    r"(?<![\p{lb=OP}\p{lb=GL}\u200d“])"
    r"(?![ ”\p{M}\p{lb=CL}\p{lb=CP}\p{lb=EX}\p{lb=NS}\p{lb=CJ}\p{lb=GL}\p{lb=CM}\u200d»])"
)
"""Where a line may end: after a space or a hyphen, and around a Chinese or Japanese character,
but not between a word and its punctuation."""
_SYLLABLES = regex.compile(r"\p{Logical_Order_Exception}*\X[ะาๆ]*")
_WITHOUT_SPACES = regex.compile(r"\p{lb=SA}")
"""Thai and its neighbours, whose words only a dictionary can tell apart."""
_LEFT_TO_RIGHT, _RIGHT_TO_LEFT = "\u200e", "\u200f"


class SetText(NamedTuple):
    """A text as it will be drawn."""

    lines: tuple[str, ...]
    """Each begins with the invisible mark of its paragraph's direction."""
    faces: tuple[FontFace, ...]
    font_deg: float
    size_deg: Point
    """The width of the longest line, and the height of all lines."""
    rise_deg: float
    """How far its centre lies above the text's `at`."""


def typeset(text: Text, display: DisplaySettings) -> SetText:
    """Wrap a text, at the largest size at which it fits. Raise `InputError` if no font has it."""
    words = tidied(text.text)
    faces = faces_for(words, display.font)
    width_deg, height_deg = _room_deg(text, display)
    for scale in _SCALES:
        font_deg = max(text.height_deg * scale, 1e-6)
        longest_em = min(width_deg / font_deg, math.inf if text.width_deg else _LONGEST_LINE_EM)
        lines = [line for each in words.split("\n") for line in _wrapped(each, faces, longest_em)]
        size = max(em for _, em in lines) * font_deg, len(lines) * LINE_EM * font_deg
        if size[0] <= width_deg + 1e-9 and size[1] <= height_deg + 1e-9:
            break
    rise_deg = {"top": -0.5, "centre": 0.0, "bottom": 0.5}[text.anchor] * size[1]
    return SetText(tuple(line for line, _ in lines), faces, font_deg, size, rise_deg)


def text_size_deg(text: Text, display: DisplaySettings) -> Point:
    """Return the width and the height of a text as it is drawn."""
    return typeset(text, display).size_deg


def tidied(text: str) -> str:
    """Return a text with one kind of line break, no tabs, and accents joined to their letters."""
    return unicodedata.normalize("NFC", regex.sub(r"\R", "\n", text).expandtabs(4))


def coverage(
    lines: Sequence[str], faces: tuple[FontFace, ...], font_px: float
) -> NDArray[np.uint8]:
    """Return how much of each pixel the centred lines cover, from 0 to 255, rows from the top.

    The lines are in the middle, with a margin for tall letters. Both sides are multiples of 4.
    """
    inks = [_ink(line, faces, font_px) for line in lines]
    block_px = len(lines) * LINE_EM * font_px
    height = 4 * math.ceil((block_px + 2 * max(len(ink.pixels) for ink in inks) + 4) / 4)
    width = 4 * math.ceil((max(ink.pixels.shape[1] for ink in inks) + 2) / 4)
    first_px = (height - block_px) / 2 + _BASELINE_EM * font_px
    return _stacked(inks, (height, width), first_px, LINE_EM * font_px)


def tight_coverage(lines: Sequence[str], face: FontFace, font_px: float) -> NDArray[np.uint8]:
    """Do as `coverage` does, with the font's own distance between lines and no margin."""
    inks, font = [_ink(line, (face,), font_px) for line in lines], combined((face,), font_px)
    above_px, below_px = (
        math.ceil(abs(units) * font_px / font.units_per_EM)
        for units in (font.ascender, font.descender)
    )
    advances = (round(_width_em(line, (face,)) * font_px) for line in lines)
    width = max(*advances, *(ink.pixels.shape[1] for ink in inks))
    line_px = above_px + below_px
    return _stacked(inks, (len(lines) * line_px, width), above_px, line_px)


class _Ink(NamedTuple):
    """One line's pixels, without the empty columns at its sides."""

    pixels: NDArray[np.uint8]
    baseline_px: int


def _ink(line: str, faces: tuple[FontFace, ...], font_px: float) -> _Ink:
    font = combined(faces, max(font_px, 2))
    font.set_text(line, flags=LoadFlags.NO_HINTING)
    font.draw_glyphs_to_bitmap()
    pixels = font.get_image()
    if (columns := np.flatnonzero(pixels.any(axis=0))).size:
        pixels = pixels[:, columns[0] : columns[-1] + 1]
    return _Ink(pixels, (font.get_width_height()[1] - font.get_descent()) // 64 + 1)


def _stacked(
    inks: Sequence[_Ink], shape: tuple[int, int], first_px: float, line_px: float
) -> NDArray[np.uint8]:
    """Centre each line in a picture of this shape. The first stands on the row `first_px`."""
    pixels = np.zeros(shape, np.uint8)
    for number, (ink, baseline_px) in enumerate(inks):
        top = max(0, round(first_px + number * line_px) - baseline_px)
        left = (shape[1] - ink.shape[1]) // 2
        place = pixels[top : top + len(ink), left : left + ink.shape[1]]
        np.maximum(place, ink[: len(place)], out=place)
    return pixels


def _room_deg(text: Text, display: DisplaySettings) -> Point:
    """Return the greatest width and height that a text may have."""
    half_x, half_y = (pixels / 2 / display.px_per_deg for pixels in display.size_px)
    x, y = text.at
    tall = {"top": half_y + y, "centre": 2 * (half_y - abs(y)), "bottom": half_y - y}[text.anchor]
    return (
        min(_SCREEN_USED * 2 * (half_x - abs(x)), text.width_deg or math.inf),
        min(_SCREEN_USED * tall, text.max_height_deg or math.inf),
    )


def _wrapped(
    paragraph: str, faces: tuple[FontFace, ...], longest_em: float
) -> Iterator[tuple[str, float]]:
    """Yield each line of a paragraph, with its width."""
    mark, line, used_em, shown_em = _direction(paragraph), "", 0.0, 0.0
    for piece in _pieces(paragraph, faces, longest_em):
        piece_em = _width_em(piece.rstrip(), faces)
        if line.strip() and used_em + piece_em > longest_em + 1e-9:
            yield mark + line.rstrip(), shown_em
            line, used_em = "", 0.0
        line, shown_em = line + piece, used_em + piece_em
        used_em += _width_em(piece, faces)
    yield mark + line.rstrip(), shown_em


def _pieces(paragraph: str, faces: tuple[FontFace, ...], longest_em: float) -> Iterator[str]:
    """Yield the parts of a paragraph between which a line may end."""
    for piece in filter(None, _BREAKS.split(paragraph)):
        if _WITHOUT_SPACES.search(piece) and _width_em(piece, faces) > longest_em:
            yield from _SYLLABLES.findall(piece)
        else:
            yield piece


def _direction(paragraph: str) -> str:
    """A paragraph runs from right to left if its first letter does, or most of its letters."""
    kinds = map(unicodedata.bidirectional, paragraph)
    leftwards = [kind != "L" for kind in kinds if kind in ("L", "R", "AL")]
    most = 2 * sum(leftwards) > len(leftwards)
    return _RIGHT_TO_LEFT if most or any(leftwards[:1]) else _LEFT_TO_RIGHT


@lru_cache(maxsize=8192)
def _width_em(piece: str, faces: tuple[FontFace, ...]) -> float:
    """Return how far a piece advances. Only ink can be measured, so it is put between two bars."""
    font, widths = combined(faces, _MEASURED_PX), []
    for text in (f"|{piece}|", "||"):
        font.set_text(text, flags=LoadFlags.NO_HINTING)
        widths.append(font.get_width_height()[0])
    return (widths[0] - widths[1]) / 64 / _MEASURED_PX
