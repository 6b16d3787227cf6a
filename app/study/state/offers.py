"""What the assistant is asked to confirm before anything flickers."""

from collections.abc import Mapping
from typing import NamedTuple

from sidelong.session.study import Person, Study
from sidelong.study.state import requests
from sidelong.study.state.jobs import JobRequest
from sidelong.study.state.snapshot import StudySnapshot
from sidelong.study.state.steps import Action, counted

_NO_EEG = " It records no EEG, so the cap need not be on."
_SIMULATED = "The rig is simulated, in whole or in part, and what is stored is marked as simulated."


class RunOffer(NamedTuple):
    title: str
    introduction: str
    choices: Mapping[str, JobRequest]
    """By the words that offer them. The first is the usual one."""


def offer_run(snapshot: StudySnapshot, person: Person | None, action: Action) -> RunOffer:
    """Offer a session, a practice or a rehearsal. Without a participant, only the last."""
    study = snapshot.study
    if person is None or action == Action.REHEARSE:
        text = "The task plays in a window on this screen, with no devices. It is no session."
        return RunOffer("Rehearse", text, {"Rehearse": requests.rehearse(study, person)})
    number, simulated = person.next_number, f" {_SIMULATED}" * snapshot.files.simulated
    if action == Action.PRACTISE:
        has_eeg = study.protocol(number) not in snapshot.files.without_eeg
        text = f"The practice is stored apart from the sessions.{_NO_EEG * has_eeg}{simulated}"
        choices = {"Practise": requests.practise(study, person)}
        return RunOffer(f"Let participant {person.id} practise", text, choices)
    choices = {f"Resume session {number}": requests.run_session(study, person, number)}
    if not person.unfinished:
        text = f"The rig is checked again, and the dashboard opens.{simulated}"
        return RunOffer(f"Start session {number} of participant {person.id}", text, choices)
    if not study.unanswered(person, number + 1):
        anew = f"Leave it unfinished, and start session {number + 1}"
        choices[anew] = requests.run_session(study, person, number + 1)
    trials = counted(person.unfinished.completed_attempts, "trial")
    text = f"It goes on after the {trials} that it has."
    return RunOffer(
        f"Resume session {number} of participant {person.id}", text + simulated, choices
    )


def offer_fetch(study: Study, person: Person, number: int) -> RunOffer:
    """Offer to resume a session for the sake of the file that its tracker still has."""
    text = "Switch the tracker's computer on. If the session has trials left, it also goes on."
    choices = {"Fetch": requests.run_session(study, person, number)}
    return RunOffer(f"Fetch the tracker's file of session {number}", text, choices)
