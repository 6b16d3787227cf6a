"""Reading CSV, TSV and xlsx tables as people save them, and writing TSV files.

`read_sheet` gives a file's cells as text. `load_table` finds the header, and its `Table` turns
columns into numbers. Text is written so that a spreadsheet does not run it as a formula.
"""

import json
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from sidelong.session.errors import InputError, listed
from sidelong.session.tables.delimited import read_delimited
from sidelong.session.tables.psychopy import cell_with_rows, lone_value
from sidelong.session.tables.sheet import (
    HEADER_WITHIN_ROWS,
    MAX_CELLS,
    NumberedRow,
    Score,
    Sheet,
    check_limit,
    normalised,
)
from sidelong.session.tables.text import read_bytes
from sidelong.session.tables.workbook import read_workbook

MISSING = "n/a"

_EMPTY = frozenset(("", MISSING, "N/A", "NA", "na", "NaN", "nan", "NAN", "#N/A", "#NV"))
NO_NUMBER = re.compile(r"(?i)|none|null|nan|undefined|masked|<missing>|<undefined>|--?|[–—.?]")
"""What programs and people write in place of a number that is missing."""
_TRUTH = {
    **dict.fromkeys(("true", "wahr", "vrai", "verdadero", "vero", "waar"), True),
    **dict.fromkeys(("false", "falsch", "faux", "falso", "onwaar"), False),
}
_PLAIN_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|inf)", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[+-]?(\d*,\d+([eE][+-]?\d+)?|[1-9]\d{0,2}(\.\d{3})+,\d+)", re.ASCII)
_THOUSANDS_COMMA = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?", re.ASCII)
_AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_CLEAR_NUMBER = re.compile(r"-?\d+(\.(\d\d?|\d{4,}))?", re.ASCII)
"""Most numbers, which need none of the slower tests."""
_ASCII_DIGITS = str.maketrans("−０１２３４５６７８９．，＋－", "-0123456789.,+-")
_ID = re.compile(r"0\d+|\d{16,}")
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
                bare = re.sub(rf"(?i)(?:{unit})$", "", lone_value(text)).strip()
                absent = NO_NUMBER.fullmatch(bare)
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
        if not any(map(_ID.fullmatch, distinct)):
            try:
                row = texts.index[0] if distinct else 0
                parsed = {text: self._number(text, row, column) for text in distinct}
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
        if _CLEAR_NUMBER.fullmatch(text):
            return float(text)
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
    if re.match(r"(array)?[\[(].*\S[,\s]+[^\s)]", text[:200]):
        return " It holds several values. Keep the one that counts."
    return " Correct it."


def _as_integers(numbers: pd.Series) -> pd.Series:
    """Return the numbers as integers if that loses nothing, else as they are."""
    exact = (numbers.abs() < 2**53).all() and (numbers == numbers.round()).all()
    return numbers.astype("int64") if exact else numbers


def read_sheet(path: Path, score: Score, encoding: str = "", sheet: str = "") -> Sheet:
    """Read a file by its content, whatever its name. `score` picks the delimiter or worksheet."""
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(path, data, score, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or locked Excel file. Save it as plain .xlsx or CSV.")
    return read_delimited(path, data, score, encoding)


def load_table(
    path: Path,
    expected: Collection[str] = (),
    *,
    encoding: str = "",
    sheet: str = "",
    decimal: str = "",
    select: Callable[[Path, list[str], list[NumberedRow]], list[NumberedRow]] | None = None,
) -> Table:
    """Read a CSV, TSV or xlsx file.

    The header is the row with most of the `expected` names, which come back spelled as given.
    `select` gets the path, the header and the rows below it, and returns the rows to keep.
    """
    spelling = {comparable_name(name): name for name in expected}

    def score(cells: Sequence[str]) -> int:
        without_units = (re.split(r"[(\[]", text)[0] for text in cells)
        return len(spelling.keys() & map(comparable_name, (*cells, *without_units)))

    rows, delimiter, notes = read_sheet(path, score, encoding, sheet)
    if not rows:
        raise InputError(f"{path} is empty.")
    if rows[0][1][0].startswith("***") and "Header Start" in " ".join(rows[0][1]):
        raise InputError(
            f"{path} is E-Prime's log, which is not a table. Export the .edat file from E-DataAid "
            "as tab-delimited text, and give that."
        )
    head = [cells for _, cells in rows[:HEADER_WITHIN_ROWS]]
    width = Counter(map(len, head)).most_common(1)[0][0]
    first = max(range(len(head)), key=lambda i: (score(head[i]), len(head[i]) >= width))
    header = head[first]
    body = [row for row in rows[first + 1 :] if row[1] != header and not _is_comment(row)]
    body = select(path, header, body) if select else body
    check_limit(path, len(body) * len(header), MAX_CELLS, "cells")
    for number, cells in body:
        if len(cells) > len(header):
            raise InputError(
                f"{path}, row {number}: there are {len(cells)} cells, but the header in row "
                f"{rows[first][0]} names {len(header)}. Name every column, and put cells that "
                "hold the delimiter in quotes. A stray quotation mark also shifts cells."
            )
    texts = [[*map(_without_guard, cells), *[""] * (len(header) - len(cells))] for _, cells in body]
    table = pd.DataFrame(texts, [number for number, _ in body], range(len(header)), dtype=object)
    table = table[[index for index, name in enumerate(header) if name or table[index].any()]]
    table = table[[index for index in table if not _is_copy(table, header, index)]]
    table.columns = _column_names(path, [header[index] for index in table], spelling)
    return Table(path, table, delimiter, decimal, (*notes, *_lost_rows(path, body, len(header))))


def _is_copy(table: pd.DataFrame, header: list[str], index: int) -> bool:
    """PsychoPy writes a column twice if both its conditions and its dialog have that name."""
    first = header.index(header[index])
    return bool(header[index]) and first < index and table[index].equals(table[first])


def _lost_rows(path: Path, body: Sequence[NumberedRow], width: int) -> Iterator[str]:
    if numbers := [number for number, cells in body if cell_with_rows(cells, width)]:
        yield (
            f"{path.name}, row {listed(numbers, 6)}: a cell spans several lines that look like "
            "rows of the table, and they were not read as rows. A stray quotation mark does that. "
            "If so, remove it from the original file in a text editor."
        )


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
    texts = data.astype("str").fillna("").map(normalised).map(str.strip).map(_without_guard)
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
