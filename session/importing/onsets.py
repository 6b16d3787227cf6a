"""Finding each trial in the recording: from a trial table, or from the design's `[markers]`.

An onset that looks wrong is refused, not guessed.
"""

import re
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from sidelong.session.arrays import Floats
from sidelong.session.config.marker_map import MarkerMap
from sidelong.session.design import Design
from sidelong.session.errors import InputError, did_you_mean, listed
from sidelong.session.importing.recording import (
    MAX_EVENTS,
    TIME_ZERO,
    SourceMarker,
    SourceRecording,
)
from sidelong.session.importing.settings import TableSettings
from sidelong.session.importing.trial_table import HZ, TrialTable
from sidelong.session.lab_markers.trials import find_trials
from sidelong.session.storage.channels import channel_kind
from sidelong.session.storage.trials import Outcome

LONGEST_TRIAL_S = 100.0
"""A longer duration or cue time is taken for a wrong unit, unless the next trial is later."""
_MAX_QUOTED_CHARS = 120


def trigger_marks(recording: SourceRecording, mask: int) -> list[SourceMarker]:
    """Return a marker wherever a trigger channel changes to a code, also from another code."""
    channels, marks = recording.channels, list[SourceMarker]()
    columns = [i for i, each in enumerate(channels) if channel_kind(each.label, each) == "trigger"]
    last = None
    for places, block in recording.placed_blocks() if columns else ():
        finite = np.clip(np.nan_to_num(block[:, columns]), -(2**31), 2**31)
        values = np.rint(finite).astype(np.int64)
        codes = np.where(values == -1, 0, values & mask)  # the actiCHamp's -1 means unchanged
        # A code that is there from the first sample is the port's resting state, unless it ends.
        resting = np.where((codes[:64] == codes[0]).all(axis=0), codes[0], 0)
        before = np.vstack([resting if last is None else last, codes[:-1]])
        rows, which = np.nonzero((codes != before) & (codes > 0))
        if len(marks) + len(rows) > MAX_EVENTS:
            raise InputError(
                f"The trigger channel of {recording.path} changes more often than the limit of "
                f"{MAX_EVENTS:,}. If it holds no codes, list it in eeg.aux_channels."
            )
        marks += [
            SourceMarker(float(places[row]), str(codes[row, i]), channels[columns[i]].label)
            for row, i in zip(rows, which, strict=True)
        ]
        last = codes[-1]
    return marks


def code_of(name: str) -> str:
    """Return the number in a marker such as `S  1` or `s10`, or "" if it is not of that kind."""
    found = re.fullmatch(r"[A-Za-z]?\s*0*(\d{1,9})", name.strip())
    return found[1] if found else ""


def find_marks(marks: Sequence[SourceMarker], wanted: str) -> list[SourceMarker]:
    """Return the markers with this name. If none has it exactly, try ever looser matches."""

    def squashed(text: str) -> str:
        return "".join(text.casefold().split())

    tests: list[Callable[[str], bool]] = [
        lambda text: text == wanted,
        lambda text: squashed(text) == squashed(wanted),
        lambda text: wanted.isdecimal() and code_of(text) == code_of(wanted) != "",
        lambda text: "*" in wanted and fnmatchcase(text, wanted.replace("[", "[[]")),
    ]
    kinds = sorted({(mark.kind, mark.name) for mark in marks})
    for test in tests:
        if found := {(kind, name) for kind, name in kinds if test(name) or test(f"{kind}/{name}")}:
            if len(found) > 1 and "*" not in wanted:
                options = " or ".join(repr(f"{kind}/{name}") for kind, name in sorted(found))
                raise InputError(f"The marker '{wanted}' could be {options}. Give it in full.")
            return [mark for mark in marks if (mark.kind, mark.name) in found]
    return []


def count_markers(marks: Sequence[SourceMarker]) -> str:
    """List the commonest markers with their counts, for a message.

    Long markers that differ only in their numbers, as JSON does, are counted together.
    """
    kinds: dict[str, list[str]] = {}
    for text in (mark.text[:_MAX_QUOTED_CHARS] for mark in marks):
        kind = text if len(text) <= 40 else re.sub(r"[\d.]+", "", text)[:60]
        kinds.setdefault(kind, []).append(text)
    commonest = sorted(kinds.values(), key=len, reverse=True)
    return listed((f"{texts[0]!r} ({len(texts)})" for texts in commonest), 20, 200) or "none"


def place_trials(
    table: TrialTable, recording: SourceRecording, markers: Sequence[str], settings: TableSettings
) -> pd.DataFrame:
    """Return the rows with every time in seconds, and `onset` on the session's time axis."""
    rows, rate, stretches = table.rows.copy(), recording.rate_hz, recording.stretches
    for name, unit in table.units.items():
        if name in rows and unit != "s":
            rows[name] = rows[name] / (1000 if unit == "ms" else rate)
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
        places = _places_by_marker(table, recording, markers)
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
    if "onset" in rows and not np.allclose(rows["onset"], onsets, rtol=0, atol=0.5 / rate):
        rows["source_onset"] = rows["onset"]
    rows["onset"] = onsets
    if table.columns.design:
        _complete_times(table, rows, table.columns.design)
    _check_times(table, rows[rows["outcome"] == Outcome.COMPLETED], recording)
    return rows


def _places_by_marker(
    table: TrialTable, recording: SourceRecording, markers: Sequence[str]
) -> Floats:
    chosen: dict[int, SourceMarker] = {}
    for given in markers:
        for name in [given] if find_marks(recording.marks, given) else given.split(","):
            if not (found := find_marks(recording.marks, name.strip())):
                hint = did_you_mean(name, {mark.name for mark in recording.marks[:10_000]})
                raise InputError(
                    f"{recording.path} has no marker '{name}'.{hint} Its markers: "
                    f"{count_markers(recording.marks)}."
                )
            chosen |= {id(mark): mark for mark in found}
    places = np.sort([mark.place for mark in chosen.values()])
    within = places[places < recording.stretches.end - 0.5]
    for candidate in (places, within):
        if len(candidate) == len(table.rows):
            return candidate
    late = f" ({len(places) - len(within)} past the data's end)" * (len(within) < len(places))
    raise InputError(
        f"The marker {' or '.join(map(repr, markers))} occurs {len(places)} times{late}, but "
        f"{table.source.path} has {len(table.rows)} rows. Give the table one row for each, "
        f"practice and repeats too, or choose another marker: {count_markers(recording.marks)}."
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
    per_s = {"ms": 1000, "samples": recording.rate_hz}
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


def rows_from_markers(recording: SourceRecording, design: Design) -> pd.DataFrame:
    """Return a row for each trial that the design's `[markers]` find in a recording.

    Onsets are on the session's time axis. Warnings are added to the recording's notes.
    """
    marks, rate = _markers_of_source(recording, design.markers), recording.rate_hz
    found, warnings = find_trials(design, ((mark.place / rate, mark.text) for mark in marks))
    rows = pd.DataFrame(found, range(1, len(found) + 1))
    if not found or not (completed := rows["outcome"] == Outcome.COMPLETED).any():
        faults = f" whole: each has {listed(rows['fault'].unique())}" if found else ""
        raise InputError(
            f"The design's [markers] find no trial in {recording.path}{faults}. Change the "
            f"patterns to fit its markers: {count_markers(marks)}."
        )
    outside = completed & (recording.stretches.holding(rows["onset"].to_numpy(float) * rate) < 0)
    if outside.any():
        rows.loc[outside, ["outcome", "fault"]] = Outcome.FAULT.value, "no EEG at the onset"
        warnings.append(
            f"Trials {listed(rows.index[outside], 6)} begin where the recording has no samples. "
            "They are kept with the outcome 'fault', and not analysed."
        )
    if not design.markers.target:
        warnings.append(
            "The design's [markers] have no pattern for the target, so no trial can be trained on "
            "or scored. Add one, such as target = '^cue/(.+)'."
        )
    recording.notes += warnings
    faults = rows["fault"].replace("", np.nan)
    rows = rows.assign(attempt=rows.index, trial=rows.index, phase="main", fault=faults)
    return rows if faults.notna().any() else rows.drop(columns="fault")


def _markers_of_source(recording: SourceRecording, markers: MarkerMap) -> list[SourceMarker]:
    """Return the markers of the stream or channel that the design names.

    Only an XDF file keeps streams apart. So a design that was written for `listen` also fits the
    file that the amplifier's own program saved.
    """
    wanted, marks = markers.stream or markers.channel, recording.marks
    own = [mark for mark in marks if mark.kind == wanted]
    own = own or [mark for mark in marks if mark.kind.casefold() == wanted.casefold()]
    if wanted and own:
        return own
    if wanted and recording.path.suffix.lower() == ".xdf":
        setting, sources = "stream" if markers.stream else "channel", {mark.kind for mark in marks}
        raise InputError(
            f"{recording.path} has no markers from '{wanted}'.{did_you_mean(wanted, sources)} It "
            f"has markers from: {listed(sorted(sources)) or 'nowhere'}. Correct markers.{setting}."
        )
    if markers.channel:  # BrainVision Recorder saves the trigger 12 as the stimulus `S 12`
        return [
            mark._replace(name=code_of(mark.name) or mark.name) if mark.kind == "Stimulus" else mark
            for mark in marks
        ]
    return marks
