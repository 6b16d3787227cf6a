"""The one message at the top of the window: what runs, what went wrong, or what to do next."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from sidelong.session.study.records import RECORD_FILE
from sidelong.study.state.jobs import Job, JobKind
from sidelong.study.state.snapshot import PersonSnapshot, StudySnapshot
from sidelong.study.state.steps import Action, VisitStep, counted, next_participant, standing

_CAN_CLOSE = "It goes on if you close this window."
_NEXT = {
    Action.ANSWER: "Next: answer the questions about participant {id}.",
    Action.CHECK: "Next: check the rig, before participant {id} sits down.",
    Action.CAP: "Next: fit the cap of participant {id}, and watch its signals.",
    Action.IMPEDANCES: "Next: enter the impedances of participant {id}, or pass over that step.",
    Action.PRACTISE: "Next: let participant {id} practise.",
    Action.SESSION: "Next: {label} of participant {id}.",
    Action.REPORT: "Next: look at the quality summary, and make the report on participant {id}.",
}


@dataclass(frozen=True)
class Advice:
    """A message, with what its button acts on."""

    level: Literal["calm", "busy", "warning", "error"]
    headline: str
    detail: str = ""
    stoppable: Job | None = None
    editable: Path | None = None
    dismissible: bool = False


def advise(
    snapshot: StudySnapshot,
    entry: PersonSnapshot | None,
    steps: dict[Action, VisitStep],
    action: Action | None,
    dismissed: Path | None = None,
) -> Advice:
    """Return the most pressing message. `dismissed` is the folder of a job whose error was read."""
    if snapshot.busy:
        return _running(snapshot)
    if problem := snapshot.files.problem:
        headline = f"{problem.path.name} needs mending."
        return Advice("error", headline, problem.text, editable=problem.path)
    job = snapshot.latest_job
    if job and job.problem and job.folder != dismissed:
        return Advice("error", f"{job.request.title} failed.", job.problem, dismissible=True)
    if entry:
        person = entry.person
        if text := person.problem or next((s.problem for s in person.sessions if s.problem), ""):
            headline = f"The folder of participant {person.id} needs mending."
            record = person.folder / RECORD_FILE if person.problem else None
            return Advice("error", headline, text, editable=record)
        if text := snapshot.study.exclusion(person, person.next_number):
            return Advice("warning", f"Do not run participant {person.id}.", text)
    recent = job and job.changed >= snapshot.today
    theirs = job and job.request.participant in ("", entry.person.id if entry else "")
    detail = outcome(snapshot, job) if job and recent and theirs else ""
    detail = " ".join([detail, *snapshot.files.warnings]).strip()
    if entry and action in _NEXT:
        headline = _NEXT[action].format(id=entry.person.id, label=steps[action].label.lower())
        return Advice("calm", headline, detail)
    return Advice("calm", _whom_next(snapshot, entry), detail)


def outcome(snapshot: StudySnapshot, job: Job) -> str:
    """Return a sentence on how a job stands, or how it ended."""
    request = job.request
    if job.running:
        return f"{request.title} is {'open' if request.kind == JobKind.CAP else 'running'}."
    if job.problem:
        return f"{request.title} failed."
    if request.kind == JobKind.CAP:
        return f"{request.title} was closed."
    entry = snapshot.people.get(request.participant)
    sessions = entry.person.sessions if entry else ()
    session = next((each for each in sessions if each.number == request.session), None)
    if session and job is snapshot.last_job(JobKind.SESSION, request.participant):
        trials = counted(session.completed_attempts, "trial")
        return f"{request.title} is {session.state}, with {trials}."
    if not job.succeeded:
        return f"{request.title} was stopped."
    if request.product:
        return f"{request.title} is in {snapshot.study.folder / request.product}"
    return f"{request.title} {'passed' if request.kind == JobKind.CHECK else 'has ended'}."


def _running(snapshot: StudySnapshot) -> Advice:
    job, person = snapshot.active_job, snapshot.being_run
    if job is None:
        assert person is not None
        detail = "It was started from a terminal or another computer. Stop it there."
        return Advice("busy", f"Participant {person.id} is being run.", detail)
    title = job.request.title
    if job.stopped:
        detail = "What was recorded is being saved. Fetching a tracker's file can take minutes."
        return Advice("busy", f"{title} is stopping…", detail, job)
    if job.request.kind in (JobKind.SESSION, JobKind.PRACTICE):
        return Advice(
            "busy", f"{title} is running.", f"Follow it on its dashboard. {_CAN_CLOSE}", job
        )
    doing = "being made" if job.request.product else "running"
    return Advice("busy", f"{title} is {doing}…", _CAN_CLOSE, job)


def _whom_next(snapshot: StudySnapshot, entry: PersonSnapshot | None) -> str:
    if not snapshot.people:
        return "Next: add the first participant."
    if entry is None:
        return "Reading the study…"
    name, other = entry.person.id, next_participant(snapshot)
    over = "is done" if snapshot.study.is_done(entry.person) else "has had a session today"
    done = f"Participant {name} {over}."
    if other != name and standing(snapshot, snapshot.people[other]) in ("waiting", "unfinished"):
        return f"{done} Next: choose {other} in the list, or add a participant."
    return f"{done} Next: add a participant."
