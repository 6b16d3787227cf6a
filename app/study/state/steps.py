"""The steps of a participant's visit: which are done, which can be taken, and which is next."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import Literal

from sidelong.session.study import Person, Study
from sidelong.study.state.jobs import JobKind
from sidelong.study.state.output import split_checks
from sidelong.study.state.snapshot import PersonSnapshot, StudySnapshot


class Action(StrEnum):
    """What the assistant can do about a participant, in the usual order."""

    ADD = "add"
    ANSWER = "answer"
    CHECK = "check"
    CAP = "cap"
    IMPEDANCES = "impedances"
    PRACTISE = "practise"
    REHEARSE = "rehearse"
    SESSION = "session"
    REPORT = "report"


@dataclass(frozen=True)
class VisitStep:
    """A button, with the words beside it."""

    label: str
    detail: str
    state: Literal["to do", "done", "failed"] = "to do"
    possible: bool = True


_REHEARSE = VisitStep("Rehearse", "Try the task with no devices")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def current_session(study: Study, person: Person) -> int:
    """Return the session that entries belong to: the next, or the last if none is left."""
    return person.sessions[-1].number if study.is_done(person) else person.next_number


def session_of_today(snapshot: StudySnapshot, entry: PersonSnapshot) -> int | None:
    """Return the number of the participant's latest session, if it was run today."""
    today = entry.last_trial and entry.last_trial >= snapshot.today
    return entry.person.sessions[-1].number if today else None


def standing(snapshot: StudySnapshot, entry: PersonSnapshot | None) -> str:
    """Return a word or two for how far a participant has come."""
    if entry is None:
        return "reading…"
    person, study = entry.person, snapshot.study
    if person.running:
        return "running"
    if person.problem or any(session.problem for session in person.sessions):
        return "damaged"
    if not snapshot.files.settings_read:
        return "unfinished" if person.unfinished else ""
    if study.is_done(person):
        return "done"
    if study.exclusion(person, person.next_number):
        return "excluded"
    if person.unfinished:
        return "unfinished"
    return "run today" if session_of_today(snapshot, entry) else "waiting"


def next_participant(snapshot: StudySnapshot) -> str:
    """Return who is being run, or else the first who waits, has not finished, or is listed."""
    words = {name: standing(snapshot, entry) for name, entry in snapshot.people.items()}
    order = {"running": 0, "unfinished": 1, "waiting": 2}
    return min(words, key=lambda name: order.get(words[name], len(order)), default="")


def current_report(snapshot: StudySnapshot, entry: PersonSnapshot) -> Path | None:
    """Return the participant's report, if it was made after their last trial."""
    job = snapshot.last_job(JobKind.REPORT, entry.person.id)
    if not (job and job.succeeded and job.request.product):
        return None
    path = snapshot.study.folder / job.request.product
    outdated = entry.last_trial and entry.last_trial > job.started
    return path if path.is_file() and not outdated else None


def visit_steps(snapshot: StudySnapshot, entry: PersonSnapshot | None) -> dict[Action, VisitStep]:
    """Return the steps that apply to a participant, or those that need none."""
    if not snapshot.files.settings_read:
        return {}
    steps = {Action.CHECK: _check(snapshot), Action.CAP: _cap(snapshot, entry)}
    steps[Action.REHEARSE] = _REHEARSE
    number = 1
    if entry:
        steps |= _personal_steps(snapshot, entry)
        number = current_session(snapshot.study, entry.person)
    if snapshot.study.protocol(number) in snapshot.files.without_eeg:
        steps = {a: step for a, step in steps.items() if a not in (Action.CAP, Action.IMPEDANCES)}
    return {
        action: replace(steps[action], possible=steps[action].possible and not snapshot.busy)
        for action in Action
        if action in steps
    }


def next_action(
    snapshot: StudySnapshot, entry: PersonSnapshot | None, steps: dict[Action, VisitStep]
) -> Action | None:
    """Return the sensible thing to do. A step that was passed over is not asked for again."""
    if snapshot.busy or snapshot.files.problem or not steps or (entry and entry.person.problem):
        return None
    if entry is None:
        return None if snapshot.people else Action.ADD
    person, study = entry.person, snapshot.study
    over = study.is_done(person) or study.exclusion(person, person.next_number)
    report = steps[Action.REPORT]
    if not person.unfinished and (over or session_of_today(snapshot, entry)):
        if report.possible and report.state == "to do":
            return Action.REPORT
        return Action.ADD
    if study.unanswered(person, person.next_number):
        return Action.ANSWER
    if person.unfinished:
        return Action.SESSION
    order = [Action.CHECK, Action.CAP, Action.IMPEDANCES, Action.PRACTISE, Action.SESSION]
    order = [action for action in order if action in steps]
    if person.sessions:  # they know the task, and an earlier visit's practice says nothing of today
        order.remove(Action.PRACTISE)
    tried = [index for index, action in enumerate(order) if steps[action].state != "to do"]
    last = max(tried, default=0)
    return order[last + (steps[order[last]].state == "done")]


def _check(snapshot: StudySnapshot) -> VisitStep:
    label, job = "Check the rig", snapshot.last_job(JobKind.CHECK)
    if job and job.running:
        return VisitStep(label, "Checking…")
    if job and job.problem and job.started >= snapshot.today:
        return VisitStep(label, f"Failed at {job.started:%H:%M}", "failed")
    if job and job.succeeded and job.started >= snapshot.today:
        warned = sum(check.status == "warn" for check in split_checks(job.output)[0])
        warnings = f", with {counted(warned, 'warning')}" if warned else ""
        return VisitStep(label, f"Passed at {job.started:%H:%M}{warnings}", "done")
    return VisitStep(label, "Not checked today")


def _cap(snapshot: StudySnapshot, entry: PersonSnapshot | None) -> VisitStep:
    label, job = "Watch the cap", snapshot.last_job(JobKind.CAP)
    if job and job.running:
        return VisitStep(label, "Its window is open", "done", possible=False)
    job = snapshot.last_job(JobKind.CAP, entry.person.id if entry else "")
    if job and job.started >= snapshot.today:
        if job.problem:
            return VisitStep(label, f"Failed at {job.started:%H:%M}", "failed")
        return VisitStep(label, f"Watched at {job.started:%H:%M}", "done")
    return VisitStep(label, "See each electrode's signal")


def _personal_steps(
    snapshot: StudySnapshot, entry: PersonSnapshot
) -> Iterator[tuple[Action, VisitStep]]:
    study, person = snapshot.study, entry.person
    number, writable = current_session(study, person), not person.problem
    missing, excluded = study.unanswered(person, number), study.exclusion(person, number)
    may_run = writable and not missing and not excluded
    if excluded:
        yield Action.ANSWER, VisitStep("Correct the answers", "An answer excludes them", "failed")
    elif missing:
        detail = f"{counted(len(missing), 'answer')} missing"
        yield Action.ANSWER, VisitStep("Answer the questions", detail, possible=writable)
    elif study.settings.asked:
        yield Action.ANSWER, VisitStep("Correct the answers", "Answered", "done", writable)

    step = VisitStep("Enter impedances", f"For session {number}, if you wish", possible=writable)
    if impedances := person.record.session(number).impedances_kohm:
        known = [value for value in impedances.values() if value is not None]
        beyond = len(impedances) - len(known)
        highest = f"{beyond} out of range" if beyond else f"up to {max(known):g} kΩ"
        detail = f"{counted(len(impedances), 'electrode')}, {highest}"
        step = replace(step, detail=detail, state="done")
    yield Action.IMPEDANCES, step

    step = VisitStep("Practise", "A few trials, with feedback", possible=may_run)
    if result := entry.practice_result:
        detail = f"Practice {max(entry.practices)}: {result}"
        good = result in ("passed", "finished")
        step = replace(step, detail=detail, state="done" if good else "failed")
    yield Action.PRACTISE, step
    yield Action.REHEARSE, replace(_REHEARSE, possible=may_run)
    yield Action.SESSION, replace(_session(study, person), possible=may_run)

    if current_report(snapshot, entry):
        yield Action.REPORT, VisitStep("Open the report", "It has all their trials", "done")
    else:
        trials = sum(session.completed_attempts for session in person.sessions)
        detail = f"Analyse their {counted(trials, 'trial')}" if trials else "After a session"
        yield Action.REPORT, VisitStep("Make the report", detail, possible=trials > 0)


def _session(study: Study, person: Person) -> VisitStep:
    planned, number = len(study.settings.protocols), person.next_number
    if begun := person.unfinished:
        trials = counted(begun.completed_attempts, "trial")
        if begun.state == "running":
            return VisitStep(f"Session {number} is running", f"{trials} so far")
        return VisitStep(f"Resume session {number}", f"Unfinished after {trials}")
    if study.is_done(person):
        return VisitStep("Start an extra session", "All planned sessions are finished", "done")
    detail = f"Session {number} of {planned}" if number <= planned else "In place of a lost one"
    return VisitStep(f"Start session {number}", detail)
