"""A whole power analysis: the pool, then groups drawn from it for every design."""

import time
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from sidelong.analysis.methods.statistics import t_test
from sidelong.analysis.pipeline.jobs import run_jobs
from sidelong.power.effects import AttentionEffect
from sidelong.power.estimate import Population, scores
from sidelong.power.plan import SMALLEST_POOL, PowerPlan
from sidelong.power.pool import Measured, measure_pool
from sidelong.session.arrays import Floats
from sidelong.session.errors import InputError

Pool = dict[tuple[int, float], Measured]
"""By person and effect size."""

_LEAST_SHARE = 0.75
"""A length at which a smaller share of the pool can be analysed gets no estimate."""


@dataclass(frozen=True)
class PowerResult:
    """The tables of a power analysis, and a sentence for each result that is missing."""

    plan: PowerPlan
    power: pd.DataFrame
    """`power.tsv`."""
    pool: pd.DataFrame
    """`pool.tsv`."""
    problems: list[str]


@dataclass(frozen=True)
class _Scenario:
    """One effect at one length and size, with the data of the same people without attention."""

    plan: PowerPlan
    effect: AttentionEffect
    blocks: int
    effect_size: float
    people: list[int]
    data: Floats
    null: Floats


def estimate_power(
    plan: PowerPlan, cache: Path, jobs: int = 1, scheduler: str | None = None
) -> PowerResult:
    """Carry out a plan. `jobs` and `scheduler` change the time taken, never the results."""
    pool: Pool = {}
    console, total, cached = Console(stderr=True), plan.pool * len(plan.effect_sizes), 0
    console.print(
        f"Simulating {plan.pool} people at {len(plan.effect_sizes)} effect sizes, "
        f"{max(plan.trials.values())} trials each.\n"
        "More --jobs, or less --pool or --blocks, is quicker. A stopped run can be continued."
    )
    remaining = TimeRemainingColumn(elapsed_when_finished=True)
    columns = "{task.description}", BarColumn(), MofNCompleteColumn(), remaining
    with Progress(*columns, console=console, speed_estimate_period=86_400) as bars:
        bar, began = bars.add_task("Sessions", total=total), time.monotonic()
        for person, measured, known in measure_pool(plan, cache, jobs, scheduler):
            pool[person.number, person.effect_size] = measured
            if known:  # these must not count towards the speed
                cached += 1
                bars.reset(bar, completed=cached, description=f"Sessions ({cached} cached)")
            else:
                bars.advance(bar)
                if not console.is_terminal:
                    each_s = (time.monotonic() - began) / (len(pool) - cached)
                    minutes = (total - len(pool)) * each_s / 60
                    console.print(f"{len(pool)} of {total} sessions, about {minutes:.0f} min to go")
        scenarios, problems = _scenarios(plan, pool)
        if not scenarios:
            raise InputError(" ".join(problems))
        work = run_jobs(_estimate, scenarios, jobs, scheduler)
        done = dict(bars.track(work, len(scenarios), description="Groups"))
    power, people = zip(*(done[index] for index in range(len(scenarios))), strict=True)
    return PowerResult(plan, pd.concat(power), pd.concat(people), problems)


def _scenarios(plan: PowerPlan, pool: Pool) -> tuple[list[_Scenario], list[str]]:
    """Only people with a result at every effect size count, so that the sizes compare."""
    scenarios, problems, everyone = [], [], range(1, plan.pool + 1)
    for effect, blocks in product(plan.effects, plan.trials):
        found = {who: measured[effect.name, blocks] for who, measured in sorted(pool.items())}
        reasons = {number: why for (number, _), why in found.items() if isinstance(why, str)}
        people = [number for number in everyone if number not in reasons]
        enough = len(people) >= max(SMALLEST_POOL, _LEAST_SHARE * plan.pool)
        if reasons:
            problems.append(
                f"{effect.title}, {plan.trials[blocks]} trials: {len(reasons)} of {plan.pool} "
                f"people gave no result, so {'they are left out' if enough else 'there is none'}. "
                f"{reasons[min(reasons)]}"
            )
        for size in plan.effect_sizes if enough else ():
            data, null = (np.array([found[who, one] for who in people]) for one in (size, 0.0))
            if size and np.allclose(data, data[0], 1e-9, 0):
                problems.append(
                    f"{effect.title}, {plan.trials[blocks]} trials: at size {size:g} everyone has "
                    "the same result, as at a ceiling, and that supports no test. Try a smaller "
                    "--effect-sizes."
                )
            else:
                scenarios.append(_Scenario(plan, effect, blocks, size, people, data, null))
    return scenarios, problems


def _estimate(scenario: _Scenario) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Its rows of `power.tsv` and of `pool.tsv`."""
    plan, effect, seed = scenario.plan, scenario.effect, scenario.plan.rig.simulation.seed
    values = scores(effect, scenario.data)
    population = Population.of(effect, scenario.data, scenario.null, seed)
    design: dict[str, Any] = {
        "effect": effect.name,
        "effect_size": scenario.effect_size,
        "blocks": scenario.blocks,
        "trials": plan.trials[scenario.blocks],
    }
    found = {"mean": population.mean, "sd": population.sd, "unit": effect.unit, "pool": len(values)}
    found |= {"pool_mean": values.mean(), "pool_p": t_test(values).p}
    powers = {n: population.power(n, plan.alpha, seed) for n in plan.participants}
    rows = [{**design, "participants": n, **one._asdict(), **found} for n, one in powers.items()]
    own = {**design, "person": scenario.people, "value": values, "unit": effect.unit}
    return pd.DataFrame(rows), pd.DataFrame(own)
