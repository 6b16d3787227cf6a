"""The `shift` task: its colours, instructions and the report of an orientation."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from sidelong.experiment.colour import BLACK, from_lab
from sidelong.experiment.prompts import Dial, Prompt
from sidelong.experiment.script import SIDES, Played
from sidelong.experiment.task import Block, Row, counterbalance
from sidelong.experiment.tasks.shift.gratings import COLUMNS, GratingTask
from sidelong.experiment.tasks.shift.plan import ShiftTrial, plan_blocks
from sidelong.experiment.tasks.shift.settings import ShiftDesign, ShiftProtocol
from sidelong.hardware.scene import Adjust, Lines, Scene
from sidelong.session.config.rig import RigSettings

COLOURS = ("purple", "gold")


class Shift(GratingTask[ShiftProtocol]):
    """Attend the grating of one colour, follow it if the colours swap, and report its angle."""

    settings = ShiftProtocol
    columns = (*COLUMNS, "target_colour", "report", "report_target", "report_rt_s")
    demo_calibration = ("blocks=2", "design.trials_per_block=36")
    demo_live = ("design.practice_blocks=0",)

    _design: ShiftDesign

    def __init__(self, protocol: ShiftProtocol, rig: RigSettings) -> None:
        design = protocol.design
        self._wanted_lab = {"purple": design.purple_lab, "gold": design.gold_lab}
        self._shown = {name: from_lab(lab, rig.display) for name, lab in self._wanted_lab.items()}
        target, other = sorted(COLOURS, key=lambda name: name != design.target_colour)
        colours = (self._shown[target][0], self._shown[other][0])
        super().__init__(protocol, rig, design, colours)

    @classmethod
    def settle(cls, protocol: ShiftProtocol, participant: str) -> ShiftProtocol:
        if protocol.design.target_colour != "counterbalanced":
            return protocol
        colour = COLOURS[counterbalance(participant)]
        return protocol.updated({"design": {"target_colour": colour}})

    def problems(self) -> Iterator[str]:
        yield from super().problems()
        if self.protocol.start_key in (self._design.detect_key, *self._design.report_keys):
            yield "start_key confirms the report, so it can have no other job. Choose another key."

    def warnings(self) -> Iterator[str]:
        for name, (_, lab) in self._shown.items():
            if not np.allclose(lab, self._wanted_lab[name], atol=0.01):
                yield (
                    f"{name.capitalize()} {self._wanted_lab[name]} is outside the display's gamut, "
                    f"and was shown as CIELAB {lab}."
                )

    def blocks(self, rng: np.random.Generator) -> list[Block[ShiftTrial]]:
        design, size = self._design, self._design.trials_per_block
        counts = {"practice": design.practice_blocks, "main": self.protocol.blocks}
        blocks = []
        for (phase, count), own in zip(counts.items(), rng.spawn(2), strict=True):
            planned = plan_blocks(design, design.conditions, size, self._refresh_hz, own)
            blocks += [Block(trials, phase) for trials in islice(planned, count)]
        return blocks

    def instructions(self, block: Block[ShiftTrial], first: bool) -> Iterator[str]:
        if not first:
            return
        colour, start = self._design.target_colour.upper(), self.protocol.start_key
        yield (
            "Keep your eyes on the cross, and try not to blink while the patches flicker.\n"
            f"Without looking at it, attend to the {colour} patch.\n\n"
            "An arrow shows where it will be at first.\n"
            f"Press {start} when you are ready for each trial."
        )
        swap = f"If the colours swap, shift your attention to the new {colour} patch at once.\n\n"
        yield (
            f"{swap if 'shift' in self._design.conditions else ''}"
            f"Press {self._design.detect_key.upper()} whenever the {colour} patch turns briefly.\n"
            "Ignore the other patch."
        )
        yield (
            f"After each trial, turn the bar to match the {colour} patch as it was at the end.\n"
            f"Turn it with the {' and '.join(self._design.report_keys)} keys, "
            f"and confirm with {start}."
            + ("\n\nThe first trials are for practice." if block.phase == "practice" else "")
        )

    def ask(self, trial: ShiftTrial, played: Played) -> Iterator[Prompt]:
        design, blank = self._design, Scene((), self.background)
        ends = ((0.0, -design.bar_deg / 2), (0.0, design.bar_deg / 2))
        bar = Lines((0.0, 0.0), (ends,), design.line_deg, BLACK)
        confirm = self.protocol.start_key
        question = Adjust(design.report_keys, confirm, trial.bar_deg, _last_attended_deg(trial))
        yield Dial(blank, bar, question, design.bar_step_deg, design.bar_speed_deg_s)
        yield from super().ask(trial, played)

    def rows(self, trial: ShiftTrial, played: Played) -> list[Row]:
        report, rt_s = played.answers[0] if played.answers else (None, None)
        (row,) = super().rows(trial, played)
        own = {"report": report, "report_target": _last_attended_deg(trial), "report_rt_s": rt_s}
        return [{**row, "target_colour": self._design.target_colour, **own}]


def _last_attended_deg(trial: ShiftTrial) -> float:
    """Return the orientation of the grating that was to be attended at the trial's end."""
    return trial.oris_deg[SIDES.index(trial.attended(after_cue=True))]
