"""The `gain` task, which runs the protocols `gain` and `gain-contrast`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np

from sidelong.experiment.prompts import Choice, Prompt, Show
from sidelong.experiment.script import Frame, Gate, Mark, Played, Script
from sidelong.experiment.shapes import CENTRE
from sidelong.experiment.task import Block, Row, Task, counterbalance, text_item
from sidelong.experiment.tasks.gain.decrements import Decrements, continued_staircases
from sidelong.experiment.tasks.gain.plan import GainTrial, plan_block
from sidelong.experiment.tasks.gain.settings import ATTEND, Attend, GainProtocol
from sidelong.hardware.scene import Bullseye, Choose, Disc, Item, Point, Rgb, Scene
from sidelong.session.config.rig import RigSettings
from sidelong.session.messages import Event, Trigger

_RED: Rgb = (1.0, 0.0, 0.0)
_ANSWERS = ("present", "absent")
_REMARKS = ("blink", "eye movement")
_QUESTIONS = {
    "stimulus": "Attend to the BULLSEYES.\nDoes one of them have less contrast than the first?",
    "fixation": "Attend to the central DOT.\nDoes it dim for a moment?",
}


class Gain(Task[GainProtocol, GainTrial]):
    """Say whether one of four bullseyes, or in other blocks the fixation dot, lost contrast."""

    settings = GainProtocol
    paradigm = "gain"
    columns = (
        *("serial", "attend", "position", "contrast", "shown_contrast", "role", "cue_time"),
        *("stimulus_target", "fixation_target", "stimulus_decrement", "fixation_decrement"),
        *("target_present", "response", "correct", "response_time", "operator_feedback"),
    )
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
        grey = min(0.5, self._design.background_cd_m2 / rig.display.white_cd_m2)
        self.background = (grey, grey, grey)
        self._dot = self._disc(CENTRE, self._design.dot_deg, self._design.dot_contrast)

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

    def instructions(self, block: Block[GainTrial], first: bool) -> Iterator[str | Scene]:
        if first:
            present, absent = (key.upper() for key in self._design.answer_keys)
            yield (
                "Keep your eyes on the central dot, and try not to blink during a trial.\n"
                f"A cue shows where {self._design.bullseyes} bullseyes will flash.\n\n"
                "Each block tells you what to attend to. Disregard changes in the other.\n"
                "There is a target in half of the trials, never with the first bullseye.\n\n"
                f"Answer {present} (target present) or {absent} (target absent).\n"
                f"You can change your answer until you confirm it with "
                f"{self._design.confirm_key.upper()}."
            )
        yield f"In this block:\n\n{_QUESTIONS[block.trials[0].attend]}"

    def script(self, trial: GainTrial, wait: int | None = None) -> Script:
        design, at = self._design, self._place(trial)
        ready = Scene((self._dot,), self.background, fixation=CENTRE, attend=(CENTRE,))
        gap = replace(ready, attend=(at,)) if trial.attend == "stimulus" else ready
        cue = replace(gap, items=(self._dot, self._disc(at, design.cue_deg, design.cue_contrast)))
        frames = [
            *repeat(Frame(ready, gaze=False), self.frames(design.fixation_s)),
            *_marked_frames(cue, self.frames(design.cue_s), Mark("cue", Trigger.CUE)),
            *repeat(Frame(gap), self.frames(trial.gaps_s[0])),
        ]
        rest: list[Frame] = []
        for serial, gap_s in enumerate((0.0, *trial.gaps_s[1:]), start=1):
            contrast = self._contrast(trial, "stimulus", serial, trial.contrast) / 100
            bullseye = Item(Bullseye(at, design.diameter_deg, design.ring_deg, contrast))
            dot_contrast = self._contrast(trial, "fixation", serial, design.dot_contrast)
            flash = replace(gap, items=(self._disc(CENTRE, design.dot_deg, dot_contrast), bullseye))
            probe = Mark(Event.PROBE, Trigger.PROBE, {"serial": serial})
            rest += repeat(Frame(gap), self.frames(gap_s))
            rest += _marked_frames(flash, self.frames(design.bullseye_s), probe)
        rest += repeat(Frame(gap, gaze=False), self.frames(design.blank_s))
        if not self.protocol.instructions:  # then nothing else says which task the block has
            question = text_item(_QUESTIONS[trial.attend], -1.8, self.ink)
            ready = replace(ready, items=(self._dot, question))
        if wait is None:
            return Script(frames + rest, ready=ready)
        gate = Gate(len(frames), at, lambda _: rest)
        return Script(frames + [Frame(gap)] * wait, ready=ready, gate=gate)

    def ask(self, trial: GainTrial, played: Played) -> Iterator[Prompt]:
        design = self._design
        keys = design.answer_keys
        what = "a bullseye" if trial.attend == "stimulus" else "the dot"
        legend = f"{keys[0].upper()} = present      {keys[1].upper()} = absent"
        words = text_item(f"Was there a target in {what}?\n{legend}", -1.8, self.ink)
        screen = Scene((self._dot, words), self.background)
        echoes = {
            key: replace(screen, items=(*screen.items, text_item(answer, 1.0, self.ink)))
            for key, answer in zip(keys, _ANSWERS, strict=True)
        }
        right = keys[trial.targets[trial.attend] is None]
        strength = self._decrements.decrement(trial.attend, trial.contrast) / 100
        yield Choice(screen, Choose(keys, right, design.confirm_key, strength), echoes)
        if remark := self._operator_remark(played):
            yield Show(self.page(remark, _RED), design.operator_feedback_s)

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
            shared[f"{what}_decrement"] = self._decrements.decrement(what, trial.contrast)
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
                "shown_contrast": self._contrast(trial, "stimulus", serial, trial.contrast),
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

    def _contrast(self, trial: GainTrial, what: Attend, serial: int, contrast: float) -> float:
        """Return the contrast of the bullseye or the dot, less the decrement if it dims now."""
        if trial.targets[what] != serial:
            return contrast
        return contrast * (1 - self._decrements.decrement(what, trial.contrast) / 100)

    def _operator_remark(self, played: Played) -> str | None:
        """Return the words for the first of the operator's keys that was pressed in this trial."""
        if not self._design.operator_feedback:
            return None
        remarks = dict(zip(self._design.operator_keys, _REMARKS, strict=True))
        return next((remarks[key] for key, _ in played.presses if key in remarks), None)

    def _place(self, trial: GainTrial) -> Point:
        angle, radius = math.radians(trial.position_deg), self._design.eccentricity_deg
        return round(radius * math.cos(angle), 9), round(radius * math.sin(angle), 9)

    def _disc(self, at: Point, diameter_deg: float, weber_percent: float) -> Item:
        level = self.background[0] * (1 + weber_percent / 100)
        return Item(Disc(at, diameter_deg, (level, level, level)))


def _marked_frames(scene: Scene, frames: int, mark: Mark) -> list[Frame]:
    """Return frames of one scene, of which the first has the mark."""
    return [Frame(scene, marks=(mark,)), *repeat(Frame(scene), frames - 1)]
