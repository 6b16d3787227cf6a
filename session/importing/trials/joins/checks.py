"""Running the checks of a join: a proven contradiction is refused, and a doubt is a warning."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sidelong.session.errors import InputError
from sidelong.session.importing.recording import SourceMarker, SourceRecording
from sidelong.session.importing.settings import TableSettings
from sidelong.session.importing.trials.joins.codes import CodeCheck, parting_by_codes
from sidelong.session.importing.trials.joins.join import Join
from sidelong.session.importing.trials.joins.offsets import offset_from_markers
from sidelong.session.importing.trials.joins.times import TimeCheck, parting_by_times
from sidelong.session.importing.trials.table import TIMES, TrialTable
from sidelong.session.storage.trials import Outcome


def marker_join(
    table: TrialTable, rows: pd.DataFrame, recording: SourceRecording, marks: Sequence[SourceMarker]
) -> Join:
    """Return the join of rows with markers, in order."""
    given, labels = _given(table, rows)
    return Join(given, labels, recording, np.array([mark.place for mark in marks]), marks)


def onset_join(table: TrialTable, rows: pd.DataFrame, recording: SourceRecording) -> Join:
    """Return the join of rows with the recording at their onsets, which have been placed."""
    given, labels = _given(table, rows)
    onsets_s = rows["onset"].dropna().sort_values(kind="stable")
    places = onsets_s.to_numpy(float) * recording.rate_hz
    return Join(given.loc[onsets_s.index], labels, recording, places)


def _given(table: TrialTable, rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return the lab's own columns with its own codes, and the names of the task's labels."""
    own = [name for name in rows if name.removeprefix("table_") in table.source.cells]
    coded = table.untranslated.drop(columns=list(TIMES), errors="ignore").replace("", None)
    given = rows[own].drop(columns="attempt", errors="ignore").assign(**coded)
    labels = [name for name in table.columns.required if name in given]
    labels = [name for name in labels if name not in (*TIMES, "trial", "serial")]
    return given.where(rows["outcome"] != Outcome.FAULT, axis=0), labels


def check_join(join: Join, table: TrialTable, settings: TableSettings) -> None:
    """Refuse a join that is proven wrong, or add the first doubt to the table's notes."""
    if len(join.places) < 2 or not join.recording.marks:
        return
    codes = CodeCheck(join)
    if join.marks:
        times = TimeCheck(join)
        findings = [*times.findings(codes.agree), *codes.findings(bool(times.fitting))]
    else:
        findings = [*offset_from_markers(join), *codes.findings(times_agree=True)]
    if not findings:
        return
    text, proven = max(findings, key=lambda finding: finding.proven)
    if proven and settings.mismatch == "refuse":
        raise InputError(
            f"{table.source.path} does not fit the markers of {join.recording.path.name}: {text} "
            "To import the rows as they are, --set table.mismatch=warn."
        )
    verb = "does not" if proven else "may not"
    table.notes.append(f"{table.source.path.name} {verb} fit the recording's markers: {text}")


def parting(join: Join) -> str:
    """Say where a table and a different number of markers part, or "" if nothing tells."""
    return parting_by_times(join) or parting_by_codes(join)
