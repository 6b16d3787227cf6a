"""What one window knows beyond the folders: who is chosen, and what it is waiting for."""

from dataclasses import replace
from pathlib import Path

from sidelong.session.errors import InputError
from sidelong.study.state.advice import Advice, advise
from sidelong.study.state.jobs import Job, JobKind, JobRequest, read_jobs, start_job
from sidelong.study.state.reader import StudyReader
from sidelong.study.state.snapshot import PersonSnapshot
from sidelong.study.state.steps import (
    Action,
    VisitStep,
    next_action,
    next_participant,
    session_of_today,
    visit_steps,
)


class StudyDesk:
    """The state of a study window. Call `update`, and then read the attributes."""

    def __init__(self, reader: StudyReader) -> None:
        self._reader = reader
        self._dismissed: Path | None = None
        self._running: set[Path] = set()
        self.own_jobs: set[Path] = set()
        """The folders of the jobs that this window started."""
        self.snapshot, self.chosen = reader.snapshot, ""
        self.steps: dict[Action, VisitStep] = {}
        self.action: Action | None = None
        """The sensible thing to do next."""
        self.is_waiting = True
        """Whether the snapshot may lack something that this window has done."""
        self.complaint = ""
        """An error that belongs to no job or file."""

    @property
    def entry(self) -> PersonSnapshot | None:
        """The chosen participant."""
        return self.snapshot.people.get(self.chosen)

    @property
    def is_ready(self) -> bool:
        """Whether there is something to show."""
        return (
            bool(self.snapshot.files.paths or self._reader.problem) or not self.snapshot.is_set_up
        )

    @property
    def advice(self) -> Advice:
        if self.complaint:
            return Advice("error", "That did not work.", self.complaint, dismissible=True)
        if self._reader.problem:
            return Advice("error", "The study's folder cannot be read.", self._reader.problem)
        return advise(self.snapshot, self.entry, self.steps, self.action, self._dismissed)

    def update(self) -> list[Job]:
        """Take the latest snapshot. Return the jobs that have ended since the last one."""
        self.is_waiting, snapshot = not self._reader.is_current, self._reader.snapshot
        if self.is_waiting:  # an older snapshot would lack the job just started
            snapshot = replace(snapshot, jobs=self.snapshot.jobs)
        self.snapshot = snapshot
        if self.chosen not in snapshot.people and not self.is_waiting:
            self.chosen = self._first_choice()
        steps = visit_steps(snapshot, self.entry)
        self.steps, self.action = steps, next_action(snapshot, self.entry, steps)
        if self.is_waiting:
            self.steps = {action: replace(step, possible=False) for action, step in steps.items()}
            return []
        ended = [job for job in snapshot.jobs if job.folder in self._running and not job.running]
        self._running = {job.folder for job in snapshot.jobs if job.running}
        return ended

    def _first_choice(self) -> str:
        """Go on with whom an earlier window was busy with today, or else with whoever is next."""
        snapshot = self.snapshot
        if person := snapshot.being_run:
            return person.id
        last = snapshot.latest_job
        if last and last.changed >= snapshot.today and last.request.participant in snapshot.people:
            return last.request.participant
        return next_participant(snapshot) if all(snapshot.people.values()) else ""

    def choose(self, participant: str) -> None:
        self.chosen = self._reader.wanted = participant

    def read_again(self) -> None:
        """Say that this window has changed the folders."""
        self._reader.read_again()
        self.update()

    def dismiss(self) -> None:
        """Put the error that is shown aside."""
        if not self.complaint and (job := self.snapshot.latest_job):
            self._dismissed = job.folder
        self.complaint = ""

    def start(self, request: JobRequest) -> None:
        """Start a command, unless another has begun since its button was enabled."""
        folder = self._reader.folder
        now = replace(self.snapshot, jobs=read_jobs(folder, self.snapshot.jobs))
        if now.busy:
            what = now.active_job.request.title if now.active_job else "A session"
            raise InputError(
                f"{what} is running, so nothing more was started. Wait until it has ended."
            )
        for job in now.jobs:  # the cap's window would take time from the stimuli
            if job.running and job.request.kind == JobKind.CAP and request.kind.records:
                job.stop()
        self.complaint = ""
        self.own_jobs.add(started := start_job(folder, request))
        self._running.add(started)
        self.snapshot = replace(now, jobs=read_jobs(folder, now.jobs))
        self.read_again()

    def blank_screen(self) -> None:
        """Stop what shows stimuli. Pressing Escape again must not cut the saving short."""
        for job in read_jobs(self._reader.folder, self.snapshot.jobs):
            if job.running and job.request.kind.has_stimulus_window and not job.stopped:
                job.stop()

    def add_note(self, text: str) -> None:
        """Store a note on the chosen participant's session of today, or else on the participant."""
        if self.entry and text.strip():
            number = session_of_today(self.snapshot, self.entry)
            self.snapshot.study.enter(self.chosen, number, note=text)
            self.read_again()
