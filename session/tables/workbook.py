"""The rows of an xlsx workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any
from xml.parsers import expat

from sidelong.session.errors import InputError
from sidelong.session.tables.sheet import (
    HEADER_WITHIN_ROWS,
    MAX_ROWS,
    NumberedRow,
    Score,
    Sheet,
    check_limit,
    tidy_rows,
)
from sidelong.session.tables.text import MAX_XML_DEPTH

MAX_WORKBOOK_CELLS = 1_000_000
MAX_UNZIPPED_BYTES = 100_000_000


def read_workbook(path: Path, data: bytes, score: Score, wanted: str) -> Sheet:
    """Read the worksheet that is `wanted`, or else the one with the best `score`."""
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError(f"{path} is not an Excel workbook. Save it as .xlsx or CSV.")
            if sum(member.file_size for member in archive.infolist()) > MAX_UNZIPPED_BYTES:
                raise InputError(
                    f"{path} unpacks to more than the limit of {MAX_UNZIPPED_BYTES:,} bytes."
                )
            for name in archive.namelist():
                if name.endswith((".xml", ".rels")):
                    _check_part(path, archive.read(name))
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            page = _choose_worksheet(path, book.worksheets, score, wanted)
            return Sheet(tidy_rows(path, _cells(path, page)))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets its parsers' errors through as they are
        raise InputError(f"{path} is a damaged workbook ({error}). Save it again.") from None


def _check_part(path: Path, xml: bytes) -> None:
    """Check a workbook's XML against the limits, which openpyxl takes minutes to reach."""
    check_limit(path, xml.count(b"</row>"), MAX_ROWS, "rows")
    check_limit(path, xml.count(b"<") / 4, MAX_WORKBOOK_CELLS, "cells")  # four tags to a cell
    depth = 0

    def step(change: int) -> None:
        nonlocal depth
        if (depth := depth + change) > MAX_XML_DEPTH:
            raise InputError(f"{path} is nested deeper than the limit of {MAX_XML_DEPTH}.")

    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda *_: step(1)
    parser.EndElementHandler = lambda _: step(-1)
    parser.StartDoctypeDeclHandler = lambda *_: step(MAX_XML_DEPTH + 1)  # entities nest too
    parser.Parse(xml, True)


def _choose_worksheet(path: Path, pages: Sequence[Any], score: Score, wanted: str) -> Any:
    fits = {}
    for page in pages:
        page.reset_dimensions()  # some writers state them wrongly
        head = [cells for _, cells in islice(_cells(path, page), HEADER_WITHIN_ROWS) if any(cells)]
        fits[page] = max(map(score, head), default=-1)
    best = [page for page in pages if fits[page] == max(fits.values())]
    if wanted:
        best = [page for page in pages if page.title.casefold() == wanted.casefold()]
    if len(best) != 1:
        names = ", ".join(repr(page.title) for page in pages)
        raise InputError(f"{path} has the sheets {names}. Choose one with --set table.sheet=NAME.")
    return best[0]


def _cells(path: Path, page: Any) -> Iterator[NumberedRow]:
    for number, row in enumerate(page.iter_rows(), 1):
        if number > 2**20:
            raise InputError(f"{path} has more rows than the limit of {MAX_ROWS:,}.")
        yield number, [_displayed_text(cell) for cell in row]


def _displayed_text(cell: Any) -> str:
    if isinstance(cell.value, int | float) and "%" in cell.number_format:
        return f"{cell.value * 100:.12g}%"
    return "" if cell.value is None else str(cell.value)
