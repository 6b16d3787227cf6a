"""`trials.tsv`: one row for each attempt or, in a design with probes, for each probe."""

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
from sidelong.session.files import write_synced
from sidelong.session.tables.table import Table, format_rows, load_table
from sidelong.session.tables.text import read_bytes


class Outcome(StrEnum):
    """How an attempt ended. A trial that was not completed is repeated later."""

    COMPLETED = "completed"
    GAZE = "gaze"
    BLINK = "blink"
    FAULT = "fault"
    STOPPED = "stopped"
    REJECTED = "rejected"
    """Only in an imported session: the lab has ruled the trial out."""


LEADING_COLUMNS = ("onset", "duration", "attempt", "trial", "block", "phase")
TRAILING_COLUMNS = ("dropped_frames", "run", "onset_lsl", "outcome")
"""`outcome` is last, so that a row that a crash cut short never looks complete."""

MAX_DROPPED_FRAMES = 24
"""The most frames that one attempt may drop: 0.2 s at 120 Hz. With more, the presenter aborts it as
a display fault. An older session may have completed attempts with more. Those are neither analysed
nor trained on."""

UNANALYSED_PHASES = ("practice", "staircase", "free")


_COMMON_COLUMNS = (*LEADING_COLUMNS, *TRAILING_COLUMNS)
_CODES, _PAPERS_CODES = ("phase", "outcome"), ("side", "condition", "attend", "role")
_NUMBERS = ("onset", "duration", "attempt", "cue_time", "run", "onset_lsl")
_PAPERS_NUMBERS = ("ori_left", "ori_right", "report", "left_hz", "right_hz", "position", "contrast")


def append_trials(path: Path, columns: Sequence[str], rows: Sequence[Mapping[str, object]]) -> None:
    """Add an attempt's rows and wait for the disk. After an `OSError`, the rows are unchanged.

    `columns` are the task's own, which go between the leading and the trailing ones. A file that a
    crash cut short or a spreadsheet saved is first rewritten, and the original is kept as
    `trials-before-N.tsv`.
    """
    header = [*LEADING_COLUMNS, *columns, *TRAILING_COLUMNS]
    if path.exists() and path.stat().st_size:
        header = _appendable(path, header) or _rewrite(path, header)
    with path.open("ab", buffering=0) as file:
        size = file.tell()
        cells = [[row.get(name) for name in header] for row in rows]
        rest = memoryview(format_rows(cells if size else [header, *cells]))
        try:
            while rest:
                rest = rest[file.write(rest) :]
            os.fsync(file.fileno())
        except OSError:
            file.truncate(size)
            raise


def _appendable(path: Path, needed: Sequence[str]) -> list[str] | None:
    """Return the file's columns if it begins and ends as `append_trials` leaves it, else None."""
    with path.open("rb") as file:
        first = file.readline()
        file.seek(max(len(first), path.stat().st_size - 64))
        end = file.read()
    header = first.decode(errors="replace").removesuffix("\n").split("\t")
    whole = re.search(rf"\t[^\t,]*\t({'|'.join(Outcome)})\n\Z".encode(), end)
    ours = first == format_rows([header]) and set(needed) <= set(header) and header[-1] == "outcome"
    return header if ours and (whole or not end) else None


def _rewrite(path: Path, needed: Sequence[str]) -> list[str]:
    path.open("ab").close()  # fails at once while a spreadsheet on Windows holds the file
    table = restore_column_names(read_trials(path), needed)
    added = [name for name in table if name not in needed]
    header = [*needed[: -len(TRAILING_COLUMNS)], *added, *TRAILING_COLUMNS]
    names = (path.with_stem(f"{path.stem}-before-{number}") for number in count(1))
    kept, fresh = next(name for name in names if not name.exists()), path.with_suffix(".new")
    try:
        shutil.copy2(path, kept)
        rows = table.reindex(columns=header).astype(object).itertuples(index=False)
        write_synced(fresh, format_rows([header, *rows]))
        fresh.replace(path)
    except OSError:
        kept.unlink(missing_ok=True)  # the original is still there, and the caller tries again
        raise
    finally:
        fresh.unlink(missing_ok=True)
    return header


def read_trials(path: Path) -> pd.DataFrame:
    """Read a session's trial table, without an attempt that a crash cut short. It may be empty."""
    if not path.exists() or not re.search(b"[\r\n]", data := read_bytes(path)):
        return pd.DataFrame(columns=_COMMON_COLUMNS)
    table = load_table(path, (*_COMMON_COLUMNS, "cue_time"))
    if missing := [name for name in ("onset", "outcome") if name not in table.cells]:
        raise InputError(f"{path} has lost its column '{missing[0]}'. Restore the file.")
    outcomes = table.cells["outcome"].str.casefold()
    unknown = outcomes.index[~outcomes.isin(list(Outcome))]
    cut_short = len(unknown) and not data.rstrip(b"\x00").endswith((b"\n", b"\r"))
    if len(unknown) > 1 or (len(unknown) and not (cut_short and unknown[0] == outcomes.index[-1])):
        raise table.refusal(unknown[0], "outcome", f"but must be one of {', '.join(Outcome)}.")
    typed = _typed(replace(table, cells=table.cells.drop(index=unknown)))
    if cut_short and "attempt" in typed and len(typed):
        typed = typed[~_cut_attempt(typed)]
    return typed.reset_index(drop=True)


def restore_column_names(table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """Give a table that `read_trials` read these columns' capitals and spaces again."""
    return table.rename(columns={column_key(name): name for name in columns if name not in table})


def in_analysed_phase(table: pd.DataFrame, phase: str = "") -> pd.Series:
    """Select the rows of this phase, or by default those outside `UNANALYSED_PHASES`."""
    phases = table.reindex(columns=["phase"])["phase"]
    return phases.isin([phase]) if phase else ~phases.isin(UNANALYSED_PHASES)


def is_analysed(table: pd.DataFrame) -> pd.Series:
    """Select the rows whose outcome and phase have them analysed."""
    return (table["outcome"] == Outcome.COMPLETED) & in_analysed_phase(table)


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


def shortest_s(design: Design, table: pd.DataFrame) -> float:
    """Return the end of an epoch that every one of these rows fills, in seconds from the onset."""
    if design.probes:  # a row's duration is the probe's, not that of the response to it
        return 0.5
    durations = table.reindex(columns=["duration"])["duration"].dropna()
    return float(durations.min()) if len(durations) else design.duration_s or 3.0


def _typed(table: Table) -> pd.DataFrame:
    """Give the columns their types, and undo changes of case that editing made to names and codes.

    A number that editing turned into text is refused. In an imported table, or one with a column
    `target`, the papers' column names are a lab's own, and are left as they are.
    """
    cells, recorded = table.cells, "onset_lsl" in table.cells
    for name in cells.columns if recorded else ():
        if (plain := column_key(name)) not in cells:
            cells = cells.rename(columns={name: plain})
    is_papers_table = recorded and "target" not in cells
    codes = [name for name in (*_CODES, *_PAPERS_CODES * is_papers_table) if name in cells]
    table = replace(table, cells=cells.assign(**{name: cells[name].str.lower() for name in codes}))
    typed = table.to_data_frame()
    for name in (*_NUMBERS, *_PAPERS_NUMBERS * is_papers_table):
        if name in typed and typed[name].dtype.kind not in "if":
            typed[name] = table.numbers(name)
    # In a task that has a paper's table, `target` does not name a stimulus, and may be a number.
    if "target_before" in cells or not {"side", "attended_hz", "attend"} & set(cells):
        for name in {"target", "target_before"} & set(cells):
            typed[name] = cells[name].where(cells[name] != "").astype("str")
    return typed


def _cut_attempt(typed: pd.DataFrame) -> pd.Series:
    """Select the last attempt's rows if some of them were cut off.

    All completed attempts have the same number of rows.
    """
    last = typed["attempt"] == typed["attempt"].iloc[-1]
    sizes = typed[typed["outcome"] == Outcome.COMPLETED].groupby("attempt").size()
    completed = typed["outcome"].iloc[-1] == Outcome.COMPLETED
    return last & (completed and last.sum() < sizes.iloc[-2:].max())
