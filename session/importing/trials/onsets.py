"""Finding each row of a trial table in the recording.

An onset that looks wrong is refused, not guessed.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sidelong.session.arrays import Floats
from sidelong.session.design import Design
from sidelong.session.errors import InputError, did_you_mean, listed
from sidelong.session.importing.markers import choose_marks, count_markers, find_marks, mask_hint
from sidelong.session.importing.recording import (
    TIME_ZERO,
    SourceRecording,
)
from sidelong.session.importing.settings import TableSettings, units_per_s
from sidelong.session.importing.trials.joins.checks import (
    check_join,
    marker_join,
    onset_join,
    parting,
)
from sidelong.session.importing.trials.joins.join import Join
from sidelong.session.importing.trials.table import HZ, TrialTable
from sidelong.session.storage.trials import Outcome

LONGEST_TRIAL_S = 100.0
"""A longer duration or cue time is taken for a wrong unit, unless the next trial is later."""


def place_trials(
    table: TrialTable, recording: SourceRecording, markers: Sequence[str], settings: TableSettings
) -> pd.DataFrame:
    """Return the rows with every time in seconds, and `onset` on the session's time axis."""
    rows, rate, stretches = table.rows.copy(), recording.rate_hz, recording.stretches
    for name, unit in table.units.items():
        if name in rows and unit != "s":
            rows[name] = rows[name] / units_per_s(unit, rate)
    if not markers and "onset" not in rows:
        if not find_marks(recording.marks, TIME_ZERO):
            hint = did_you_mean("onset", rows.columns)
            raise InputError(
                f"{table.source.path} has no column 'onset'.{hint} Name it with --set "
                "columns.onset=YOUR_NAME, or take onsets from a marker with --marker NAME. The "
                f"recording's markers: {count_markers(recording.marks)}."
            )
        markers = [TIME_ZERO]
    if markers:
        join = _join_by_marker(table, rows, recording, markers)
        check_join(join, table, settings)
        places = join.places
    else:
        places = _places_by_onset(table, rows, recording)
    outside = (stretches.holding(places) < 0) & (rows["outcome"] == Outcome.COMPLETED).to_numpy()
    past = outside & ((places < 0) | (places >= stretches.end - 0.5))
    if past.all() or (past.any() and not markers and settings.outside == "refuse"):
        raise _outside_error(table, rows, recording, int(past.argmax()), bool(markers))
    if outside.any():
        rows.loc[outside, "outcome"] = Outcome.FAULT.value
        table.notes.append(
            f"Rows {listed(rows.index[outside], 6)} begin where the recording has no samples. They "
            "are kept with the outcome 'fault', and not analysed."
        )
    onsets = np.where(np.isfinite(places), places / rate, np.nan)
    if "onset" in rows and not np.allclose(
        rows["onset"], onsets, rtol=0, atol=0.5 / rate, equal_nan=True
    ):
        rows["source_onset"] = rows["onset"]
    rows["onset"] = onsets
    if not markers:
        check_join(onset_join(table, rows, recording), table, settings)
    if table.columns.design:
        _complete_times(table, rows, table.columns.design)
    _check_times(table, rows[rows["outcome"] == Outcome.COMPLETED], recording)
    return rows


def _join_by_marker(
    table: TrialTable, rows: pd.DataFrame, recording: SourceRecording, markers: Sequence[str]
) -> Join:
    marks = choose_marks(recording, markers)
    within = [mark for mark in marks if mark.place < recording.stretches.end - 0.5]
    join = marker_join(table, rows, recording, within if len(within) == len(rows) else marks)
    if len(join.marks) == len(rows):
        return join
    late = f" ({len(marks) - len(within)} past the data's end)" * (len(within) < len(marks))
    raise InputError(
        f"The marker {' or '.join(map(repr, markers))} occurs {len(marks)} times{late}, but "
        f"{table.source.path} has {len(rows)} rows.{mask_hint(recording, markers)}{parting(join)} "
        "Give the table one row for each, practice and repeats too, or choose another marker: "
        f"{count_markers(recording.marks)}."
    )


def _places_by_onset(table: TrialTable, rows: pd.DataFrame, recording: SourceRecording) -> Floats:
    completed = rows["outcome"] == Outcome.COMPLETED
    empty, repeated = completed & rows["onset"].isna(), completed & rows["onset"].duplicated()
    table.source.refuse(empty, "onset", "but each trial needs it. Fill it in.")
    table.source.refuse(repeated, "onset", "as in an earlier row. Remove or correct one.")
    if _look_like_counts(rows["onset"]):
        table.notes.append(
            "The onsets are whole numbers, minutes apart as seconds. If they are milliseconds or "
            "samples, import again with --set table.onset_unit=ms or samples."
        )
    seconds = rows["onset"].to_numpy(float)
    known, places = np.isfinite(seconds), np.full(len(rows), np.inf)
    places[known] = recording.place_at(seconds[known])
    if recording.clock and known.any():
        drift_ms = np.abs(places / recording.rate_hz - seconds)[np.isfinite(places)] * 1000
        if drift_ms.max(initial=0) > 2000 / recording.rate_hz:
            table.notes.append(
                "Onsets were read as seconds on the clock that stamped the samples. Counted in "
                f"samples they would differ by up to {drift_ms.max():.0f} ms; --marker avoids this."
            )
    return places


def _look_like_counts(onsets: pd.Series) -> bool:
    """Return whether the onsets are whole numbers, too far apart to be seconds."""
    onsets = onsets.dropna().sort_values()
    return bool((onsets % 1 == 0).all() and onsets.diff().median() > 2 * LONGEST_TRIAL_S)


def _outside_error(
    table: TrialTable, rows: pd.DataFrame, recording: SourceRecording, first: int, by_marker: bool
) -> InputError:
    length_s = recording.stretches.lengths.sum() / recording.rate_hz
    if by_marker:
        return InputError(
            f"{recording.path} ends after {length_s:.1f} s, before any of these markers: its data "
            "were cut short. Copy the recording again."
        )
    onsets = rows["onset"]
    suspect = onsets.min() >= 0 and (onsets.max() > 3 * length_s or _look_like_counts(onsets))
    per_s = {unit: units_per_s(unit, recording.rate_hz) for unit in ("ms", "samples")}
    fitting = " or ".join(unit for unit in per_s if onsets.max() <= length_s * per_s[unit])
    remedy = (
        "Check that the table is this recording's and that onsets count from its first sample. "
        "If it was cut short, keep the other rows with --set table.outside=skip."
    )
    if suspect and fitting and table.units["onset"] == "s":
        remedy = (
            f"The onsets look like {fitting.replace('ms', 'milliseconds')}, not seconds. If so, "
            f"--set table.onset_unit={fitting}."
        )
    return table.source.refusal(
        rows.index[first], "onset", f"outside the recording, which lasts {length_s:.1f} s. {remedy}"
    )


def _complete_times(table: TrialTable, rows: pd.DataFrame, design: Design) -> None:
    """Give each trial its duration, and check that each change of target has its time."""
    times = rows.reindex(columns=["duration", "cue_time"]).astype(float)
    rows["duration"] = times["duration"].fillna(design.duration_s or np.nan)
    completed = rows["outcome"] == Outcome.COMPLETED
    for row in rows.index[completed & rows["duration"].isna()][:1]:
        raise InputError(
            f"{table.source.path}, row {row}: the trial has no duration. Give it in a column "
            "'duration', or one for all trials as the design's duration_s (--set duration_s=3)."
        )
    for row in rows.index[completed & (times["cue_time"] >= rows["duration"])][:1]:
        raise table.source.refusal(
            row,
            "cue_time",
            f"but the trial lasts {rows['duration'][row]:g} s. Count it from the trial's onset. If "
            "it is in milliseconds or samples, --set table.time_unit=ms or samples.",
        )
    if "target_before" in rows:
        moves = rows["target_before"].notna() & (rows["target_before"] != rows["target"])
        why = "so the trial needs a cue_time after its onset. Fill it in."
        table.source.refuse(completed & moves & ~(times["cue_time"] >= 0), "target_before", why)


def _check_times(table: TrialTable, rows: pd.DataFrame, recording: SourceRecording) -> None:
    rows = rows.sort_values("onset")
    end_s = recording.stretches.end / recording.rate_hz
    room = rows["onset"].diff().shift(-1).fillna(end_s - rows["onset"])
    for name in (name for name in ("duration", "cue_time") if name in table.units and name in rows):
        if rows[name].dtype.kind not in "if":
            continue
        if name in table.source.cells:
            table.source.refuse(
                rows[name].abs() > np.maximum(room, LONGEST_TRIAL_S),
                name,
                "which is too long for seconds from the trial's onset. If it is in milliseconds or "
                "samples, --set table.time_unit=ms or samples.",
            )
        if (overlapping := rows.index[:-1][(rows[name] > room + 0.05).to_numpy()[:-1]]).size:
            table.notes.append(
                f"In rows {listed(overlapping, 6)}, {name} reaches past the next trial's onset. It "
                "should be seconds from the row's own onset."
            )
    for name in (name for name in rows if table.columns.units.get(name) == HZ):
        too_fast = pd.to_numeric(rows[name], errors="coerce") >= recording.rate_hz / 2
        why = f"which a recording at {recording.rate_hz:g} Hz cannot hold. Correct it."
        table.source.refuse(too_fast, name, why)
