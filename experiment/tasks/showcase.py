"""A live demonstration: calibrate until the decoder is good enough, then let it follow."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from pydantic import Field

from sidelong.experiment.colour import from_lab
from sidelong.experiment.prompts import Prompt, Show
from sidelong.experiment.script import Played, Script
from sidelong.experiment.task import Block, Row, Task
from sidelong.experiment.tasks.shift import gratings
from sidelong.experiment.tasks.shift.plan import ShiftTrial, plan_blocks
from sidelong.experiment.tasks.shift.settings import GratingSettings
from sidelong.hardware.scene import Scene
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.rig import RigSettings


class ShowcaseDesign(GratingSettings):
    """Two gratings of one colour, so that only attention tells the sides apart."""

    calibration_trials: int = Field(16, ge=2, le=1000, multiple_of=2)
    """Trials in a calibration block. The decoder is trained after each block."""
    calibration_blocks: int = Field(4, ge=2, le=100)
    """At most so many. The first only trains; the later ones are scored before they train."""
    good_accuracy: float = Field(0.8, gt=0.5, le=1)
    """Calibration ends once the held-out accuracy reaches this."""
    good_p: float = Field(0.01, gt=0, le=1)
    """It must also be this unlikely by guessing, in a one-sided binomial test."""
    scored_trials: int = Field(32, ge=1, le=1000)
    """How many of the latest scored trials count."""
    free_trials: int = Field(10, ge=1, le=1000)
    """Trials in a block of free choice."""
    free_s: float = Field(8.0, gt=0, le=600)
    """How long each lasts."""


class ShowcaseProtocol(ProtocolSettings):
    """A demonstration: a short calibration, then the decoder follows a volunteer's own choice."""

    task: str = "showcase"
    """The task that this protocol runs."""
    blocks: int = Field(1, ge=0, le=1000)
    """Blocks of free choice."""
    design: ShowcaseDesign = ShowcaseDesign()


class Showcase(Task[ShowcaseProtocol, ShiftTrial]):
    """The arrow is gone before the gratings come, and nothing in them depends on it."""

    settings = ShowcaseProtocol
    paradigm = "shift"
    columns = gratings.COLUMNS

    def __init__(self, protocol: ShowcaseProtocol, rig: RigSettings) -> None:
        super().__init__(protocol, rig)
        self.design = protocol.design
        colour, _ = from_lab(self.design.purple_lab, rig.display)
        self._gratings = gratings.Gratings(self.design, rig.display, (colour, colour))
        self.background = self._gratings.background
        self._calibrated = False

    def problems(self) -> Iterator[str]:
        return self._gratings.problems()

    def blocks(self, rng: np.random.Generator) -> list[Block[ShiftTrial]]:
        design, refresh_hz = self.design, self.rig.display.refresh_hz
        cued = plan_blocks(design, ["hold"], design.calibration_trials, refresh_hz, rng)
        blocks = [
            Block(trials, "calibration", needs_decoder=number > 0)
            for number, trials in enumerate(islice(cued, design.calibration_blocks))
        ]
        frames = self.frames(design.free_s)
        free = (
            replace(trial, side=None, changes=(), frames=frames, cue_frame=frames // 2)
            for trials in cued
            for trial in trials
        )
        for _ in range(self.protocol.blocks):
            blocks.append(Block(list(islice(free, design.free_trials)), "free", needs_decoder=True))
        return blocks

    def skip(self, block: Block[ShiftTrial]) -> bool:
        self._calibrated = block.phase == "free" or self._good_enough
        return block.phase == "calibration" and self._good_enough

    def status(self) -> str:
        scores = self.scores[-self.design.scored_trials :]
        right = (
            f"the decoder was right on {sum(scores)} of {len(scores)} trials that it had not seen"
        )
        if not self._calibrated:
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
                f"Press {self.design.detect_key.upper()} whenever that patch turns briefly."
            )
        elif first:
            yield self.status().replace(": ", ":\n").replace(". ", ".\n")
            yield (
                "Now there is no arrow. Keep your eyes on the cross,\n"
                "and attend to whichever side you like. You may change sides at any time."
            )

    def script(self, trial: ShiftTrial, wait: int | None = None) -> Script:
        return self._gratings.script(trial, wait)

    def ask(self, trial: ShiftTrial, played: Played) -> Iterator[Prompt]:
        yield Show(Scene((), self.background), self.design.blank_s)

    def rows(self, trial: ShiftTrial, played: Played) -> list[Row]:
        return [self._gratings.cells(trial, played)]

    @property
    def _good_enough(self) -> bool:
        scores = self.scores[-self.design.scored_trials :]
        count, right = len(scores), sum(scores)
        p = sum(math.comb(count, k) for k in range(right, count + 1)) / 2**count
        return count > 0 and right / count >= self.design.good_accuracy and p <= self.design.good_p
