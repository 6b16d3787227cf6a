"""Reading CSV, TSV and xlsx tables as people save them, and writing TSV files.

`read_sheet` gives a file's cells as text. `load_table` finds the header, and its `Table` turns
columns into numbers. Text is written so that a spreadsheet does not run it as a formula.
"""

import csv
import io
import json
import math
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from xml.parsers import expat

import numpy as np
import pandas as pd

from sidelong.session.errors import InputError
from sidelong.session.tables.text import MAX_XML_DEPTH, decode, read_bytes

MAX_ROWS = 200_000
MAX_COLUMNS = 2_000
MAX_CELLS = 5_000_000
MAX_WORKBOOK_CELLS = 1_000_000
MAX_UNZIPPED_BYTES = 100_000_000
HEADER_WITHIN_ROWS = 60

NumberedRow = tuple[int, list[str]]
"""A row's number, as an editor or spreadsheet shows it, and its trimmed cells."""
Score = Callable[[Sequence[str]], int]
"""A function that counts how many of the expected column names a row holds."""

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060"))


class Sheet(NamedTuple):
    """The rows of a file that are not empty, with its delimiter and warnings about its encoding."""

    rows: list[NumberedRow]
    delimiter: str = ""
    notes: tuple[str, ...] = ()


def read_sheet(path: Path, score: Score, encoding: str = "", sheet: str = "") -> Sheet:
    """Read a file by its content, whatever its name. `score` picks the delimiter or worksheet."""
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _read_workbook(path, data, score, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or locked Excel file. Save it as plain .xlsx or CSV.")
    line_count = max(data.count(b"\n"), data.count(b"\r"))
    _check_limit(path, line_count / 2, MAX_ROWS, "rows")  # half of the lines may be empty
    text, guess, _ = decode(data, path, encoding)
    notes: tuple[str, ...] = ()
    if guess:
        lines = enumerate(text.split("\n"), 1)
        number, line = next((each for each in lines if not each[1].isascii()), (0, ""))
        notes = (
            f"{path.name} is not Unicode and was read as {guess}. If row {number} should not read "
            f"{' '.join(line.split())[:80]!r}, set table.encoding.",
        )
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):  # Excel's hint
        text, delimiter = text[declared.end() - 1 :], declared[1]
    else:
        head = text[:200_000]
        delimiter = max("\t;,| ", key=lambda candidate: _rate_delimiter(head, candidate, score))
    if delimiter != " ":
        _check_limit(path, text.count(delimiter), MAX_CELLS, "cells")
    return Sheet(_tidy_rows(path, _split(path, text, delimiter)), delimiter, notes)


def _check_limit(path: Path, count: float, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{path} has more {what} than the limit of {limit:,}.")


def _reader(text: str, delimiter: str) -> Any:
    lines = (line[0] for line in re.finditer(r".*\n|.+", text))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _rate_delimiter(text: str, delimiter: str, score: Score) -> tuple[int, int]:
    """Rate a delimiter. The right one reveals the expected names, and gives rows of one width."""
    try:
        rows = list(islice(_reader(text, delimiter), HEADER_WITHIN_ROWS))
    except csv.Error:
        return 0, 0
    widths = [len(row) for row in rows if len(row) > 1]
    alike = max(map(widths.count, widths), default=0)
    # Spaces also occur inside cells, so a space must score higher than the other delimiters to win.
    return max(map(score, rows), default=0), -1 if delimiter == " " else alike


def _split(path: Path, text: str, delimiter: str) -> Iterator[NumberedRow]:
    if delimiter in '"\n':
        raise InputError(f"{path} declares {delimiter!r} as its delimiter, which cannot be.")
    # An extra last line shows whether a quotation mark is left open: it would end up in that cell.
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


def _normalised(text: str) -> str:
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE))


def _tidy_rows(path: Path, rows: Iterable[NumberedRow]) -> list[NumberedRow]:
    kept, total = [], 0
    for number, cells in rows:
        total += len(cells)
        cells = [(text if text.isascii() else _normalised(text)).strip() for text in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append((number, cells))
        _check_limit(path, len(kept), MAX_ROWS, "rows")
        _check_limit(path, len(cells), MAX_COLUMNS, "columns")
        _check_limit(path, total, MAX_CELLS, "cells")
    return kept


def _read_workbook(path: Path, data: bytes, score: Score, wanted: str) -> Sheet:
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
            return Sheet(_tidy_rows(path, _cells(path, page)))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets its parsers' errors through as they are
        raise InputError(f"{path} is a damaged workbook ({error}). Save it again.") from None


def _check_part(path: Path, xml: bytes) -> None:
    """Check a workbook's XML against the limits, which openpyxl takes minutes to reach."""
    _check_limit(path, xml.count(b"</row>"), MAX_ROWS, "rows")
    _check_limit(path, xml.count(b"<") / 4, MAX_WORKBOOK_CELLS, "cells")  # four tags to a cell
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


MISSING = "n/a"

_EMPTY = frozenset(("", MISSING, "N/A", "NA", "na", "NaN", "nan", "NAN", "#N/A", "#NV"))
_TRUTH = {
    **dict.fromkeys(("true", "wahr", "vrai", "verdadero", "vero", "waar"), True),
    **dict.fromkeys(("false", "falsch", "faux", "falso", "onwaar"), False),
}
_PLAIN_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|inf)", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[+-]?(\d*,\d+([eE][+-]?\d+)?|[1-9]\d{0,2}(\.\d{3})+,\d+)", re.ASCII)
_THOUSANDS_COMMA = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?", re.ASCII)
_AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_ASCII_DIGITS = str.maketrans("−０１２３４５６７８９．，＋－", "-0123456789.,+-")
_THOUSANDS_SPACE = re.compile(r"(?<=\d)[ \xa0\u202f\u2009'’](?=\d{3}(\D|$))")
# Where a formula could begin: also inside a cell, since a spreadsheet may split at commas as well.
_SIGN = r"""[ "']*+[=+\-@＝＋－＠]"""
_FORMULA = re.compile(
    rf"(?:^|(?<=[,;]))(?={_SIGN})(?! ?[+-][\d.]++(?:[eE][+-]?\d+)?\]*+(?:[,;]|$))"
)
_GUARD = re.compile(rf"(?:^|(?<=[,;]))'(?={_SIGN})")


def comparable_name(name: str) -> str:
    """Return a column's name without case, spaces and punctuation: `Cue Time` is `cuetime`."""
    return re.sub(r"[\W_]+", "", name.casefold())


@dataclass(frozen=True)
class Table:
    """A table's cells as text, indexed by their rows' numbers in the file. A missing cell is ""."""

    path: Path
    cells: pd.DataFrame
    delimiter: str
    decimal: str
    notes: tuple[str, ...]

    def refusal(self, row: int, column: str, why: str) -> InputError:
        """Return the error for one cell. `why` ends the sentence that quotes the cell."""
        text = self.cells.at[row, column]
        shown = f"is {text[:60]!r}" if text else "is empty"
        return InputError(f"{self.path}, row {row}: {column} {shown}, {why}")

    def refuse(self, wrong: pd.Series, column: str, why: str) -> None:
        """Raise the `refusal` of the first row in which `wrong` is true, if there is one."""
        if wrong.any():
            raise self.refusal(wrong.idxmax(), column, why)

    def numbers(self, column: str, unit: str = "") -> pd.Series:
        """Return a column that must hold numbers, each perhaps followed by the pattern `unit`."""
        values, parsed = [], dict[str, float | None]()
        for row, text in self.cells[column].items():
            if text not in parsed:
                # PsychoPy writes a lone response as a list, and no response as None.
                bare = re.sub(r"^\[(.*)\]$", r"\1", text)
                bare = re.sub(rf"(?i)(?:{unit})$", "", bare).strip()
                absent = bare.casefold() in ("", "none", "null", "-", "--", "–", "—", ".")
                parsed[text] = math.nan if absent else self._number(bare, row, column)
            if (value := parsed[text]) is None or math.isinf(value):
                raise self.refusal(row, column, f"which is not a number.{_number_remedy(text)}")
            values.append(value)
        return _as_integers(pd.Series(values, self.cells.index, float))

    def values(self, column: str) -> pd.Series:
        """Return a column as numbers or truth values if all its cells are such, else as text."""
        texts = self.cells[column]
        distinct = set(texts) - {""}
        if distinct and all(text.casefold() in _TRUTH for text in distinct):
            return texts.map(lambda text: _TRUTH.get(text.casefold(), math.nan))
        # An id such as 007, or one too long for a float, would not survive as a number.
        if not any(re.fullmatch(r"0\d+|\d{16,}", text) for text in distinct):
            try:
                parsed = {text: self._number(text, texts.index[0], column) for text in distinct}
            except InputError:
                parsed = {"": None}
            if None not in parsed.values():
                numbers = texts.map(parsed).astype(float)
                return _as_integers(numbers) if all(map(_is_integer, distinct)) else numbers
        return texts.where(texts != "").astype("str")

    def to_data_frame(self) -> pd.DataFrame:
        """Return the table with every column converted by `values`."""
        return pd.DataFrame({name: self.values(name) for name in self.cells}, self.cells.index)

    def _number(self, text: str, row: int, column: str) -> float | None:
        if len(text) > 64:
            return None
        text = _THOUSANDS_SPACE.sub("", text.translate(_ASCII_DIGITS))
        if either := _AMBIGUOUS_NUMBER.fullmatch(text):
            if self.decimal:
                return float(text.replace(either[1], "." if either[1] == self.decimal else ""))
            if not self._is_decimal(either[1], column):
                raise self.refusal(
                    row,
                    column,
                    f"in which '{either[1]}' may mark decimals or thousands. Name the decimal "
                    "mark with --set table.decimal=comma or point.",
                )
        if _PLAIN_NUMBER.fullmatch(text):
            return float(text)
        if _DECIMAL_COMMA.fullmatch(text):
            return float(text.replace(".", "").replace(",", "."))
        return float(text.replace(",", "")) if _THOUSANDS_COMMA.fullmatch(text) else None

    def _is_decimal(self, mark: str, column: str) -> bool:
        """Return whether the mark in 1.234 or 1,234 is a decimal one, judging by other numbers."""
        if marks := self._decimal_marks[column] or set().union(*self._decimal_marks.values()):
            return marks == {mark}
        return mark == "." or self.delimiter == ";"

    @cached_property
    def _decimal_marks(self) -> dict[str, set[str]]:
        """For each column, the decimal marks of the numbers that can be read in only one way."""

        def mark(text: str) -> str:
            if len(text) > 64 or _AMBIGUOUS_NUMBER.fullmatch(text):
                return ""
            return "," if _DECIMAL_COMMA.fullmatch(text) else "." * bool(_is_dotted(text))

        return {name: set(map(mark, set(self.cells[name]))) - {""} for name in self.cells}


def _is_dotted(text: str) -> bool:
    return "." in text and bool(_PLAIN_NUMBER.fullmatch(text) or _THOUSANDS_COMMA.fullmatch(text))


def _is_integer(text: str) -> bool:
    return text.lstrip("+-").isdecimal()


def _number_remedy(text: str) -> str:
    if re.fullmatch(r"\d+(\.\d{3}){2,}|\d+[./-] ?[^\W\d]{3,}\.?|\d+[./-]\d+[./-]\d+.*", text):
        return " A spreadsheet may have turned it into a date or thousands: use the original file."
    return " Correct it."


def _as_integers(numbers: pd.Series) -> pd.Series:
    """Return the numbers as integers if that loses nothing, else as they are."""
    exact = (numbers.abs() < 2**53).all() and (numbers == numbers.round()).all()
    return numbers.astype("int64") if exact else numbers


def load_table(
    path: Path,
    expected: Collection[str] = (),
    *,
    encoding: str = "",
    sheet: str = "",
    decimal: str = "",
) -> Table:
    """Read a CSV, TSV or xlsx file.

    The header is the row with most of the `expected` names, which come back spelled as given.
    """
    spelling = {comparable_name(name): name for name in expected}

    def score(cells: Sequence[str]) -> int:
        names = {comparable_name(re.split(r"[(\[]", text)[0]) for text in cells}
        return len(names & spelling.keys())

    rows, delimiter, notes = read_sheet(path, score, encoding, sheet)
    if not rows:
        raise InputError(f"{path} is empty.")
    head = [cells for _, cells in rows[:HEADER_WITHIN_ROWS]]
    width = Counter(map(len, head)).most_common(1)[0][0]
    first = max(range(len(head)), key=lambda i: (score(head[i]), len(head[i]) >= width))
    header = head[first]
    body = [row for row in rows[first + 1 :] if row[1] != header and not _is_comment(row)]
    _check_limit(path, len(body) * len(header), MAX_CELLS, "cells")
    for number, cells in body:
        if len(cells) > len(header):
            raise InputError(
                f"{path}, row {number}: there are {len(cells)} cells, but the header in row "
                f"{rows[first][0]} names {len(header)}. Name every column, and put cells that "
                "hold the delimiter in quotes."
            )
    texts = [[*map(_without_guard, cells), *[""] * (len(header) - len(cells))] for _, cells in body]
    table = pd.DataFrame(texts, [number for number, _ in body], range(len(header)), dtype=object)
    table = table[[index for index, name in enumerate(header) if name or table[index].any()]]
    table.columns = _column_names(path, [header[index] for index in table], spelling)
    return Table(path, table, delimiter, decimal, notes)


def _is_comment(row: NumberedRow) -> bool:
    return len(row[1]) == 1 and row[1][0].startswith("# ")


def _column_names(path: Path, header: Sequence[str], spelling: dict[str, str]) -> list[str]:
    names: dict[str, None] = {}
    for number, typed in enumerate(header, 1):
        name = " ".join(typed.split()) or f"column_{number}"
        name = _GUARD.sub("", name)
        if spelling.get(comparable_name(name)) not in (None, *header):
            name = spelling[comparable_name(name)]
        if name in names and comparable_name(name) in spelling:
            raise InputError(f"{path} has two columns called '{name}'. Rename one.")
        while name in names:
            name += f"_{number}"
        names[name] = None
    return list(names)


def _without_guard(text: str) -> str:
    if text in _EMPTY:
        return ""
    return _GUARD.sub("", text) if "'" in text else text


def table_of_data_frame(data: pd.DataFrame, expected: Collection[str] = ()) -> Table:
    """Make a `Table` of a DataFrame, so that it is checked as a file is. Rows count from 1."""
    path, spelling = Path("DataFrame"), {comparable_name(name): name for name in expected}
    data = data.reset_index(drop=not any(set(data.index.names) - set(data.columns)))
    texts = data.astype("str").fillna("").map(_normalised).map(str.strip).map(_without_guard)
    cells = texts.astype(object).set_axis(range(1, len(texts) + 1))
    cells.columns = _column_names(path, [str(name) for name in data.columns], spelling)
    return Table(path, cells, "", ".", ())


def survives_a_table(texts: Sequence[str]) -> bool:
    """Return whether these texts are all still present and distinct after writing and reading."""
    cells = pd.DataFrame(
        {"column": [_without_guard(format_cell(text)) for text in texts]}, dtype=object
    )
    return bool(Table(Path(), cells, "\t", "", ()).values("column").nunique() == len(texts))


def format_cell(value: object) -> str:
    """Format a value as a cell of a TSV file. Text that a spreadsheet would run gets a `'`."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return MISSING
    if isinstance(value, float):
        return repr(round(value, 9) if abs(value) >= 1e-3 else float(f"{value:.7g}"))
    if isinstance(value, list | tuple):
        value = json.dumps(value, default=lambda item: item.tolist())
    one_line = re.sub(r"[\t-\r\x00\x1c-\x1f\x85\u2028\u2029]", " ", str(value)).strip()
    text = _FORMULA.sub("'", one_line)
    if text.startswith('"'):
        return '"' + text.replace('"', '""') + '"'
    return text or MISSING


def format_rows(rows: Iterable[Iterable[object]]) -> bytes:
    """Format rows as the lines of a TSV file."""
    return "".join("\t".join(map(format_cell, row)) + "\n" for row in rows).encode(errors="replace")


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a TSV file."""
    path.write_bytes(format_rows([table.columns, *table.astype(object).itertuples(index=False)]))
