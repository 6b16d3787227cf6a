"""The command behind each of the window's buttons."""

from pathlib import Path

from sidelong.session.study import Person, Study
from sidelong.study.state.jobs import JobKind, JobRequest, dated_path

REPORTS_FOLDER, EXPORTS_FOLDER = "reports", "exports"


def check_rig(study: Study, number: int) -> JobRequest:
    """Test the rig with the protocol of session `number`."""
    options = ["--rig", study.rig, "--protocol", study.protocol(number), "--out", str(study.folder)]
    return JobRequest(kind=JobKind.CHECK, title="The rig check", arguments=["check", *options])


def watch_cap(study: Study, participant: str) -> JobRequest:
    arguments = ["monitor", "--eeg=*", "--rig", study.rig]  # on Windows, a lone * would be expanded
    title = "The cap's window"
    return JobRequest(kind=JobKind.CAP, title=title, arguments=arguments, participant=participant)


def run_session(study: Study, person: Person, number: int) -> JobRequest:
    """Start session `number`, or resume it. The seizure warning must have been acknowledged.

    The number is always stated, so a window that is out of date cannot begin a further session.
    """
    begun = any(session.number == number for session in person.sessions)
    options = ["--session", str(number), *["--resume"] * begun]
    request = _run(
        study, person, JobKind.SESSION, f"Session {number} of participant {person.id}", options
    )
    return request.model_copy(update={"session": number})


def practise(study: Study, person: Person) -> JobRequest:
    return _run(
        study, person, JobKind.PRACTICE, f"The practice of participant {person.id}", ["--practice"]
    )


def rehearse(study: Study, person: Person | None) -> JobRequest:
    """Rehearse as this participant. Without one, nothing is stored in the study."""
    if person:
        return _run(study, person, JobKind.REHEARSAL, "The rehearsal", ["--rehearse"])
    arguments = ["run", study.protocol(1), "--rehearse", "--yes"]
    return JobRequest(kind=JobKind.REHEARSAL, title="The rehearsal", arguments=arguments)


def _run(study: Study, person: Person, kind: JobKind, title: str, options: list[str]) -> JobRequest:
    arguments = ["run", "--participant", person.id, "--study", str(study.folder), *options, "--yes"]
    return JobRequest(kind=kind, title=title, arguments=arguments, participant=person.id)


def report(study: Study, person: Person | None) -> JobRequest:
    """Analyse a participant, or else everyone, into a new folder."""
    reports = study.folder / REPORTS_FOLDER
    out = dated_path(reports, person.folder.name if person else "study")
    source = person.folder if person else study.folder
    return JobRequest(
        kind=JobKind.REPORT,
        title=f"The report on participant {person.id}" if person else "The study's report",
        arguments=["analyze", str(source), "--out", str(out), "--cache", str(reports / "cache")],
        participant=person.id if person else "",
        product=out.relative_to(study.folder) / "report.html",
    )


def export(study: Study, folder: Path, title: str, shift_days: int, notes: bool) -> JobRequest:
    options = [f"--bids={folder}", f"--name={title}", f"--shift-days={shift_days}"]
    arguments = ["export", str(study.folder), *options, *["--no-notes"] * (not notes)]
    return JobRequest(kind=JobKind.EXPORT, title="The export", arguments=arguments, product=folder)
