"""What a `flicker` trial draws: its cue, stimuli, dots and cross."""

import math
from dataclasses import replace

from sidelong.experiment.pages import TEXT_DEG, PageOwner
from sidelong.experiment.script import Frame, Mark
from sidelong.experiment.shapes import cross, ring
from sidelong.experiment.tasks.flicker import stimuli
from sidelong.experiment.tasks.flicker.plan import FlickerPlan, FlickerTrial
from sidelong.experiment.tasks.flicker.settings import FlickerProtocol
from sidelong.hardware.display.lettering import LINE_EM
from sidelong.hardware.scene import Detect, Disc, Item, Patch, Point, Scene, Text
from sidelong.session.design import NONE
from sidelong.session.messages import Trigger

_CUE = Mark("cue", Trigger.CUE)
_FAINT = 0.1
"""A colour that is nearer than this to the background's is hard to see without its flicker."""


class FlickerScenes:
    """The parts of a task's frames, which its instructions show as well."""

    def __init__(self, task: PageOwner, protocol: FlickerProtocol, plan: FlickerPlan) -> None:
        self._task, self._protocol, self._plan = task, protocol, plan
        settings = protocol.design
        upright = cross(protocol.fixation_deg, settings.cross_deg, settings.line_deg, task.ink)
        arm = settings.cross_deg / 8**0.5
        turned = replace(upright, segments=(((-arm, -arm), (arm, arm)), ((-arm, arm), (arm, -arm))))
        self.crosses = (Item(upright), Item(turned if plan.cross_turns else upright))
        """The cross before and after the cue."""

    def stimulus_items(self, trial: FlickerTrial, frames: int) -> list[tuple[Item, ...]]:
        """Return the stimuli's items for each frame."""
        refresh_hz = self._task.rig.display.refresh_hz
        shown: list[list[Item]] = [[] for _ in range(frames)]
        for name, stimulus in trial.shown.stimuli.items():
            shape, ori_deg = self._look(trial, name)
            lasts = round(stimulus.flash_s * refresh_hz) if stimulus.flash_s else frames
            wave = stimuli.frame_levels(stimulus, min(lasts, frames), refresh_hz)
            levels = wave.round(5).tolist()
            items = {level: Item(shape, level, ori_deg) for level in set(levels)}
            for frame, level in zip(shown, levels, strict=False):
                frame.append(items[level])
        return list(map(tuple, shown))

    def overlay(self, trial: FlickerTrial, number: int, cued: bool) -> Frame:
        """Return a planned frame without its stimuli: the dots, the cross and the demands."""
        lasts = self._plan.dot_frames
        dots = tuple(name for name, start in trial.dots.items() if 0 <= number - start < lasts)
        marks = [_CUE] if self._plan.cross_turns and number == trial.cue_frame else []
        if new := [name for name in dots if trial.dots[name] == number]:
            marks.append(Mark("dot", Trigger.TARGET, {"stimuli": new}))
        target, settings = trial.target if cued else trial.first, self._protocol.design
        scene = Scene(
            (*map(self.dot, dots), self.crosses[cued]),
            settings.background,
            fixation=self._protocol.fixation_deg,
            attend=(self.place(target),),
            demands=tuple(Detect(self.place(x), settings.detect_key, x == target) for x in dots),
        )
        return Frame(scene, marks=tuple(marks))

    def cue(self, trial: FlickerTrial) -> Scene:
        """Return the scene before a trial: a ring at the first place, and a 2 at any second."""
        settings, (x, y) = self._protocol.design, self._protocol.fixation_deg
        size_deg = self._ring_deg(trial, trial.first)
        items = [Item(ring(self.place(trial.first), size_deg, settings.line_deg, self._task.ink))]
        if trial.first != trial.target:
            above = (x, y + 2 * settings.cross_deg)
            at = above if trial.target == NONE else self.place(trial.target)
            items.append(
                Item(Text(at, self._task.words("flicker.second_mark"), 1.0, self._task.ink))
            )
        if said := trial.shown.cue_text:
            text = "\n".join(map(self._task.words.stimulus, said.split("\n")))
            top = (x, y - 2 * settings.cross_deg + LINE_EM * TEXT_DEG / 2)
            items.append(Item(Text(top, text, TEXT_DEG, self._task.ink, anchor="top")))
        attend = (self.place(trial.first),)
        return Scene((*items, self.crosses[0]), settings.background, fixation=(x, y), attend=attend)

    def place(self, target: str) -> Point:
        """Return the centre of a stimulus, or for `none` that of the cross."""
        protocol = self._protocol
        return protocol.fixation_deg if target == NONE else stimuli.place(protocol.stimuli[target])

    def dot(self, name: str) -> Item:
        """Return the dot on a stimulus."""
        settings = self._protocol.design
        return Item(Disc(self.place(name), settings.dot_deg, settings.dot_colour))

    def outline(self, trial: FlickerTrial, name: str) -> Item:
        """Return a ring just outside a stimulus, where it can be seen while the stimulus shows."""
        settings = self._protocol.design
        size_deg = self._ring_deg(trial, name) + 6 * settings.line_deg
        return Item(ring(self.place(name), size_deg, settings.line_deg, self._task.ink))

    def steady_stimuli(self, trial: FlickerTrial) -> list[Item]:
        """Return each stimulus at its full level, or its lowest if the full one cannot be seen."""
        items = []
        for name, stimulus in trial.shown.stimuli.items():
            shape, ori_deg = self._look(trial, name)
            colour = [part * (1 + stimulus.contrast) / 2 for part in stimulus.colour]
            uniform = stimulus.kind in ("disc", "text") and stimulus.modulation == "luminance"
            hidden = uniform and math.dist(colour, self._task.background) < _FAINT
            dark = hidden and (stimulus.hz or stimulus.code)
            items.append(Item(shape, 1 - stimulus.depth if dark else 1.0, ori_deg))
        return items

    def _ring_deg(self, trial: FlickerTrial, name: str) -> float:
        stimulus = trial.shown.stimuli.get(name)
        return stimulus.size_deg if stimulus else 2 * self._protocol.design.cross_deg

    def _look(self, trial: FlickerTrial, name: str) -> tuple[Patch, float]:
        """Return a stimulus's shape and orientation in a trial."""
        stimulus = trial.shown.stimuli[name]
        shape = stimuli.patch(stimulus, trial.images.get(name), self._protocol.picture_folder)
        ori = stimulus.ori_deg
        return shape, trial.angles_deg[ori][name] if isinstance(ori, str) else ori
