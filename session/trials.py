"""`trials.tsv`: one row for each attempt (in `gain`, for each of its bullseyes)."""

import os
from collections.abc import Mapping, Sequence
from enum import StrEnum
from pathlib import Path

import pandas as pd

from sidelong.session.tables import cell, read_table


class Outcome(StrEnum):
    """How an attempt ended. All but the first are repeated later."""

    COMPLETED = "completed"
    GAZE = "gaze"
    BLINK = "blink"
    FAULT = "fault"
    STOPPED = "stopped"


LEADING_COLUMNS = ("onset", "duration", "attempt", "trial", "block", "phase")
TRAILING_COLUMNS = ("dropped_frames", "run", "onset_lsl", "outcome")
"""`outcome` is last so that a row torn by a crash can never pass for a whole one."""

UNANALYSED_PHASES = ("practice", "staircase", "free")


def append_trials(path: Path, columns: Sequence[str], rows: Sequence[Mapping[str, object]]) -> None:
    """Add an attempt's rows and wait for the disk. On `OSError` the file is as it was.

    `columns` are the task's own, which go between the leading and the trailing ones.
    """
    header = [*LEADING_COLUMNS, *columns, *TRAILING_COLUMNS]
    with path.open("ab", buffering=0) as file:
        size = file.tell()
        lines = [] if size else [header]
        lines += [[cell(row.get(name)) for name in header] for row in rows]
        rest = memoryview("".join("\t".join(line) + "\n" for line in lines).encode())
        try:
            while rest:
                rest = rest[file.write(rest) :]
            os.fsync(file.fileno())
        except OSError:
            file.truncate(size)
            raise


def read_trials(path: Path) -> pd.DataFrame:
    """The whole rows of a session's table; no rows if the session ended before its first."""
    if not path.exists() or not path.stat().st_size:
        return pd.DataFrame(columns=[*LEADING_COLUMNS, *TRAILING_COLUMNS])
    table = read_table(path)
    return table[table["outcome"].isin(list(Outcome))].reset_index(drop=True)
