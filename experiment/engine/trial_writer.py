"""An attempt's rows of trials.tsv, as they are written and as they are read back."""

import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from sidelong.experiment.engine import closed_loop as loop
from sidelong.experiment.task import AnyTask, Row
from sidelong.session.errors import InputError
from sidelong.session.storage.trials import (
    LEADING_COLUMNS,
    TRAILING_COLUMNS,
    append_trials,
    read_trials,
    spelt_as,
)

_ADDED_LATER = ("focus_lost",)
"""Columns that an older session lacks. Its table gains them, empty, with its next row."""
COMMON_COLUMNS = (*LEADING_COLUMNS, *loop.LOOP_COLUMNS, *_ADDED_LATER, "fault", *TRAILING_COLUMNS)
"""Those that are not the task's."""


class TrialWriter:
    """The table. Rows that the disk refuses are kept, in order, until it takes them."""

    def __init__(self, path: Path, task: AnyTask) -> None:
        self._path = path
        looped = loop.LOOP_COLUMNS if task.protocol.closed_loop else ()
        self._columns = (*task.columns, *looped, *_ADDED_LATER, "fault")
        self._header = (*LEADING_COLUMNS, *self._columns, *TRAILING_COLUMNS)
        self.unwritten: list[Row] = []

    def attempts(self) -> Iterator[list[Row]]:
        """The rows of each attempt so far."""
        table = spelt_as(read_trials(self._path), self._header)
        if len(table) and not set(self._header) <= {*table.columns, *_ADDED_LATER}:
            raise InputError(
                f"{self._path} does not have the columns that this task writes, so the session "
                "cannot be resumed. Restore the file, or start a new session."
            )
        for _, rows in table.groupby("attempt"):
            yield rows.to_dict("records")

    def tidy(self, row: Row) -> Row:
        """A row as reading it back would give it, so that a resumed task learns the same."""
        return {name: _plain(row.get(name)) for name in self._header}

    def write(self, rows: Sequence[Row] = ()) -> str | None:
        """Append the kept rows and these. On failure, say why; these are then not kept."""
        try:
            if self.unwritten or rows:
                append_trials(self._path, self._columns, [*self.unwritten, *rows])
        except OSError as error:
            return (
                f"{self._path} cannot be written: {error.strerror or error}. Free some space on "
                "its disk, and close any program that has it open."
            )
        except InputError as error:  # someone has edited it meanwhile
            return str(error)
        self.unwritten.clear()
        return None


def _plain(value: Any) -> Any:
    value = _rounded(value)
    if isinstance(value, list):
        return json.dumps(value, separators=(",", ":"))
    return math.nan if value is None else value


def _rounded(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    if isinstance(value, float):
        return round(value, 6) if math.isfinite(value) else None
    if isinstance(value, str):
        return str(value)
    return int(value) if isinstance(value, bool) else value
