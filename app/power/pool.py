"""The pool: people who are simulated at every effect size, and analysed at every length."""

import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module, metadata
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from sidelong.analysis.pipeline.cache import code_digest, digest
from sidelong.analysis.pipeline.jobs import run_jobs
from sidelong.analysis.pipeline.participant import Participant
from sidelong.analysis.pipeline.results import StepResult, Unavailable
from sidelong.analysis.pipeline.sessions import SessionSet
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.presets import pipeline_of, steps_of
from sidelong.experiment.simulate import seeded
from sidelong.power.plan import PowerPlan
from sidelong.power.variants import sessions_at
from sidelong.session.arrays import Floats
from sidelong.session.errors import CrashError, InputError, SidelongError
from sidelong.session.files import move
from sidelong.session.storage.reader import Session

FORMAT_VERSION = 1
_MOST_SAMPLES_PER_S = 1000
"""Effect sizes are simulated together as long as they take no more disk than EEG at this rate."""

Measured = dict[tuple[str, int], Floats | str]
"""By effect and number of blocks: a person's data, or why there are none."""


@dataclass(frozen=True)
class PoolMember:
    """One session to simulate: participant `number` of `sidelong simulate` with the same seed."""

    plan: PowerPlan
    number: int
    effect_size: float
    scratch: Path | None
    """Where the session is kept until it is measured; None for the system's place."""

    @property
    def key(self) -> str:
        """The name in the cache. It changes with whatever can change the measurement."""
        plan = self.plan
        settings = (one.model_dump_json() for one in (plan.protocol, plan.rig, plan.analysis))
        return digest(
            [_source_digest(), *settings, repr((self.number, self.effect_size, plan.trials))]
        )


@cache
def _source_digest() -> str:
    layers = ("hardware", "realtime", "experiment")
    roots = (Path(import_module(f"sidelong.{name}").__path__[0]) for name in layers)
    files = (file for root in roots for file in sorted(root.rglob("*.py"), key=Path.as_posix))
    own = (Path(__file__).with_stem(name) for name in ("pool", "variants", "effects", "presets"))
    return digest([code_digest(), *map(metadata.version, ("numpy", "scipy", "mne")), *files, *own])


def measure(members: Sequence[PoolMember]) -> list[Measured]:
    """Simulate one person's longest session at these members' effect sizes, and analyse each."""
    plan, number, scratch = members[0].plan, members[0].number, members[0].scratch
    protocol, rig = seeded(plan.protocol, plan.rig, number)
    sizes = [member.effect_size for member in members]
    with TemporaryDirectory(prefix="sidelong-", dir=scratch, ignore_cleanup_errors=True) as at:
        sessions = sessions_at(sizes, protocol, rig, f"{number:02d}", Path(at))
        return [_at_each_length(plan, session) for session in sessions]


def _at_each_length(plan: PowerPlan, session: Session) -> Measured:
    """Run only the `measure` of the effects' steps, on the first blocks for each length."""
    found = SessionSet.of(session)
    pipeline = pipeline_of(found.paradigm)
    settings = found.settings(pipeline.settings, plan.analysis, ())
    longest = pipeline.participant(session.info.participant, [session], settings)
    attempts = session.completed["attempt"].unique().tolist()
    measured: Measured = {}
    for blocks, trials in plan.trials.items():
        participant = longest.without(attempts[trials:])
        for step in steps_of(found.paradigm, [effect.step for effect in plan.effects]):
            result = _result_or_reason(step, participant)
            for effect in (one for one in plan.effects if one.step == step.name):
                try:
                    data = result if isinstance(result, str) else effect.data(result)
                except Unavailable as reason:
                    data = str(reason)
                measured[effect.name, blocks] = data
    return measured


def _result_or_reason(step: Step, participant: Participant[Any]) -> StepResult | str:
    """A fault, such as a lack of memory, must not be cached as a person without a result."""
    try:
        return StepResult.of(step.measure(participant))
    except SidelongError as reason:
        return str(reason)
    except Exception as fault:
        raise CrashError(f"The analysis of a simulated session failed: {fault!r}") from None


def measure_pool(
    plan: PowerPlan, folder: Path, jobs: int, scheduler: str | None
) -> Iterator[tuple[PoolMember, Measured, bool]]:
    """Yield each person, their data, and whether those were cached in `folder` (these first)."""
    scratch = folder / "sessions"
    scratch.mkdir(parents=True, exist_ok=True)
    people = [
        PoolMember(plan, number, size, None if scheduler else scratch.resolve())
        for number in range(1, plan.pool + 1)
        for size in plan.effect_sizes
    ]
    try:
        missing = []
        for person in people:
            if cached := _load(folder / f"{person.key}.json"):
                yield person, cached, True
            else:
                missing.append(person)
        batches = list(_batches(plan, missing))
        done = run_jobs(measure, batches, jobs, scheduler)
        each = (pair for n, results in done for pair in zip(batches[n], results, strict=True))
        for count, (person, measured) in enumerate(each, 1):
            reasons = [one for one in measured.values() if isinstance(one, str)]
            if len(reasons) == len(measured) and count == 1 and len(missing) == len(people):
                raise InputError(f"The first simulated session cannot be analysed. {reasons[-1]}")
            _save(folder / f"{person.key}.json", measured)
            yield person, measured, False
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _batches(plan: PowerPlan, members: list[PoolMember]) -> Iterator[list[PoolMember]]:
    """Each person's members, in groups that can be simulated together."""
    fitting = max(1, int(_MOST_SAMPLES_PER_S // plan.rig.simulation.sampling_hz))
    size = 1 if plan.needs_decoder else fitting
    for _, group in groupby(members, lambda member: member.number):
        own = list(group)
        yield from (own[first : first + size] for first in range(0, len(own), size))


def _save(path: Path, measured: Measured) -> None:
    rows = [(*key, np.asarray(data).tolist()) for key, data in measured.items()]
    partial = path.with_suffix(f".{os.getpid()}.part")
    partial.write_text(json.dumps({"format_version": FORMAT_VERSION, "rows": rows}), "utf-8")
    move(partial, path)


def _load(path: Path) -> Measured | None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return {
            (name, blocks): data if isinstance(data, str) else np.asarray(data, float)
            for name, blocks, data in json.loads(path.read_text(encoding="utf-8"))["rows"]
        }
    return None
