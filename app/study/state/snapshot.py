"""A study as its folders were at one moment: its files, its participants and its jobs."""

import re
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Literal, NamedTuple

from sidelong.experiment.languages import Words
from sidelong.experiment.languages.files import FOLDER as LANGUAGES_FOLDER
from sidelong.experiment.setup import resolve
from sidelong.session.config.rig import load_rig
from sidelong.session.errors import SidelongError
from sidelong.session.messages import Event, PracticeVerdict, read_message
from sidelong.session.storage.folder import LOG_FILE, TRIALS_FILE
from sidelong.session.storage.reader import Session
from sidelong.session.study import Person, Study
from sidelong.session.study.layout import STUDY_FILE
from sidelong.study.state.jobs import Job, JobKind

PracticeResult = Literal["passed", "finished", "not passed", "stopped"]
"""One that has no criterion is "finished"."""

_RETRY_S = 10
"""Files that cannot be used are read again this often: what they lacked may lie elsewhere."""


class FileProblem(NamedTuple):
    """What is wrong with one of the study's files, with the remedy."""

    text: str
    path: Path

    @property
    def line(self) -> int:
        """The line that the text names, or else the first."""
        named = re.search(r", line (\d+):", self.text)
        return int(named[1]) if named else 1


@dataclass(frozen=True)
class StudyFiles:
    """What the study's settings, protocols and rig say, as far as they can be read."""

    paths: tuple[Path, ...] = ()
    settings_read: bool = False
    """Whether `Study.settings` can be used."""
    description: str = ""
    simulated: bool = False
    languages: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    """What to know before a participant starts, such as texts that their language lacks."""
    without_eeg: frozenset[str] = frozenset()
    """The protocols that record no EEG on this rig."""
    problem: FileProblem | None = None


@dataclass(frozen=True)
class PersonSnapshot:
    """A participant, with what else their folder says."""

    person: Person
    practices: Mapping[int, Path]
    rehearsals: Mapping[int, Path]
    last_trial: datetime | None
    """When a trial of any of their sessions was last stored."""
    practice_result: PracticeResult | None = None
    """How their last practice went."""

    @classmethod
    def of(cls, person: Person) -> "PersonSnapshot":
        times = []
        for session in person.sessions:
            with suppress(OSError):
                times.append((session.folder / TRIALS_FILE).stat().st_mtime)
        last = datetime.fromtimestamp(max(times)).astimezone() if times else None
        practices, rehearsals = person.other_folders("practice"), person.other_folders("rehearsal")
        result = None
        if practices and (folder := practices[max(practices)]) != person.running:
            result = _practice_result(folder, _stamp(folder / LOG_FILE))
        return cls(person, practices, rehearsals, last, result)


@lru_cache(maxsize=1024)
def _practice_result(folder: Path, stamp: object) -> PracticeResult:
    try:
        session = Session(folder)
        messages = (read_message(m) for m in session.markers if m.event == Event.PRACTICE)
        results = [each.result for each in messages if isinstance(each, PracticeVerdict)]
        if results and results[-1] != "passed":
            return "not passed"
        return "stopped" if not session.finished else "passed" if results else "finished"
    except (SidelongError, OSError):
        return "stopped"


@dataclass(frozen=True)
class StudySnapshot:
    """All that the window shows."""

    study: Study = field(compare=False)
    is_set_up: bool
    files: StudyFiles
    people: Mapping[str, PersonSnapshot | None]
    """By id. It is None for someone whose folder is still being read."""
    jobs: Sequence[Job]
    today: datetime = field(default_factory=lambda: _midnight(datetime.now()))
    """When this day began."""

    @property
    def being_run(self) -> Person | None:
        """The participant whom any window or terminal is running."""
        people = (entry.person for entry in self.people.values() if entry)
        return next((person for person in people if person.running), None)

    @property
    def active_job(self) -> Job | None:
        """The job that others must wait for. The cap may be watched beside any other."""
        running = (job for job in self.jobs if job.running)
        return next((job for job in running if job.request.kind != JobKind.CAP), None)

    @property
    def busy(self) -> bool:
        return bool(self.active_job or self.being_run)

    @property
    def shows_stimuli(self) -> bool:
        """Whether a stimulus window is open or about to open, and needs the keyboard."""
        job = self.active_job
        return bool(self.being_run or (job and job.request.kind.has_stimulus_window))

    @property
    def latest_job(self) -> Job | None:
        """The job that was last heard of."""
        return max(self.jobs, key=lambda job: job.changed, default=None)

    def last_job(self, kind: JobKind, participant: str | None = None) -> Job | None:
        """Return the latest job of a kind, for this participant or else for anyone."""
        jobs = (job for job in reversed(self.jobs) if job.request.kind == kind)
        return next((job for job in jobs if participant in (None, job.request.participant)), None)


def _midnight(moment: datetime) -> datetime:
    return moment.replace(hour=0, minute=0, second=0, microsecond=0).astimezone()


def read_files(study: Study) -> StudyFiles:
    """Try the study's files as a session would. They are only tried again once they change."""
    settings_file = study.folder / STUDY_FILE
    try:
        numbers = range(1, len(study.settings.protocols) + 1)
    except SidelongError as error:
        return StudyFiles((settings_file,), problem=FileProblem(str(error), settings_file))
    protocols = tuple(map(study.protocol, numbers))
    languages = sorted((study.folder / LANGUAGES_FOLDER).glob("*.toml"))
    stamps = tuple(map(_stamp, [*map(Path, protocols), Path(study.rig), *languages]))
    files = _try_files(settings_file, protocols, study.rig, stamps)
    if files.problem:
        files = _try_files(settings_file, protocols, study.rig, (stamps, time.time() // _RETRY_S))
    if problem := files.problem:
        path = next((path for path in languages if str(path) in problem.text), problem.path)
        return replace(files, problem=FileProblem(problem.text, path))
    return files


def _stamp(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        return path.stat().st_mtime_ns, path.stat().st_size
    return None


@lru_cache(maxsize=8)
def _try_files(
    settings_file: Path, protocols: tuple[str, ...], rig: str, stamps: object
) -> StudyFiles:
    """`stamps` is only there to make changed files miss the cache."""
    files = {name: Path(name) for name in (*protocols, rig) if Path(name).is_absolute()}
    files = {name: path for name, path in files.items() if path.is_file()}
    paths, resolved, name = (settings_file, *files.values()), {}, rig
    try:
        equipment = load_rig(rig)
        for name in dict.fromkeys(protocols):
            resolved[name] = resolve(name, rig)[0]
    except SidelongError as error:
        problem = FileProblem(str(error), files.get(name, settings_file))
        return StudyFiles(paths, settings_read=True, problem=problem)
    tasks = ", ".join(dict.fromkeys(each.task for each in resolved.values()))
    languages = tuple(dict.fromkeys(each.language for each in resolved.values()))
    spoken = ", ".join(Path(language).stem for language in languages)
    sessions = f"{len(protocols)} session{'s' * (len(protocols) > 1)} each"
    warnings = (text for each in resolved.values() for text in Words(each).warnings())
    no_amplifier = equipment.eeg.kind == "none"
    return StudyFiles(
        paths,
        settings_read=True,
        description=f"{tasks} · {sessions} · language {spoken}",
        simulated=equipment.simulated,
        languages=languages,
        warnings=tuple(dict.fromkeys(warnings)),
        without_eeg=frozenset(
            name for name, protocol in resolved.items() if no_amplifier or not protocol.record_eeg
        ),
    )
