"""A file's rows as text, before anything is known about its columns, and their limits."""

import unicodedata
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from sidelong.session.errors import InputError

MAX_ROWS = 200_000
MAX_COLUMNS = 2_000
MAX_CELLS = 5_000_000
HEADER_WITHIN_ROWS = 60

NumberedRow = tuple[int, list[str]]
"""A row's number, as an editor or spreadsheet shows it, and its trimmed cells."""
Score = Callable[[Sequence[str]], int]
"""A function that counts how many of the expected column names a row holds."""

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060"))


class Sheet(NamedTuple):
    """The rows of a file that are not empty, with its delimiter and warnings about its reading."""

    rows: list[NumberedRow]
    delimiter: str = ""
    notes: tuple[str, ...] = ()


def check_limit(path: Path, count: float, limit: int, what: str) -> None:
    """Refuse a file that has more rows, columns or cells than the limit."""
    if count > limit:
        raise InputError(f"{path} has more {what} than the limit of {limit:,}.")


def normalised(text: str) -> str:
    """Return text without invisible characters, and with each accented letter in one form."""
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE))


def tidy_rows(path: Path, rows: Iterable[NumberedRow]) -> list[NumberedRow]:
    """Trim the cells, and drop empty rows and the empty cells at a row's end."""
    kept, total = [], 0
    for number, cells in rows:
        total += len(cells)
        cells = [(text if text.isascii() else normalised(text)).strip() for text in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append((number, cells))
        check_limit(path, len(kept), MAX_ROWS, "rows")
        check_limit(path, len(cells), MAX_COLUMNS, "columns")
        check_limit(path, total, MAX_CELLS, "cells")
    return kept
