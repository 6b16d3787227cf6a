"""The trials of `shift`: their conditions, orientations, cue times and brief turns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from sidelong.experiment.script import SIDES, Side
from sidelong.experiment.task import shuffled, shuffled_rounds
from sidelong.experiment.tasks.shift.settings import Condition, GratingSettings


class GratingTurn(NamedTuple):
    """A brief turn of one grating, which is to be detected. trials.tsv calls it a change."""

    side: Side
    frame: int
    turn_deg: float


@dataclass(frozen=True)
class ShiftTrial:
    """One trial. Pairs are (left, right), and frames count from the onset."""

    condition: Condition
    side: Side | None
    """The side to attend at the onset. None leaves the choice to the participant."""
    bases_deg: tuple[float, float]
    """The gratings' orientations before their random jitter. `oris_deg` are those shown."""
    oris_deg: tuple[float, float]
    frames: int
    cue_frame: int
    turns: tuple[GratingTurn, ...]
    bar_deg: float
    """The orientation at which the report's bar starts."""

    def attended(self, after_cue: bool) -> Side | None:
        """Return the side to attend before or after the cue."""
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
    """Yield blocks of `size` trials without end, each balanced for condition and side.

    Each kind of trial (condition and side) goes through all pairs of orientations in shuffled
    rounds, which run on across blocks. So the paper's 72 combinations come exactly twice in every
    three blocks.
    """
    seconds = (*design.cue_s, design.duration_s, design.change_s, design.change_margin_s)
    first, last, frames, length, margin = (round(value * refresh_hz) for value in seconds)

    def between(low: int, high: int) -> int:
        return int(rng.integers(low, max(low, high), endpoint=True))

    def trial(kind: tuple[Condition, Side], bases: tuple[float, float]) -> ShiftTrial:
        turns = []
        for (start, end), side in product(((0, first), (last, frames)), SIDES):
            if rng.random() < design.change_probability:
                frame = between(start + margin, end - margin - length)
                turn_deg = design.change_deg * float(rng.choice((-1, 1)))
                turns.append(GratingTurn(side, frame, turn_deg))
        jitter = rng.uniform(-design.jitter_deg, design.jitter_deg, 2)
        left, right = (np.round(bases + jitter, 2) % 180).tolist()
        cue_frame, bar_deg = between(first, last), float(rng.integers(180))
        return ShiftTrial(*kind, bases, (left, right), frames, cue_frame, tuple(turns), bar_deg)

    kinds = [(condition, side) for condition in conditions for side in SIDES]
    lefts = [180 * step / design.orientations for step in range(design.orientations)]
    pairs = [(deg, (deg + way * design.separation_deg) % 180) for deg in lefts for way in (-1, 1)]
    rounds = {kind: shuffled_rounds(pairs, rng) for kind in kinds}
    kinds *= size // len(kinds)
    while True:
        yield [trial(kind, next(rounds[kind])) for kind in shuffled(kinds, rng)]
