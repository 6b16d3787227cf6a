"""`trials.tsv` of a session that a script presents: going on with it, and correcting it."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from sidelong.session.design import Row, column_key
from sidelong.session.errors import InputError
from sidelong.session.lab_markers.labels import ORDERS
from sidelong.session.lab_markers.settings import Order
from sidelong.session.storage.files import move
from sidelong.session.storage.trials import (
    LEADING_COLUMNS,
    TRAILING_COLUMNS,
    Outcome,
    append_trials,
    read_trials,
)
from sidelong.session.tables.table import load_table, write_table

HEARD = "heard_whole"
"""A column: 1 if a trial's markers were complete, whatever became of its EEG."""


def sent_column(column: str) -> str:
    """The column that says whether this one's markers were taken to come before or after."""
    return f"{column}_sent"


def trials_heard(table: pd.DataFrame) -> int:
    """How many of a session's trials count towards `--trials`."""
    return int((table[HEARD] == 1).sum()) if HEARD in table else 0


class TrialTable:
    """Rows that the disk refuses are kept, in order, until it takes them."""

    def __init__(self, path: Path, run: int) -> None:
        self.path, self.run = path, run
        self.unwritten: list[Row] = []
        self._earlier = table = read_trials(path)
        last = table.iloc[-1] if len(table) else {"attempt": 0, "run": 1, "block": 0}
        # Each run since the last row may have died in an attempt, whose number is on record.
        self.next_attempt = int(last["attempt"]) + 1 + max(0, run - int(last["run"]))
        self.next_block = int(last["block"]) + 1
        self.heard = trials_heard(table)
        self.completed = int((table["outcome"] == Outcome.COMPLETED).sum())
        self.aborted = len(table) - self.completed

    def settled_order(self, column: str) -> Order | None:
        """As the last of the earlier rows has it."""
        stored = self._earlier.get(column_key(sent_column(column)), ())
        return next((order for order in reversed(list(stored)) if order in ORDERS), None)

    def add(self, row: Row) -> None:
        self.unwritten.append(row)
        self.heard += row[HEARD]
        self.completed += row["outcome"] == Outcome.COMPLETED
        self.aborted += row["outcome"] != Outcome.COMPLETED

    def write(self) -> str | None:
        """Append the kept rows. On failure, say why. Another thread may `add` meanwhile."""
        try:
            if rows := list(self.unwritten):
                common = (*LEADING_COLUMNS, *TRAILING_COLUMNS)
                append_trials(self.path, [name for name in rows[0] if name not in common], rows)
        except OSError as error:
            return self._say(error)
        except InputError as error:  # someone has edited it meanwhile
            return str(error)
        del self.unwritten[: len(rows)]
        return None

    def correct(self, changes: Mapping[int, Mapping[str, Any]]) -> str:
        """Change cells, by attempt, and keep the file as it was. Says what became of that."""
        kept = self.path.with_stem(f"{self.path.stem}-live-{self.run}")
        fresh = self.path.with_suffix(".new")
        try:
            cells = load_table(self.path).cells.astype(object)
            places = {text: place for place, text in cells["attempt"].items()}
            for attempt, changed in changes.items():
                for name, value in changed.items() if str(attempt) in places else ():
                    cells.loc[places[str(attempt)], name] = value
            shutil.copy2(self.path, kept)
            write_table(fresh, cells)
            move(fresh, self.path)
        except (OSError, InputError) as error:
            why = self._say(error) if isinstance(error, OSError) else error
            attempts = ", ".join(map(str, changes))
            return f"The labels of trials {attempts} are wrong and could not be corrected. {why}"
        return (
            f"Later markers changed the labels of {len(changes)} trial(s). {self.path.name} is "
            f"corrected; the live decoder and its score had those of {kept.name}."
        )

    def _say(self, error: OSError) -> str:
        return (
            f"{self.path} cannot be written: {error.strerror or error}. Free some space on its "
            "disk, and close any program that has it open."
        )
