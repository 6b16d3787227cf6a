"""Running a participant in a study: which session is next, and what follows from earlier ones."""

import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from sidelong.experiment.catalogue import task_class
from sidelong.experiment.counterbalancing import counterbalanced, describe_counterbalancing
from sidelong.experiment.practice import practice_only
from sidelong.experiment.setup import describe, resolve
from sidelong.library.live import RunOptions, run_session
from sidelong.library.questions import ask, has_terminal
from sidelong.library.rehearsal import rehearse
from sidelong.library.study_setup import create_study
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.rig import RigSettings
from sidelong.session.config.settings import parse_overrides
from sidelong.session.errors import InputError
from sidelong.session.files import locked
from sidelong.session.storage.folder import read_info
from sidelong.session.storage.reader import Session
from sidelong.session.study import Person, Study, StudySettings
from sidelong.session.study.impedances import read_impedances
from sidelong.session.study.layout import STUDY_FILE, numbered_folder


@dataclass(frozen=True)
class Visit:
    """What `sidelong run --study` is asked to do for one participant."""

    participant: str
    number: int | None = None
    """The session to run, or whose protocol to practise. By default it is the next."""
    protocol: str | None = None
    rig: str | None = None
    """`protocol` and `rig` replace the study's own. A study that is new gets copies of them."""
    practice: bool = False
    rehearse: bool = False
    answers: Sequence[str] = ()
    """Answers to the study's fields, as "name=value"."""
    note: str = ""
    impedances: Path | None = None

    @property
    def kind(self) -> Literal["session", "practice", "rehearsal"]:
        """What is run. Only a session counts towards the study."""
        return "rehearsal" if self.rehearse else "practice" if self.practice else "session"


def run_in_study(
    folder: Path, visit: Visit, options: RunOptions, overrides: Sequence[str] = ()
) -> Session:
    """Run a visit in the study's folder, which is set up if it is new."""
    own = [pair for pair in overrides if pair.strip().casefold().startswith("study.")]
    overrides = [pair for pair in overrides if pair not in own]
    study = Study(folder)
    study.settings = study.settings.updated(parse_overrides(own, study=StudySettings)["study"])
    person = study.person(visit.participant)
    number = _session_number(person, visit, options.resume)
    if not study.is_set_up and not (visit.protocol and visit.rig):
        raise InputError(
            f"{folder} is not a study yet. Give a protocol and --rig, or set it up with "
            f"`sidelong study {folder}`."
        )
    source, rig_source = visit.protocol or study.protocol(number), visit.rig or study.rig
    protocol, rig = resolve(source, rig_source, overrides, resume=options.resume)
    with locked(folder / ".study.lock", f"{folder} is being set up."):
        if not study.is_set_up:
            create_study(folder, [source], rig_source)
    person = _admit(study, person, number, visit)

    values = _counterbalancing(study, person, protocol)
    pairs = [*overrides, *(f"protocol.{name}={value}" for name, value in values.items())]
    if values and not options.resume:
        print(f"Counterbalancing of {person.id}: {describe_counterbalancing(values)}.")
    if rig.simulated and "seed" not in rig.simulation.model_fields_set:
        pairs.append(f"rig.simulation.seed={zlib.crc32(person.id.encode())}")  # another person
    protocol, rig = resolve(source, rig_source, pairs, resume=options.resume)

    out = person.session_folder(number)
    if visit.kind != "session":
        count = max(person.other_folders(visit.kind), default=0)
        out = numbered_folder(person.folder, visit.kind, max(1, count + (not options.resume)))
    with study.running(person, out):
        if visit.kind == "rehearsal":
            return rehearse(
                source,
                out,
                rig=visit.rig,
                participant=person.id,
                practice=visit.practice,
                yes=options.yes,
                overrides=pairs,
            )
        earlier = _earlier_sessions(person, number, protocol, rig)
        if earlier:
            protocol = task_class(protocol.task).carry_over(protocol, earlier)
        if visit.kind == "practice":
            protocol = practice_only(protocol)
        elif study.settings.carry_decoder and not options.resume:
            carried = _training_sessions(earlier, protocol, rig, person)
            options = replace(options, train=[*dict.fromkeys([*options.train, *carried])])
        return run_session(protocol, rig, person.id, out, replace(options, in_study=True))


def _session_number(person: Person, visit: Visit, resume: bool) -> int:
    """Return the number of the session that is meant. Refuse where that is not clear."""
    if person.running:
        raise InputError(
            f"{person.id} is being run already, in {person.running}, from another window or "
            "terminal. Wait until that has ended."
        )
    if any(session.folder == person.folder for session in person.sessions):
        raise InputError(
            f"{person.folder} is itself a session, so it can hold no others. Move what it holds "
            f"into {person.session_folder(1)}, or choose another folder for the study."
        )
    number = visit.number or person.next_number
    if visit.kind != "session":
        return number
    begun = {session.number: session for session in person.sessions}
    if resume:
        if not begun or (visit.number and number not in begun):
            which = f"session {number}" if visit.number else "session"
            raise InputError(f"{person.id} has no {which} to resume. Leave out --resume.")
        unfinished = [each.number for each in person.sessions if each.state == "unfinished"]
        return visit.number or max(unfinished or begun)
    if session := begun.get(number):
        new = f"--session {max(begun) + 1} begins a new one"
        remedy = f"--resume continues it, and {new}" if session.state == "unfinished" else new
        raise InputError(
            f"Session {number} of {person.id} is {session.state}, and nothing is overwritten. "
            f"{remedy}."
        )
    return number


def _admit(study: Study, person: Person, number: int, visit: Visit) -> Person:
    """Store what was entered, ask for what is missing, and refuse someone who is excluded."""
    if person.problem:
        raise InputError(person.problem)
    if wrong := [pair for pair in visit.answers if "=" not in pair]:
        raise InputError(f"--answer needs name=value, but got '{wrong[0]}'.")
    pairs = (pair.partition("=") for pair in visit.answers)
    answers = {name.strip().casefold(): value for name, _, value in pairs}
    impedances = read_impedances(visit.impedances) if visit.impedances else None
    person = study.enter(
        person.id, number, answers=answers, note=visit.note, impedances_kohm=impedances
    )
    while not (why := study.exclusion(person, number)) and (
        missing := study.unanswered(person, number)
    ):
        field = study.settings.asked[name := missing[0]]
        answer = ask(f"{field.question} ({field.allowed})") if has_terminal() else None
        if answer is None:
            example = " ".join(f"--answer {name}=..." for name in missing)
            raise InputError(
                f"{study.folder / STUDY_FILE} asks for {', '.join(missing)}, which {person.id} has "
                f"not answered. Give {example}, or use `sidelong study`."
            )
        try:
            person = study.enter(person.id, number, answers={name: answer})
        except InputError as error:
            print(error)
    if why:
        raise InputError(why)
    return person


def _counterbalancing(
    study: Study, person: Person, protocol: ProtocolSettings
) -> dict[str, object]:
    """Return the counterbalanced values that the person had last, or else their first ones.

    The first ones follow the number in the id. Without one, they follow the order of arrival.
    """
    values: dict[str, object] = {}
    for folder in _recorded_folders(person):
        if (info := read_info(folder)).task == protocol.task:
            values |= counterbalanced(protocol, info.protocol)
    if values or re.search(r"\d", person.id):
        return values
    arrived = sum(bool(_recorded_folders(other)) for other in study.people())
    settled = task_class(protocol.task).settle(protocol, str(arrived + 1))
    return counterbalanced(protocol, settled.model_dump(mode="json"))


def _recorded_folders(person: Person) -> list[Path]:
    """Return the person's practices and then their sessions, as far as they open."""
    practices = [one for one in person.other_folders("practice").values() if _opens(one)]
    return practices + [session.folder for session in person.sessions if session.task]


def _opens(folder: Path) -> bool:
    try:
        read_info(folder)
    except InputError:
        return False
    return True


def _earlier_sessions(
    person: Person, number: int, protocol: ProtocolSettings, rig: RigSettings
) -> list[Session]:
    """Return the sessions of this task before `number`. Simulated and real ones never mix."""
    for session in person.sessions:
        if session.state == "damaged" and session.number < number:
            print(f"WARNING: Nothing is carried over from {session.folder}. {session.problem}")
    return [
        Session(session.folder)
        for session in person.sessions
        if session.number < number
        and (session.task, session.simulated) == (protocol.task, rig.simulated)
    ]


def _training_sessions(
    earlier: Sequence[Session], protocol: ProtocolSettings, rig: RigSettings, person: Person
) -> list[Path]:
    """Return those of the earlier sessions that the decoder can learn from, and say so."""
    info, folders = describe(protocol, rig, person.id), []
    for session in earlier if info.record_eeg else ():
        if not session.eeg_spec or session.completed.empty:
            continue
        if how := session.design.differs_from(info.design):
            print(f"WARNING: The decoder does not learn from {session.folder}: {how}.")
        else:
            print(f"The decoder learns from {session.folder}.")
            folders.append(session.folder)
    return folders
