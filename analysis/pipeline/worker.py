"""One participant's job: open the sessions and run every step, wherever this process is."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path

import numpy as np
from joblib import cpu_count

from sidelong.analysis.pipeline.cache import ParticipantResults, code_digest, digest, session_digest
from sidelong.analysis.pipeline.catalogue import pipeline_of, steps_of
from sidelong.analysis.pipeline.jobs import start_job
from sidelong.analysis.pipeline.settings import AnalysisSettings, listed_for
from sidelong.session.errors import InputError, SidelongError
from sidelong.session.storage.folder import Paradigm
from sidelong.session.storage.reader import Session

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "pandas")
_LONG_S = 1200.0
"""A recording this long repays the start of a second process."""


@dataclass(frozen=True)
class ParticipantJob:
    """What a worker needs. It reads the sessions itself, from a file system that it shares."""

    participant: str
    folders: tuple[Path, ...]
    paradigm: Paradigm | None
    settings: AnalysisSettings
    steps: tuple[str, ...]
    cached: frozenset[str]
    version: str
    """The caller's version of Sidelong."""


def run_job(
    job: ParticipantJob, starting: Callable[[str], None] | None = None, spare_core: bool = False
) -> ParticipantResults:
    """Analyse a participant, unless the key is among the cached. `starting` hears of each step.

    With a `spare_core`, a long recording's steps that run `apart` get a process of their own.
    """
    if job.version != metadata.version("sidelong"):
        raise InputError("A worker has another version of Sidelong. Install the same on all.")
    findings = ParticipantResults()
    folders = _distinct(job, findings)
    findings.key = _key(job, folders)
    if findings.key in job.cached:
        return findings
    sessions = {}
    for name, folder in folders.items():
        try:
            sessions[name] = _open(folder)
        except Exception as error:  # whatever a damaged file provokes, the others are analysed
            findings.unreadable.append(_left_out(folder, error))
    findings.key = _key(job, {name: folders[name] for name in sessions})
    if not sessions or findings.key in job.cached:
        return findings
    steps, opened = steps_of(job.paradigm, job.steps), list(sessions.values())
    own, apart = (tuple(one.name for one in steps if one.apart == side) for side in (False, True))
    if spare_core and own and apart and cpu_count() > 1 and _recorded_s(opened) > _LONG_S:
        readable = tuple(folders[name] for name in sessions)
        wait = start_job(_run_steps, replace(job, steps=apart, folders=readable))
        parts = [_run_steps(replace(job, steps=own), opened, starting)]
        if starting:
            starting(next(one.title for one in steps if one.apart))
        parts.append(wait())
    else:
        parts = [_run_steps(job, opened, starting)]
    for part in parts:
        findings.results |= part.results
        findings.reasons |= part.reasons
        findings.faults += part.faults
    return findings


def _recorded_s(sessions: list[Session]) -> float:
    return sum(session.duration_s for session in sessions if session.eeg_spec)


def _run_steps(
    job: ParticipantJob,
    sessions: list[Session] | None = None,
    starting: Callable[[str], None] | None = None,
) -> ParticipantResults:
    findings, kind = ParticipantResults(), pipeline_of(job.paradigm).participant
    participant = kind(job.participant, sessions or list(map(Session, job.folders)), job.settings)
    for step in steps_of(job.paradigm, job.steps):
        if starting:
            starting(step.title)
        try:
            findings.results[step.name] = step.participant(participant)
        except SidelongError as reason:
            findings.reasons[step.name] = str(reason)
        except Exception as error:  # one step's fault must not cost a night's computing
            findings.reasons[step.name] = unexpected(error)
            findings.faults.append(traceback.format_exc())
    return findings


def unexpected(error: Exception) -> str:
    """What the report says of a fault."""
    return f"This step failed, which is a fault in Sidelong ({type(error).__name__}: {error})."


def _distinct(job: ParticipantJob, findings: ParticipantResults) -> dict[str, Path]:
    """The folders by their digests. A copy would count each of its trials twice."""
    folders: dict[str, Path] = {}
    for folder in job.folders:
        try:
            first = folders.setdefault(session_digest(folder), folder)
        except OSError as error:
            findings.unreadable.append(_left_out(folder, error))
        else:
            if first != folder:
                findings.unreadable.append(f"{folder} was left out: it is a copy of {first}.")
    return folders


def _key(job: ParticipantJob, folders: dict[str, Path]) -> str:
    """What is listed for other participants does not change it."""
    settings, lists = job.settings, ("drop_trials", "bad_channels")
    parts = [code_digest(), job.participant, *job.steps, *map(metadata.version, _LIBRARIES)]
    parts.append(settings.model_dump_json(exclude={"exclude", *lists}))
    for content, folder in folders.items():
        owners = (job.participant, folder.name)
        parts += [content, folder.name]
        parts += [repr(listed_for(getattr(settings, name), owners)) for name in lists]
    return digest(parts)


def _open(folder: Path) -> Session:
    session = Session(folder)
    onsets = session.completed["onset"].to_numpy(float)
    if session.info.protocol.get("record_eeg", True) and len(onsets):
        if session.eeg_spec is None or not session.n_samples:
            raise InputError("it has trials, but its recording is missing or holds no EEG.")
        if not np.isfinite(onsets).any():
            raise InputError("none of its trials has a place in its recording.")
    return session


def _left_out(folder: Path, error: Exception) -> str:
    known = isinstance(error, SidelongError | OSError)
    reason = str(error) if known else f"it is damaged ({type(error).__name__}: {error})"
    return f"{folder} was left out: {reason.rstrip('.')}."
