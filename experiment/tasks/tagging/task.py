"""The `tagging` task: its checks, script and rows of trials.tsv."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from sidelong.experiment.colour import BLACK
from sidelong.experiment.pages import Picture
from sidelong.experiment.prompts import Choice, Prompt, Show
from sidelong.experiment.script import SIDES, Gate, Played, Script
from sidelong.experiment.shapes import CENTRE
from sidelong.experiment.task import Block, Row, Task
from sidelong.experiment.tasks.tagging.frames import TaggingFrames, TaggingShapes
from sidelong.experiment.tasks.tagging.pages import cue_key_names, cue_picture, tagging_pages
from sidelong.experiment.tasks.tagging.plan import TaggingTrial, plan_block
from sidelong.experiment.tasks.tagging.settings import TaggingProtocol
from sidelong.hardware.scene import Choose, Item, Scene
from sidelong.session.config.rig import RigSettings

_REPORTS = (*SIDES, "none")


class Tagging(Task[TaggingProtocol, TaggingTrial]):
    """Find the arrow among the symbols, then watch the outermost ring on its side."""

    settings = TaggingProtocol
    paradigm = "tagging"
    ink = (0.25, 0.25, 0.25)
    columns = (
        *("side", "left_hz", "right_hz", "precue_s", "cue_time", "cue_frame"),
        *("cue_phase_left_deg", "cue_phase_right_deg", "cue_report", "cue_correct"),
        *("target_times", "distractor_times", "ignored_target_times", "press_times"),
        *("step_times", "rings_left", "rings_right", "crosstalk_left", "crosstalk_right"),
    )
    demo_calibration = ("blocks=2", "design.trials_per_block=20")
    demo_live = ("design.symbol_cd_m2=5",)  # bright enough for onlookers
    rehearsal = ("design.symbol_cd_m2=5",)  # bright enough for a lit room
    background = BLACK

    def __init__(self, protocol: TaggingProtocol, rig: RigSettings) -> None:
        super().__init__(protocol, rig)
        self._design = protocol.design
        self._shapes = TaggingShapes(protocol.design, rig.display)

    def problems(self) -> Iterator[str]:
        design, refresh_hz = self._design, self.rig.display.refresh_hz
        (low, high), apart = sorted(design.frequencies_hz), design.separation_hz
        if high - low < apart:
            yield (
                f"Flickers at {low:g} and {high:g} Hz are too close to separate. "
                f"Choose frequencies_hz at least {apart:g} Hz apart."
            )
        elif abs(high - 2 * low) < apart:
            yield (
                f"The response to {low:g} Hz has a harmonic at {2 * low:g} Hz, too close to "
                f"{high:g} Hz to separate. Choose frequencies_hz that keep it {apart:g} Hz away."
            )
        # A sinusoid sampled on frames has a mirror image at refresh_hz - hz.
        if refresh_hz - 2 * high < apart:
            yield (
                f"Flicker at {high:g} Hz is too high for a {refresh_hz:g} Hz display. Keep "
                f"frequencies_hz at or below {(refresh_hz - apart) / 2:g} Hz, or use a display "
                f"of at least {2 * high + apart:g} Hz."
            )
        for name, seconds in (
            ("step_hz", 1 / design.step_hz),
            ("symbol_hz", 1 / design.symbol_hz),
            ("precue_s", min(design.precue_s)),
            ("postcue_s", design.postcue_s),
        ):
            if seconds * refresh_hz < 1:
                yield f"{name} asks for less than one frame at {refresh_hz:g} Hz. Allow more time."
        if design.cycles_per_deg > (finest := self.rig.display.px_per_deg / 4):
            yield (
                "A ring needs two pixels. "
                f"Lower cycles_per_deg to {math.floor(10 * finest) / 10:g}, or use a finer display."
            )
        clear_deg = (design.diameter_deg + design.symbol_deg) / 2
        if design.eccentricity_deg < clear_deg:
            yield f"The gratings cover the symbols. Raise eccentricity_deg to {clear_deg:g}."
        if self._shapes.blue > 1:
            most = math.floor(10 * design.symbol_cd_m2 / self._shapes.blue) / 10
            yield f"The display's blue is not as bright as symbol_cd_m2. Lower that to {most:g}."

    def warnings(self) -> Iterator[str]:
        design, display = self._design, self.rig.display
        if design.luminance_cd_m2 > display.white_cd_m2:
            yield (
                f"The rings peak at the display's white, {display.white_cd_m2:g} cd/m², "
                f"not at {design.luminance_cd_m2:g}."
            )
        if self.protocol.record_eeg and (loss := self._shapes.yellow_loss) > 0:
            matched = math.floor(self._shapes.white * display.white_cd_m2 * (1 - loss))
            yield (
                f"The yellow ring is {loss:.1%} darker than the white ones, which leaves a little "
                "of each flicker's frequency in the other: see crosstalk_left and crosstalk_right "
                f"in trials.tsv. With luminance_cd_m2 = {matched} they would match."
            )
        for hz in design.frequencies_hz:
            if 3 * hz > display.refresh_hz:
                yield (
                    f"Flicker at {hz:g} Hz has under three frames a cycle, and beats at "
                    f"{display.refresh_hz - 2 * hz:g} Hz."
                )
            near_mains = abs(hz - self.rig.eeg.mains_hz) < design.separation_hz
            if self.protocol.record_eeg and near_mains:
                yield f"The response at {hz:g} Hz will be mixed with mains noise."
        kinds = 4 * len(design.precue_s)
        if design.trials_per_block % kinds:
            yield f"Blocks are not balanced: trials_per_block is not a multiple of {kinds}."

    def blocks(self, rng: np.random.Generator) -> Sequence[Block[TaggingTrial]]:
        return [Block(plan_block(self._design, n, rng)) for n in range(self.protocol.blocks)]

    def plan_practice(self, rng: np.random.Generator, count: int) -> list[list[TaggingTrial]]:
        return [plan_block(self._design.model_copy(update={"trials_per_block": count}), 0, rng)]

    def instructions(self, block: Block[TaggingTrial], first: bool) -> Iterable[str | Scene]:
        return tagging_pages(self, self._design, self._shapes) if first else ()

    def script(self, trial: TaggingTrial, wait: int | None = None) -> Script:
        sequence, shapes = self._frames_of(trial), self._shapes
        ready = Scene((shapes.all_segments,), BLACK, fixation=CENTRE, attend=(CENTRE,))
        steady = (Item(rings, 1 / (1 + self._design.depth)) for rings in shapes.plain)
        pretrial = replace(ready, items=(*steady, *ready.items))
        frames, gate = sequence.before(sequence.planned_cue + (wait or 0)), None
        if wait is None:
            frames += sequence.after(sequence.planned_cue)
        else:
            gate = Gate(sequence.planned_cue, shapes.places[sequence.cued_side], sequence.after)
        lead_in = [pretrial] * self.frames(self._design.pretrial_s)
        return Script(frames, sequence.tags(), ready, lead_in, gate)

    def ask(self, trial: TaggingTrial, played: Played) -> Iterator[Prompt]:
        yield Show(Scene((self._shapes.all_segments,), BLACK), self._design.late_press_s)
        keys = self._design.cue_keys
        question = self.page(self.words("tagging.question", **cue_key_names(self, self._design)))
        yield Choice(question, Choose(keys, keys[SIDES.index(trial.side)]))

    def practice_feedback(self, trial: TaggingTrial, rows: Sequence[Row]) -> list[Picture]:
        return [cue_picture(self, self._shapes, trial.side)]

    def rows(self, trial: TaggingTrial, played: Played) -> Sequence[Row]:
        design, sequence = self._design, self._frames_of(trial)
        # If the attempt was aborted before its waiting cue came, all its frames precede the cue.
        if (cue := played.cue_frame(sequence.planned_cue)) is None:
            cue = max(sequence.planned_cue, len(played.flips))
        rings = [*sequence.rings_before(cue), *sequence.rings_after()][: len(played.flips)]
        steps = [n for n, pair in enumerate(rings) if n in (0, cue) or pair != rings[n - 1]]

        def step_times(side: int, targets: bool) -> list[float]:
            chosen = (n for n in steps if (rings[n][side] == design.rings - 1) == targets)
            return [played.since(n) for n in chosen if n >= cue]

        last_press_s = played.end - played.time(0) + design.late_press_s
        row: dict[str, object] = {
            "side": trial.side,
            "precue_s": trial.precue_s,
            "target_times": step_times(sequence.cued_side, targets=True),
            "distractor_times": step_times(sequence.cued_side, targets=False),
            "ignored_target_times": step_times(1 - sequence.cued_side, targets=True),
            "press_times": [t for t in played.pressed(design.detect_key) if t <= last_press_s],
            "step_times": [played.since(n) for n in steps],
        }
        for side, name in enumerate(SIDES):
            row[f"{name}_hz"] = trial.hz[side]
            row[f"rings_{name}"] = [rings[n][side] for n in steps]
            if cue < len(played.flips):
                row |= {"cue_time": played.since(cue), "cue_frame": cue}
                row[f"cue_phase_{name}_deg"] = math.degrees(sequence.phase_rad(side, cue))
                row[f"crosstalk_{name}"] = sequence.crosstalk(side, cue)
        if played.answers:
            report = _REPORTS[design.cue_keys.index(played.answers[0].value)]
            row |= {"cue_report": report, "cue_correct": int(report == trial.side)}
        return [row]

    def _frames_of(self, trial: TaggingTrial) -> TaggingFrames:
        return TaggingFrames(trial, self._design, self._shapes, self.rig.display.refresh_hz)
