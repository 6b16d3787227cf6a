"""Reads a study's folders again and again, in a thread, so that the window never waits."""

import threading
import time
import traceback
from pathlib import Path

from sidelong.session.errors import InputError, SidelongError
from sidelong.session.study import Study
from sidelong.study.state.jobs import read_jobs
from sidelong.study.state.snapshot import PersonSnapshot, StudyFiles, StudySnapshot, read_files

_EVERY_S = 1.0


def explain(error: BaseException) -> str:
    """Return an error as words for the window. An unforeseen one is also printed in full."""
    if isinstance(error, SidelongError):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"Cannot use {error.filename}: {error.strerror}. Check its disk and your rights."
    traceback.print_exception(error)
    return (
        f"This window has a fault ({type(error).__name__}: {error}). Sessions do not depend on it. "
        "Open it again, and please report this."
    )


class StudyReader:
    """`snapshot` is always whole, and is replaced as the folders change."""

    def __init__(self, folder: Path) -> None:
        try:
            self.snapshot = StudySnapshot(Study(folder), True, StudyFiles(), {}, ())
        except OSError as error:
            raise InputError(explain(error)) from None
        self.folder, self.problem = folder, ""
        self.wanted = ""
        """The participant to read before the others."""
        self._asked, self._answered = 1, 0
        self._wake, self._closed = threading.Event(), False

    @property
    def is_current(self) -> bool:
        """Whether `snapshot` has all that happened before the last call of `read_again`."""
        return self._answered == self._asked

    def start(self) -> None:
        threading.Thread(target=self._keep_reading, name="study reader", daemon=True).start()

    def close(self) -> None:
        self._closed = True
        self._wake.set()

    def read_again(self) -> None:
        """Say that the folders have just been changed."""
        self._asked += 1
        self._wake.set()

    def read(self) -> None:
        """Read the folders once.

        A large session takes seconds when it is first read. So at the start only some participants
        are added each time, and the window can be used before all of them are there.
        """
        asked, study = self._asked, Study(self.folder)
        # The jobs come first, so that a job is never seen as ended without what it stored.
        jobs = read_jobs(self.folder, self.snapshot.jobs)
        files = read_files(study) if (is_set_up := study.is_set_up) else StudyFiles()
        people: dict[str, PersonSnapshot | None] = dict.fromkeys(study.ids())
        known = {name for name, entry in self.snapshot.people.items() if entry}
        if known.issuperset(people):
            people = {person.id: PersonSnapshot.of(person) for person in study.people()}
        else:
            first = {*known, self.wanted, jobs[-1].request.participant if jobs else ""}
            people |= {name: _read_person(study, name) for name in people if name in first}
            deadline = time.monotonic() + _EVERY_S
            for name in [name for name in reversed(people) if name not in first]:
                people[name] = _read_person(study, name)
                if time.monotonic() > deadline:
                    self._wake.set()
                    break
        self.snapshot = StudySnapshot(study, is_set_up, files, people, jobs)
        self._answered = asked

    def _keep_reading(self) -> None:
        while not self._closed:
            self._wake.clear()
            try:
                self.read()
                self.problem = ""
            except Exception as error:  # the window says so, and the next reading may succeed
                self.problem = self.problem or explain(error)
            self._wake.wait(_EVERY_S)


def _read_person(study: Study, name: str) -> PersonSnapshot:
    try:
        return PersonSnapshot.of(study.person(name))
    except InputError:  # a folder that was named by hand, with an id that could not be typed
        return PersonSnapshot.of(next(each for each in study.people() if each.id == name))
