"""Writing each attempt's rows to trials.tsv, and reading them back to resume a session."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sidelong.experiment.engine.answer_columns import AnswerColumns
from sidelong.experiment.engine.closed_loop import LOOP_COLUMNS
from sidelong.experiment.task import AnyTask, Row
from sidelong.session.config.protocol import common_tables
from sidelong.session.errors import InputError
from sidelong.session.storage.folder import TRIALS_FILE
from sidelong.session.storage.trials import (
    LEADING_COLUMNS,
    TRAILING_COLUMNS,
    append_trials,
    read_trials,
    restore_column_names,
)

_ADDED_LATER = ("focus_lost",)
"""Columns that an older session lacks. Its table gains them, empty, with its next row."""
COMMON_COLUMNS = (*LEADING_COLUMNS, *LOOP_COLUMNS, *_ADDED_LATER, "fault", *TRAILING_COLUMNS)
"""The columns that the runner writes for every task."""


class TrialWriter:
    """Appends to a session's trials.tsv. Rows that cannot be written yet are kept, in order."""

    def __init__(self, folder: Path, task: AnyTask, has_practice: bool = False) -> None:
        self._path, practice = folder / TRIALS_FILE, common_tables(task.protocol).practice
        repeats, tells = (
            has_practice and on for on in (practice.must_pass, practice.trial_feedback)
        )
        self.answers = AnswerColumns(task, wanted=repeats or tells)
        counts_rounds = repeats and "practice_round" not in task.columns
        practice_columns = (*self.answers.names, *["practice_round"] * counts_rounds)
        loop_columns = LOOP_COLUMNS if task.protocol.closed_loop else ()
        self._columns = (*task.columns, *practice_columns, *loop_columns, *_ADDED_LATER, "fault")
        self._header = (*LEADING_COLUMNS, *self._columns, *TRAILING_COLUMNS)
        self._optional = (*_ADDED_LATER, *task.later_columns)
        self._unwritten: list[Row] = []

    def read_attempts(self) -> list[list[Row]]:
        """Return the rows of each attempt that the file has."""
        table = restore_column_names(read_trials(self._path), self._header)
        if len(table) and not set(self._header) <= {*table.columns, *self._optional}:
            raise InputError(
                f"{self._path} does not have the columns that this task writes, so the session "
                "cannot be resumed. Restore the file, or start a new session."
            )
        return [rows.to_dict("records") for _, rows in table.groupby("attempt")]

    def as_stored(self, row: Row) -> Row:
        """Return a row as it would be read back, so that a resumed task learns the same from it."""
        return {name: _stored_value(row.get(name)) for name in self._header}

    def write(self, rows: Sequence[Row] = ()) -> str | None:
        """Append the kept rows and then `rows`. Return None, or why nothing could be written."""
        try:
            if self._unwritten or rows:
                append_trials(self._path, self._columns, [*self._unwritten, *rows])
        except OSError as error:
            return (
                f"{self._path} cannot be written: {error.strerror or error}. Free some space on "
                "its disk, and close any program that has it open."
            )
        except InputError as error:  # someone has edited the file meanwhile
            return str(error)
        self._unwritten.clear()
        return None

    def keep_for_later(self, rows: Sequence[Row]) -> None:
        """Keep rows that could not be written, for the next `write`."""
        self._unwritten += rows


def _stored_value(value: Any) -> Any:
    value = _rounded(value)
    if isinstance(value, list):
        return json.dumps(value, separators=(",", ":"))
    return math.nan if value is None else value


def _rounded(value: Any) -> Any:
    """Convert to Python's own types, with six decimals, and None for what is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    if isinstance(value, float):
        return round(value, 6) if math.isfinite(value) else None
    if isinstance(value, str):
        return str(value)
    return int(value) if isinstance(value, bool) else value
