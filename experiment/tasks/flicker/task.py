"""The `flicker` task: its checks, instructions, frames and rows of trials.tsv."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from statistics import fmean

import numpy as np

from sidelong.experiment.colour import BLACK, WHITE
from sidelong.experiment.prompts import Prompt, Show
from sidelong.experiment.script import Frame, Gate, Mark, Played, Script
from sidelong.experiment.shapes import cross, ring
from sidelong.experiment.task import TEXT_DEG, Block, Row, Task
from sidelong.experiment.tasks.flicker import checks, stimuli
from sidelong.experiment.tasks.flicker.plan import FlickerPlan, FlickerTrial
from sidelong.experiment.tasks.flicker.settings import FlickerProtocol
from sidelong.hardware.scene import Detect, Disc, Item, Point, Scene, Text
from sidelong.session.config.rig import RigSettings
from sidelong.session.design import NONE, column_key
from sidelong.session.messages import Trigger

_CUE = Mark("cue", Trigger.CUE)
_DETECTION_COLUMNS = ("n_targets", "hits", "false_alarms", "rt_s", "dots", "presses")
_MOST_PROBLEMS = 4
"""Further problems are only counted, so that the message stays short."""
_SAFE_GAP_S = 0.5
"""After a pause this long, the brain's response to the cue is over."""


class Flicker(Task[FlickerProtocol, FlickerTrial]):
    """Attend the stimulus at a cued place, and report brief dots on it.

    The first and the second place to attend are both shown before the onset. After it, the only cue
    is the turn of the cross, which is the same for every place.
    """

    settings = FlickerProtocol

    def __init__(self, protocol: FlickerProtocol, rig: RigSettings) -> None:
        super().__init__(protocol, rig)
        settings, refresh_hz = protocol.design, rig.display.refresh_hz
        self._combinations = stimuli.crossed_conditions(protocol, refresh_hz)
        self._plan = FlickerPlan(protocol, self._combinations, refresh_hz)
        self.background = settings.background
        self.ink = BLACK if self.background[1] > 0.18 else WHITE
        upright = cross(protocol.fixation_deg, settings.cross_deg, settings.line_deg, self.ink)
        arm = settings.cross_deg / 8**0.5
        turned = replace(upright, segments=(((-arm, -arm), (arm, arm)), ((-arm, arm), (arm, -arm))))
        self._crosses = (Item(upright), Item(turned if self._plan.cross_turns else upright))
        """The cross before and after the cue."""
        self.design = self._combinations[0].design
        shown = [named for each in self._combinations for named in each.stimuli.items()]
        self._varied_tags = dict.fromkeys(
            (name, setting)
            for name, stimulus in shown
            for setting in ("hz", "phase_deg")
            if getattr(stimulus, setting) != getattr(self.design.stimuli[name], setting)
        )
        """The (stimulus, setting) of each tag that a condition changes."""
        self._rotated = dict.fromkeys(
            (each.ori_deg, name) for name, each in shown if isinstance(each.ori_deg, str)
        )
        """The (feature, stimulus) of each orientation that shows a feature."""
        self._visible_features = {feature for feature, _ in self._rotated}
        self._with_pictures = dict.fromkeys(name for name, stimulus in shown if stimulus.images)
        names = (
            *("target", "target_before", "cue_time"),
            *settings.conditions,
            *protocol.features,
            *(f"{feature}_{name}" for feature, name in self._rotated),
            *(f"{name}_{setting}" for name, setting in self._varied_tags),
            *(f"image_{name}" for name in self._with_pictures),
            *(_DETECTION_COLUMNS if settings.dot_probability else ()),
        )
        self.columns = tuple(map(column_key, names))  # in lower case, as a table is read

    @classmethod
    def settle(cls, protocol: FlickerProtocol, participant: str) -> FlickerProtocol:
        return stimuli.with_sizes_and_pictures(protocol)

    def problems(self) -> list[str]:
        protocol, display = self.protocol, self.rig.display
        found: list[str] = []
        for combination in self._combinations:
            found += checks.stimulus_problems(protocol, combination, display)
        found += checks.trial_problems(protocol, self._plan)
        found += checks.column_problems(protocol, self.columns)
        found = list(dict.fromkeys(found))
        more = len(found) - _MOST_PROBLEMS
        return found[:_MOST_PROBLEMS] + ([f"There are {more} more."] if more > 0 else [])

    def warnings(self) -> Iterator[str]:
        protocol, settings = self.protocol, self.protocol.design
        for combination in self._combinations:
            yield from combination.design.warnings()
        for name in protocol.features:
            if name not in self._visible_features:
                yield (
                    f"The feature '{name}' is only logged: no stimulus shows it, so it cannot be "
                    f'decoded. To show it, give gratings, text or images ori_deg = "{name}".'
                )
        for name, levels in settings.conditions.items():
            if not any(levels.values()):
                yield f"The condition '{name}' is only logged: its levels look the same."
        trials = protocol.blocks * self._plan.block_length
        if min(trials, protocol.max_trials or trials) % (size := len(self._plan.round)):
            yield (
                "Targets and conditions do not all come equally often, because the number of "
                f"trials is no multiple of {size}."
            )
        if settings.gap_s[0] < _SAFE_GAP_S:
            yield (
                f"The cue ends as little as {settings.gap_s[0]:g} s before the stimuli. A decoder "
                "may read the response to it instead of attention."
            )

    def blocks(self, rng: np.random.Generator) -> list[Block[FlickerTrial]]:
        return [Block(trials) for trials in islice(self._plan.blocks(rng), self.protocol.blocks)]

    def instructions(self, block: Block[FlickerTrial], first: bool) -> Iterator[str]:
        if not first:
            return
        settings, start = self.protocol.design, self.protocol.start_key
        yield (
            "Keep your eyes on the cross, and try not to blink while the stimuli show.\n"
            "Before each trial, a ring marks a place. Attend there without looking at it."
            + ("\nIf the ring is around the cross, attend the cross." * bool(settings.none_trials))
            + (f"\n\nPress {start} when you are ready for each trial." * settings.self_paced)
        )
        if self._plan.cross_turns:
            yield (
                "Halfway through a trial or so, the cross turns.\n"
                "If a 2 came with the ring, shift your attention to its place at once.\n"
                "Otherwise stay where you are."
            )
        if settings.dot_probability:
            yield (
                f"Press {settings.detect_key.upper()} whenever a dot appears where you attend.\n"
                "Ignore dots elsewhere."
            )

    def script(self, trial: FlickerTrial, wait: int | None = None) -> Script:
        """Return a trial's script. With `wait`, the cue and all that follows it may come later."""
        settings, plan, cue = self.protocol.design, self._plan, trial.cue_frame
        stimulus_items = self._stimulus_items(trial, plan.frames + (wait or 0))
        planned = [self._overlay(trial, number, number >= cue) for number in range(plan.frames)]
        waiting = self._overlay(trial, -1, False)

        def frame(number: int, overlay: Frame) -> Frame:
            over = overlay.scene
            items = stimulus_items[number] + over.items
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
            lead_in = [shown] * max(1, self.frames(settings.cue_s)) + lead_in
        ready = shown if settings.self_paced else None
        return Script(frames, trial.shown.design.shown().tags, ready, lead_in, gate)

    def ask(self, trial: FlickerTrial, played: Played) -> Iterator[Prompt]:
        settings, shown_s = self.protocol.design, played.end - played.flips[0]
        dots = self._shown_dots(trial, played)
        answers_s = [time + settings.response_s[1] - shown_s for time, _, _ in dots]
        yield Show(Scene((), self.background), max([settings.blank_s, *answers_s]))

    def rows(self, trial: FlickerTrial, played: Played) -> list[Row]:
        cued = self._plan.cross_turns or self._plan.dots_wait
        values = (
            *(trial.target, trial.first if cued else None),
            played.since(played.cue_frame(trial.cue_frame)) if cued else None,
            *trial.shown.levels.values(),
            *(self._angle_deg(trial, feature, trial.target) for feature in self.protocol.features),
            *(self._angle_deg(trial, feature, name) for feature, name in self._rotated),
            *(getattr(trial.shown.stimuli[name], key) or 0 for name, key in self._varied_tags),
            *map(trial.images.get, self._with_pictures),
            *(self._detection(trial, played) if self.protocol.design.dot_probability else ()),
        )
        return [dict(zip(self.columns, values, strict=True))]

    def _stimulus_items(self, trial: FlickerTrial, frames: int) -> list[tuple[Item, ...]]:
        """Return the stimuli's items for each frame."""
        refresh_hz = self.rig.display.refresh_hz
        shown: list[list[Item]] = [[] for _ in range(frames)]
        for name, stimulus in trial.shown.stimuli.items():
            shape = stimuli.patch(stimulus, trial.images.get(name), self.protocol.picture_folder)
            ori = stimulus.ori_deg
            ori_deg = trial.angles_deg[ori][name] if isinstance(ori, str) else ori
            lasts = self.frames(stimulus.flash_s) if stimulus.flash_s else frames
            wave = stimuli.frame_levels(stimulus, min(lasts, frames), refresh_hz)
            levels = wave.round(5).tolist()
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
        target, settings = trial.target if cued else trial.first, self.protocol.design
        discs = (Item(Disc(self._place(x), settings.dot_deg, settings.dot_colour)) for x in dots)
        scene = Scene(
            (*discs, self._crosses[cued]),
            settings.background,
            fixation=self.protocol.fixation_deg,
            attend=(self._place(target),),
            demands=tuple(Detect(self._place(x), settings.detect_key, x == target) for x in dots),
        )
        return Frame(scene, marks=tuple(marks))

    def _cue_scene(self, trial: FlickerTrial) -> Scene:
        """Return the scene before a trial: a ring at the first place, and a 2 at any second."""
        settings, (x, y) = self.protocol.design, self.protocol.fixation_deg
        first = trial.shown.stimuli.get(trial.first)
        size_deg = first.size_deg if first else 2 * settings.cross_deg
        items = [Item(ring(self._place(trial.first), size_deg, settings.line_deg, self.ink))]
        if trial.first != trial.target:
            above = (x, y + 2 * settings.cross_deg)
            at = above if trial.target == NONE else self._place(trial.target)
            items.append(Item(Text(at, "2", 1.0, self.ink)))
        if words := trial.shown.cue_text:
            below = (x, y - 2 * settings.cross_deg - TEXT_DEG * words.count("\n") / 2)
            items.append(Item(Text(below, words, TEXT_DEG, self.ink)))
        attend = (self._place(trial.first),)
        return Scene((*items, self._crosses[0]), self.background, fixation=(x, y), attend=attend)

    def _place(self, target: str) -> Point:
        protocol = self.protocol
        return protocol.fixation_deg if target == NONE else stimuli.place(protocol.stimuli[target])

    def _shown_dots(self, trial: FlickerTrial, played: Played) -> list[tuple[float, str, bool]]:
        """Return each dot that was shown: its time, its stimulus, and whether that was attended."""
        shown = []
        for name, frame in trial.dots.items():
            attended = trial.first if frame < trial.cue_frame else trial.target
            if not math.isnan(time := played.since(played.delayed(frame, trial.cue_frame))):
                shown.append((time, name, name == attended))
        return sorted(shown)

    def _angle_deg(self, trial: FlickerTrial, feature: str, name: str) -> float | None:
        """Return a stimulus's value of a feature; None if only other stimuli show that feature."""
        stimulus = trial.shown.stimuli.get(name)
        if stimulus and (feature not in self._visible_features or stimulus.ori_deg == feature):
            return trial.angles_deg[feature][name]
        return None

    def _detection(self, trial: FlickerTrial, played: Played) -> tuple[object, ...]:
        """Return the values of `_DETECTION_COLUMNS`. A press answers at most one dot."""
        settings, dots = self.protocol.design, self._shown_dots(trial, played)
        presses = played.pressed(settings.detect_key)
        targets = [time for time, _, attended in dots if attended]
        (soonest, latest), unused, times_s = settings.response_s, list(presses), []
        for time in targets:
            if answers := [press for press in unused if soonest <= press - time <= latest]:
                unused.remove(answers[0])
                times_s.append(answers[0] - time)
        rt_s = fmean(times_s) if times_s else None
        return len(targets), len(times_s), len(unused), rt_s, [dot[:2] for dot in dots], presses
