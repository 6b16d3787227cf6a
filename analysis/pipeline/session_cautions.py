"""What is wrong between the sessions of an analysis: repeated trials, and doubtful ids."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from sidelong.analysis.pipeline.sessions import SessionSet
from sidelong.analysis.report.section import Caution
from sidelong.session.participant_ids import doubtful_ids
from sidelong.session.storage.duplicates import find_repeats


@dataclass
class SessionCautions:
    """The cautions about a set of sessions, and the trials that they leave out."""

    repeated: dict[Path, frozenset[int]] = field(default_factory=dict)
    """For each session that repeats some trials, their values in the column `attempt`."""
    copies: dict[Path, str] = field(default_factory=dict)
    """For each session that repeats all of its trials, a sentence that says so."""
    cautions: list[Caution] = field(default_factory=list)


def compare_sessions(sessions: SessionSet, excluded: Collection[str]) -> SessionCautions:
    """Compare the sessions. A repeated trial stays with the oldest one that is not excluded."""
    owners = {one: name for name, folders in sessions.participants.items() for one in folders}
    found = SessionCautions()
    for repeat in find_repeats(sorted(sessions.infos, key=lambda one: owners[one] in excluded)):
        folder, text = repeat.folder, repeat.when_pooled
        if repeat.is_copy:
            found.copies[folder] = text
        elif repeat.attempts:
            found.repeated[folder] = repeat.attempts
        found.cautions.append(Caution(owners[folder], "duplicate_recording", text))
    kept = {folder: info for folder, info in sessions.infos.items() if folder not in found.copies}
    found.cautions += [Caution(None, "guessed_participant", text) for text in doubtful_ids(kept)]
    return found
