"""Splitting the text of a CSV or TSV file into rows and cells."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path

from sidelong.session.errors import InputError, listed
from sidelong.session.tables.psychopy import (
    cell_with_rows,
    is_wide_text,
    split_unescaped,
    unpaired_brackets,
)
from sidelong.session.tables.sheet import (
    HEADER_WITHIN_ROWS,
    MAX_CELLS,
    MAX_ROWS,
    NumberedRow,
    Score,
    Sheet,
    check_limit,
    tidy_rows,
)
from sidelong.session.tables.text import MAX_TEXT_BYTES, decode

_LINE = re.compile(r".*\n|.+")


def read_delimited(path: Path, data: bytes, score: Score, encoding: str = "") -> Sheet:
    """Read text with whatever delimiter gives the best `score`."""
    line_count = max(data.count(b"\n"), data.count(b"\r"))
    check_limit(path, line_count / 2, MAX_ROWS, "rows")  # half of the lines may be empty
    text, guess, _ = decode(data, path, encoding)
    notes = []
    if guess:
        lines = enumerate(text.split("\n"), 1)
        number, line = next((each for each in lines if not each[1].isascii()), (0, ""))
        notes.append(
            f"{path.name} is not Unicode and was read as {guess}. If row {number} should not read "
            f"{' '.join(line.split())[:80]!r}, set table.encoding."
        )
    # A mouse's path through a long trial exceeds the module's own limit for a cell.
    csv.field_size_limit(max(csv.field_size_limit(), MAX_TEXT_BYTES))
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):  # Excel's hint
        text, delimiter = text[declared.end() - 1 :], declared[1]
    else:
        delimiter = max("\t;,| ", key=lambda candidate: _rate_delimiter(text, candidate, score))
    if delimiter == '"':
        raise InputError(f"{path} declares {delimiter!r} as its delimiter, which cannot be.")
    if delimiter != " ":
        check_limit(path, text.count(delimiter), MAX_CELLS, "cells")
    header = max(_first_rows(text, delimiter), key=score, default=[])
    splitter = _RowSplitter(path, text, delimiter, header if score(header) else [])
    rows = tidy_rows(path, splitter.rows())
    doubtful = set(_split_doubtfully(rows, set(splitter.unescaped), delimiter))
    # Some programs end every row but the header with a delimiter, which shifts nothing.
    if len(splitter.uneven) < len(rows) / 2 or is_wide_text(header):
        doubtful.update(splitter.uneven)
    if doubtful:
        notes.append(
            f"{path.name}, row {listed(sorted(doubtful), 6)}: the cells do not plainly match the "
            f"header's {len(header)}, so values may be in the wrong columns. Look there for a "
            f"{delimiter!r}, a line break or a quotation mark inside a cell, and remove it."
        )
    return Sheet(rows, delimiter, tuple(notes))


def _parse(text: str, delimiter: str) -> Iterator[list[str]]:
    lines = (line[0] for line in _LINE.finditer(text))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _first_rows(text: str, delimiter: str) -> list[list[str]]:
    return list(islice(_parse(text[:200_000], delimiter), HEADER_WITHIN_ROWS))


def _rate_delimiter(text: str, delimiter: str, score: Score) -> tuple[int, int]:
    """Rate a delimiter. The right one reveals the expected names, and gives rows of one width."""
    rows = _first_rows(text, delimiter)
    widths = [len(row) for row in rows if len(row) > 1]
    alike = max(map(widths.count, widths), default=0)
    # Spaces also occur inside cells, so a space must score higher than the other delimiters to win.
    return max(map(score, rows), default=0), -1 if delimiter == " " else alike


def _split_doubtfully(
    rows: list[NumberedRow], unescaped: set[int], delimiter: str
) -> Iterator[int]:
    """Yield the rows in which a cell seems to hold parts of other cells or rows."""
    numeric = {
        column
        for _, cells in rows[:HEADER_WITHIN_ROWS]
        for column, cell in enumerate(cells)
        if re.fullmatch(r"-?\d[\d.]*", cell)
    }
    for number, cells in (row for row in rows if row[0] in unescaped):
        for column, cell in enumerate(cells):
            is_text = column in numeric and ('"' in cell or cell.startswith(delimiter))
            if is_text or {'"', "\n", delimiter} <= set(cell):
                yield number


@dataclass
class _RowSplitter:
    """Splits each row by the rules of CSV, or by PsychoPy's where those give no row that fits."""

    path: Path
    text: str
    delimiter: str
    header: list[str]
    """The header's cells with any empty ones at its end, or none if it is not known."""
    uneven: list[int] = field(default_factory=list)
    """The rows so far whose cells may have shifted."""
    unescaped: list[int] = field(default_factory=list)
    """The rows so far that hold quotation marks as PsychoPy writes them."""

    def rows(self) -> Iterator[NumberedRow]:
        """Yield each row with the number of its first line."""
        mark = re.escape(self.delimiter)
        padding = "" if self._is_psychopys else " *"
        cell = rf'(?> *+"(?:[^"]++|"")*+"{padding}(?![^{mark}\n])| *+(?!")[^{mark}\n]*+)'
        well_quoted = re.compile(rf"{cell}(?:{mark}{cell})*+(?:\n|\Z)")
        start, number, in_body = 0, 1, False
        while line := _LINE.match(self.text, start):
            row = well_quoted.match(self.text, start)
            cells, end = self._cells((row or line)[0]), (row or line).end()
            if (
                in_body
                and not (row and self._fits(cells))
                and (split := self._split_unescaped(start))
            ):
                cells, end = split
                self.unescaped.append(number)
            elif row and self._is_psychopys and '""' in row[0]:
                self.unescaped.append(number)  # PsychoPy doubles no quotation mark
            elif not row:
                cells = self._without_open_cell(line[0], number)
                if in_body and any(self.delimiter in cell for cell in cells):
                    self.uneven.append(number)  # a stray quotation mark may have joined cells
            if in_body and 1 < len(cells) != len(self.header) and any(cells):
                self._doubt(number, len(cells))
            yield number, cells
            in_body = in_body or (cells == self.header and self.delimiter != " " and len(cells) > 1)
            start, number = end, number + self.text.count("\n", start, end)

    @cached_property
    def _is_psychopys(self) -> bool:
        return is_wide_text(self.header)

    @cached_property
    def _is_unquoted(self) -> bool:
        """Whether PsychoPy's `TrialHandler` wrote the file, and so did not even quote lists."""
        return self._is_psychopys and bool(self.header[-1])

    def _can_have(self, count: int) -> bool:
        """People leave out empty last cells, but without quotes a line break shortens a row too."""
        return count == len(self.header) or (count < len(self.header) and not self._is_unquoted)

    def _fits(self, cells: list[str]) -> bool:
        if self._is_unquoted and any(map(unpaired_brackets, cells)):
            return False
        return self._can_have(len(cells)) and not cell_with_rows(cells, len(self.header))

    def _split_unescaped(self, start: int) -> tuple[list[str], int] | None:
        """Split a row by PsychoPy's rules, if the header may be PsychoPy's."""
        if self._is_psychopys or not self.header[-1]:
            return split_unescaped(self.text, start, self.delimiter, len(self.header))
        return None

    def _cells(self, row: str) -> list[str]:
        cells = next(_parse(row, self.delimiter))
        # A spreadsheet that expects another delimiter takes a row for one cell, and quotes it.
        if len(cells) == 1 < len(self.header) and row.startswith('"'):
            inner = list(_parse(cells[0], self.delimiter))
            if len(inner) == 1 and len(inner[0]) == len(self.header):
                return inner[0]
        return cells

    def _without_open_cell(self, line: str, number: int) -> list[str]:
        """Split a line that is quoted wrongly. Only a file that was cut short may end in a cell."""
        cells = next(_parse(line.removesuffix("\n") + "\n", self.delimiter))
        if not cells[-1].endswith("\n"):
            return cells
        if line.endswith("\n"):
            raise InputError(
                f"{self.path}, row {number}: a quotation mark is opened and never closed. Remove "
                "it in a text editor."
            )
        return cells[:-1]

    def _doubt(self, number: int, count: int) -> None:
        """Refuse or note a row that is not as wide as the header."""
        if self._is_psychopys and not self._can_have(count):
            raise InputError(
                f"{self.path}, row {number}: there are {count} cells, but the header has "
                f"{len(self.header)}. PsychoPy has not quoted a text that holds {self.delimiter!r} "
                "or a line break. Put that text in double quotes in a text editor."
            )
        if self._is_psychopys or count > len(self.header):
            self.uneven.append(number)
