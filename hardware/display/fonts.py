"""Chooses the font files that draw a text, and refuses a text that none of them can draw.

The checks before a session and the stimulus window both ask here, and the operating system takes no
part in the drawing. So a text that passes the checks is drawn, and is the same on every system.
"""

import importlib.util
import re
import unicodedata
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import regex
from matplotlib import font_manager, get_data_path
from matplotlib.ft2font import FT2Font, LoadFlags

from sidelong.session.errors import InputError, did_you_mean, listed

_PREFERRED = (
    *("Microsoft YaHei", "Malgun Gothic", "Segoe UI", "Nirmala UI", "Leelawadee UI"),
    *("PingFang SC", "Hiragino Sans", "Apple SD Gothic Neo", "Noto Sans CJK SC", "Noto Sans"),
)
"""Installed families whose names begin like these are tried first, in this order."""
_PLACEHOLDERS = re.compile(r"last ?resort|unifont|blank|notdef", re.IGNORECASE)
"""These claim every character, but draw boxes, nothing, or letters that do not join."""
_INVISIBLE = regex.compile(r"[\n\p{Default_Ignorable_Code_Point}]")


class FontFace(NamedTuple):
    """One font of a file, which may hold several."""

    path: str
    number: int = 0


DEJAVU_SANS = FontFace(str(Path(get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")))


def faces_for(text: str, font: str = "") -> tuple[FontFace, ...]:
    """Return the fonts that together draw a text, in the order in which they are tried.

    They are `font`, Noto Sans, and for the rest whichever installed font has the most of it.
    """
    faces = (*([face_named(font)] if font else ()), _noto_sans())
    left = lacking(text, faces)
    while left and (best := _best_for(frozenset(left))):
        faces = (*faces, best)
        left = lacking(text, faces)
    if left:
        raise InputError(
            f"No font on this computer has {characters_named(left)}, as in {text[:40]!r}. Install "
            "one that does, such as Noto Sans for that script, or set the rig's display.font to "
            "such a .ttf, .otf or .ttc file. Colour emoji cannot be drawn."
        )
    return faces


def lacking(text: str, faces: Collection[FontFace]) -> list[str]:
    """Return the characters that none of the fonts has. A letter and its accents count as one."""
    characters = dict.fromkeys(regex.findall(r"\X", text))
    return [each for each in characters if not any(_has(face, each) for face in faces)]


def characters_named(characters: list[str]) -> str:
    """List characters for a message. The first also gets its code, as a terminal may lack it."""
    first = characters[0][0]
    code = f"U+{ord(first):04X} {unicodedata.name(first, '')}".strip()
    return listed([f"{characters[0]!r} ({code})", *map(repr, characters[1:])], 8, 100)


@cache
def face_named(font: str) -> FontFace:
    """Return the font of a file, or of an installed family."""
    if Path(font).suffix or Path(font).name != font:
        try:
            if not _opened(FontFace(font)).scalable:
                raise RuntimeError("it has pictures of one size, and no outlines")
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"The font {font} cannot be read ({error}). Name a .ttf, .otf or .ttc file."
            ) from None
        return FontFace(font)
    families = _installed()
    for family, face in families.items():
        if family.casefold() == font.casefold():
            return face
    hint = did_you_mean(font, families)
    raise InputError(f"The font '{font}' is not installed.{hint} Install it, or name its file.")


def combined(faces: tuple[FontFace, ...], size_px: float) -> FT2Font:
    """Return one font that takes each character from the first face that has it."""
    font = font_manager.get_font([font_manager.FontPath(*face) for face in faces])
    font.set_size(size_px, 72)
    return font


@cache
def _noto_sans() -> FontFace:
    """Find PsychoPy's own font, without the slow import of PsychoPy."""
    package = importlib.util.find_spec("psychopy")
    assert package and package.origin
    return FontFace(str(Path(package.origin).parent / "assets" / "fonts" / "NotoSans-Regular.ttf"))


@lru_cache(maxsize=1024)
def _best_for(characters: frozenset[str]) -> FontFace | None:
    """Return the first font that has all of the characters, or else the one that has the most."""
    best, most = None, 0
    for face in _candidates():
        count = sum(_has(face, character) for character in characters)
        if count == len(characters):
            return face
        if count > most:
            best, most = face, count
    return best


def _candidates() -> Iterator[FontFace]:
    yield DEJAVU_SANS
    yield from _installed().values()


@cache
def _installed() -> dict[str, FontFace]:
    """Return the plainest font of each installed family, with the preferred families first.

    The folders are read anew, because Matplotlib's own list misses fonts that were added later.
    """
    found = []
    for path in font_manager.findSystemFonts():
        with suppress(OSError, RuntimeError):
            for number in range(FT2Font(path).num_faces):
                font = FT2Font(path, face_index=number)
                family = font.family_name
                if font.scalable and not _PLACEHOLDERS.search(family):
                    unusual = font.style_name not in ("Regular", "Book", "Normal", "Roman")
                    rank = [*map(family.startswith, _PREFERRED), True].index(True)
                    found.append((unusual, rank, family, FontFace(path, number)))
    families: dict[str, FontFace] = {}
    for *_, family, face in sorted(found):
        families.setdefault(family, face)
    return families


@lru_cache(maxsize=65536)
def _has(face: FontFace, character: str) -> bool:
    """Whether a font has an outline for each part of a character. Colour emoji have empty ones."""
    font = _opened(face)
    try:
        return all(
            font.get_char_index(ord(part))
            and (part.isspace() or font.load_char(ord(part), LoadFlags.NO_HINTING).width)
            for part in _INVISIBLE.sub("", character)
        )
    except RuntimeError:  # a damaged font
        return False


@lru_cache(maxsize=16)
def _opened(face: FontFace) -> FT2Font:
    font = FT2Font(face.path, face_index=face.number)
    font.set_size(12, 72)
    return font
