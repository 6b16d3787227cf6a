"""The trials of `shift`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from sidelong.experiment.script import Side
from sidelong.experiment.tasks.shift.settings import Condition, GratingSettings

SIDES: tuple[Side, Side] = ("left", "right")


class GratingTurn(NamedTuple):
    """A brief turn of one grating."""

    side: Side
    frame: int
    turn_deg: float


@dataclass(frozen=True)
class ShiftTrial:
    """Pairs are (left, right), and frames count from the onset."""

    condition: Condition
    side: Side | None
    """Attended at the onset. None leaves that to the participant."""
    bases_deg: tuple[float, float]
    oris_deg: tuple[float, float]
    frames: int
    cue_frame: int
    changes: tuple[GratingTurn, ...]
    bar_deg: float
    """Where the report's bar starts."""

    def attended(self, after_cue: bool) -> Side | None:
        """The side to attend."""
        if self.side and after_cue and self.condition == "shift":
            return "left" if self.side == "right" else "right"
        return self.side


def plan_blocks(
    design: GratingSettings,
    conditions: Sequence[Condition],
    size: int,
    refresh_hz: float,
    rng: np.random.Generator,
) -> Iterator[list[ShiftTrial]]:
    """Endless blocks of `size` trials, each balanced for condition and side.

    Each of those cells deals its pairs of orientations from a shuffled deck of its own, which runs
    on from block to block. So the paper's 72 cells come exactly twice in every three blocks.
    """
    cells = [(condition, side) for condition in conditions for side in SIDES]
    decks = {cell: _pairs(design, rng) for cell in cells}
    cells *= size // len(cells)
    while True:
        order = [cells[index] for index in rng.permutation(len(cells))]
        yield [_trial(design, cell, next(decks[cell]), refresh_hz, rng) for cell in order]


def _pairs(design: GratingSettings, rng: np.random.Generator) -> Iterator[tuple[float, float]]:
    lefts = [180 * step / design.orientations for step in range(design.orientations)]
    deck = [(left, (left + way * design.separation_deg) % 180) for left in lefts for way in (-1, 1)]
    while True:
        yield from (deck[index] for index in rng.permutation(len(deck)))


def _trial(
    design: GratingSettings,
    cell: tuple[Condition, Side],
    bases: tuple[float, float],
    refresh_hz: float,
    rng: np.random.Generator,
) -> ShiftTrial:
    seconds = (*design.cue_s, design.duration_s, design.change_s, design.change_margin_s)
    first, last, frames, length, margin = (round(value * refresh_hz) for value in seconds)

    def between(low: int, high: int) -> int:
        return int(rng.integers(low, max(low, high), endpoint=True))

    changes = tuple(
        GratingTurn(
            where,
            between(start + margin, end - margin - length),
            design.change_deg * float(rng.choice((-1, 1))),
        )
        for (start, end), where in product(((0, first), (last, frames)), SIDES)
        if rng.random() < design.change_probability
    )
    jitter = rng.uniform(-design.jitter_deg, design.jitter_deg, 2)
    left, right = (np.round(bases + jitter, 2) % 180).tolist()
    cue_frame, bar_deg = between(first, last), float(rng.integers(180))
    return ShiftTrial(*cell, bases, (left, right), frames, cue_frame, changes, bar_deg)
