"""One participant's job: open the sessions and run the steps, in whichever process it is."""

import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from joblib import cpu_count

from sidelong.analysis.pipeline.cache import ParticipantResults, code_digest, digest, session_digest
from sidelong.analysis.pipeline.jobs import start_job
from sidelong.analysis.pipeline.levels import level_key, rows_by_level
from sidelong.analysis.pipeline.participant import Participant
from sidelong.analysis.pipeline.results import StepResult
from sidelong.analysis.pipeline.settings import AnalysisSettings, listed_for
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report.section import fault_text
from sidelong.session.errors import InputError, SidelongError
from sidelong.session.storage.reader import Session

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "pandas")
_LONG_S = 1200.0
"""For a recording this long, starting a second process saves time."""


@dataclass(frozen=True)
class ParticipantJob:
    """What a worker needs. It reads the sessions itself, so it must see them at these paths."""

    participant: str
    folders: tuple[Path, ...]
    participant_type: type[Participant[Any]]
    settings: AnalysisSettings
    steps: Sequence[Step]
    cached: frozenset[str]
    """The keys of the results that need not be computed again."""
    repeats: Mapping[Path, frozenset[int]]
    """The attempts of each folder that another session has already."""
    phase: str = ""
    """The phase to analyse in place of the main one, if any."""
    version: str = metadata.version("sidelong")
    """The caller's version of Sidelong."""


def _quietly(title: str) -> None:
    """Show no progress."""


def run_job(
    job: ParticipantJob, on_step: Callable[[str], None] = _quietly, spare_core: bool = False
) -> ParticipantResults:
    """Analyse a participant. If the results are cached already, only their key is returned.

    `on_step` is called with each step's title as it starts. With a `spare_core`, the steps marked
    `own_process` run in a second process if the recording is long.
    """
    if job.version != metadata.version("sidelong"):
        raise InputError("A worker has another version of Sidelong. Install the same on all.")
    found = ParticipantResults()
    folders = _by_digest(job, found)
    found.key = _cache_key(job, folders)
    if found.key in job.cached:
        return found
    sessions = {}
    for name, folder in folders.items():
        try:
            sessions[name] = _open(folder)
        except Exception as error:  # whatever a damaged file raises, the others are analysed
            found.unreadable.append(_left_out(folder, error))
    found.key = _cache_key(job, {name: folders[name] for name in sessions})
    if not sessions or found.key in job.cached:
        return found
    opened = list(sessions.values())
    here, beside = ([one for one in job.steps if one.own_process == flag] for flag in (False, True))
    recorded_s = sum(one.duration_s for one in opened if one.eeg_spec) if spare_core else 0
    if here and beside and cpu_count() > 1 and recorded_s > _LONG_S:
        readable = tuple(folders[name] for name in sessions)
        wait = start_job(_run_steps, replace(job, steps=beside, folders=readable))
        parts = [_run_steps(replace(job, steps=here), opened, on_step)]
        on_step(beside[0].title)
        parts.append(wait())
    else:
        parts = [_run_steps(job, opened, on_step)]
    for part in parts:
        found.results |= part.results
        found.reasons |= part.reasons
        found.faults += part.faults
    return found


def _run_steps(
    job: ParticipantJob, sessions: Sequence[Session] = (), on_step: Callable[[str], None] = _quietly
) -> ParticipantResults:
    """Run each step's `measure`. Without `sessions`, the job's folders are opened here."""
    found, sessions = ParticipantResults(), sessions or list(map(Session, job.folders))
    repeats = [job.repeats.get(session.folder, frozenset()) for session in sessions]
    participant = job.participant_type(job.participant, sessions, job.settings, repeats, job.phase)
    columns = rows_by_level(participant).values()
    levels = {name: participant.only(rows) for one in columns for name, rows in one.items()}
    for step in job.steps:
        on_step(step.title)
        result = _measure(step, participant, step.name, found)
        if step.splits and result and (result.measures or result.arrays):
            for level, part in levels.items():
                _measure(step, part, level_key(step.name, level), found)
    return found


def _measure(
    step: Step, participant: Participant[Any], key: str, found: ParticipantResults
) -> StepResult | None:
    """Add a step's result to `found` and return it, or add the reason why there is none."""
    try:
        found.results[key] = StepResult.of(step.measure(participant))
    except SidelongError as reason:
        found.reasons[key] = str(reason)
    except Exception as error:  # the other steps and participants are still worth having
        found.reasons[key] = fault_text(error)
        found.faults.append(traceback.format_exc())
    return found.results.get(key)


def _by_digest(job: ParticipantJob, found: ParticipantResults) -> dict[str, Path]:
    """The folders that can be read, by their digests."""
    folders: dict[str, Path] = {}
    for folder in job.folders:
        try:
            folders[f"{len(folders)} {session_digest(folder)}"] = folder
        except OSError as error:
            found.unreadable.append(_left_out(folder, error))
    return folders


def _cache_key(job: ParticipantJob, folders: dict[str, Path]) -> str:
    """A digest of all that the results depend on. Settings for other participants are left out."""
    settings, lists = job.settings, ("drop_trials", "bad_channels")
    parts = [code_digest(), job.participant, *map(metadata.version, _LIBRARIES)]
    parts += [job.phase, *(f"{step.name} {step.title}" for step in job.steps)]
    parts.append(settings.model_dump_json(exclude={"exclude", "participant_figures", *lists}))
    for content, folder in folders.items():
        owners = (job.participant, folder.name)
        parts += [content, folder.name, repr(sorted(job.repeats.get(folder, ())))]
        parts += [repr(listed_for(getattr(settings, name), owners)) for name in lists]
    return digest(parts)


def _open(folder: Path) -> Session:
    session = Session(folder)
    onsets = session.completed["onset"].to_numpy(float)
    if session.info.record_eeg and len(onsets):
        if session.eeg_spec is None or not session.n_samples:
            raise InputError("it has trials, but its recording is missing or holds no EEG.")
        if not np.isfinite(onsets).any():
            raise InputError("none of its trials has an onset in its recording.")
    return session


def _left_out(folder: Path, error: Exception) -> str:
    known = isinstance(error, SidelongError | OSError)
    reason = str(error) if known else f"it is damaged ({type(error).__name__}: {error})"
    return f"{folder} was left out: {reason.rstrip('.')}."
