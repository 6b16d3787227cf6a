"""The `shift` task: its colours, instructions and the report of an orientation."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from sidelong.experiment.colour import BLACK, from_lab
from sidelong.experiment.pages import Picture, picture_page, text_below
from sidelong.experiment.prompts import Dial, Prompt
from sidelong.experiment.script import SIDES, Played
from sidelong.experiment.shapes import CENTRE
from sidelong.experiment.task import Block, Row, counterbalance, shuffled
from sidelong.experiment.tasks.shift.gratings import COLUMNS, GratingTask
from sidelong.experiment.tasks.shift.plan import ShiftTrial, plan_blocks
from sidelong.experiment.tasks.shift.settings import ShiftDesign, ShiftProtocol
from sidelong.hardware.scene import Adjust, Item, Lines, Scene
from sidelong.session.config.rig import RigSettings

COLOURS = ("purple", "gold")
_EXAMPLE_DEG = 40.0
"""The orientation that the instructions' example reports."""
_CLEAR_DEG = 3.0
"""The gap between the report's bar and its words, whose lines could serve as a reference."""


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
        self._target_colour = target
        ends = ((0.0, -design.bar_deg / 2), (0.0, design.bar_deg / 2))
        self._bar = Lines(CENTRE, (ends,), design.line_deg, BLACK)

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

    def plan_practice(self, rng: np.random.Generator, count: int) -> list[list[ShiftTrial]]:
        """Condition and side are balanced within each few trials, so also in a short practice."""
        conditions = self._design.conditions
        rounds = plan_blocks(self._design, conditions, 2 * len(conditions), self._refresh_hz, rng)
        return [shuffled(list(islice(chain.from_iterable(rounds), count)), rng)]

    def instructions(self, block: Block[ShiftTrial], first: bool) -> Iterator[Scene]:
        if not first:
            return
        design, words = self._design, self.words
        colour, start_key = self._colour_name, words.key(self.protocol.start_key)
        yield picture_page(
            self,
            words("shift.colours", colour=colour),
            Picture((self._grating(0.0),), words("shift.attended")),
            Picture((self._grating(0.0, attended=False),), words("shift.ignored")),
        )
        cue = words("shift.arrow", colour=colour, start_key=start_key)
        yield picture_page(self, cue, self.cue_picture("left"))
        yield picture_page(
            self, words("shift.fixate", colour=colour), self.gratings_picture("left")
        )
        if "shift" in design.conditions:
            swap = words("shift.swap", colour=colour)
            yield picture_page(self, swap, self.gratings_picture("right"))
        if design.change_probability:
            detect = words("shift.detect", colour=colour, key=words.key(design.detect_key))
            yield picture_page(self, detect, *self.turn_pictures())
        yield picture_page(
            self,
            words("shift.report", colour=colour, **self._report_keys),
            Picture((self._grating(_EXAMPLE_DEG),), words("shift.patch_at_end")),
            Picture((Item(self._bar, ori_deg=_EXAMPLE_DEG),), words("shift.matching_bar")),
        )

    def ask(self, trial: ShiftTrial, played: Played) -> Iterator[Prompt]:
        """The report's words are the same in every trial, and well away from the bar."""
        design, confirm = self._design, self.protocol.start_key
        text = self.words("shift.question", colour=self._colour_name, **self._report_keys)
        screen = Scene((text_below(self, text, -design.bar_deg / 2, _CLEAR_DEG),), self.background)
        question = Adjust(design.report_keys, confirm, trial.bar_deg, _last_attended_deg(trial))
        yield Dial(screen, self._bar, question, design.bar_step_deg, design.bar_speed_deg_s)
        yield from super().ask(trial, played)

    def practice_feedback(self, trial: ShiftTrial, rows: Sequence[Row]) -> list[Picture]:
        """Lay the reported bar, and beside it the right one, over the grating last attended."""
        true_deg = _last_attended_deg(trial)
        bars_deg = {"shift.your_bar": float(rows[0]["report"]), "shift.right_bar": true_deg}
        return [
            Picture((self._grating(true_deg), Item(self._bar, ori_deg=ori_deg)), self.words(name))
            for name, ori_deg in bars_deg.items()
        ]

    def rows(self, trial: ShiftTrial, played: Played) -> list[Row]:
        report, rt_s = played.answers[0] if played.answers else (None, None)
        (row,) = super().rows(trial, played)
        own = {"report": report, "report_target": _last_attended_deg(trial), "report_rt_s": rt_s}
        return [{**row, "target_colour": self._design.target_colour, **own}]

    @property
    def _colour_name(self) -> str:
        return self.words(f"shift.{self._target_colour}")

    @property
    def _report_keys(self) -> dict[str, str]:
        """The names of the report's keys, by the fields that the texts have for them."""
        keys = map(self.words.key, (*self._design.report_keys, self.protocol.start_key))
        return dict(zip(("anticlockwise_key", "clockwise_key", "confirm_key"), keys, strict=True))


def _last_attended_deg(trial: ShiftTrial) -> float:
    """Return the orientation of the grating that was to be attended at the trial's end."""
    return trial.oris_deg[SIDES.index(trial.attended(after_cue=True))]
