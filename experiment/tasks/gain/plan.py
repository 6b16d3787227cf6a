"""The blocks of `gain`: their conditions, places, targets and gaps."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from sidelong.experiment.task import Block, shuffled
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
    fixed_decrement: float | None = None
    """In practice: the decrement in %, in place of the staircases'."""


def plan_block(design: GainDesign, index: int, rng: np.random.Generator) -> Block[GainTrial]:
    """Return a block. Main blocks count from 0, and the staircase blocks before them are negative.

    Blocks alternate between attending the bullseyes and the dot. Each contrast's trials are
    balanced for place and, independently, for targets.
    """
    main, attend = index >= 0, ATTEND[(index + (design.first_attend == "fixation")) % 2]
    count = (design if main else design.staircase).trials_per_contrast
    role = "test" if main and design.training_trials else None
    groups = [(contrast, role, count) for contrast in design.contrasts]
    if role:
        groups.append((max(design.contrasts), "train", design.training_trials))
    trials = []
    for contrast, role, count in groups:
        places = _balanced(design.positions, count, rng)
        for place, presence in zip(places, _balanced(len(_PRESENCE), count, rng), strict=True):
            targets = {
                what: int(rng.integers(2, design.bullseyes + 1)) if present else None
                for what, present in zip(ATTEND, _PRESENCE[presence], strict=True)
            }
            gaps_s = tuple(rng.uniform(*design.interval_s, design.bullseyes).tolist())
            position_deg = 360 * place / design.positions
            trials.append(GainTrial(attend, position_deg, contrast, role, targets, gaps_s))
    rest_after = (len(trials) // 2,) if main and design.halfway_break and len(trials) > 1 else ()
    return Block(shuffled(trials, rng), "main" if main else "staircase", rest_after)


def plan_practice_blocks(
    design: GainDesign, count: int, rng: np.random.Generator
) -> list[list[GainTrial]]:
    """Return a block of easy trials for each task: the highest contrast, and a large decrement."""
    easy = {"contrasts": (max(design.contrasts),), "training_trials": 0}
    design = design.model_copy(update={**easy, "trials_per_contrast": count})
    return [
        [replace(trial, fixed_decrement=design.practice_decrement) for trial in block.trials]
        for block in (plan_block(design, index, rng) for index in range(len(ATTEND)))
    ]


def _balanced(choices: int, count: int, rng: np.random.Generator) -> list[int]:
    """Return `count` shuffled numbers below `choices`, each equally often to within one."""
    return [int(n) for n in rng.permutation(np.resize(rng.permutation(choices), count))]
