"""The `trials.tsv` of a session that a lab's script presents: appending and correcting rows."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from sidelong.session.config.marker_map import LabelOrder
from sidelong.session.design import Row, column_key
from sidelong.session.errors import InputError
from sidelong.session.files import move
from sidelong.session.lab_markers.labels import ORDERS
from sidelong.session.storage.trials import (
    LEADING_COLUMNS,
    TRAILING_COLUMNS,
    Outcome,
    append_trials,
    read_trials,
)
from sidelong.session.tables.table import load_table, write_table

MARKERS_COMPLETE = "heard_whole"
"""The column that is 1 if all of a trial's markers arrived, whatever happened to its EEG."""


def order_column(column: str) -> str:
    """Name the column that says whether this one's marker came before or after the trial."""
    return f"{column}_sent"


def count_complete_trials(table: pd.DataFrame) -> int:
    """Count the trials whose markers were complete. These count towards `--trials`."""
    return int((table[MARKERS_COMPLETE] == 1).sum()) if MARKERS_COMPLETE in table else 0


class LiveTrialTable:
    """A run's trial table. Rows that cannot be written are kept in order until they can."""

    def __init__(self, path: Path, run: int) -> None:
        self.path, self.run = path, run
        self.unwritten: list[Row] = []
        self._earlier = table = read_trials(path)
        last = table.iloc[-1] if len(table) else {"attempt": 0, "run": 1, "block": 0}
        # Each run since the last row may have crashed in an attempt, whose number is used up.
        self.next_attempt = int(last["attempt"]) + 1 + max(0, run - int(last["run"]))
        self.next_block = int(last["block"]) + 1
        self.n_complete_before = count_complete_trials(table)
        self.completed = int((table["outcome"] == Outcome.COMPLETED).sum())
        self.aborted = len(table) - self.completed

    def settled_order(self, column: str) -> LabelOrder | None:
        """Return whether this column's markers came before or after the trial in earlier runs."""
        stored = self._earlier.get(column_key(order_column(column)), ())
        return next((order for order in reversed(list(stored)) if order in ORDERS), None)

    def add(self, row: Row) -> None:
        self.unwritten.append(row)
        self.completed += row["outcome"] == Outcome.COMPLETED
        self.aborted += row["outcome"] != Outcome.COMPLETED

    def write(self) -> str | None:
        """Append the unwritten rows, and return an error message if that fails.

        Another thread may call `add` meanwhile.
        """
        try:
            if rows := list(self.unwritten):
                common = (*LEADING_COLUMNS, *TRAILING_COLUMNS)
                append_trials(self.path, [name for name in rows[0] if name not in common], rows)
        except (OSError, InputError) as error:
            return self._error_message(error)
        del self.unwritten[: len(rows)]
        return None

    def correct(self, changes: Mapping[int, Mapping[str, Any]]) -> str:
        """Change cells, given by attempt and column, after making a copy of the file.

        Return a warning that says what was changed, or why that failed.
        """
        backup = self.path.with_stem(f"{self.path.stem}-live-{self.run}")
        temporary = self.path.with_suffix(".new")
        try:
            cells = load_table(self.path).cells.astype(object)
            rows_by_attempt = {text: index for index, text in cells["attempt"].items()}
            for attempt, changed in changes.items():
                for name, value in changed.items() if str(attempt) in rows_by_attempt else ():
                    cells.loc[rows_by_attempt[str(attempt)], name] = value
            shutil.copy2(self.path, backup)
            write_table(temporary, cells)
            move(temporary, self.path)
        except (OSError, InputError) as error:
            attempts, why = ", ".join(map(str, changes)), self._error_message(error)
            return f"The labels of trials {attempts} are wrong and could not be corrected. {why}"
        return (
            f"Later markers changed the labels of {len(changes)} trial(s). {self.path.name} is "
            f"corrected; the live decoder and its score had those of {backup.name}."
        )

    def _error_message(self, error: OSError | InputError) -> str:
        if isinstance(error, InputError):  # someone has edited the file meanwhile
            return str(error)
        return (
            f"{self.path} cannot be written: {error.strerror or error}. Free some space on its "
            "disk, and close any program that has it open."
        )
