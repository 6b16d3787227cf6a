"""The blocks of `gain`: their conditions, places, targets and gaps."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from sidelong.experiment.task import Block
from sidelong.experiment.tasks.gain.settings import ATTEND, Attend, GainDesign

_PRESENCE = tuple(product((False, True), repeat=2))
"""The four kinds of trial: whether the bullseye dims, and whether the dot does."""


@dataclass(frozen=True, slots=True)
class GainTrial:
    """One trial. The size of its decrements comes from the staircases when it is shown."""

    attend: Attend
    position_deg: float
    contrast: float
    role: str | None
    """Whether the analysis uses it to `train` or to `test`; None without training trials."""
    targets: dict[Attend, int | None]
    """For the bullseye and for the dot: with which bullseye (from 1) it dims, or None."""
    gaps_s: tuple[float, ...]
    """The pause before each bullseye."""


def plan_session(
    design: GainDesign, blocks: int, rng: np.random.Generator
) -> list[Block[GainTrial]]:
    """Return the staircase blocks and `blocks` main ones, which alternate between the tasks."""
    first = int(design.first_attend == "fixation")
    planned = []
    for index in range(-design.staircase.blocks, blocks):
        main, attend = index >= 0, ATTEND[(first + index) % 2]
        count = (design if main else design.staircase).trials_per_contrast
        role = "test" if main and design.training_trials else None
        groups = [(contrast, role, count) for contrast in design.contrasts]
        if role:
            groups.append((max(design.contrasts), "train", design.training_trials))
        trials = [
            trial
            for group in groups
            for trial in _condition_trials(design, attend, *group, rng=rng)
        ]
        rest = main and design.halfway_break and len(trials) > 1
        planned.append(
            Block(
                [trials[n] for n in rng.permutation(len(trials))],
                "main" if main else "staircase",
                rest_after=(len(trials) // 2,) if rest else (),
            )
        )
    return planned


def _condition_trials(
    design: GainDesign,
    attend: Attend,
    contrast: float,
    role: str | None,
    count: int,
    rng: np.random.Generator,
) -> list[GainTrial]:
    """Return trials of one condition, balanced for place and, independently, for targets."""
    trials = []
    places, presences = (
        _balanced(design.positions, count, rng),
        _balanced(len(_PRESENCE), count, rng),
    )
    for place, presence in zip(places, presences, strict=True):
        targets = {
            what: int(rng.integers(2, design.bullseyes + 1)) if present else None
            for what, present in zip(ATTEND, _PRESENCE[presence], strict=True)
        }
        gaps_s = tuple(rng.uniform(*design.interval_s, design.bullseyes).tolist())
        position_deg = 360 * place / design.positions
        trials.append(GainTrial(attend, position_deg, contrast, role, targets, gaps_s))
    return trials


def _balanced(choices: int, count: int, rng: np.random.Generator) -> list[int]:
    """Return `count` shuffled numbers below `choices`, each equally often to within one."""
    return [int(n) for n in rng.permutation(np.resize(rng.permutation(choices), count))]
