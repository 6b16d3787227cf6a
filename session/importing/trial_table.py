"""A lab's trial table, in Sidelong's columns and codes."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pandas as pd

from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.folder import Paradigm
from sidelong.session.importing.recording import listed
from sidelong.session.importing.settings import ImportSettings
from sidelong.session.tables import Table, key, load_table
from sidelong.session.trials import UNANALYSED_PHASES, Outcome

LABELS: dict[Paradigm, tuple[str, ...]] = {
    "shift": ("condition", "side", "ori_left", "ori_right", "cue_time"),
    "tagging": ("side", "left_hz", "right_hz", "cue_time"),
    "gain": ("trial", "serial", "attend", "position", "contrast"),
}
_FURTHER: dict[Paradigm, tuple[str, ...]] = {
    "shift": ("trial", "report"),
    "tagging": ("trial", "attended_hz"),
    "gain": ("shown_contrast", "role", "cue_time"),
}
TIMES = ("onset", "duration", "cue_time")
_DEGREES = "°|deg|degrees"
_UNITS = {
    **dict.fromkeys(TIMES, "(?<!m)s|sec|seconds"),
    **dict.fromkeys(("ori_left", "ori_right", "report", "position"), _DEGREES),
    **dict.fromkeys(("left_hz", "right_hz", "attended_hz"), "hz"),
    **dict.fromkeys(("contrast", "shown_contrast"), "%|percent"),
    "serial": "",
}
_CODES = {
    "side": {"left": "left", "l": "left", "right": "right", "r": "right"},
    "condition": {"hold": "hold", "h": "hold", "shift": "shift", "s": "shift"},
    "attend": {
        "stimulus": "stimulus",
        "stim": "stimulus",
        "fixation": "fixation",
        "fix": "fixation",
    },
    "role": {"train": "train", "training": "train", "test": "test", "testing": "test"},
}
_RESERVED = ("attempt", "run", "onset_lsl", "triggered", "source_onset")
"""A session gives these names a meaning, so a lab's own columns get a prefix."""


@dataclass
class TrialTable:
    """Rows by their numbers in the file. Times are still as the file has them."""

    source: Table
    rows: pd.DataFrame
    units: dict[str, str]
    notes: list[str]


def load_trials(path: Path, paradigm: Paradigm, settings: ImportSettings) -> Table:
    """The table's cells, found by Sidelong's and the lab's column names."""
    decimal = {"auto": "", "point": ".", "comma": ","}[settings.table.decimal]
    expected = [*settings.columns.values(), *_columns(paradigm)]
    return load_table(
        path,
        expected,
        encoding=settings.table.encoding,
        sheet=settings.table.sheet,
        decimal=decimal,
    )


def metadata_table(path: Path, metadata: pd.DataFrame) -> Table:
    """The table that came with a file's epochs. Their onsets are their own zeros."""
    texts = metadata.rename(columns=str).rename(columns={"onset": "table_onset"}).astype("str")
    cells = texts.fillna("").astype(object).set_axis(range(1, len(texts) + 1))
    return Table(path, cells, "", ".", ())


def _columns(paradigm: Paradigm) -> tuple[str, ...]:
    return (
        "onset",
        "duration",
        "block",
        "phase",
        "outcome",
        *LABELS[paradigm],
        *_FURTHER[paradigm],
    )


def interpret(table: Table, paradigm: Paradigm, settings: ImportSettings) -> TrialTable:
    """Rename columns, translate codes and check every cell that an analysis will use."""
    known, notes = _columns(paradigm), list(table.notes)
    units: dict[str, str] = dict.fromkeys(TIMES, settings.table.time_unit)
    units["onset"] = settings.table.onset_unit
    cells = _renamed(table, known, settings, units)
    wanted = LABELS[paradigm]
    if paradigm == "tagging" and "attended_hz" in cells and "left_hz" not in cells:
        wanted = ("duration", "attended_hz")
    labels = [name for name in wanted if name in cells]
    if not set(labels) - {"trial", "duration", "cue_time"}:
        raise InputError(
            f"{table.path} has none of the {paradigm} task's columns ({', '.join(wanted)}). It has "
            f"{listed(table.cells.columns, 30)}. Check --task, or say which is which, as in "
            f"--set columns.{wanted[1]}=YOUR_NAME."
        )
    for name in (name for name in wanted if name not in cells):
        hint = did_you_mean(name, set(cells) - set(known))
        notes.append(
            f"The table has no column '{name}', so analyses that need it are left out.{hint} "
            f"Name it with --set columns.{name}=YOUR_NAME."
        )
    # PsychoPy also writes rows for instructions and breaks; BIDS, for other events.
    empty = (cells[[name for name in labels if name != "duration"]] == "").all(axis=1)
    if empty.all():
        raise InputError(f"{table.path} has no rows with trials below its header.")
    if empty.any():
        notes.append(f"Rows {listed(cells.index[empty], 6)} describe no trial, and were left out.")
    table = replace(table, cells=_translated(cells[~empty], settings, known))
    rows = pd.DataFrame({name: _column(table, name, known, units) for name in table.cells})
    rows = _with_state(rows.rename(columns={name: f"table_{name}" for name in _RESERVED}))
    _check_filled(table, rows, labels)
    notes += _check_ranges(table, rows[rows["outcome"] == Outcome.COMPLETED], known)
    rows.insert(0, "attempt", _attempts(rows, paradigm))
    if "trial" not in rows:
        rows["trial"] = rows["attempt"]
    return TrialTable(table, rows, units, notes)


def _renamed(
    table: Table, known: tuple[str, ...], settings: ImportSettings, units: dict[str, str]
) -> pd.DataFrame:
    cells, by_key = table.cells.copy(), {key(name): name for name in table.cells}
    for ours, theirs in settings.columns.items():
        ours, column = _ours(ours, known, "columns"), by_key.get(key(theirs))
        if column is None:
            hint = did_you_mean(theirs, cells) or f" It has {listed(table.cells.columns, 30)}."
            raise InputError(f"columns.{ours} names '{theirs}', which {table.path} lacks.{hint}")
        if ours in cells and column != ours:
            cells[f"table_{ours}"] = cells[ours]
        cells[ours] = table.cells[column]
    for name in (name for name in known if name in _UNITS and name not in cells):
        stated = "s|sec|seconds|ms|samples" if name in TIMES else f"{_UNITS[name]}|"
        for column in cells.columns:  # a unit in the header, as in `Onset (ms)` or `onset_s`
            if found := re.fullmatch(f"{key(name)}({stated})", key(column)):
                cells = cells.rename(columns={column: name})
                units[name] = found[1] if found[1] in ("ms", "samples") else "s"
                break
    return cells


def _ours(name: str, known: tuple[str, ...], setting: str) -> str:
    if name.lower() not in known:
        hint = did_you_mean(name, known) or f" The task's are {', '.join(known)}."
        raise InputError(f"{setting}.{name} is not about one of Sidelong's columns.{hint}")
    return name.lower()


def _code(text: str) -> str:
    """A code without its case, and without the decimals that a spreadsheet adds."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", normalize("NFKC", text).strip().rstrip(".").casefold())


def _translated(
    cells: pd.DataFrame, settings: ImportSettings, known: tuple[str, ...]
) -> pd.DataFrame:
    for name, codes in settings.codes.items():
        if (name := _ours(name, known, "codes")) not in cells:
            raise InputError(f"codes.{name} is set, but the table has no such column.")
        meanings = {_code(code): meaning for code, meaning in codes.items()}
        cells[name] = cells[name].map(_code).map(meanings).fillna(cells[name]).astype(object)
    return cells


def _column(table: Table, name: str, known: tuple[str, ...], units: dict[str, str]) -> pd.Series:
    if name in known and name in _UNITS:
        return table.numbers(name, _UNITS[name] if units.get(name, "s") == "s" else units[name])
    if name not in known or name not in _CODES:
        return table.values(name)
    texts = table.cells[name]
    meanings = texts.map(_code).map(_CODES[name])
    for row in texts.index[meanings.isna() & (texts != "")][:1]:
        allowed = sorted(set(_CODES[name].values()))
        raise table.refusal(
            row,
            name,
            f"but must be {' or '.join(allowed)}. Say what your code means, as in "
            f"--set codes.{name}.{texts[row][:30]}={allowed[0]}.",
        )
    return meanings.astype("str")


def _with_state(rows: pd.DataFrame) -> pd.DataFrame:
    """Fill in `outcome` and `phase`. A lab's own are kept, and obeyed where they use our words."""
    for name, default, words in (
        ("outcome", Outcome.COMPLETED.value, list(Outcome)),
        ("phase", "main", ["main", "calibration", *UNANALYSED_PHASES]),
    ):
        given = rows[name].astype("str").str.casefold() if name in rows else None
        if given is not None and not given.isin(words).all():
            rows[f"table_{name}"] = rows[name]
        rows[name] = default if given is None else given.where(given.isin(words), default)
    return rows


def _check_filled(table: Table, rows: pd.DataFrame, labels: list[str]) -> None:
    needed = (rows["outcome"] == Outcome.COMPLETED) & (rows["phase"] != "free")
    for name in labels:
        lacking = needed & rows[name].isna()
        if name == "cue_time" and "condition" in rows:
            lacking &= rows["condition"] != "hold"
        for row in rows.index[lacking][:1]:
            raise table.refusal(
                row, name, "but each trial needs it. Fill it in, or remove the row."
            )


def _check_ranges(table: Table, rows: pd.DataFrame, known: tuple[str, ...]) -> list[str]:
    notes = []
    for name in (name for name in known if name in rows and name in _UNITS):
        values = rows[name].dropna()
        wrong, allowed = values != values, ""
        if name.endswith("_hz") or name == "duration":
            wrong, allowed = values <= 0, "above 0"
        elif name.endswith("contrast"):
            wrong, allowed = ~values.between(0, 100), "a percentage"
        elif name == "serial":
            wrong, allowed = (values < 1) | (values % 1 != 0), "a whole number from 1"
        elif _UNITS[name] == _DEGREES:
            wrong, allowed = values.abs() > 720, "in degrees"
        for row in values.index[wrong][:1]:
            raise table.refusal(row, name, f"but must be {allowed}. Correct it.")
        if name.endswith("contrast") and 0 < values.max() <= 1:
            notes.append(f"'{name}' is never above 1. It was read as a percentage, not a fraction.")
        if _UNITS[name] == _DEGREES and values.nunique() > 3 and values.abs().max() <= 9:
            notes.append(
                f"'{name}' is never above {values.abs().max():.3g}, as if it held radians or "
                f"indices. It was read as degrees; codes.{name} translates indices."
            )
    return notes


def _attempts(rows: pd.DataFrame, paradigm: Paradigm) -> np.ndarray[tuple[int], np.dtype[np.int64]]:
    """In `gain`, the bullseyes of one trial are one attempt."""
    begins = np.ones(len(rows), bool)
    if paradigm == "gain" and {"trial", "serial"} & set(rows):
        names = [name for name in ("block", "trial") if name in rows]
        ids = rows[names].astype("str").fillna("")
        begins[1:] = (ids != ids.shift()).any(axis=1).to_numpy()[1:]
        if "serial" in rows:
            begins |= (rows["serial"].diff() <= 0).to_numpy()
    return np.cumsum(begins)
