"""Reads a study's folders again and again, in a thread, so that the window never waits."""

import threading
import traceback
from dataclasses import replace
from pathlib import Path

from sidelong.session.errors import SidelongError
from sidelong.session.study import Study
from sidelong.study.state.jobs import read_jobs
from sidelong.study.state.snapshot import PersonSnapshot, StudyFiles, StudySnapshot, read_files

_EVERY_S = 1.0


def explain(error: BaseException) -> str:
    """Return an error as words for the window. An unforeseen one is also printed in full."""
    if isinstance(error, SidelongError):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"Cannot use {error.filename}: {error.strerror}. Check that its disk is connected."
    traceback.print_exception(error)
    return (
        f"This window has a fault ({type(error).__name__}: {error}). Sessions do not depend on it. "
        "Open it again, and please report this."
    )


class StudyReader:
    """`snapshot` is always whole, and is replaced as the folders change."""

    def __init__(self, folder: Path) -> None:
        study = Study(folder)
        self.folder, self.problem = folder, ""
        people = dict.fromkeys(study.ids())
        self.snapshot = StudySnapshot(study, study.is_set_up, StudyFiles(), people, ())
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
        """Read the folders once. A large session that has changed takes seconds."""
        asked, study = self._asked, Study(self.folder)
        # The jobs come first, so that a job is never seen as ended without what it stored.
        jobs = read_jobs(self.folder, self.snapshot.jobs)
        files = read_files(study) if (is_set_up := study.is_set_up) else StudyFiles()
        snapshot = StudySnapshot(study, is_set_up, files, self.snapshot.people, jobs)
        for name in [name for name, entry in snapshot.people.items() if entry is None]:
            self.snapshot = snapshot  # at the start, each participant is shown once they are read
            entry = PersonSnapshot.of(study.person(name)) if name in study.ids() else None
            snapshot = replace(snapshot, people={**snapshot.people, name: entry})
        people = {person.id: PersonSnapshot.of(person) for person in study.people()}
        self.snapshot, self._answered = replace(snapshot, people=people), asked

    def _keep_reading(self) -> None:
        while not self._closed:
            self._wake.clear()
            try:
                self.read()
                self.problem = ""
            except Exception as error:  # the window says so, and the next reading may succeed
                self.problem = self.problem or explain(error)
            self._wake.wait(_EVERY_S)
