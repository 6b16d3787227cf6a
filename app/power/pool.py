"""The pool: people who are simulated at every effect size, and analysed at every length."""

import json
import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from sidelong.analysis import analyze
from sidelong.analysis.pipeline.analysis import Analysis
from sidelong.analysis.pipeline.cache import code_digest, digest
from sidelong.analysis.pipeline.jobs import run_jobs
from sidelong.analysis.pipeline.results import Unavailable
from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.experiment.simulate import seeded, simulate_session
from sidelong.power.plan import PowerPlan
from sidelong.session.arrays import Floats
from sidelong.session.errors import CrashError, InputError
from sidelong.session.files import move
from sidelong.session.storage.reader import Session

FORMAT_VERSION = 1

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
    own = (Path(__file__).with_name(name) for name in ("pool.py", "effects.py", "presets.py"))
    return digest([code_digest(), *map(metadata.version, ("numpy", "scipy", "mne")), *files, *own])


def measure(person: PoolMember) -> Measured:
    """Simulate the longest session, and analyse its first blocks for each length."""
    plan, name = person.plan, f"{person.number:02d}"
    protocol, rig = seeded(plan.protocol, plan.rig, person.number)
    rig = rig.updated({"simulation": {"effect_size": person.effect_size}})
    measured: Measured = {}
    with TemporaryDirectory(
        prefix="sidelong-", dir=person.scratch, ignore_cleanup_errors=True
    ) as at:
        folder = Path(at) / f"sub-{name}"
        simulate_session(protocol, rig, name, folder)
        attempts = Session(folder).completed["attempt"].unique().tolist()
        for blocks, trials in plan.trials.items():
            settings = plan.analysis.updated({"drop_trials": attempts[trials:]})
            found = _analysed(folder, settings, [effect.step for effect in plan.effects])
            for effect in plan.effects:
                try:
                    if effect.step not in found.results:
                        raise Unavailable(found.reasons[effect.step][name])
                    measured[effect.name, blocks] = effect.data(found.results[effect.step][name])
                except Unavailable as reason:
                    measured[effect.name, blocks] = str(reason)
    return measured


def _analysed(folder: Path, settings: AnalysisSettings, steps: list[str]) -> Analysis:
    """A fault, such as a lack of memory, must not be cached as a person without a result."""
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "A step failed", RuntimeWarning)
        try:
            return analyze(folder, settings, steps=steps)
        except RuntimeWarning as fault:
            cause = str(fault).strip().splitlines()[-1]
            raise CrashError(f"The analysis of a simulated session failed: {cause}") from None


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
        for count, (index, measured) in enumerate(run_jobs(measure, missing, jobs, scheduler), 1):
            reasons = [one for one in measured.values() if isinstance(one, str)]
            if len(reasons) == len(measured) and count == 1 and len(missing) == len(people):
                raise InputError(f"The first simulated session cannot be analysed. {reasons[-1]}")
            _save(folder / f"{missing[index].key}.json", measured)
            yield missing[index], measured, False
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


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
