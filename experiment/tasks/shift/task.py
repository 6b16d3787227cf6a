"""The `shift` task."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from sidelong.experiment.colour import BLACK, from_lab
from sidelong.experiment.prompts import Dial, Prompt, Show
from sidelong.experiment.script import Played, Script
from sidelong.experiment.task import Block, Row, Task, counterbalance
from sidelong.experiment.tasks.shift import gratings
from sidelong.experiment.tasks.shift.plan import SIDES, ShiftTrial, plan_blocks
from sidelong.experiment.tasks.shift.settings import ShiftProtocol
from sidelong.hardware.scene import Adjust, Lines, Scene
from sidelong.session.config.rig import RigSettings

COLOURS = ("purple", "gold")


class Shift(Task[ShiftProtocol, ShiftTrial]):
    """Attend the grating of one colour, follow it if the colours swap, and report its angle."""

    settings = ShiftProtocol
    paradigm = "shift"
    columns = (*gratings.COLUMNS, "target_colour", "report", "report_target", "report_rt_s")
    demo_calibration = ("blocks=2", "design.trials_per_block=36")
    demo_live = ("design.practice_blocks=0",)

    def __init__(self, protocol: ShiftProtocol, rig: RigSettings) -> None:
        super().__init__(protocol, rig)
        self.design = design = protocol.design
        self._asked = {"purple": design.purple_lab, "gold": design.gold_lab}
        self._shown = {name: from_lab(lab, rig.display) for name, lab in self._asked.items()}
        target, other = sorted(COLOURS, key=lambda name: name != design.target_colour)
        colours = (self._shown[target][0], self._shown[other][0])
        self._gratings = gratings.Gratings(design, rig.display, colours)
        self.background = self._gratings.background

    @classmethod
    def settle(cls, protocol: ShiftProtocol, participant: str) -> ShiftProtocol:
        if protocol.design.target_colour != "counterbalanced":
            return protocol
        colour = COLOURS[counterbalance(participant)]
        design = protocol.design.model_copy(update={"target_colour": colour})
        return protocol.model_copy(update={"design": design})

    def problems(self) -> Iterator[str]:
        yield from self._gratings.problems()
        if self.protocol.start_key in (self.design.detect_key, *self.design.report_keys):
            yield "start_key confirms the report, so it can have no other job. Choose another key."

    def warnings(self) -> Iterator[str]:
        for name, (_, lab) in self._shown.items():
            if not np.allclose(lab, self._asked[name], atol=0.01):
                yield (
                    f"{name.capitalize()} {self._asked[name]} is outside the display's gamut, "
                    f"and was shown as CIELAB {lab}."
                )

    def blocks(self, rng: np.random.Generator) -> list[Block[ShiftTrial]]:
        design, refresh_hz = self.design, self.rig.display.refresh_hz
        counts = {"practice": design.practice_blocks, "main": self.protocol.blocks}
        return [
            Block(trials, phase)
            for (phase, count), own in zip(counts.items(), rng.spawn(2), strict=True)
            for trials in islice(
                plan_blocks(design, design.conditions, design.trials_per_block, refresh_hz, own),
                count,
            )
        ]

    def instructions(self, block: Block[ShiftTrial], first: bool) -> Iterator[str]:
        if not first:
            return
        colour, start = self.design.target_colour.upper(), self.protocol.start_key
        yield (
            "Keep your eyes on the cross, and try not to blink while the patches flicker.\n"
            f"Without looking at it, attend to the {colour} patch.\n\n"
            "An arrow shows where it will be at first.\n"
            f"Press {start} when you are ready for each trial."
        )
        swap = f"If the colours swap, shift your attention to the new {colour} patch at once.\n\n"
        yield (
            f"{swap if 'shift' in self.design.conditions else ''}"
            f"Press {self.design.detect_key.upper()} whenever the {colour} patch turns briefly.\n"
            "Ignore the other patch."
        )
        yield (
            f"After each trial, turn the bar to match the {colour} patch as it was at the end.\n"
            f"Turn it with the {' and '.join(self.design.report_keys)} keys, "
            f"and confirm with {start}."
            + ("\n\nThe first trials are for practice." if block.phase == "practice" else "")
        )

    def script(self, trial: ShiftTrial, wait: int | None = None) -> Script:
        return self._gratings.script(trial, wait)

    def ask(self, trial: ShiftTrial, played: Played) -> Iterator[Prompt]:
        design, blank = self.design, Scene((), self.background)
        ends = ((0.0, -design.bar_deg / 2), (0.0, design.bar_deg / 2))
        bar = Lines((0.0, 0.0), (ends,), design.line_deg, BLACK)
        confirm = self.protocol.start_key
        question = Adjust(design.report_keys, confirm, trial.bar_deg, _last_attended_deg(trial))
        yield Dial(blank, bar, question, design.bar_step_deg, design.bar_speed_deg_s)
        yield Show(blank, design.blank_s)

    def rows(self, trial: ShiftTrial, played: Played) -> list[Row]:
        report, rt_s = played.answers[0] if played.answers else (None, None)
        return [
            {
                **self._gratings.cells(trial, played),
                "target_colour": self.design.target_colour,
                "report": report,
                "report_target": _last_attended_deg(trial),
                "report_rt_s": rt_s,
            }
        ]


def _last_attended_deg(trial: ShiftTrial) -> float:
    return trial.oris_deg[SIDES.index(trial.attended(after_cue=True))]
