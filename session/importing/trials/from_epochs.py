"""The trial table that comes with epochs, and the design that follows from it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sidelong.session.design import NONE, Design, column_key
from sidelong.session.errors import InputError, listed
from sidelong.session.importing.recording import TIME_ZERO, SourceEpochs, SourceRecording
from sidelong.session.importing.settings import ImportSettings, TableSettings, units_per_s
from sidelong.session.importing.trials.onsets import place_trials
from sidelong.session.importing.trials.presets import STATED_PRESETS
from sidelong.session.importing.trials.stated_design import StatedDesign, table_columns
from sidelong.session.importing.trials.table import TrialTable, interpret_table
from sidelong.session.paper import TASK_CHOICES
from sidelong.session.storage.trials import Outcome
from sidelong.session.tables.table import comparable_name, table_of_data_frame

_SAY_WHICH = (
    f"Say what was shown with --design FILE, or --task {TASK_CHOICES} (in Python, design= or task=)"
)


def epoch_labels(
    source: SourceRecording, stated: StatedDesign, settings: ImportSettings
) -> pd.DataFrame | None:
    """The table that comes with epochs, or None if nothing in them describes their trials.

    It is their metadata, or the fields of EEGLAB's events. Events' names may give the `target`.
    """
    if (epochs := source.epochs) is None:
        return None
    table, design = epochs.table, stated.columns.design
    names = {comparable_name(str(name)) for name in table}
    if design and "target" not in names and "target" not in settings.columns:
        named = [{design.named(tag) for tag in name.split("/")} - {None} for name in epochs.names]
        if all(len(one) == 1 for one in named):
            return table.assign(target=[one.pop() for one in named])
    describes = names & {*map(comparable_name, stated.columns.known)} or settings.columns
    needs_nothing = design and len(design.targets) == 1
    if epochs.is_metadata or describes or needs_nothing:
        return table
    if len(table.columns) and not any(epochs.names):
        if design:
            return table  # its refusal lists the columns
        source.notes.append(
            f"The epochs have the columns {listed(table.columns)}. To use them, say "
            f"which is which, as in --set columns.{stated.columns.required[0]}=YOUR_NAME."
        )
    return None


def joined_labels(source: SourceRecording, labels: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Return a table from the file `path`, with any further columns that the epochs have."""
    assert source.epochs is not None
    own = source.epochs.table.reset_index(drop=True)
    if len(labels) != len(own):
        raise InputError(
            f"{path} describes {len(labels)} trials, but {source.path} has {len(own)} epochs. Give "
            "it one value for each epoch, bad ones too, in the same order."
        )
    taken = {comparable_name(str(name)) for name in labels}
    return labels.join(own[[name for name in own if comparable_name(str(name)) not in taken]])


def with_rejections(rows: pd.DataFrame, source: SourceRecording) -> pd.DataFrame:
    """Give the outcome `rejected` to the trials that begin in an epoch that is marked as bad."""
    if not (source.epochs and source.epochs.rejected and len(rows)):
        return rows
    firsts, lasts = map(source.stretches.place_of, np.transpose(source.epochs.rejected))
    places = np.rint(rows["onset"].to_numpy(float) * source.rate_hz)
    is_bad = np.searchsorted(firsts, places, "right") > np.searchsorted(lasts, places, "left")
    is_bad &= (rows["outcome"] == Outcome.COMPLETED).to_numpy()
    return rows.assign(outcome=rows["outcome"].mask(is_bad, Outcome.REJECTED.value))


def check_onsets(table: TrialTable, source: SourceRecording, settings: TableSettings) -> None:
    """Catch a table whose onsets are those of the recording that the epochs were cut from.

    Onsets count through the epochs laid end to end. Such onsets lie on markers, or equally far
    from the time zero in each epoch.
    """
    if not source.epochs or "onset" not in table.rows:
        return
    per_s = units_per_s(table.units["onset"], source.rate_hz)
    rows = table.rows["onset"].dropna().to_numpy(float) / per_s * source.rate_hz
    zeros = source.epochs.zero_rows
    nearest = np.searchsorted((zeros[:-1] + zeros[1:]) / 2, rows)
    marked = np.rint([mark.place for mark in source.marks])
    on_marks = np.isin(np.rint(source.stretches.place_of(rows)), [marked - 1, marked, marked + 1])
    if on_marks.all() or np.ptp(rows - zeros[nearest]) <= 2:
        return
    if len(rows) % len(zeros) == 0:  # each epoch may hold several trials
        offsets = np.sort(rows).reshape(len(zeros), -1) - zeros[:, None]
        if np.ptp(offsets, axis=0).max() <= 2:
            return
    doubt = (
        f"The onsets in {table.source.path.name} do not fit the epochs of {source.path.name}, "
        "which are laid end to end. If they are times in the recording that the epochs were cut "
        f'from, give the table a row for each epoch, and import with --marker "{TIME_ZERO}".'
    )
    if len(rows) == len(zeros) > len({*nearest}) and settings.mismatch == "refuse":
        raise InputError(doubt)
    source.notes.append(doubt)


def epoch_rows(
    source: SourceRecording,
    labels: pd.DataFrame,
    markers: Sequence[str],
    stated: StatedDesign,
    settings: ImportSettings,
    path: Path | None = None,
) -> pd.DataFrame:
    """Return a row for each epoch, whose onset is its time zero unless `markers` are named.

    The lab's own `onset` becomes `table_onset`, and MNE's `selection` is added as a column. `path`
    is the file of the `labels`, if they are not the recording's.
    """
    epochs, optional = source.epochs, stated.optional_columns()
    assert epochs is not None
    if not (markers or epochs.window_s[0] <= 0 < epochs.window_s[1]):
        raise InputError(
            f"The epochs of {source.path} run from {epochs.window_s[0]:g} to "
            f"{epochs.window_s[1]:g} s, but their time zero is taken as the trial's onset. Cut "
            "epochs that include it, or move it to their start: with --set matlab.start_s=0 for a "
            "MATLAB file, or with MNE's shift_time(0, relative=False)."
        )
    labels = labels.reset_index(drop=True).rename(columns=str)
    onsets = {name: "table_onset" for name in labels if comparable_name(name) == "onset"}
    labels = labels.rename(columns=onsets).assign(onset=epochs.zero_rows / source.rate_hz)
    if "selection" not in labels:
        labels["selection"] = epochs.selection
    expected = [*settings.columns.values(), *stated.columns.distinct]
    cells = replace(table_of_data_frame(labels, expected), path=path or source.path)
    table = interpret_table(cells, table_columns(stated), settings, [*optional, "duration"])
    table.units["onset"] = "s"
    if table.columns.design or ("duration" in table.columns.required and not optional):
        _fit_durations(table, epochs, source.rate_hz)
    rows = place_trials(table, source, markers, settings.table)
    source.notes += table.notes
    return rows.drop(columns="source_onset", errors="ignore")


def _fit_durations(table: TrialTable, epochs: SourceEpochs, rate_hz: float) -> None:
    """Let a trial last until its epoch's end, unless it is known to be shorter."""
    per_s = units_per_s(table.units["duration"], rate_hz)
    ends_s = epochs.window_s[1] if epochs.ends_s is None else epochs.ends_s[table.rows.index - 1]
    end_s, design = pd.Series(ends_s, table.rows.index), table.columns.design
    given_s = table.rows.reindex(columns=["duration"])["duration"].astype(float) / per_s
    lengths_s = given_s.fillna((design and design.duration_s) or end_s)
    if (longer := lengths_s > end_s + 1.5 / rate_hz).any():
        table.rows["table_duration"] = given_s * per_s
        table.notes.append(
            f"{longer.sum()} trials last longer than their epochs (up to {lengths_s.max():g} s), "
            f"and are read until those end, at {end_s[longer].max():.4g} s."
        )
    table.rows["duration"] = lengths_s.mask(longer, end_s) * per_s


def task_or_design(tables: Sequence[pd.DataFrame]) -> tuple[str | None, Design | None]:
    """The paper's task whose columns all these tables have, or else a design of their targets."""
    if any(table.empty for table in tables):
        raise InputError(
            "Some of these epochs have no metadata, so nothing says what their trials showed. Give "
            "them metadata with a column 'target', or a design whose stimuli are named like their "
            f"events. {_SAY_WHICH}."
        )
    keyed = [one.rename(columns=str).rename(columns=column_key) for one in tables]
    names = set.intersection(*(set(table) for table in keyed))
    needs = {task: kind.columns.for_table(names).required for task, kind in STATED_PRESETS.items()}
    tasks = [task for task, needed in needs.items() if {*needed} - {"duration"} <= names]
    # A frequency alone says less than a target's name does.
    if len(tasks) == 1 and not ("target" in names and "attended_hz" in needs[tasks[0]]):
        return tasks[0], None
    if len(tasks) > 1 or "target" not in names:
        why = f"fits {' and '.join(tasks)}" if tasks else "has no column 'target' or 'attended_hz'"
        raise InputError(
            f"The epochs' metadata {why}. Their columns: {listed(sorted(names), 30) or 'none'}. "
            f"{_SAY_WHICH}."
        )
    return None, _design_of_targets(pd.concat(keyed, ignore_index=True))


def _design_of_targets(table: pd.DataFrame) -> Design:
    """A stimulus for each target. Its tag is that of the first row that gives one."""
    cells = table.filter(["target", "target_before"]).map(_name, na_action="ignore")
    names = {column_key(name): name for name in cells.melt()["value"].dropna().sort_values()}
    stimuli: dict[str, dict[str, float]] = {}
    for key, name in names.items():
        if key in (NONE, ""):
            continue
        own = table.reindex(columns=[f"{key}_hz", f"{key}_phase_deg", "attended_hz"])
        hz, phase_deg, attended_hz = (pd.to_numeric(own[one], errors="coerce") for one in own)
        if hz.isna().all() and len(rates := attended_hz[cells["target"] == name].dropna()):
            if rates.nunique() > 1:
                raise InputError(
                    f"'{name}' has several values of attended_hz. Give each stimulus's frequency "
                    f"in every trial, in columns such as {key}_hz."
                )
            hz = rates
        tag = {"hz": hz[hz > 0], "phase_deg": phase_deg.dropna()} if (hz > 0).any() else {}
        stimuli[name] = {one: float(values.iloc[0]) for one, values in tag.items() if len(values)}
    try:
        return Design.from_dict({"stimuli": stimuli})
    except InputError as error:
        raise InputError(f"No design follows from the metadata. {error} {_SAY_WHICH}.") from None


def _name(cell: object) -> str:
    """A target's name. A column with an empty cell holds the number 1 as 1.0."""
    return f"{cell:.12g}" if isinstance(cell, float | np.floating) else str(cell).strip()
