"""Reading a CSV of samples as a table: its lines before the header, its header and its rows."""

import csv
import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from sidelong.session.errors import InputError
from sidelong.session.importing.recording import check_loadable
from sidelong.session.storage.streams import MAX_CHANNELS
from sidelong.session.tables.text import decode, unicode_encoding

_HEAD_BYTES = 2**20
_DELIMITERS = "\t;,"
_STARTS_WITH_NUMBER = re.compile(r"""[\s",;]*[-+]?\.?\d[-+\d.:/ eETZ]*"?\s*[\t;,]""")
_NAMES_TIME = re.compile(r"""(?i)(^[%#]?(?=.*[\t;,])|[\t;,])[ "]*time[^:=]*?([\t;,]|$)""")
_COMMENT = ("%", "#")


class SampleTable(NamedTuple):
    """A CSV file's cells, and what came before them."""

    cells: pd.DataFrame
    """Its index is the line's number in the file. Cells past the header are under ""."""
    preamble: str
    notes: list[str]


def read_sample_table(path: Path) -> SampleTable:
    """Read the rows of numbers, and the line before them that names their columns."""
    check_loadable(path, path.stat().st_size)
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    lines = decode(head, path).text.split("\n")
    header = _header_line(path, lines)
    first = header + 1
    delimiter = max(_DELIMITERS, key=lines[header].count)
    names = next(csv.reader([lines[header].lstrip("%# ")], delimiter=delimiter))
    if len(names) > MAX_CHANNELS + 1:
        raise InputError(f"{path} has more channels than the limit of {MAX_CHANNELS:,}.")
    decimal = "," if delimiter != "," and "," in "".join(lines[first : first + 100]) else "."
    options = {"sep": delimiter, "decimal": decimal, "skiprows": first}
    cells, notes = _read_rows(path, unicode_encoding(head), len(names), options)
    names = [name.strip() for name in names] + [""] * (cells.shape[1] - len(names))
    cells.columns = pd.Index(names)
    return SampleTable(cells, "\n".join(lines[:header]), notes)


def not_a_recording(path: Path) -> InputError:
    """Return the error for a table that is not one of samples."""
    return InputError(
        f"{path} is not a recording: a CSV of samples has rows of numbers, and a column called "
        "'timestamps' or 'time', with commas, semicolons or tabs between them. A trial table goes "
        "after --trials. If these are samples without time stamps, give their rate with --set "
        "eeg.sampling_hz=RATE."
    )


def _header_line(path: Path, lines: list[str]) -> int:
    """Return which of the lines before the numbers names the columns."""
    numbers = next((at for at, line in enumerate(lines) if _STARTS_WITH_NUMBER.match(line)), None)
    above = [
        at
        for at, line in enumerate(lines[:numbers])
        if _NAMES_TIME.search(line) or (_width(line) and not line.startswith(_COMMENT))
    ]
    if above:
        return max(above, key=lambda at: (bool(_NAMES_TIME.search(lines[at])), _width(lines[at])))
    if numbers is None:
        raise not_a_recording(path)
    raise InputError(
        f"{path} has no line that names its columns, as in BrainFlow's files, so nothing says "
        "which are EEG. Add one above the samples: 'timestamps' for the time, 'Marker' for "
        "markers, the electrodes' names, and 'Other' for the rest."
    )


def _width(line: str) -> int:
    return max(map(line.count, _DELIMITERS))


def _read_rows(
    path: Path, encoding: str, n_names: int, options: dict[str, Any]
) -> tuple[pd.DataFrame, list[str]]:
    """Read rows that may differ in length, and leave out a last one that is cut short."""
    text: dict[str, Any] = {"encoding": encoding, "errors": "replace"}
    widths, line = Counter[int](), ""
    with path.open(**text) as file:
        for number, line in enumerate(file):
            if number >= options["skiprows"]:
                widths[line.count(options["sep"]) + 1] += 1
    if not widths:
        raise InputError(f"{path} holds no samples. Was it copied whole?")
    cells = pd.read_csv(
        path,
        **options,
        names=range(min(max(n_names, *widths), 2 * MAX_CHANNELS)),
        encoding=encoding,
        encoding_errors="replace",
        skipinitialspace=True,
        skip_blank_lines=False,
        low_memory=False,
    )
    cells.index += options["skiprows"] + 1
    notes = []
    usual = widths.most_common(1)[0][0]
    if (
        line.strip("\x00\x1a ")
        and not line.endswith("\n")
        and line.count(options["sep"]) + 1 < usual
    ):
        cells = cells[:-1]
        notes.append(f"The last row of {path.name} is cut short, and was left out.")
    return cells.dropna(how="all"), notes
