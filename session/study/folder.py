"""A study's folder: who has done what, as the folders say. Nothing else lists the sessions."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property, lru_cache
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock, Timeout

from sidelong.session.config.settings import read_toml, validate
from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.files import locked
from sidelong.session.storage.folder import INFO_FILE, TRIALS_FILE
from sidelong.session.storage.reader import Session
from sidelong.session.storage.trials import Outcome, read_trials
from sidelong.session.study.ids import checked_id, next_id
from sidelong.session.study.layout import (
    PERSON_PREFIX,
    STUDY_FILE,
    numbered_folder,
    numbered_folders,
)
from sidelong.session.study.records import Entries, PersonRecord, read_record, write_record
from sidelong.session.study.settings import FieldValue, StudySettings

_RUN_LOCK, _RUNNING_FILE, _RECORD_LOCK = ".run.lock", ".running", ".record.lock"


@dataclass(frozen=True)
class SessionState:
    """How far one session has come."""

    number: int
    folder: Path
    state: Literal["finished", "unfinished", "running", "damaged"]
    trials: int = 0
    """The number of completed rows of its trial table."""
    completed_attempts: int = 0
    """The number of trials as the participant counts them. A trial may have several rows."""
    task: str = ""
    began: datetime | None = None
    simulated: bool = False
    problem: str = ""
    """Why a damaged session does not open, or that it is in another participant's folder."""


@dataclass(frozen=True)
class Person:
    """One participant of a study, as their folder was when it was read."""

    id: str
    folder: Path
    record: PersonRecord
    sessions: tuple[SessionState, ...] = ()
    running: Path | None = None
    """The folder of the session, practice or rehearsal that is being run. It may not exist yet."""
    problem: str = ""
    """Why the record could not be read. It is then empty."""

    @property
    def unfinished(self) -> SessionState | None:
        """The latest session, if it has begun and is not finished."""
        last = self.sessions[-1] if self.sessions else None
        return last if last and last.state in ("unfinished", "running") else None

    @property
    def next_number(self) -> int:
        """The number of the session to run next: the unfinished one, or else a new one."""
        if self.unfinished:
            return self.unfinished.number
        return self.sessions[-1].number + 1 if self.sessions else 1

    def session_folder(self, number: int) -> Path:
        """Return the folder of a session, which need not exist."""
        return numbered_folder(self.folder, "ses", number)

    def other_folders(self, kind: Literal["practice", "rehearsal"]) -> dict[int, Path]:
        """Return the folders of their practices or rehearsals, by number."""
        return numbered_folders(self.folder, kind)


class Study:
    """A study's folder, which need not exist yet.

    `settings` is read once, so make a new `Study` to see an edit. All else is read on each call.
    """

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = Path(folder)
        if (self.folder / INFO_FILE).exists() or self.folder.is_file():
            what = "a file" if self.folder.is_file() else "a session"
            raise InputError(f"{self.folder} is {what}, not a study. Give the study's folder.")

    @property
    def is_set_up(self) -> bool:
        """Whether the folder has `study.toml`, or the protocol that a study has by default."""
        names = (STUDY_FILE, *StudySettings().protocols)
        return any((self.folder / name).is_file() for name in names)

    @cached_property
    def settings(self) -> StudySettings:
        """The contents of `study.toml`, or the defaults. Raises `InputError` if it is wrong."""
        path = self.folder / STUDY_FILE
        return validate(StudySettings, read_toml(path) if path.exists() else {}, str(path))

    def protocol(self, number: int) -> str:
        """Return the file or the built-in name of the protocol of session `number`."""
        protocols = self.settings.protocols
        return self._file_or_name(protocols[min(number, len(protocols)) - 1])

    @property
    def rig(self) -> str:
        """The rig's file, or the word `simulated`."""
        return self._file_or_name(self.settings.rig)

    def _file_or_name(self, name: str) -> str:
        path = self.folder / name.replace("\\", "/")
        return str(path) if path.is_file() or path.suffix else name

    def ids(self) -> list[str]:
        """Return the participants' ids in the order of their folders, with P2 before P10."""
        folders = (path for path in self.folder.glob(f"{PERSON_PREFIX}*") if path.is_dir())
        names = (path.name.removeprefix(PERSON_PREFIX) for path in folders)
        return sorted(names, key=lambda name: (len(name), name))

    def next_id(self) -> str:
        """Return an id to propose for a new participant."""
        return next_id(self.ids())

    def people(self) -> list[Person]:
        """Read every participant's folder. A session is only read again once it has changed."""
        return [self._read(participant) for participant in self.ids()]

    def person(self, participant: str) -> Person:
        """Read one participant's folder, which need not exist. A doubtful new id is refused."""
        return self._read(checked_id(participant, self.ids()))

    def _read(self, participant: str) -> Person:
        folder = self.folder / f"{PERSON_PREFIX}{participant}"
        running, record, problem = _running(folder), PersonRecord(), ""
        try:
            record = read_record(folder)
        except InputError as error:
            problem = str(error)
        folders = numbered_folders(folder, "ses")
        if (folder / INFO_FILE).exists():  # as `sidelong simulate` writes it
            folders = {1: folder}
        sessions = tuple(_state(number, path, path == running) for number, path in folders.items())
        return Person(participant, folder, record, sessions, running, problem)

    def is_done(self, person: Person) -> bool:
        """Return whether a participant has finished as many sessions as the study plans."""
        finished = sum(session.state == "finished" for session in person.sessions)
        return finished >= len(self.settings.protocols) and not person.unfinished

    def answers(self, person: Person, number: int) -> dict[str, FieldValue]:
        """Return the answers that hold for a session: the participant's, and that session's."""
        return person.record.answers | person.record.session(number).answers

    def unanswered(self, person: Person, number: int) -> list[str]:
        """Return the required fields that have no answer for a session."""
        answers, asked = self.answers(person, number), self.settings.asked
        return [name for name, field in asked.items() if field.required and name not in answers]

    def exclusion(self, person: Person, number: int) -> str:
        """Return why a participant's answers forbid running them, or "" if they do not."""
        answers = self.answers(person, number)
        for name, field in self.settings.asked.items():
            if answers.get(name) in field.excludes:
                return (
                    f"{person.id} is excluded, because the answer to {name} is '{answers[name]}'. "
                    "If that was a mistake, correct the answer."
                )
        return ""

    def enter(
        self,
        participant: str,
        number: int | None = None,
        *,
        answers: Mapping[str, FieldValue] | None = None,
        note: str = "",
        impedances_kohm: Mapping[str, float | None] | None = None,
    ) -> Person:
        """Store answers, a note or impedances. A participant who is new is added to the study.

        Answers are checked against the study's fields, and an empty one removes the earlier one.
        Impedances replace the earlier ones. They, and answers that are asked for each session,
        belong to session `number`, by default the next. A note belongs to that session if `number`
        is given, and otherwise to the participant.
        """
        person, asked = self.person(participant), self.settings.asked
        parsed: dict[str, FieldValue | None] = {}
        for name, typed in (answers or {}).items():
            if name not in asked:
                hint = did_you_mean(name, asked) or f" Add it to {self.folder / STUDY_FILE}."
                raise InputError(f"The study has no field '{name}'.{hint}")
            parsed[name] = asked[name].parse(name, typed) if str(typed).strip() else None
        with locked(person.folder / _RECORD_LOCK, f"{person.id}'s record is being written."):
            tree: dict[str, Any] = read_record(person.folder).model_dump()
            which = number or person.next_number
            session = tree["sessions"].get(which, Entries().model_dump())
            for name, value in parsed.items():
                for entries in (tree, session):
                    entries["answers"].pop(name, None)
                if value is not None:
                    (session if asked[name].each_session else tree)["answers"][name] = value
            if note.strip():
                (session if number else tree)["notes"] += (note.strip(),)
            if impedances_kohm is not None:
                session["impedances_kohm"] = dict(impedances_kohm)
            if any(session.values()) or which in tree["sessions"]:
                tree["sessions"][which] = session
            write_record(person.folder, PersonRecord.model_validate(tree))
        return self._read(person.id)

    @contextmanager
    def running(self, person: Person, folder: Path) -> Iterator[None]:
        """Mark `folder` as being run, and refuse any other run of this participant meanwhile.

        The mark ends with the `with` block, or when this process dies.
        """
        busy = f"{person.id} is being run already, from another window or terminal."
        with locked(person.folder / _RUN_LOCK, busy):
            (person.folder / _RUNNING_FILE).write_text(folder.name, encoding="utf-8")
            try:
                yield
            finally:
                with suppress(OSError):  # without the lock, the file means nothing
                    (person.folder / _RUNNING_FILE).unlink()


def _running(folder: Path) -> Path | None:
    """Return what `Study.running` has marked in a participant's folder, if its process lives."""
    try:
        name = (folder / _RUNNING_FILE).read_text(encoding="utf-8", errors="replace")
        FileLock(folder / _RUN_LOCK).acquire(timeout=0).lock.release()
    except Timeout:
        return folder / name
    except OSError:
        pass
    return None


def _state(number: int, folder: Path, running: bool) -> SessionState:
    try:
        if running:  # its recordings grow all the time, so only the small table is read
            return SessionState(number, folder, "running", *_completed(folder))
        stats = ((path.name, path.stat()) for path in sorted(folder.glob("[!.]*")))
        files = tuple((name, stat.st_size, stat.st_mtime_ns) for name, stat in stats)
        return replace(_stored_state(number, folder.resolve(), files), folder=folder)
    except (InputError, OSError) as error:
        return SessionState(number, folder, "running" if running else "damaged", problem=str(error))


@lru_cache(maxsize=4096)
def _stored_state(number: int, folder: Path, files: object) -> SessionState:
    """Read a session. `files` is only there to make a changed folder miss the cache."""
    session = Session(folder)
    info = session.info
    state: Literal["finished", "unfinished"] = "finished" if session.finished else "unfinished"
    owner, problem = folder if folder.name.startswith(PERSON_PREFIX) else folder.parent, ""
    if owner.name != f"{PERSON_PREFIX}{info.participant}":
        problem = (
            f"{folder} was recorded as participant {info.participant}, and is analysed and "
            f"exported as theirs. Move it, or correct `participant` in its {INFO_FILE}."
        )
    (rows, attempts), facts = _completed(folder), (info.task, info.recorded_on, info.simulated)
    return SessionState(number, folder, state, rows, attempts, *facts, problem)


def _completed(folder: Path) -> tuple[int, int]:
    """Return the numbers of completed rows and attempts."""
    table = read_trials(folder / TRIALS_FILE)
    rows = table[table["outcome"] == Outcome.COMPLETED]
    return len(rows), rows["attempt"].nunique() if "attempt" in rows else len(rows)
