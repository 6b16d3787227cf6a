"""The frames of a `flicker` trial."""

from collections.abc import Iterator
from dataclasses import replace

from sidelong.experiment.colour import BLACK, WHITE
from sidelong.experiment.script import Frame, Gate, Mark, Script
from sidelong.experiment.shapes import cross, ring
from sidelong.experiment.task import TEXT_DEG
from sidelong.experiment.tasks.flicker import tags
from sidelong.experiment.tasks.flicker.plan import FlickerPlan, FlickerTrial
from sidelong.experiment.tasks.flicker.settings import FlickerProtocol
from sidelong.experiment.tasks.flicker.stimuli import patch, place
from sidelong.hardware.scene import Detect, Disc, Item, Point, Scene, Text
from sidelong.session.design import NONE
from sidelong.session.markers import Trigger

_CUE = Mark("cue", Trigger.CUE)


class FlickerFrames:
    """Both places of a trial are shown before it. Within it, the cue is the same for all."""

    def __init__(self, protocol: FlickerProtocol, plan: FlickerPlan, refresh_hz: float) -> None:
        self._protocol, self._plan, self._refresh_hz = protocol, plan, refresh_hz
        self._settings = settings = protocol.design
        self.ink = BLACK if settings.background[1] > 0.18 else WHITE
        """The colour of marks and text."""
        upright = cross(protocol.fixation_deg, settings.cross_deg, settings.line_deg, self.ink)
        arm = settings.cross_deg / 8**0.5
        turned = replace(upright, segments=(((-arm, -arm), (arm, arm)), ((-arm, arm), (arm, -arm))))
        self._crosses = (Item(upright), Item(turned if plan.turns else upright))

    def script(self, trial: FlickerTrial, wait: int | None) -> Script:
        """With `wait`, `cue_frame` is the cue's earliest, and what follows moves with it."""
        settings, plan, cue = self._settings, self._plan, trial.cue_frame
        stimuli = self._stimuli(trial, plan.frames + (wait or 0))
        planned = [self._marks(trial, number, number >= cue) for number in range(plan.frames)]
        waiting = self._marks(trial, -1, False)

        def frame(number: int, marks: Frame) -> Frame:
            over = marks.scene
            items = stimuli[number] + over.items
            scene = Scene(items, over.background, False, over.fixation, over.attend, over.demands)
            return Frame(scene, marks=marks.marks)

        def rest(start: int) -> Iterator[Frame]:
            return (frame(number, marks) for number, marks in enumerate(planned[cue:], start))

        frames = [frame(*each) for each in enumerate(planned[:cue] + [waiting] * (wait or 0))]
        gate = None if wait is None else Gate(cue, self._place(trial.first), rest)
        if gate is None:
            frames += rest(cue)
        shown, lead_in = self._cue(trial), [waiting.scene] * trial.gap_frames
        if not settings.self_paced:
            lead_in = [shown] * max(1, round(settings.cue_s * self._refresh_hz)) + lead_in
        ready = shown if settings.self_paced else None
        return Script(frames, trial.cell.design.shown().tags, ready, lead_in, gate)

    def _stimuli(self, trial: FlickerTrial, frames: int) -> list[tuple[Item, ...]]:
        """The items of each frame."""
        shown: list[list[Item]] = [[] for _ in range(frames)]
        for name, stimulus in trial.cell.stimuli.items():
            shape = patch(stimulus, trial.images.get(name), self._protocol.picture_folder)
            ori = stimulus.ori_deg
            ori_deg = trial.angles_deg[ori][name] if isinstance(ori, str) else ori
            lasts = round(stimulus.flash_s * self._refresh_hz) if stimulus.flash_s else frames
            levels = tags.levels(stimulus, min(lasts, frames), self._refresh_hz).round(5).tolist()
            items = {level: Item(shape, level, ori_deg) for level in set(levels)}
            for frame, level in zip(shown, levels, strict=False):
                frame.append(items[level])
        return list(map(tuple, shown))

    def _marks(self, trial: FlickerTrial, number: int, cued: bool) -> Frame:
        """A planned frame without its stimuli: the dots, the cross and what is asked."""
        lasts = self._plan.dot_frames
        dots = tuple(name for name, start in trial.dots.items() if 0 <= number - start < lasts)
        marks = [_CUE] if self._plan.turns and number == trial.cue_frame else []
        if new := [name for name in dots if trial.dots[name] == number]:
            marks.append(Mark("dot", Trigger.TARGET, {"stimuli": new}))
        target, settings = trial.target if cued else trial.first, self._settings
        scene = Scene(
            (*map(self._dot, dots), self._crosses[cued]),
            settings.background,
            fixation=self._protocol.fixation_deg,
            attend=(self._place(target),),
            demands=tuple(Detect(self._place(x), settings.detect_key, x == target) for x in dots),
        )
        return Frame(scene, marks=tuple(marks))

    def _cue(self, trial: FlickerTrial) -> Scene:
        settings, (x, y) = self._settings, self._protocol.fixation_deg
        first = trial.cell.stimuli.get(trial.first)
        size_deg = first.size_deg if first else 2 * settings.cross_deg
        items = [Item(ring(self._place(trial.first), size_deg, settings.line_deg, self.ink))]
        if trial.first != trial.target:
            at = (x, y + 2 * settings.cross_deg) if trial.target == NONE else None
            items.append(Item(Text(at or self._place(trial.target), "2", 1.0, self.ink)))
        if words := trial.cell.say:
            below = (x, y - 2 * settings.cross_deg - TEXT_DEG * words.count("\n") / 2)
            items.append(Item(Text(below, words, TEXT_DEG, self.ink)))
        return Scene(
            (*items, self._crosses[0]),
            settings.background,
            fixation=(x, y),
            attend=(self._place(trial.first),),
        )

    def _dot(self, name: str) -> Item:
        return Item(Disc(self._place(name), self._settings.dot_deg, self._settings.dot_colour))

    def _place(self, target: str) -> Point:
        protocol = self._protocol
        return protocol.fixation_deg if target == NONE else place(protocol.stimuli[target])
