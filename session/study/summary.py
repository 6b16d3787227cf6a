"""Who has done what in a study, as `sidelong info` gives it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sidelong.session.storage.folder import INFO_FILE
from sidelong.session.study.folder import Person, SessionState, Study
from sidelong.session.study.layout import PERSON_PREFIX


def summarise_study(folder: Path) -> dict[str, Any] | None:
    """Return the summary of a study or of one participant's folder, or None if it is neither."""
    if not folder.is_dir() or (folder / INFO_FILE).exists():
        return None
    study = Study(folder)
    if study.is_set_up or study.ids():
        people = study.people()
    elif (name := folder.resolve().name).startswith(PERSON_PREFIX):
        study = Study(folder.parent if folder.name == name else folder.resolve().parent)
        people = [study.person(name)]
    else:
        return None
    return {
        "planned_sessions": len(study.settings.protocols),
        "participants": [_person_entry(study, person) for person in people],
        "sessions": [_session_entry(person, one) for person in people for one in person.sessions],
    }


def _person_entry(study: Study, person: Person) -> dict[str, Any]:
    excluded, done = study.exclusion(person, person.next_number), study.is_done(person)
    return {
        "participant": person.id,
        "done": done,
        "excluded": bool(excluded),
        "next_session": None if done or excluded else person.next_number,
        "practices": len(person.other_folders("practice")),
        "answers": person.record.answers,
        "notes": list(person.record.notes),
        "problem": person.problem,
    }


def _session_entry(person: Person, session: SessionState) -> dict[str, Any]:
    entries = person.record.session(session.number)
    return {
        "participant": person.id,
        "session": session.number,
        "trials": session.trials,
        "finished": session.state == "finished",
        "state": session.state,
        "task": session.task,
        "simulated": session.simulated,
        "began": session.began and session.began.isoformat(timespec="seconds"),
        "folder": str(session.folder),
        "answers": entries.answers,
        "notes": list(entries.notes),
        "impedances_kohm": entries.impedances_kohm,
        "problem": session.problem,
    }


def format_study_summary(summary: Mapping[str, Any]) -> str:
    """Return the summary as a table for a person to read, with a row for each session."""
    people, sessions = summary["participants"], summary["sessions"]
    rows = [("Participant", "Session", "Task", "Date", "Trials", "State")]
    for person in people:
        name, own = person["participant"], []
        for one in (one for one in sessions if one["participant"] == name):
            state = one["state"] + " (simulated)" * one["simulated"]
            date = (one["began"] or "")[:10]
            own.append((name, str(one["session"]), one["task"], date, str(one["trials"]), state))
        if person["excluded"]:
            own.append((name, "", "", "", "", "excluded"))
        elif (number := person["next_session"]) and all(row[1] != str(number) for row in own):
            own.append((name, str(number), "", "", "", "next"))
        rows += own
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    done, planned = sum(person["done"] for person in people), summary["planned_sessions"]
    total = f"{done} of {len(people)} participants are done. The study plans {planned} session"
    problems = [f"Warning: {one['problem']}" for one in (*people, *sessions) if one["problem"]]
    if not people:
        return "The study has no participant yet."
    return "\n".join([*table, "", f"{total}{'s' * (planned > 1)} for each.", *problems])
