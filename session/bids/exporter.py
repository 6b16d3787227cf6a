"""`sidelong export`: sessions as a new BIDS dataset."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from sidelong.session.bids import dataset
from sidelong.session.bids.dataset import write_gzipped, write_json
from sidelong.session.bids.events import write_events
from sidelong.session.bids.gaze import write_gaze
from sidelong.session.bids.people import (
    ExportedSession,
    StudyEntries,
    write_impedances,
    write_people,
)
from sidelong.session.bids.without_eeg import SessionWithoutEeg
from sidelong.session.errors import InputError, listed
from sidelong.session.files import staging_folder
from sidelong.session.messages import Event
from sidelong.session.participant_ids import doubtful_ids
from sidelong.session.storage.duplicates import find_repeats
from sidelong.session.storage.folder import SessionInfo
from sidelong.session.storage.reader import Session, SessionLike, as_sessions
from sidelong.session.study.layout import session_folders, session_number
from sidelong.session.tables.table import write_table

BIDS_VERSION = "1.11.0"
"""The first version of BIDS that has eye tracking. mne-bids still declares 1.9."""

_UNREFERENCED = "None. Each electrode was recorded against the amplifier's ground: re-reference."
_NOT_EXPORTED = (Event.NOTE, Event.IMPORTED, Event.BAD_CHANNEL, Event.RECORDING, Event.HEALTH)
"""These markers are not exported. A note may name a person, so only a study's are exported, where
they are easy to check. The others are stored elsewhere in the dataset or hold no data."""


@dataclass
class _ExportOptions:
    shift_days: int
    reference: str
    notes: list[str]


def export_bids(
    sessions: SessionLike | Iterable[SessionLike],
    folder: str | Path,
    *,
    shift_days: int = 0,
    reference: str = "",
    name: str = "",
    authors: Sequence[str] = (),
    notes: bool = True,
) -> list[str]:
    """Write sessions as a new BIDS dataset, whole or not at all, as `sidelong export` does.

    Parameters
    ----------
    sessions : str, Path, Session, or several of them
        The sessions, or a study. Several of one participant become their BIDS sessions.
    folder : str or Path
        The dataset's folder. It must not exist, or be empty.
    shift_days : int
        Move every date this many days back, and leave out the columns that hold dates.
    reference : str
        The EEG reference of imported recordings whose reference is unknown.
    name : str
        The dataset's name. By default it names the tasks.
    authors : sequence of str
        The dataset's authors.
    notes : bool
        Whether a study's notes are exported, beside its fields and impedances.

    Returns
    -------
    list of str
        What to check before publishing the dataset.

    Examples
    --------
    >>> import sidelong
    >>> from pathlib import Path
    >>> sidelong.export_bids("sessions/sub-01", "dataset", authors=["A. Student"])
    []
    >>> [path.name for path in Path("dataset").rglob("*.vhdr")]
    ['sub-01_task-flicker_eeg.vhdr']
    """
    from mne_bids import BIDSPath

    given = [sessions] if isinstance(sessions, SessionLike) else sessions
    opened = as_sessions(each for one in given for each in _sessions_of(one))
    folder, options = Path(folder), _ExportOptions(shift_days, reference, [])
    opened = _with_data(opened, options.notes)
    _check(opened, folder)
    _check_subjects(opened)
    options.notes += doubtful_ids({session.folder: session.info for session in opened})
    options.notes += [f"{one.finding}. Both were exported." for one in find_repeats(opened)]
    exported = _arranged(opened)
    with staging_folder(folder) as root:
        for one in exported:
            task = dataset.label(one.session.info.task) or "attention"
            _write_session(one, BIDSPath(one.subject, one.visit, task, root=root), options)
        options.notes += write_people(root, exported, notes, bool(shift_days))
        _write_description(root, [session.info for session in opened], name, authors, shift_days)
    return list(dict.fromkeys(options.notes))


def _sessions_of(given: SessionLike) -> Sequence[SessionLike]:
    return session_folders([given]) if isinstance(given, str | Path) else [given]


def _with_data(sessions: list[Session], notes: list[str]) -> list[Session]:
    """Leave out a study's sessions that ended before anything was recorded, and say so."""
    empty = [one for one in sessions if session_number(one.folder) and _is_empty(one)]
    notes += [f"{one.folder} holds neither EEG nor trials, and was left out." for one in empty]
    return [one for one in sessions if one not in empty] or sessions


def _is_empty(session: Session) -> bool:
    return not session.n_samples and session.trials.empty


def _arranged(sessions: list[Session]) -> list[ExportedSession]:
    """Label the sessions. They keep a study's numbers, and others are numbered by date."""
    ordered = sorted(sessions, key=_subject_and_date)
    subjects, entries = [*map(_subject, ordered)], [*map(StudyEntries.of, ordered)]
    numbers = [each.number for each in entries]
    has_visits = any(numbers) or len(set(subjects)) < len(subjects)
    if not all(numbers) or len(set(zip(subjects, numbers, strict=True))) < len(numbers):
        numbers = [subjects[: at + 1].count(subject) for at, subject in enumerate(subjects)]
    visits = [f"{number:02d}" if has_visits else None for number in numbers]
    return [*map(ExportedSession, ordered, entries, subjects, visits)]


def _describe_task(info: SessionInfo) -> str:
    if info.design.task_description:
        return info.design.task_description
    names = listed(info.design.names, 8)
    return f"In each trial, at most one of these stimuli is to be attended: {names}."


def _subject(session: Session) -> str:
    return dataset.label(session.info.participant)[:64]


def _subject_and_date(session: Session) -> tuple[str, datetime]:
    return _subject(session), session.info.recorded_on or session.info.created


def _check(sessions: list[Session], folder: Path) -> None:
    places = [session.folder.resolve() for session in sessions]
    if not places:
        raise InputError("There is no session to export. Name at least one.")
    for session, place in zip(sessions, places, strict=True):
        if places.count(place) > 1:
            raise InputError(f"{session.folder} is named twice. Name it once.")
        if folder.resolve().is_relative_to(place):
            raise InputError(f"{folder} is inside {session.folder}. Choose a folder outside it.")
        if _is_empty(session):
            raise InputError(f"{session.folder} holds neither EEG nor trials. Leave it out.")
        if session.n_samples and not session.layout.named("eeg"):
            raise InputError(
                f"{session.folder} cannot be exported as EEG, because none of its channels "
                f"({listed(session.layout.labels, 8)}) counts as EEG. Import its recording again, "
                "and name the EEG channels in eeg.eeg_channels."
            )


def _check_subjects(sessions: list[Session]) -> None:
    owners: dict[str, str] = {}
    for session in sessions:
        participant = session.info.participant
        if not (label := _subject(session)):
            raise InputError(
                f"BIDS needs letters from A to Z or digits in an id, and {participant!r} has none. "
                f"Change it in {session.folder / 'session.json'}."
            )
        # Without case, since Windows and macOS would put both in one folder.
        if (other := owners.setdefault(label.lower(), participant)) != participant:
            raise InputError(
                f"The participants {other!r} and {participant!r} would both be sub-{label}. Change "
                f"one in {session.folder / 'session.json'}."
            )


def _write_session(exported: ExportedSession, target: Any, options: _ExportOptions) -> None:
    session = exported.session
    session = session if session.n_samples else SessionWithoutEeg(session)
    info, rows = session.info, session.trials.drop(columns="onset_lsl", errors="ignore")
    if options.shift_days:
        dated = [name for name in rows if rows[name].astype("str").str.contains(dataset.DATE).any()]
        rows = rows.drop(columns=dated)
        options.notes += [f"The column '{name}' holds dates, and was left out." for name in dated]
    if any(warning.startswith(dataset.ASSUMED) for warning in info.warnings):
        options.notes.append(
            f"Part of the design of {session.folder} was assumed when it was imported, and is "
            "exported so. `sidelong info` names the values."
        )
    if further := session.design.markers.record if not info.source else ():
        options.notes.append(f"The streams {', '.join(further)} of {session.folder} were left out.")
    about: dict[str, Any] = {"TaskName": info.task, "TaskDescription": _describe_task(info)}
    about |= {"Simulated": True} if info.simulated else {}
    if info.rehearsal:
        about["Rehearsal"] = True
        options.notes.append(f"{session.folder} is a rehearsal, whose timing is not reliable.")
    date = _shifted_date(session, options.shift_days)
    if session.n_samples:
        path = _write_with_eeg(exported, target, date, options)
    else:
        path = _write_without_eeg(session, rows, target, date)
    write_json(path.with_suffix(".json"), about)
    events = dataset.file_beside(path, "events.tsv")
    columns = write_events(session, rows, events, write_gaze(session, path, options.notes))
    _write_sourcedata(session, target.root, path, columns, options)


def _write_without_eeg(
    session: Session, rows: pd.DataFrame, target: Any, date: datetime | None
) -> Path:
    path: Path = target.update(datatype="beh", suffix="beh", extension=".tsv").mkdir().fpath
    write_events(session, rows, path, {})
    scans = path.parents[1] / f"{path.name.partition('_task-')[0]}_scans.tsv"
    time = date and f"{date:%Y-%m-%dT%H:%M:%S.%fZ}"
    write_table(scans, pd.DataFrame({"filename": [f"beh/{path.name}"], "acq_time": [time]}))
    return path


def _write_with_eeg(
    exported: ExportedSession, target: Any, date: datetime | None, options: _ExportOptions
) -> Path:
    from sidelong.session.bids.eeg import write_eeg

    session = exported.session
    path = write_eeg(session, target.update(datatype="eeg"), date)
    write_json(path.with_suffix(".json"), _eeg_metadata(session, options))
    if impedances := exported.entries.session.impedances_kohm:
        write_impedances(path, impedances)
        known = {label.casefold() for label in (*session.layout.labels, "Gnd", "Ref")}
        if others := [name for name in impedances if name.casefold() not in known]:
            options.notes.append(
                f"{session.folder} has impedances of {listed(others)}, but no such channels."
            )
    return path


def _shifted_date(session: Session, days: int) -> datetime | None:
    if (date := session.info.recorded_on) is None:
        return None
    if not 0 <= days < (date.year - 1902) * 365:
        raise InputError(f"Dates cannot move {days} days back. Give from 1 to 36500 days.")
    return date - timedelta(days)


def _eeg_metadata(session: Session, options: _ExportOptions) -> dict[str, Any]:
    reference = session.info.eeg_settings.reference
    if reference == "unknown" and not options.reference:
        options.notes.append(
            f"The reference of {session.folder} is unknown. State it with --reference TEXT."
        )
    wordings = {"none": _UNREFERENCED, "unknown": options.reference or reference}
    maker = session.eeg_spec.desc.get("acquisition/manufacturer") if session.eeg_spec else None
    return {
        "EEGReference": wordings.get(reference, reference),
        "RecordingType": "discontinuous" if session.gaps else "continuous",
        # mne-bids names the maker of the file format.
        "Manufacturer": maker if maker and not session.info.simulated else "n/a",
    }


def _write_sourcedata(
    session: Session, root: Path, path: Path, columns: dict[str, str], options: _ExportOptions
) -> None:
    """Write what the analyses need and BIDS has no place for: settings, markers and flips."""
    fields = {"participant", "task", "paradigm", "simulated", "seed", "protocol", "rig", "design"}
    info = session.info.model_dump(mode="json", include={*fields, "rehearsal"})
    info["warnings"] = session.warnings
    info["rig"].pop("network", None)
    if options.shift_days:
        info["warnings"] = [dataset.DATE.sub("(date)", text) for text in info["warnings"]]
    record = dataset.sourcedata_file(root, path, dataset.SESSION)
    record.parent.mkdir(parents=True, exist_ok=True)
    facts = {"format_version": dataset.FORMAT_VERSION, "session": info, "columns": columns}
    write_json(record, facts | {"history": session.info.source.get("history", {})})
    markers = [(m.time, m.encode()) for m in session.markers if m.event not in _NOT_EXPORTED]
    marker_table = pd.DataFrame(markers, columns=["time", "marker"])
    for name, table in (dataset.MARKERS, marker_table), (dataset.FLIPS, session.flips()):
        write_gzipped(dataset.sourcedata_file(root, path, name), table.dropna(subset="time"))


def _write_description(
    root: Path, infos: list[SessionInfo], name: str, authors: Sequence[str], shift_days: int
) -> None:
    simulated = [info.simulated for info in infos]
    title = name or f"Covert attention: {', '.join(sorted({info.task for info in infos}))}"
    title += " (simulated)" * all(simulated)
    description = {
        "Name": title,
        "BIDSVersion": BIDS_VERSION,
        "DatasetType": "raw",
        "Authors": [authors] if isinstance(authors, str) else list(authors),
        "GeneratedBy": [
            {"Name": "Sidelong", "Version": metadata.version("sidelong")},
            {"Name": "MNE-BIDS", "Version": metadata.version("mne-bids")},
        ],
    }
    write_json(root / "dataset_description.json", description)
    paragraphs = [
        title,
        *sorted({f"{info.task}: {_describe_task(info)}" for info in infos}),
        "Some or all of these data are simulated: see participants.tsv." * any(simulated),
        "Dates were shifted back, all by the same number of days." * bool(shift_days),
        "Events hold every attempt; those to analyse have the outcome 'completed' and the phase "
        "'main' or 'calibration'. The EEG was neither filtered nor re-referenced for this export. "
        "Where none was recorded, it is a straight line, marked by a BAD_ACQ_SKIP event.",
        "sourcedata/sidelong holds each session's design, settings, markers and the time of every "
        "frame, in seconds from its first EEG sample or, without EEG, from its first frame.",
    ]
    text = "\n\n".join(filter(None, paragraphs)) + "\n"
    (root / "README").write_text(text, encoding="utf-8", newline="")
