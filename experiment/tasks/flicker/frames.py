"""The frames of a `flicker` trial."""

from collections.abc import Iterator
from dataclasses import replace

from sidelong.experiment.colour import BLACK, WHITE
from sidelong.experiment.script import Frame, Gate, Mark, Script
from sidelong.experiment.shapes import cross, ring
from sidelong.experiment.task import TEXT_DEG
from sidelong.experiment.tasks.flicker.plan import FlickerPlan, FlickerTrial
from sidelong.experiment.tasks.flicker.settings import FlickerProtocol
from sidelong.experiment.tasks.flicker.stimuli import frame_levels, patch, place
from sidelong.hardware.scene import Detect, Disc, Item, Point, Scene, Text
from sidelong.session.design import NONE
from sidelong.session.messages import Trigger

_CUE = Mark("cue", Trigger.CUE)


class FlickerFrames:
    """Makes the trials' scripts.

    The first and the second place to attend are both shown before the onset. After it, the only cue
    is the turn of the cross, which is the same for every place.
    """

    def __init__(self, protocol: FlickerProtocol, plan: FlickerPlan, refresh_hz: float) -> None:
        self._protocol, self._plan, self._refresh_hz = protocol, plan, refresh_hz
        self._settings = settings = protocol.design
        self.ink = BLACK if settings.background[1] > 0.18 else WHITE
        """The colour of the cross, the ring and text, which contrasts with the background."""
        upright = cross(protocol.fixation_deg, settings.cross_deg, settings.line_deg, self.ink)
        arm = settings.cross_deg / 8**0.5
        turned = replace(upright, segments=(((-arm, -arm), (arm, arm)), ((-arm, arm), (arm, -arm))))
        self._crosses = (Item(upright), Item(turned if plan.cross_turns else upright))

    def script(self, trial: FlickerTrial, wait: int | None) -> Script:
        """Return a trial's script. With `wait`, the cue and all that follows it may come later."""
        settings, plan, cue = self._settings, self._plan, trial.cue_frame
        stimuli = self._stimulus_items(trial, plan.frames + (wait or 0))
        planned = [self._overlay(trial, number, number >= cue) for number in range(plan.frames)]
        waiting = self._overlay(trial, -1, False)

        def frame(number: int, overlay: Frame) -> Frame:
            over = overlay.scene
            items = stimuli[number] + over.items
            scene = Scene(items, over.background, False, over.fixation, over.attend, over.demands)
            return Frame(scene, marks=overlay.marks)

        def rest(start: int) -> Iterator[Frame]:
            return (frame(*each) for each in enumerate(planned[cue:], start))

        frames = [frame(*each) for each in enumerate(planned[:cue] + [waiting] * (wait or 0))]
        gate = None if wait is None else Gate(cue, self._place(trial.first), rest)
        if gate is None:
            frames += rest(cue)
        shown, lead_in = self._cue_scene(trial), [waiting.scene] * trial.gap_frames
        if not settings.self_paced:
            lead_in = [shown] * max(1, round(settings.cue_s * self._refresh_hz)) + lead_in
        ready = shown if settings.self_paced else None
        return Script(frames, trial.shown.design.shown().tags, ready, lead_in, gate)

    def _stimulus_items(self, trial: FlickerTrial, frames: int) -> list[tuple[Item, ...]]:
        """Return the stimuli's items for each frame."""
        shown: list[list[Item]] = [[] for _ in range(frames)]
        for name, stimulus in trial.shown.stimuli.items():
            shape = patch(stimulus, trial.images.get(name), self._protocol.picture_folder)
            ori = stimulus.ori_deg
            ori_deg = trial.angles_deg[ori][name] if isinstance(ori, str) else ori
            lasts = round(stimulus.flash_s * self._refresh_hz) if stimulus.flash_s else frames
            levels = frame_levels(stimulus, min(lasts, frames), self._refresh_hz).round(5).tolist()
            items = {level: Item(shape, level, ori_deg) for level in set(levels)}
            for frame, level in zip(shown, levels, strict=False):
                frame.append(items[level])
        return list(map(tuple, shown))

    def _overlay(self, trial: FlickerTrial, number: int, cued: bool) -> Frame:
        """Return a planned frame without its stimuli: the dots, the cross and the demands."""
        lasts = self._plan.dot_frames
        dots = tuple(name for name, start in trial.dots.items() if 0 <= number - start < lasts)
        marks = [_CUE] if self._plan.cross_turns and number == trial.cue_frame else []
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

    def _cue_scene(self, trial: FlickerTrial) -> Scene:
        """Return the scene before a trial: a ring at the first place, and a 2 at any second."""
        settings, (x, y) = self._settings, self._protocol.fixation_deg
        first = trial.shown.stimuli.get(trial.first)
        size_deg = first.size_deg if first else 2 * settings.cross_deg
        items = [Item(ring(self._place(trial.first), size_deg, settings.line_deg, self.ink))]
        if trial.first != trial.target:
            at = (x, y + 2 * settings.cross_deg) if trial.target == NONE else None
            items.append(Item(Text(at or self._place(trial.target), "2", 1.0, self.ink)))
        if words := trial.shown.cue_text:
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
