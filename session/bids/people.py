"""The tables of participants and sessions, and the impedances: what was entered in a study."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from sidelong.session.bids.dataset import DATE, write_json
from sidelong.session.messages import Event
from sidelong.session.storage.reader import Session
from sidelong.session.study import Entries, Study, StudyField
from sidelong.session.study.layout import session_number
from sidelong.session.study.records import read_record
from sidelong.session.tables.table import write_table

_MEANINGS = {
    "simulated": "Whether any device was simulated. Such data say nothing about people.",
    "notes": "The experimenter's notes, with | between them.",
}
_UNITS = {"years": "year"}
"""BIDS's names of units, where they differ."""


@dataclass(frozen=True)
class StudyEntries:
    """What was entered about a session and its participant. Outside a study it is all empty."""

    number: int | None
    """The session's number in its study."""
    person: Entries
    session: Entries
    fields: Mapping[str, StudyField]

    @classmethod
    def of(cls, session: Session) -> "StudyEntries":
        """Read the entries. The session's notes include those that were typed during it."""
        folder = session.folder.resolve()
        if (number := session_number(folder)) is None:
            return cls(None, Entries(), Entries(), {})
        record = read_record(folder.parent)
        typed = (str(m.fields.get("text")) for m in session.markers if m.event == Event.NOTE)
        own = record.session(number)
        own = own.model_copy(update={"notes": (*own.notes, *typed)})
        return cls(number, record, own, Study(folder.parents[1]).settings.asked)


@dataclass(frozen=True)
class ExportedSession:
    """A session, and where it is in the dataset."""

    session: Session
    entries: StudyEntries
    subject: str
    visit: str | None
    """Its BIDS session label, or None if the dataset has no sessions."""


def write_people(
    root: Path, exported: Sequence[ExportedSession], notes: bool, hide_dates: bool
) -> list[str]:
    """Write participants.tsv and each participant's sessions.tsv, and return what to check."""
    fields = {name: field for one in exported for name, field in one.entries.fields.items()}

    def cells(entries: Entries) -> dict[str, Any]:
        text = " | ".join(entries.notes) if notes else ""
        values = {**entries.answers, **({"notes": text} if text else {})}
        return {
            name: DATE.sub("(date)", value) if hide_dates and isinstance(value, str) else value
            for name, value in values.items()
        }

    people, has_notes = [], False
    for subject in dict.fromkeys(one.subject for one in exported):
        own = [one for one in exported if one.subject == subject]
        row: dict[str, Any] = {"participant_id": f"sub-{subject}"}
        row["simulated"] = any(one.session.info.simulated for one in own)
        for one in own:
            row |= cells(one.entries.person)
        people.append(row)
        visits = [{"session_id": f"ses-{one.visit}", **cells(one.entries.session)} for one in own]
        if any(len(visit) > 1 for visit in visits):
            _write_described(
                root / f"sub-{subject}" / f"sub-{subject}_sessions.tsv", visits, fields
            )
        has_notes |= any("notes" in each for each in (row, *visits))
    _write_described(root / "participants.tsv", people, fields)
    check = "The notes are in participants.tsv and the sessions.tsv files. Check that they name "
    return [f"{check}nobody, or export with --no-notes."] * has_notes


def _write_described(
    path: Path, rows: Sequence[Mapping[str, Any]], fields: Mapping[str, StudyField]
) -> None:
    """Write a table whose first column is an id, and a sidecar that describes the others."""
    table = pd.DataFrame(rows, dtype=object)
    write_table(path, table)
    path.with_suffix(".json").unlink(missing_ok=True)
    columns = {name: _description(name, fields.get(name)) for name in table.columns[1:]}
    write_json(path.with_suffix(".json"), columns)


def _description(name: str, field: StudyField | None) -> dict[str, Any]:
    if field is None:
        return {"Description": _MEANINGS.get(name, "An answer to a question no longer asked.")}
    described: dict[str, Any] = {"Description": field.question}
    if field.unit:
        described["Units"] = _UNITS.get(field.unit, field.unit)
    if field.choices:
        described["Levels"] = {choice: choice for choice in field.choices}
    return described


def write_impedances(header: Path, impedances_kohm: Mapping[str, float | None]) -> None:
    """Write electrodes.tsv beside a recording's header. BIDS also wants places, which are n/a."""
    stem = re.sub(r"_task-.*", "", header.name)
    table = pd.DataFrame({"name": list(impedances_kohm), "x": None, "y": None, "z": None})
    table["impedance"] = pd.Series(list(impedances_kohm.values()), dtype=object)
    write_table(header.with_name(f"{stem}_electrodes.tsv"), table)
    meaning = "Before the session. It is n/a where it was beyond the amplifier's range."
    columns = {"impedance": {"Description": meaning, "Units": "kOhm"}}
    write_json(header.with_name(f"{stem}_electrodes.json"), columns)
    system = {
        "EEGCoordinateSystem": "Other",
        "EEGCoordinateUnits": "n/a",
        "EEGCoordinateSystemDescription": "The electrodes' places were not measured.",
    }
    write_json(header.with_name(f"{stem}_coordsystem.json"), system)
