"""The trials of a `tagging` block: their conditions, colour steps and symbols."""

import math
from dataclasses import dataclass

import numpy as np

from sidelong.experiment.script import Side
from sidelong.experiment.task import shuffled
from sidelong.experiment.tasks.tagging.settings import TaggingDesign


@dataclass(frozen=True, slots=True)
class TaggingTrial:
    """One trial. Pairs are (left, right)."""

    side: Side
    hz: tuple[float, float]
    precue_s: float
    rings: tuple[tuple[int, ...], tuple[int, ...]]
    """The yellow ring at each step, 0 being the centre. The last `postcue_steps` follow the cue;
    the ones before are enough for the longest pre-cue period."""
    seed: int
    """The seed of the symbols, and of the colour steps while a cue waits for the decoder."""


def plan_block(design: TaggingDesign, block: int, rng: np.random.Generator) -> list[TaggingTrial]:
    """Return the trials of a block, which is counted from 0, in random order.

    Conditions and pre-cue periods take turns through the whole session, so what cannot be balanced
    within one block evens out over the next ones.
    """
    low, high = design.frequencies_hz
    conditions: list[tuple[Side, tuple[float, float]]] = [
        ("left", (low, high)),
        ("right", (low, high)),
        ("right", (high, low)),
        ("left", (high, low)),
    ]
    periods = design.precue_s
    numbers = range(block * design.trials_per_block, (block + 1) * design.trials_per_block)
    steps = math.ceil(max(periods) * design.step_hz) + 1 + design.postcue_steps
    rounding = rng.random((2, steps))
    trials = []
    for index, (side, hz) in enumerate(conditions):
        precue = [periods[(n // 4 + index) % len(periods)] for n in numbers if n % 4 == index]
        cued, ignored = (_colour_steps(design, len(precue), row, rng) for row in rounding.tolist())
        left, right = (cued, ignored) if side == "left" else (ignored, cued)
        for period, rings in zip(precue, zip(left, right, strict=True), strict=True):
            trials.append(TaggingTrial(side, hz, period, rings, int(rng.integers(2**32))))
    return shuffled(trials, rng)


def _colour_steps(
    design: TaggingDesign, trials: int, rounding: list[float], rng: np.random.Generator
) -> list[tuple[int, ...]]:
    """Return one grating's yellow ring at each step, for each of a condition's trials.

    Every step holds the same number of targets, given to trials whose last target is far enough
    back. Where that number is not whole, `rounding` (0 to 1, shared by the conditions) rounds it up
    or down.
    """
    outermost = design.rings - 1
    per_step = trials * design.targets_per_trial / design.postcue_steps
    sequences: list[list[int]] = [[] for _ in range(trials)]
    due = _due_at_start(per_step, rounding)
    for chance in rounding:
        due += per_step
        eligible = [
            index
            for index, rings in enumerate(sequences)
            if outermost not in rings[1 - design.target_gap_steps :]
        ]
        targets = set(rng.permutation(eligible)[: max(0, math.floor(due + chance))].tolist())
        due -= len(targets)
        for index, rings in enumerate(sequences):
            rings.append(outermost if index in targets else inner_ring(design, rings[-1:], rng))
    return [tuple(rings) for rings in sequences]


def _due_at_start(per_step: float, rounding: list[float]) -> float:
    """Return the share of a target that is due after a random, long run of the same rounding.

    From 0, rare targets would come early, mostly before the cue. It is 0 if `per_step` is whole.
    """
    rng, due = np.random.default_rng(int(rounding[0] * 2**32)), 0.0
    for chance in rng.random(rng.integers(200, 1000)).tolist():
        due += per_step
        due -= max(0, math.floor(due + chance))
    return due


def inner_ring(design: TaggingDesign, avoid: list[int], rng: np.random.Generator) -> int:
    """Draw a distractor's ring that is not in `avoid`, or failing that, not `avoid[0]`."""
    choices = [ring for ring in range(design.rings - 1) if ring not in avoid]
    if not choices:
        return inner_ring(design, avoid[:1], rng)
    return choices[rng.integers(len(choices))]
