"""A live demonstration: calibrate until the decoder is good enough, then choose a side freely."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from pydantic import Field

from sidelong.experiment.colour import from_lab
from sidelong.experiment.task import Block
from sidelong.experiment.tasks.shift.gratings import GratingTask
from sidelong.experiment.tasks.shift.plan import ShiftTrial, plan_blocks
from sidelong.experiment.tasks.shift.settings import GratingSettings
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.rig import RigSettings


class ShowcaseDesign(GratingSettings):
    """Two gratings of one colour, so that only attention tells the sides apart."""

    calibration_trials: int = Field(16, ge=2, le=1000, multiple_of=2)
    """The number of trials in a calibration block. The decoder is trained after each block."""
    calibration_blocks: int = Field(4, ge=2, le=100)
    """The largest number of calibration blocks. The first only trains the decoder. Each later one
    is scored before the decoder is trained on it."""
    good_accuracy: float = Field(0.8, gt=0.5, le=1)
    """Calibration ends once the decoder is right on this share of the scored trials, and `good_p`
    is met."""
    good_p: float = Field(0.01, gt=0, le=1)
    """The largest p of a one-sided binomial test against guessing at which calibration may end."""
    scored_trials: int = Field(32, ge=1, le=1000)
    """How many of the latest scored trials count towards the end of calibration."""
    free_trials: int = Field(10, ge=1, le=1000)
    """The number of trials in a block of free choice."""
    free_s: float = Field(8.0, gt=0, le=600)
    """How many seconds a trial of free choice lasts."""


class ShowcaseProtocol(ProtocolSettings):
    """A demonstration: a short calibration, then the decoder follows a volunteer's own choice."""

    task: str = "showcase"
    """The task that this protocol runs."""
    blocks: int = Field(1, ge=0, le=1000)
    """The number of blocks of free choice."""
    design: ShowcaseDesign = ShowcaseDesign()


class Showcase(GratingTask[ShowcaseProtocol]):
    """Attend one of two gratings, which look the same whichever side the arrow showed."""

    settings = ShowcaseProtocol
    _design: ShowcaseDesign

    def __init__(self, protocol: ShowcaseProtocol, rig: RigSettings) -> None:
        colour, _ = from_lab(protocol.design.purple_lab, rig.display)
        super().__init__(protocol, rig, protocol.design, (colour, colour))
        self._calibration_over = False

    def blocks(self, rng: np.random.Generator) -> list[Block[ShiftTrial]]:
        design, refresh_hz = self._design, self.rig.display.refresh_hz
        cued = plan_blocks(design, ["hold"], design.calibration_trials, refresh_hz, rng)
        blocks = [
            Block(trials, "calibration", needs_decoder=number > 0)
            for number, trials in enumerate(islice(cued, design.calibration_blocks))
        ]
        frames = self.frames(design.free_s)
        free = (
            replace(trial, side=None, turns=(), frames=frames, cue_frame=frames // 2)
            for trials in cued
            for trial in trials
        )
        for _ in range(self.protocol.blocks):
            blocks.append(Block(list(islice(free, design.free_trials)), "free", needs_decoder=True))
        return blocks

    def skip(self, block: Block[ShiftTrial]) -> bool:
        self._calibration_over = block.phase == "free" or self._good_enough
        return block.phase == "calibration" and self._good_enough

    def status(self) -> str:
        scores = self.scores[-self._design.scored_trials :]
        right = (
            f"the decoder was correct on {sum(scores)} of {len(scores)} trials that it had not seen"
        )
        if not self._calibration_over:
            return f"Calibrating: so far {right}." if scores else "Calibrating."
        if self._good_enough:
            return f"Calibration succeeded: {right}."
        why = right if scores else "the decoder scored no trial"
        return f"Calibration did not succeed: {why}. What it shows may be little more than a guess."

    def instructions(self, block: Block[ShiftTrial], first: bool) -> Iterator[str]:
        if first and block.phase == "calibration":
            yield (
                "Keep your eyes on the cross, and try not to blink while the patches flicker.\n"
                "Without looking at it, attend to the side that the arrow shows.\n\n"
                f"Press {self._design.detect_key.upper()} whenever that patch turns briefly."
            )
        elif first:
            yield self.status().replace(": ", ":\n").replace(". ", ".\n")
            yield (
                "Now there is no arrow. Keep your eyes on the cross,\n"
                "and attend to whichever side you like. You may change sides at any time."
            )

    @property
    def _good_enough(self) -> bool:
        """Whether the latest scores meet `good_accuracy` and `good_p`."""
        scores = self.scores[-self._design.scored_trials :]
        count, right = len(scores), sum(scores)
        p = sum(math.comb(count, k) for k in range(right, count + 1)) / 2**count
        accurate = count > 0 and right / count >= self._design.good_accuracy
        return accurate and p <= self._design.good_p
