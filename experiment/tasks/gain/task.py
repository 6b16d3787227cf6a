"""The `gain` task, which runs the protocols `gain` and `gain-contrast`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np

from sidelong.experiment.pages import Picture, text_below
from sidelong.experiment.prompts import Choice, Prompt, Show
from sidelong.experiment.script import Frame, Gate, Mark, Played, Script
from sidelong.experiment.shapes import CENTRE
from sidelong.experiment.task import Block, Row, Task, counterbalance, text_item
from sidelong.experiment.tasks.gain.decrements import (
    Decrements,
    continued_staircases,
    staircases_in_study,
)
from sidelong.experiment.tasks.gain.pages import GainPages
from sidelong.experiment.tasks.gain.plan import GainTrial, plan_block, plan_practice_blocks
from sidelong.experiment.tasks.gain.settings import ATTEND, Attend, GainProtocol
from sidelong.experiment.tasks.gain.shapes import GainShapes, dimmed
from sidelong.hardware.scene import Choose, Rgb, Scene
from sidelong.session.config.rig import RigSettings
from sidelong.session.messages import Event, Trigger
from sidelong.session.storage.reader import Session

_RED: Rgb = (1.0, 0.0, 0.0)
_ANSWERS = ("present", "absent")
_REMARKS = {"blink": "gain.blink", "eye movement": "gain.eye_movement"}
"""The operator's remarks as trials.tsv has them, and the names of the participant's words."""
_CLEAR_DEG = 1.0
"""The gap between the fixation dot and the words above and below it."""


class Gain(Task[GainProtocol, GainTrial]):
    """Say whether one of four bullseyes, or in other blocks the fixation dot, lost contrast."""

    settings = GainProtocol
    paradigm = "gain"
    columns = (
        *("serial", "attend", "position", "contrast", "shown_contrast", "role", "cue_time"),
        *("stimulus_target", "fixation_target", "stimulus_decrement", "fixation_decrement"),
        *("target_present", "response", "correct", "response_time", "operator_feedback"),
    )
    rehearsal = ("design.dot_deg=0.3", "design.cue_deg=0.5")  # large enough for a small window
    demo_live = ("design.staircase.blocks=0", "design.first_attend=stimulus")
    demo_calibration = (
        *demo_live,
        *("blocks=1", "design.contrasts=[89.1]"),
        *("design.trials_per_contrast=64", "design.training_trials=0"),
    )

    def __init__(self, protocol: GainProtocol, rig: RigSettings) -> None:
        super().__init__(protocol, rig)
        self._design = protocol.design
        self._decrements = Decrements(protocol.design)
        self._shapes = GainShapes(protocol.design, rig.display)
        self._pages = GainPages(self, protocol.design, self._shapes)
        self.background, self._dot = self._shapes.background, self._shapes.dot()

    @classmethod
    def carry_over(cls, protocol: GainProtocol, earlier: Sequence[Session]) -> GainProtocol:
        staircase = staircases_in_study(protocol.design, earlier)
        return protocol.updated({"design": {"staircase": staircase}})

    @classmethod
    def settle(cls, protocol: GainProtocol, participant: str) -> GainProtocol:
        design, changes = protocol.design, dict[str, object]()
        if participant and design.first_attend == "counterbalanced":
            changes["first_attend"] = ATTEND[counterbalance(participant)]
        if design.staircase.carry_from:
            changes["staircase"] = continued_staircases(design, participant)
        return protocol.updated({"design": changes})

    def problems(self) -> Iterator[str]:
        design, refresh_hz = self._design, self.rig.display.refresh_hz
        for name, seconds in (
            ("fixation_s", design.fixation_s),
            ("cue_s", design.cue_s),
            ("interval_s", design.interval_s[0]),
            ("bullseye_s", design.bullseye_s),
        ):
            if not self.frames(seconds):
                yield f"{name} asks for less than one frame at {refresh_hz:g} Hz. Allow more time."
        clear_deg = (max(design.diameter_deg, design.cue_deg) + design.dot_deg) / 2
        if design.eccentricity_deg < clear_deg:
            yield f"The bullseyes cover the fixation dot. Raise eccentricity_deg to {clear_deg:g}."
        if design.ring_deg > design.diameter_deg / 4:
            yield (
                "A bullseye needs a light and a dark ring. "
                f"Lower ring_deg to {design.diameter_deg / 4:g} or less."
            )

    def warnings(self) -> Iterator[str]:
        design, display = self._design, self.rig.display
        if 2 * design.background_cd_m2 > display.white_cd_m2:
            yield (
                f"The background is {display.white_cd_m2 / 2:g} cd/m², half of the display's "
                f"white, not {design.background_cd_m2:g}."
            )
        shown_s = self.frames(design.bullseye_s) / display.refresh_hz
        if not math.isclose(shown_s, design.bullseye_s, abs_tol=0.001):
            yield f"Bullseyes last {1000 * shown_s:.0f} ms, the nearest whole number of frames."
        if not design.staircase.blocks and not design.staircase.carry_from:
            yield "The decrements were not fitted to this participant by a staircase phase."
        kinds = math.lcm(design.positions, 4)
        if design.trials_per_contrast % kinds or design.training_trials % kinds:
            yield f"Blocks are not balanced: their numbers of trials are not multiples of {kinds}."

    def blocks(self, rng: np.random.Generator) -> Sequence[Block[GainTrial]]:
        indices = range(-self._design.staircase.blocks, self.protocol.blocks)
        return [plan_block(self._design, index, rng) for index in indices]

    def plan_practice(self, rng: np.random.Generator, count: int) -> list[list[GainTrial]]:
        return plan_practice_blocks(self._design, count, rng)

    def instructions(self, block: Block[GainTrial], first: bool) -> Iterator[str | Scene]:
        if first:
            yield from self._pages.introduction()
        yield self._pages.block_page(block.trials[0].attend)

    def script(self, trial: GainTrial, wait: int | None = None) -> Script:
        design, shapes = self._design, self._shapes
        at = shapes.place(trial.position_deg)
        ready = Scene((self._dot,), self.background, fixation=CENTRE, attend=(CENTRE,))
        gap = replace(ready, attend=(at,)) if trial.attend == "stimulus" else ready
        cue = replace(gap, items=(self._dot, shapes.cue(at)))
        frames = [
            *repeat(Frame(ready, gaze=False), self.frames(design.fixation_s)),
            *_marked_frames(cue, self.frames(design.cue_s), Mark("cue", Trigger.CUE)),
            *repeat(Frame(gap), self.frames(trial.gaps_s[0])),
        ]
        rest: list[Frame] = []
        for serial, gap_s in enumerate((0.0, *trial.gaps_s[1:]), start=1):
            bullseye = shapes.bullseye(at, trial.contrast, self._dimming(trial, "stimulus", serial))
            dot = shapes.dot(self._dimming(trial, "fixation", serial))
            flash = replace(gap, items=(dot, bullseye))
            probe = Mark(Event.PROBE, Trigger.PROBE, {"serial": serial})
            rest += repeat(Frame(gap), self.frames(gap_s))
            rest += _marked_frames(flash, self.frames(design.bullseye_s), probe)
        rest += repeat(Frame(gap, gaze=False), self.frames(design.blank_s))
        if not self.protocol.instructions:  # then nothing else says which task the block has
            question = text_below(self, self.words(f"gain.remind_{trial.attend}"), 0.0, _CLEAR_DEG)
            ready = replace(ready, items=(self._dot, question))
        if wait is None:
            return Script(frames + rest, ready=ready, contrast_percent=trial.contrast)
        gate = Gate(len(frames), at, lambda _: rest)
        return Script(
            frames + [Frame(gap)] * wait, ready=ready, gate=gate, contrast_percent=trial.contrast
        )

    def ask(self, trial: GainTrial, played: Played) -> Iterator[Prompt]:
        design = self._design
        keys = design.answer_keys
        lines = (
            self.words(f"gain.question_{trial.attend}"),
            self.words("gain.keys", **self._pages.answer_keys()),
        )
        question = text_below(self, "\n".join(lines), 0.0, _CLEAR_DEG)
        screen = Scene((self._dot, question), self.background)
        answers = (text_item(self.words(f"gain.{a}"), _CLEAR_DEG, self.ink) for a in _ANSWERS)
        echoes = {
            key: replace(screen, items=(*screen.items, answer))
            for key, answer in zip(keys, answers, strict=True)
        }
        right = keys[trial.targets[trial.attend] is None]
        strength = self._decrement(trial, trial.attend) / 100
        yield Choice(screen, Choose(keys, right, design.confirm_key, strength), echoes)
        if remark := self._operator_remark(played):
            yield Show(self.page(self.words(_REMARKS[remark]), _RED), design.operator_feedback_s)

    def practice_feedback(self, trial: GainTrial, rows: Sequence[Row]) -> list[Picture]:
        return self._pages.flashes(trial, self._decrement(trial, trial.attend))

    def rows(self, trial: GainTrial, played: Played) -> Sequence[Row]:
        design, present = self._design, trial.targets[trial.attend] is not None
        shared: dict[str, object] = {
            "attend": trial.attend,
            "position": trial.position_deg,
            "contrast": trial.contrast,
            "role": trial.role,
            "target_present": int(present),
        }
        for what in ATTEND:
            shared[f"{what}_decrement"] = self._decrement(trial, what)
        if played.answers:
            key, rt_s = played.answers[0]
            response = _ANSWERS[design.answer_keys.index(key)]
            shared |= {"response": response, "correct": int((response == "present") == present)}
            shared |= {"response_time": rt_s, "operator_feedback": self._operator_remark(played)}
        cue, length = self.frames(design.fixation_s), self.frames(design.bullseye_s)
        rows = []
        for serial, onset in enumerate(self._onsets(trial, played), start=1):
            off = played.time(onset + length) if onset + length < len(played.flips) else played.end
            own = {
                "onset_lsl": played.time(onset),
                "duration": off - played.time(onset),
                "serial": serial,
                "shown_contrast": dimmed(trial.contrast, self._dimming(trial, "stimulus", serial)),
                "cue_time": played.since(cue, origin=onset),
            }
            dims = {f"{what}_target": int(trial.targets[what] == serial) for what in ATTEND}
            rows.append({**shared, **own, **dims})
        return rows or [{**shared, "cue_time": played.since(cue)}]

    def learn(self, rows: Sequence[Row]) -> None:
        self._decrements.learn(rows[0])

    def status(self) -> str:
        bullseye, dot = (
            "/".join(f"{self._decrements.decrement(what, c):.0f}" for c in self._design.contrasts)
            for what in ATTEND
        )
        return f"Decrements: bullseye {bullseye}%, dot {dot}%."

    def _onsets(self, trial: GainTrial, played: Played) -> list[int]:
        """Return the first frame of each bullseye that began."""
        _cue, *planned = (n for n, frame in enumerate(self.script(trial).frames) if frame.marks)
        onsets = (played.delayed(frame, planned[0]) for frame in planned)
        return [frame for frame in onsets if frame is not None and frame < len(played.flips)]

    def _decrement(self, trial: GainTrial, what: Attend) -> float:
        """Return by how many % the bullseye or the dot dims if this trial has such a target."""
        return trial.fixed_decrement or self._decrements.decrement(what, trial.contrast)

    def _dimming(self, trial: GainTrial, what: Attend, serial: int) -> float:
        """Return by how many % the bullseye or the dot dims in one of the trial's flashes."""
        return self._decrement(trial, what) if trial.targets[what] == serial else 0.0

    def _operator_remark(self, played: Played) -> str | None:
        """Return the remark for the first of the operator's keys that was pressed in this trial."""
        if not self._design.operator_feedback:
            return None
        remarks = dict(zip(self._design.operator_keys, _REMARKS, strict=True))
        return next((remarks[key] for key, _ in played.presses if key in remarks), None)


def _marked_frames(scene: Scene, frames: int, mark: Mark) -> list[Frame]:
    """Return frames of one scene, of which the first has the mark."""
    return [Frame(scene, marks=(mark,)), *repeat(Frame(scene), frames - 1)]
