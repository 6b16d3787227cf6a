"""Reading a lab's trial table, and translating it into Sidelong's columns and codes."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from sidelong.session.design import NONE, Design
from sidelong.session.errors import InputError, did_you_mean, listed
from sidelong.session.importing.settings import ImportSettings
from sidelong.session.importing.trials.analysed_rows import (
    STATUS_WORDS,
    outcome_and_phase,
    require_values,
    rows_of_outer_loops,
)
from sidelong.session.importing.trials.lab_codes import (
    Meanings,
    code_setting,
    comparable_code,
    plain_values,
    translated,
)
from sidelong.session.importing.trials.missing_codes import Quantity, find_missing
from sidelong.session.storage.trials import Outcome
from sidelong.session.tables.psychopy import rows_in_trial_order
from sidelong.session.tables.table import (
    Table,
    comparable_name,
    load_table,
    table_of_data_frame,
)

TIMES = ("onset", "duration", "cue_time")
TARGETS = ("target", "target_before")
DEGREES, HZ, PERCENT = "°|deg|degrees", "hz", "%|percent"
TIME_UNITS = dict.fromkeys(TIMES, "(?<!m)s|sec|seconds")
"""Like `DEGREES`, `HZ` and `PERCENT`, these are patterns for a unit that may follow a number."""
_STATUS = ("outcome", "phase")
_ANSWERS = {
    "correct": None,
    "report": Quantity.REPORTED_ANGLE,
    "report_target": Quantity.ANGLE,
    **dict.fromkeys(("response_time", "report_rt_s", "rt_s"), Quantity.RESPONSE_TIME),
}
"""The columns from which any task's behaviour is scored. They may also be a lab's own words."""


@dataclass(frozen=True)
class TableColumns:
    """The columns that Sidelong reads in the trial table of one design or task."""

    owner: str
    """Whose columns they are, for messages, such as `the design`."""
    required: tuple[str, ...]
    """The columns that each trial needs. The first is the example in messages."""
    optional: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    """The columns of numbers, each with a pattern for the unit that may follow a number."""
    codes: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """The columns of words, each with the words that it allows, under their abbreviations."""
    design: Design | None = None
    """The design whose stimuli the `TARGETS` name."""
    probes: bool = False
    """Whether an attempt has a row for each of its probes."""
    needs_targets: bool = True
    """False for a cold start, which can decode a table in which rows have no target."""

    @property
    def known(self) -> tuple[str, ...]:
        """The names of all columns that Sidelong reads."""
        common = ("onset", "duration", "block", "trial", "phase", "outcome")
        return tuple(dict.fromkeys((*common, *self.required, *self.optional)))

    @property
    def distinct(self) -> list[str]:
        """The columns that are recognised in any spelling. `8.5_hz` beside `85_hz` is not one."""
        counts = Counter(map(comparable_name, self.known))
        return [name for name in self.known if counts[comparable_name(name)] == 1]

    def for_table(self, names: Collection[str]) -> "TableColumns":
        """Return the columns for a table with these names, for a task whose tables differ."""
        return self

    def target_column(self, names: Collection[str]) -> str | None:
        """Return the column that alone labels the trials of a table with these names, if any."""
        return "target" if self.design else None


def columns_of(design: Design) -> TableColumns:
    """Return the columns of a lab's own design."""
    units = TIME_UNITS | dict.fromkeys(design.features, DEGREES)
    for name in design.stimuli:
        units |= {f"{name}_hz": HZ, f"{name}_phase_deg": DEGREES}
        units |= {f"{feature}_{name}": DEGREES for feature in design.features}
    names = ("target",), ("target_before", *units)
    return TableColumns("the design", *names, units, design=design)


_RESERVED = ("attempt", "run", "onset_lsl", "triggered", "source_onset")
"""A session has its own columns with these names, so a lab's columns get a prefix."""


@dataclass
class TrialTable:
    """A checked trial table, indexed by the file's row numbers. Times are in the file's `units`."""

    source: Table
    columns: TableColumns
    rows: pd.DataFrame
    units: dict[str, str]
    notes: list[str]
    untranslated: pd.DataFrame
    """The lab's own codes in those of Sidelong's columns that `codes` settings translate."""


def load_trials(
    source: Path | pd.DataFrame, columns: TableColumns, settings: ImportSettings
) -> Table:
    """Read a table's cells. Its header is found by Sidelong's and the lab's column names."""
    expected, options = [*settings.columns.values(), *columns.distinct], settings.table
    if not isinstance(source, Path):
        return table_of_data_frame(source, expected)
    decimal = {"auto": "", "point": ".", "comma": ","}[options.decimal]
    return load_table(
        source,
        expected,
        encoding=options.encoding,
        sheet=options.sheet,
        decimal=decimal,
        select=rows_in_trial_order,
    )


def interpret_table(
    table: Table, columns: TableColumns, settings: ImportSettings, stated: Collection[str] = ()
) -> TrialTable:
    """Rename columns, translate codes and check every cell that an analysis will use.

    There is no warning if the table lacks one of the `stated` columns, which a setting replaces.
    """
    notes = list(table.notes)
    units: dict[str, str] = dict.fromkeys(TIMES, settings.table.time_unit)
    units["onset"] = settings.table.onset_unit
    cells = _renamed(table, columns, settings, units)
    if columns.design and len(columns.design.targets) == 1 and "target" not in cells:
        given = cells.filter(["onset", *columns.design.features]) != ""
        is_trial = given.any(axis=1) | given.empty
        cells["target"] = np.where(is_trial, columns.design.targets[0], "").astype(object)
    if not columns.needs_targets and (target := columns.target_column(cells)):
        columns = _allowing_unlabelled_rows(cells, columns, target, notes)
    else:
        columns = columns.for_table(cells)
    wanted, unknown = columns.required, set(cells) - set(columns.known)
    labels = [name for name in wanted if name in cells]
    if not set(labels) - {"trial", "duration", "cue_time"}:
        lacks = f"none of {columns.owner}'s columns ({', '.join(wanted)})"
        lacks = lacks if len(wanted) > 1 else f"no column '{wanted[0]}'"
        raise InputError(
            f"{table.path} has {lacks}. It has {listed(table.cells.columns, 30)}. "
            f"{'Say' if columns.design else 'Check --task, or say'} which is which, as in "
            f"--set columns.{wanted[0]}=YOUR_NAME."
            + " To decode without targets, set decoder.cold_start=true."
            * (wanted == ("target",))
        )
    if design := columns.design:  # a feature needs a column for the target, or for any stimulus
        for feature in design.features:
            if not any(f"{feature}_{name}" in cells for name in design.stimuli):
                wanted += (feature,)
    for name in wanted:
        if name not in cells and name not in stated:
            notes.append(
                f"The table has no column '{name}', so analyses that need it are left out."
                f"{did_you_mean(name, unknown)} Name it with --set columns.{name}=YOUR_NAME."
            )
    # PsychoPy also writes rows for instructions and breaks; BIDS, for other events.
    empty = (cells[[name for name in labels if name != "duration"]] == "").all(axis=1)
    empty |= rows_of_outer_loops(cells, [*labels, *cells.filter(["onset"])])
    if empty.all():
        raise InputError(f"{table.path} has no rows with trials below its header.")
    if empty.any():
        notes.append(f"Rows {listed(cells.index[empty], 6)} describe no trial, and were left out.")
    table, codes = replace(table, cells=cells[~empty]), _codes(cells, columns, settings)
    given, table = table.cells, _translated(table, codes, columns)
    rows = pd.DataFrame({name: _column(table, name, columns, units) for name in table.cells})
    rows = rows.rename(columns={name: f"table_{name}" for name in _RESERVED})
    _fill_outcome_and_phase(rows, given, codes, columns, notes)
    coded = (given != "") & (table.cells == "")
    for name, quantity in _quantities(rows, columns).items():
        if (missing := find_missing(rows[name], quantity, codes.get(name, ()), notes)).any():
            rows[name], coded[name] = rows[name].mask(missing), coded[name] | missing
    require_values(table, rows, [name for name in labels if name not in stated], coded, notes)
    notes += _check_ranges(table, rows[rows["outcome"] == Outcome.COMPLETED], columns)
    rows.insert(0, "attempt", _attempts(rows, columns.probes))
    if "trial" not in rows:
        rows["trial"] = rows["attempt"]
    return TrialTable(
        table, columns, rows, units, notes, given.filter([*codes]).filter(columns.known)
    )


def _allowing_unlabelled_rows(
    cells: pd.DataFrame, columns: TableColumns, target: str, notes: list[str]
) -> TableColumns:
    """Make every row with an onset a trial. The column `target` is added if it is missing."""
    if target not in cells:
        cells[target] = ""
    columns, unlabelled = columns.for_table(cells), cells[target] == ""
    if not unlabelled.all():
        unlabelled &= cells.get("onset", "") != ""
    if not unlabelled.any():
        return columns
    notes.append(
        f"Rows {listed(cells.index[unlabelled], 6)} have no {target}. They are decoded, but not "
        "trained on or scored."
    )
    required = tuple("onset" if name == target else name for name in columns.required)
    return replace(columns, required=required, optional=(target, *columns.optional))


def _renamed(
    table: Table, columns: TableColumns, settings: ImportSettings, units: dict[str, str]
) -> pd.DataFrame:
    cells, by_key = table.cells.copy(), {comparable_name(name): name for name in table.cells}
    for ours, theirs in settings.columns.items():
        ours = _known_column(ours, [*columns.known, *_ANSWERS], "columns")
        column = theirs if theirs in table.cells else by_key.get(comparable_name(theirs))
        if column is None:
            hint = did_you_mean(theirs, cells) or f" It has {listed(table.cells.columns, 30)}."
            raise InputError(f"columns.{ours} names '{theirs}', which {table.path} lacks.{hint}")
        if ours in cells and column != ours:
            cells[f"table_{ours}"] = cells[ours]
        cells[ours] = table.cells[column]
    others = {comparable_name(name): name for name in cells if name not in columns.units}
    for name in (name for name in columns.distinct if name in columns.units and name not in cells):
        stated = "s|sec|seconds|ms|samples" if name in TIMES else f"{columns.units[name]}|"
        for unit in stated.split("|"):  # a unit in the header, as in `Onset (ms)` or `onset_s`
            if column := others.pop(comparable_name(name) + unit, None):
                cells = cells.rename(columns={column: name})
                units[name] = unit if unit in ("ms", "samples") else "s"
                break
    return cells


def _known_column(name: str, known: Collection[str], setting: str) -> str:
    """Return the spelling of the column that a setting names, or raise `InputError`."""
    for key in str.lower, comparable_name:
        for column in (column for column in known if key(column) == key(name)):
            return column
    hint = did_you_mean(name, known) or f" They are {listed(dict.fromkeys(known), 30)}."
    whose = "Sidelong's" if setting == "columns" else "Sidelong's or the table's"
    raise InputError(f"{setting}.{name} is not about one of {whose} columns.{hint}")


def _codes(
    cells: pd.DataFrame, columns: TableColumns, settings: ImportSettings
) -> dict[str, Meanings]:
    """Return the `codes` settings by the names of the table's columns."""
    codes: dict[str, Meanings] = {}
    for given, meanings in settings.codes.items():
        if (name := _known_column(given, [*columns.known, *cells], "codes")) not in cells:
            raise InputError(f"codes.{name} is set, but the table has no such column.")
        codes[name] = {comparable_code(code): meaning for code, meaning in meanings.items()}
    return codes


def _free_columns(cells: pd.DataFrame, columns: TableColumns) -> list[str]:
    """Return the columns that may hold any words."""
    fixed = {*columns.known, *(f"table_{name}" for name in _STATUS)} - {"block", "trial"}
    return [name for name in cells if name not in fixed]


def _translated(table: Table, codes: Mapping[str, Meanings], columns: TableColumns) -> Table:
    """Replace the lab's codes. One that only gives a row its outcome or phase stays as it is."""
    cells, free = table.cells.copy(), _free_columns(table.cells, columns)
    for name, meanings in codes.items():
        if name in (*_STATUS, *free):
            meanings = {c: word for c, word in meanings.items() if word.lower() not in STATUS_WORDS}
        cells[name] = translated(cells[name], meanings)
    for name in free:
        cells[name] = plain_values(cells[name], is_answer=name in _ANSWERS)
    return replace(table, cells=cells)


def _quantities(rows: pd.DataFrame, columns: TableColumns) -> dict[str, Quantity]:
    """Return what each column of numbers that an analysis reads holds."""
    kinds: dict[str, Quantity | None] = {
        name: Quantity.ANGLE if unit == DEGREES else Quantity.AMOUNT
        for name, unit in columns.units.items()
    }
    kinds |= dict.fromkeys(TIMES, Quantity.TIME) | {"onset": Quantity.ONSET} | _ANSWERS
    numeric = rows.select_dtypes("number")
    return {name: kind for name, kind in kinds.items() if kind and name in numeric}


def _column(table: Table, name: str, columns: TableColumns, units: dict[str, str]) -> pd.Series:
    if name in columns.units:
        unit = units.get(name, "s")
        return table.numbers(name, columns.units[name] if unit == "s" else unit)
    if columns.design and name in TARGETS:
        return _targets(table, name, columns.design)
    if name not in columns.codes:
        return table.values(name)
    texts, codes = table.cells[name], columns.codes[name]
    meanings = texts.map(comparable_code).map({**codes, **{word: word for word in codes.values()}})
    for row in texts.index[meanings.isna() & (texts != "")][:1]:
        allowed = sorted(codes.values())
        raise table.refusal(
            row,
            name,
            f"but must be {' or '.join(allowed)}. Say what your code means, as in "
            f"{code_setting(name, texts[row], allowed[0])}.",
        )
    return meanings.astype("str")


def _targets(table: Table, column: str, design: Design) -> pd.Series:
    """Return the stimuli that a column's cells name, spelled as in the design."""
    texts = table.cells[column]
    names = {
        # A name such as 8.57 may have been saved with a decimal comma.
        text: design.named(text) or design.named(comparable_code(text).replace(",", "."))
        for text in set(texts) - {""}
    }
    targets = texts.map(names)
    for row in texts.index[targets.isna() & (texts != "")][:1]:
        raise table.refusal(
            row,
            column,
            f"which is neither '{NONE}' nor a stimulus of the design: {listed(design.names)}."
            f"{did_you_mean(texts[row][:60], (*design.names, NONE))} If it is a code, say what it "
            f"means, as in {code_setting(column, texts[row], design.names[0])}.",
        )
    return targets.astype("str")


def exported_targets(rows: pd.DataFrame, design: Design) -> pd.DataFrame:
    """Return an export's rows with the targets as names, also where those look like numbers."""
    for column in (name for name in TARGETS if name in rows):
        names = rows[column].map(design.named, "ignore")
        for unknown in rows[column][names.isna()].dropna()[:1]:
            raise InputError(
                f"The export has the target '{unknown}', which the design lacks. Leave out "
                "--design: an export holds its own."
            )
        rows = rows.assign(**{column: names})
    return rows


def _fill_outcome_and_phase(
    rows: pd.DataFrame,
    given: pd.DataFrame,
    codes: Mapping[str, Meanings],
    columns: TableColumns,
    notes: list[str],
) -> None:
    """Fill in `outcome` and `phase`. A lab's column that says more than these gets a prefix."""
    status = outcome_and_phase(given, codes, _free_columns(given, columns), notes)
    for name in _STATUS:
        if name in rows and (given[name].str.casefold() != status[name]).any():
            rows[f"table_{name}"] = rows.get(f"table_{name}", rows[name])
        rows[name] = status[name]


def _check_ranges(table: Table, rows: pd.DataFrame, columns: TableColumns) -> list[str]:
    notes = []
    for name in [name for name in columns.units if name in rows]:
        values, unit = rows[name].dropna(), columns.units[name]
        wrong, allowed = values != values, ""
        if unit == HZ or name == "duration":
            wrong, allowed = values <= 0, "above 0"
        elif unit == PERCENT:
            wrong, allowed = ~values.between(0, 100), "a percentage"
        elif name == "serial":
            wrong, allowed = (values < 1) | (values % 1 != 0), "a whole number from 1"
        elif unit == DEGREES:
            wrong, allowed = values.abs() > 720, "in degrees"
        table.refuse(wrong, name, f"but must be {allowed}. Correct it.")
        if unit == PERCENT and 0 < values.max() <= 1:
            notes.append(f"'{name}' is never above 1. It was read as a percentage, not a fraction.")
        if unit == DEGREES and values.nunique() > 3 and values.abs().max() <= 9:
            notes.append(
                f"'{name}' is never above {values.abs().max():.3g}, as if it held radians or "
                f"indices. It was read as degrees; codes.{name} translates indices."
            )
    for name, quantity in _quantities(rows, columns).items():
        if quantity is Quantity.RESPONSE_TIME and (usual := rows[name].median()) > 100:
            notes.append(
                f"'{name}' is typically {usual:.0f}, as if it held milliseconds. It was read as "
                "seconds. If that is wrong, divide it by 1000 in the table."
            )
    return notes


def _attempts(rows: pd.DataFrame, probes: bool) -> np.ndarray[tuple[int], np.dtype[np.int64]]:
    """Number the attempts. The rows of one trial's probes are one attempt."""
    begins = np.ones(len(rows), bool)
    if probes and {"trial", "serial"} & set(rows):
        names = [name for name in ("block", "trial") if name in rows]
        ids = rows[names].astype("str").fillna("")
        begins[1:] = (ids != ids.shift()).any(axis=1).to_numpy()[1:]
        if "serial" in rows:
            begins |= (rows["serial"].diff() <= 0).to_numpy()
    return np.cumsum(begins)
