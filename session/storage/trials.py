"""`trials.tsv`: one row for each attempt (in `gain`, for each of its bullseyes)."""

import os
import re
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import replace
from enum import StrEnum
from itertools import count
from pathlib import Path

import pandas as pd

from sidelong.session.design import Design, Row, column_key
from sidelong.session.errors import InputError
from sidelong.session.tables.table import Table, lines, load_table
from sidelong.session.tables.text import read_bytes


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

MOST_DROPPED_FRAMES = 24
"""In one attempt: 0.2 s at 120 Hz. With more, the presenter calls it a display fault. A completed
attempt with more, from a session before that rule, is neither analysed nor trained on."""

UNANALYSED_PHASES = ("practice", "staircase", "free")


_OWN = (*LEADING_COLUMNS, *TRAILING_COLUMNS)
_CODES, _TASK_CODES = ("phase", "outcome"), ("side", "condition", "attend", "role")
_NUMBERS = ("onset", "duration", "attempt", "cue_time", "run", "onset_lsl")
_TASK_NUMBERS = ("ori_left", "ori_right", "report", "left_hz", "right_hz", "position", "contrast")


def append_trials(path: Path, columns: Sequence[str], rows: Sequence[Mapping[str, object]]) -> None:
    """Add an attempt's rows and wait for the disk. On `OSError` the file's rows are as they were.

    `columns` are the task's own, which go between the leading and the trailing ones. A file that
    a crash tore or a spreadsheet saved is first written afresh, and kept as `trials-before-N.tsv`.
    """
    header = [*LEADING_COLUMNS, *columns, *TRAILING_COLUMNS]
    if path.exists() and path.stat().st_size:
        header = _appendable(path, header) or _rewrite(path, header)
    with path.open("ab", buffering=0) as file:
        size = file.tell()
        cells = [[row.get(name) for name in header] for row in rows]
        rest = memoryview(lines(cells if size else [header, *cells]))
        try:
            while rest:
                rest = rest[file.write(rest) :]
            os.fsync(file.fileno())
        except OSError:
            file.truncate(size)
            raise


def _appendable(path: Path, needed: Sequence[str]) -> list[str] | None:
    """The file's columns, if it begins and ends as `append_trials` leaves it."""
    with path.open("rb") as file:
        first = file.readline()
        file.seek(max(len(first), path.stat().st_size - 64))
        end = file.read()
    header = first.decode(errors="replace").removesuffix("\n").split("\t")
    whole = re.search(rf"\t[^\t,]*\t({'|'.join(Outcome)})\n\Z".encode(), end)
    ours = first == lines([header]) and set(needed) <= set(header) and header[-1] == "outcome"
    return header if ours and (whole or not end) else None


def _rewrite(path: Path, needed: Sequence[str]) -> list[str]:
    path.open("ab").close()  # fails at once while a spreadsheet on Windows holds the file
    table = spelt_as(read_trials(path), needed)
    added = [name for name in table if name not in needed]
    header = [*needed[: -len(TRAILING_COLUMNS)], *added, *TRAILING_COLUMNS]
    names = (path.with_stem(f"{path.stem}-before-{number}") for number in count(1))
    kept, fresh = next(name for name in names if not name.exists()), path.with_suffix(".new")
    try:
        shutil.copy2(path, kept)
        with fresh.open("wb") as file:
            rows = table.reindex(columns=header).astype(object).itertuples(index=False)
            file.write(lines([header, *rows]))
            file.flush()
            os.fsync(file.fileno())
        fresh.replace(path)
    except OSError:
        kept.unlink(missing_ok=True)  # the original is still there, and the caller tries again
        raise
    finally:
        fresh.unlink(missing_ok=True)
    return header


def read_trials(path: Path) -> pd.DataFrame:
    """The whole attempts of a session's table; no rows if the session ended before its first."""
    if not path.exists() or not re.search(b"[\r\n]", data := read_bytes(path)):
        return pd.DataFrame(columns=_OWN)
    table = load_table(path, (*_OWN, "cue_time"))
    if missing := [name for name in ("onset", "outcome") if name not in table.cells]:
        raise InputError(f"{path} has lost its column '{missing[0]}'. Restore the file.")
    outcomes = table.cells["outcome"].str.casefold()
    unknown = outcomes.index[~outcomes.isin(list(Outcome))]
    torn = len(unknown) and not data.rstrip(b"\x00").endswith((b"\n", b"\r"))
    if len(unknown) > 1 or (len(unknown) and not (torn and unknown[0] == outcomes.index[-1])):
        raise table.refusal(unknown[0], "outcome", f"but must be one of {', '.join(Outcome)}.")
    frame = _typed(replace(table, cells=table.cells.drop(index=unknown)))
    if torn and "attempt" in frame and len(frame):
        frame = frame[~_cut_attempt(frame)]
    return frame.reset_index(drop=True)


def spelt_as(table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """A table that was read, with these columns' capitals and spaces again."""
    return table.rename(columns={column_key(name): name for name in columns if name not in table})


def as_rows(table: pd.DataFrame) -> list[Row]:
    """Return a table's rows as `Design` reads them, with None for an empty cell."""
    return list(table.astype(object).where(table.notna(), None).to_dict("records"))


def targets(design: Design, table: pd.DataFrame) -> list[str | None]:
    """Return the stimulus to be attended at the end of each row, or None where it is not known."""
    if not design.paradigm:  # the column also names the target of an attempt that ended early
        return [design.named(row.get("target")) for row in as_rows(table)]
    return [spans[-1].target if (spans := design.truth(row)) else None for row in as_rows(table)]


def trial_types(design: Design, table: pd.DataFrame) -> list[str]:
    """Return `aborted` or `trial` for each row, or in a lab's own design `trial/TARGET`."""
    named = [None] * len(table) if design.paradigm else targets(design, table)
    return [
        "aborted" if outcome != Outcome.COMPLETED else f"trial/{target}" if target else "trial"
        for outcome, target in zip(table["outcome"], named, strict=True)
    ]


def condition_names(design: Design, table: pd.DataFrame) -> list[str]:
    """Return each row's name as an epoch: its target, or the values of a preset's conditions."""
    if not design.condition_columns:
        return [target or "trial" for target in targets(design, table)]
    columns = [name for name in design.condition_columns if name in table]
    return ["/".join(map(str, row)) or "trial" for row in table[columns].to_numpy(object)]


def _typed(table: Table) -> pd.DataFrame:
    """Undo what editing does to names and codes, and refuse a number that is one no longer.

    The other columns of an imported table, or of one with a `target`, are a lab's own.
    """
    cells, recorded = table.cells, "onset_lsl" in table.cells
    for name in cells.columns if recorded else ():
        if (plain := column_key(name)) not in cells:
            cells = cells.rename(columns={name: plain})
    papers = recorded and "target" not in cells
    codes = [name for name in (*_CODES, *_TASK_CODES * papers) if name in cells]
    table = replace(table, cells=cells.assign(**{name: cells[name].str.lower() for name in codes}))
    frame = table.frame()
    for name in (*_NUMBERS, *_TASK_NUMBERS * papers):
        if name in frame and frame[name].dtype.kind not in "if":
            frame[name] = table.numbers(name)
    # In a task that has a paper's table, `target` is no stimulus's name, and may be a number.
    if "target_before" in cells or not {"side", "attended_hz", "attend"} & set(cells):
        for name in {"target", "target_before"} & set(cells):
            frame[name] = cells[name].where(cells[name] != "").astype("str")
    return frame


def _cut_attempt(frame: pd.DataFrame) -> pd.Series:
    """The last attempt's rows, if the tear took some of them: all completed ones are as long."""
    last = frame["attempt"] == frame["attempt"].iloc[-1]
    sizes = frame[frame["outcome"] == Outcome.COMPLETED].groupby("attempt").size()
    completed = frame["outcome"].iloc[-1] == Outcome.COMPLETED
    return last & (completed and last.sum() < sizes.iloc[-2:].max())
