"""The cells of a CSV, TSV or xlsx file as text, before anything is made of them."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from xml.parsers import expat

from sidelong.session.errors import InputError
from sidelong.session.storage.streams import MAX_XML_DEPTH
from sidelong.session.tables.text import decode, first_foreign_line, read_bytes

MAX_ROWS = 200_000
MAX_COLUMNS = 2_000
MAX_CELLS = 5_000_000
MAX_WORKBOOK_CELLS = 1_000_000
MAX_UNZIPPED_BYTES = 100_000_000
HEADER_WITHIN_ROWS = 60

Row = tuple[int, list[str]]
"""A row's number, as an editor or spreadsheet shows it, and its trimmed cells."""
Score = Callable[[Sequence[str]], int]
"""How many of the expected column names a row holds."""

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060"))


class Sheet(NamedTuple):
    """The rows that are not empty."""

    rows: list[Row]
    delimiter: str = ""
    notes: tuple[str, ...] = ()


def read_sheet(path: Path, score: Score, encoding: str = "", sheet: str = "") -> Sheet:
    """Read by content, whatever the file's name. `score` picks the delimiter or the worksheet."""
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _workbook(path, data, score, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or locked Excel file. Save it as plain .xlsx or CSV.")
    if max(data.count(b"\n"), data.count(b"\r")) > 2 * MAX_ROWS:  # half of them may be empty
        raise InputError(f"{path} has more rows than the limit of {MAX_ROWS:,}.")
    text, guess, _ = decode(data, path, encoding)
    notes: tuple[str, ...] = ()
    if guess:
        number, line = first_foreign_line(text)
        notes = (
            f"{path.name} is not Unicode and was read as {guess}. If row {number} should not read "
            f"{' '.join(line.split())[:80]!r}, set table.encoding.",
        )
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):  # Excel's hint
        text, delimiter = text[declared.end() - 1 :], declared[1]
    else:
        delimiter = max("\t;,| ", key=lambda candidate: _fit(text[:200_000], candidate, score))
    if delimiter != " " and text.count(delimiter) > MAX_CELLS:
        raise InputError(f"{path} has more cells than the limit of {MAX_CELLS:,}.")
    return Sheet(_kept(path, _split(path, text, delimiter)), delimiter, notes)


def _reader(text: str, delimiter: str) -> Any:
    lines = (line[0] for line in re.finditer(r".*\n|.+", text))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _fit(text: str, delimiter: str, score: Score) -> tuple[int, int]:
    """The right delimiter shows the expected names, and splits many rows to the same width."""
    try:
        rows = list(islice(_reader(text, delimiter), HEADER_WITHIN_ROWS))
    except csv.Error:
        return 0, 0
    widths = [len(row) for row in rows if len(row) > 1]
    alike = max(map(widths.count, widths), default=0)
    # A space also stands inside cells, so it must do better than the others, not as well.
    return max(map(score, rows), default=0), -1 if delimiter == " " else alike


def _split(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    if delimiter in '"\n':
        raise InputError(f"{path} declares {delimiter!r} as its delimiter, which cannot be.")
    # Were a quotation mark left open, this last line would vanish into its cell.
    reader, number, cells = _reader(text + "\n\x00", delimiter), 0, [""]
    try:
        start = 1
        for cells in reader:
            number, start = start, reader.line_num + 1
            if cells and cells[-1].endswith("\x00"):
                break
            yield number, cells
    except csv.Error:
        raise InputError(
            f"{path}, row {start}: a cell is too long. Is a quotation mark left open?"
        ) from None
    if cells != ["\x00"] and cells[-1].count("\n") > 1:
        raise InputError(f"{path}, row {number}: a quotation mark is opened and never closed.")
    yield number, cells[:-1]


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE))


def _kept(path: Path, rows: Iterable[Row]) -> list[Row]:
    kept, total = [], 0
    for number, cells in rows:
        total += len(cells)
        cells = [(text if text.isascii() else _composed(text)).strip() for text in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append((number, cells))
        for count, limit, what in (
            (len(kept), MAX_ROWS, "rows"),
            (len(cells), MAX_COLUMNS, "columns"),
            (total, MAX_CELLS, "cells"),
        ):
            if count > limit:
                raise InputError(f"{path} has more {what} than the limit of {limit:,}.")
    return kept


def _workbook(path: Path, data: bytes, score: Score, wanted: str) -> Sheet:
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
            page = _choose(path, book.worksheets, score, wanted)
            return Sheet(_kept(path, _cells(path, page)))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets its parsers' errors through as they are
        raise InputError(f"{path} is a damaged workbook ({error}). Save it again.") from None


def _check_part(path: Path, xml: bytes) -> None:
    """openpyxl takes minutes and gigabytes to reach the limits that are counted here."""
    if xml.count(b"</row>") > MAX_ROWS:
        raise InputError(f"{path} has more rows than the limit of {MAX_ROWS:,}.")
    if xml.count(b"<") > 4 * MAX_WORKBOOK_CELLS:  # a cell with a value has four tags
        raise InputError(f"{path} has more cells than the limit of {MAX_WORKBOOK_CELLS:,}.")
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


def _choose(path: Path, pages: Sequence[Any], score: Score, wanted: str) -> Any:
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


def _cells(path: Path, page: Any) -> Iterator[Row]:
    for number, row in enumerate(page.iter_rows(), 1):
        if number > 2**20:
            raise InputError(f"{path} has more rows than the limit of {MAX_ROWS:,}.")
        yield number, [_shown(cell) for cell in row]


def _shown(cell: Any) -> str:
    if isinstance(cell.value, int | float) and "%" in cell.number_format:
        return f"{cell.value * 100:.12g}%"
    return "" if cell.value is None else str(cell.value)
