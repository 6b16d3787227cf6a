"""The setting `by`: the levels of a column, and the names under which their results are kept.

A level is named as in `load=high`. A step's results for it are kept under `STEP/load=high`.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from sidelong.analysis.pipeline.participant import Participant, shared
from sidelong.analysis.pipeline.results import StepResult, Unavailable
from sidelong.session.design import column_key
from sidelong.session.errors import InputError, did_you_mean, listed
from sidelong.session.storage.folder import TRIALS_FILE
from sidelong.session.storage.trials import Outcome, in_analysed_phase, read_trials

MOST_LEVELS = 24
_SESSION = "session"
"""Unless the table has such a column, this splits by each participant's first, second, ... one."""


def level_key(step: str, level: str) -> str:
    """The key in `Analysis.results` of a step's results for one level, or for "" all trials."""
    return f"{step}/{level}" if level else step


def level_condition(condition: str, level: str) -> str:
    """A condition's name within a level: `attended/load=high`, or `load=high` for `all`."""
    if not level:
        return condition
    return level if condition == "all" else f"{condition}/{level}"


def levels_among(keys: Iterable[str], step: str, entry: str) -> list[str]:
    """The levels of one entry of `by` that occur in these keys of a step, in their order."""
    prefix = level_key(step, f"{column_of(entry)}=")
    return _in_order(key.removeprefix(f"{step}/") for key in keys if key.startswith(prefix))


def column_of(entry: str) -> str:
    """The column that an entry of `by` names."""
    return _parse(entry)[0]


def _parse(entry: str) -> tuple[str, int]:
    """An entry's column, and the N of `COLUMN:N`, or else 0."""
    binned = re.fullmatch(r"(.+):(\d+)", entry)
    return (binned[1], int(binned[2])) if binned else (entry, 0)


def _in_order(levels: Iterable[str]) -> list[str]:
    """Sort levels with numbers by value, and then the others alphabetically."""

    def key(level: str) -> tuple[bool, float, str]:
        number = pd.to_numeric(level.rpartition("=")[2], "coerce")
        return pd.isna(number), 0 if pd.isna(number) else number, level.casefold()

    return sorted(set(levels), key=lambda level: (*key(level), level))


def _cells(table: pd.DataFrame, column: str) -> pd.Series | None:
    """A column's cells that are not empty. If none has exactly this name, case does not count."""
    alike = [name for name in table if column_key(name) == column_key(column)]
    return table[column if column in alike else alike[0]].dropna() if alike else None


def _level_names(cells: pd.Series, bins: int) -> pd.Series:
    """Each cell's level. Bins are about equally full, and equal values share one."""
    if bins:
        numbers = pd.to_numeric(cells, "coerce").dropna()
        places = ((numbers.rank() - 0.5) * bins // len(numbers)).astype(int)
        return places.map(lambda n: ("low", "high")[n] if bins == 2 else str(n + 1))
    return cells.map(lambda cell: f"{cell:.12g}" if isinstance(cell, float) else str(cell))


def check_columns(by: Sequence[str], folders: Iterable[Path], phase: str = "") -> None:
    """Refuse an entry of `by` that cannot split these sessions, before anything is computed."""
    tables = []
    for folder in folders if by else ():
        with suppress(InputError, OSError):  # the analysis will say why it leaves this one out
            table = read_trials(folder / TRIALS_FILE)
            analysed = (table["outcome"] == Outcome.COMPLETED) & in_analysed_phase(table, phase)
            tables.append(table[analysed])
    if len({column_key(column_of(entry)) for entry in by}) < len(by):
        raise InputError("--by names a column twice. Give each once.")
    for column, bins in map(_parse, by if tables else ()):
        found = [cells for table in tables if (cells := _cells(table, column)) is not None]
        if not found and column == _SESSION:
            continue
        if not found:
            known = list(dict.fromkeys(name for table in tables for name in table))
            hint = did_you_mean(column, known) or f" They have {listed(known, 30)}."
            raise InputError(f"--by names '{column}', which no trial table has.{hint}")
        count = len({name for cells in found for name in _level_names(cells, bins)})
        if count < 2:
            held = "numbers that differ" if bins else "two different values"
            raise InputError(f"--by cannot split by '{column}': the trials have no {held} in it.")
        if count > MOST_LEVELS:
            raise InputError(
                f"--by cannot split by '{column}': it has {count} levels, and the most is "
                f"{MOST_LEVELS}. If they are numbers, --by {column}:2 splits them at the median."
            )


@shared
def rows_by_level(participant: Participant[Any]) -> dict[str, dict[str, pd.Index]]:
    """For each column of the setting `by`, the rows of `completed` in each of its levels."""
    whole, found = participant.whole, {}
    for column, bins in map(_parse, participant.settings.by):
        cells = _cells(whole.as_stored, column)
        if cells is None:
            cells = whole.completed[_SESSION] + 1 if column == _SESSION else pd.Series()
        levels = _level_names(cells, bins).map(f"{column}=".__add__)
        found[column] = {level: levels.index[levels == level] for level in _in_order(levels)}
    return found


def count_levels(participant: Participant[Any]) -> StepResult:
    """Count each level's completed and clean trials."""
    result = StepResult()
    for column, levels in rows_by_level(participant).items():
        for level, rows in levels.items():
            result.measure("trials_total", level, len(rows), "trials")
            with suppress(Unavailable):
                kept = participant.clean.trials.index.isin(rows).sum()
                result.measure("trials_kept", level, kept, "trials")
        if without := len(participant.completed) - sum(map(len, levels.values())):
            result.notes.append(f"{without} trials have no value in {column}, and so no level.")
    return result
