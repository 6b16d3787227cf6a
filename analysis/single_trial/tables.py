"""Tables with a row for each trial, which keep the user's own columns so that they join."""

import json
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from sidelong.analysis.pipeline.participant import Participant
from sidelong.analysis.pipeline.results import StepResult

TRIAL_KEYS = ("session", "attempt", "onset")
"""The columns that identify a trial."""
_STORED = "stored_columns"
"""The array that holds the sessions' own columns. It is JSON, which keeps each cell's type."""


def attempts_of(table: pd.DataFrame) -> pd.MultiIndex:
    """Each row's session and attempt."""
    return pd.MultiIndex.from_frame(table[["session", "attempt"]])


def keep_trial_table(
    result: StepResult, participant: Participant[Any], table: pd.DataFrame
) -> None:
    """Keep each column as an array `trial_COLUMN`, and each trial's row of its session's table.

    `table` has the `TRIAL_KEYS`, of which sessions become their folders' names, and onsets those
    that are stored. Of an attempt with several rows, the first is kept.
    """
    whole = participant.whole
    first = whole.completed.drop_duplicates(["session", "attempt"])
    rows = first.index[attempts_of(first).get_indexer(attempts_of(table))]
    stored = {name: column.tolist() for name, column in whole.as_stored.loc[rows].items()}
    names = [participant.sessions[index].folder.resolve().name for index in table["session"]]
    table = table.assign(session=names, onset=stored["onset"])
    result.keep(**{f"trial_{name}": column for name, column in table.items()})
    result.keep(**{_STORED: json.dumps(stored)})


def measured_table(results: Mapping[str, StepResult]) -> pd.DataFrame:
    """Join all participants' arrays `trial_COLUMN` into one table."""
    tables = []
    for name, result in results.items():
        keys = [key for key in result.arrays if key.startswith("trial_")]
        if columns := {key.removeprefix("trial_"): result.arrays[key] for key in keys}:
            tables.append(pd.DataFrame({"participant": name, **columns}))
    return pd.concat(tables, ignore_index=True)


def trial_table(results: Mapping[str, StepResult], without: Collection[str] = ()) -> pd.DataFrame:
    """The table to write: `measured_table` without some columns, and then the sessions' own.

    One whose name is taken gets the prefix `table_`, as in an import, unless it is a mere copy.
    """
    table = measured_table(results).drop(columns=list(without))
    texts = [str(one.arrays[_STORED]) for one in results.values() if _STORED in one.arrays]
    if not texts:
        return table
    each = [pd.DataFrame(json.loads(text), dtype=object) for text in texts]
    stored, added = pd.concat(each, ignore_index=True), {}
    for name, column in stored.items():
        if name in table and table[name].tolist() == column.tolist():
            continue
        free = name
        while free in table or free in added or (free != name and free in stored):
            free = f"table_{free}"
        added[free] = _typed(column)
    return table.join(pd.DataFrame(added))


def _typed(column: pd.Series) -> pd.Series:
    """A column of objects with its own type. Whole numbers stay whole beside missing cells."""
    typed = column.infer_objects()
    if typed.dtype.kind == "f" and typed.hasnans:
        known = typed.dropna()
        if len(known) and ((known % 1 == 0) & (known.abs() < 2**53)).all():
            return typed.astype("Int64")
    return typed
