"""The blocks of `gain`: their conditions, places, targets and gaps."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from sidelong.experiment.task import Block
from sidelong.experiment.tasks.gain.settings import ATTEND, Attend, GainDesign

_PRESENCE = tuple(product((False, True), repeat=2))


@dataclass(frozen=True, slots=True)
class GainTrial:
    """One trial. How large its decrements are is left to the staircases."""

    attend: Attend
    position_deg: float
    contrast: float
    role: str | None
    targets: dict[Attend, int | None]
    """For the bullseye and for the dot: the serial number at which it dims, if it does."""
    gaps_s: tuple[float, ...]
    """Before each bullseye."""


def plan_session(
    design: GainDesign, blocks: int, rng: np.random.Generator
) -> list[Block[GainTrial]]:
    """The staircase blocks and then `blocks` main ones, alternating between the two tasks."""
    first = int(design.first_attend == "fixation")
    planned = []
    for index in range(-design.staircase.blocks, blocks):
        main, attend = index >= 0, ATTEND[(first + index) % 2]
        count = (design if main else design.staircase).trials_per_contrast
        role = "test" if main and design.training_trials else None
        groups = [(contrast, role, count) for contrast in design.contrasts]
        if role:
            groups.append((max(design.contrasts), "train", design.training_trials))
        trials = [trial for group in groups for trial in _group(design, attend, *group, rng=rng)]
        rest = main and design.halfway_break and len(trials) > 1
        planned.append(
            Block(
                [trials[n] for n in rng.permutation(len(trials))],
                "main" if main else "staircase",
                rest_after=(len(trials) // 2,) if rest else (),
            )
        )
    return planned


def _group(
    design: GainDesign,
    attend: Attend,
    contrast: float,
    role: str | None,
    count: int,
    rng: np.random.Generator,
) -> list[GainTrial]:
    """Trials of one condition. Places are even, and so, independently, are the two targets."""
    trials = []
    places, presences = _even(design.positions, count, rng), _even(len(_PRESENCE), count, rng)
    for place, presence in zip(places, presences, strict=True):
        targets = {
            what: int(rng.integers(2, design.bullseyes + 1)) if present else None
            for what, present in zip(ATTEND, _PRESENCE[presence], strict=True)
        }
        gaps_s = tuple(rng.uniform(*design.interval_s, design.bullseyes).tolist())
        position_deg = 360 * place / design.positions
        trials.append(GainTrial(attend, position_deg, contrast, role, targets, gaps_s))
    return trials


def _even(choices: int, count: int, rng: np.random.Generator) -> list[int]:
    """`count` of range(choices) in random order, each as often as any other, to within one."""
    return [int(n) for n in rng.permutation(np.resize(rng.permutation(choices), count))]
