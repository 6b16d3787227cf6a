"""A live demonstration: calibrate until the decoder is good enough, then choose a side freely."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import Literal

import numpy as np
from pydantic import Field

from sidelong.experiment.colour import from_lab
from sidelong.experiment.pages import Picture, picture_page
from sidelong.experiment.prompts import Choice, Prompt
from sidelong.experiment.script import SIDES, Played, Script
from sidelong.experiment.shapes import CENTRE, arrow
from sidelong.experiment.task import Block, Row, text_item
from sidelong.experiment.tasks.shift.gratings import COLUMNS, GratingTask
from sidelong.experiment.tasks.shift.plan import ShiftTrial, plan_blocks
from sidelong.experiment.tasks.shift.settings import GratingSettings
from sidelong.hardware.scene import Choose, Item, Scene, Stay
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.rig import RigSettings
from sidelong.session.errors import InputError
from sidelong.session.scores import p_of_guessing

_HOLD_DEG = 45.0
"""The cross turns by this angle, from + to ×. That changes no luminance, and favours no side."""
_CALIBRATING = "Calibrating. Two gratings on one frequency allow no cold start."


class ShowcaseDesign(GratingSettings):
    """Two gratings of one colour, so that only attention tells the sides apart."""

    calibrate: Literal["auto", "always", "never"] = "auto"
    """Whether the session begins with calibration. With `auto` it does unless there are training
    sessions (`--train`). `always` tests and improves their model, and `never` needs them."""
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
    hold_s: float = Field(3.0, gt=0)
    """For so many seconds at the end of a free trial, the cross is an × and the volunteer stays on
    one side. That side is scored. With `free_s` or more, they keep one side for the whole trial."""
    choose_s: float = Field(2.5, ge=0, le=60)
    """The seconds between the start key and a free trial's flicker, in which the audience still
    sees the last result."""
    choice_keys: tuple[str, str] = ("left", "right")
    """The keys with which the volunteer says that they attended the left or the right side."""
    hide_until_answer: bool = False
    """Whether the audience's view hides a free trial's estimates until the volunteer has answered.
    Set it if the volunteer can see that screen."""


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
    later_columns = ("chosen", "chosen_rt_s")
    columns = (*COLUMNS, *later_columns)
    demo_calibration = (
        *("design.calibrate=always", "design.calibration_blocks=2", "design.calibration_trials=24"),
        *("design.free_trials=1", "design.free_s=1"),
    )
    demo_live = ("design.calibrate=never", "design.free_trials={trials}")

    _design: ShowcaseDesign

    def __init__(self, protocol: ShowcaseProtocol, rig: RigSettings) -> None:
        colour, _ = from_lab(protocol.design.purple_lab, rig.display)
        super().__init__(protocol, rig, protocol.design, (colour, colour))
        self._calibrates = protocol.design.calibrate != "never"
        if protocol.record_eeg:
            self.calibration = "running" if self._calibrates else "skipped"

    @classmethod
    def with_training(cls, protocol: ShowcaseProtocol, trained: bool) -> ShowcaseProtocol:
        calibrate = protocol.design.calibrate
        if calibrate == "never" and protocol.record_eeg and not trained:
            raise InputError(
                "With design.calibrate = 'never' and no training session, the decoder would have "
                "no model. Set it to 'auto', or use `sidelong run` with --train SESSION."
            )
        if calibrate == "auto" and trained and protocol.blocks:
            return protocol.updated({"design": {"calibrate": "never"}})
        return protocol

    def problems(self) -> Iterator[str]:
        yield from super().problems()
        if self.protocol.closed_loop:
            yield (
                "showcase has no closed loop: its blocks are calibration and free choice, where "
                "feedback would tell the volunteer the decoder's answer before they give their "
                "own. Set feedback.when and trigger.when to 'off', or run shift or flicker."
            )
        if self.protocol.start_key in self._design.choice_keys:
            yield "start_key cannot be one of design.choice_keys. Choose another key."

    def blocks(self, rng: np.random.Generator) -> list[Block[ShiftTrial]]:
        design, refresh_hz = self._design, self.rig.display.refresh_hz
        cued = plan_blocks(design, ["hold"], design.calibration_trials, refresh_hz, rng)
        count = design.calibration_blocks if self._calibrates else 0
        blocks = [
            Block(trials, "calibration", needs_decoder=number > 0)
            for number, trials in enumerate(islice(cued, count))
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
        if block.phase == "free" and self.calibration == "running":
            self.calibration = "passed" if self._good_enough else "failed"
        if block.phase != "calibration":
            return False
        # Without EEG there is nothing to calibrate, and one block shows what it is like.
        return self._good_enough if self.protocol.record_eeg else block.needs_decoder

    def status(self) -> str:
        scores = self._latest_scores
        right = (
            f"the decoder was correct on {sum(scores)} of {len(scores)} trials that it had not seen"
        )
        match self.calibration:
            case "running":
                return f"Calibrating: so far {right}." if scores else _CALIBRATING
            case "passed":
                return f"Calibration succeeded: {right}."
            case "failed":
                why = right if scores else "the decoder scored no trial"
                return f"Calibration did not succeed: {why}."
            case "skipped":
                return "No calibration: the decoder was trained on earlier sessions."
        return ""

    def instructions(self, block: Block[ShiftTrial], first: bool) -> Iterator[str | Scene]:
        if first:
            yield from self._cued_pages() if block.trials[0].side else self._free_pages()

    def script(self, trial: ShiftTrial, wait: int | None = None) -> Script:
        script = super().script(trial, wait)
        if trial.side or script.ready is None:
            return script

        @cache
        def held(scene: Scene) -> Scene:
            return replace(scene, items=self._with_turned_cross(scene), demands=(Stay(),))

        hold_from = trial.frames - self.frames(self._design.hold_s)
        frames = [
            frame if number < hold_from else replace(frame, scene=held(frame.scene))
            for number, frame in enumerate(script.frames)
        ]
        key = self.words.key(self.protocol.start_key)
        above = self._design.grating_y_deg
        request = text_item(self.words("showcase.choose", key=key), above, self.ink)
        ready = replace(script.ready, items=(request, *script.ready.items))
        choosing = replace(script.ready, attend=tuple(self._places.values()))
        lead_in = [choosing] * self.frames(self._design.choose_s)
        return replace(script, frames=frames, ready=ready, lead_in=lead_in)

    def ask(self, trial: ShiftTrial, played: Played) -> Iterator[Prompt]:
        yield from super().ask(trial, played)
        if trial.side is None:
            keys, places = self._design.choice_keys, tuple(self._places[side] for side in SIDES)
            text = self.words("showcase.question")
            page = picture_page(self, text, *self._answer_pictures(), footer="")
            yield Choice(page, Choose(keys, correct=None, places=places))

    def rows(self, trial: ShiftTrial, played: Played) -> list[Row]:
        key, rt_s = played.answers[0] if played.answers else (None, None)
        sides: dict[object, str] = dict(zip(self._design.choice_keys, SIDES, strict=True))
        (row,) = super().rows(trial, played)
        return [{**row, "chosen": sides.get(key), "chosen_rt_s": rt_s}]

    def _cued_pages(self) -> Iterator[Scene]:
        words = self.words
        yield picture_page(self, words("showcase.fixate"), self.gratings_picture(None))
        key = words.key(self.protocol.start_key)
        yield picture_page(self, words("showcase.arrow", key=key), self.cue_picture("left"))
        if self._design.change_probability:
            key = words.key(self._design.detect_key)
            yield picture_page(self, words("showcase.detect", key=key), *self.turn_pictures())

    def _free_pages(self) -> Iterator[str | Scene]:
        words, scores, gratings = self.words, self._latest_scores, self.gratings_picture(None)
        if self.calibration in ("passed", "failed"):
            verdict = self.calibration if scores else "unscored"
            yield words(f"showcase.{verdict}", correct=sum(scores), trials=len(scores))
        if not self._calibrates:
            yield picture_page(self, words("showcase.fixate"), gratings)
        turned = Picture(self._with_turned_cross(gratings))
        if self._design.hold_s < self._design.free_s:
            yield picture_page(self, words("showcase.free"), gratings)
            yield picture_page(self, words("showcase.hold"), turned)
        else:
            yield picture_page(self, words("showcase.keep"), turned)
        sentences = [words("showcase.answer")]
        if not self._design.hide_until_answer:
            sentences.append(words("showcase.look_away"))
        yield picture_page(self, "\n".join(sentences), *self._answer_pictures())

    def _with_turned_cross(self, shown: Scene | Picture) -> tuple[Item, ...]:
        turned = replace(self._cross, ori_deg=_HOLD_DEG)
        return tuple(turned if item is self._cross else item for item in shown.items)

    def _answer_pictures(self) -> list[Picture]:
        """Return an arrow for each side, with the key that names it."""
        size_deg, width_deg = 3 * self._design.cross_deg, 2 * self._design.line_deg
        return [
            Picture(
                (Item(arrow(CENTRE, side, size_deg, width_deg, self.ink)),),
                self.words(f"showcase.{side}", key=self.words.key(key)),
            )
            for side, key in zip(SIDES, self._design.choice_keys, strict=True)
        ]

    @property
    def _latest_scores(self) -> list[bool]:
        return self.scores[-self._design.scored_trials :]

    @property
    def _good_enough(self) -> bool:
        """Whether the latest scores meet `good_accuracy` and `good_p`."""
        scores, design = self._latest_scores, self._design
        accurate = bool(scores) and sum(scores) / len(scores) >= design.good_accuracy
        return accurate and p_of_guessing(scores, 0.5) <= design.good_p
