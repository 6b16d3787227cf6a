"""The `flicker` task: its checks, script and rows of trials.tsv."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from statistics import fmean

import numpy as np

from sidelong.experiment.colour import BLACK, WHITE
from sidelong.experiment.pages import Picture
from sidelong.experiment.prompts import Prompt, Show
from sidelong.experiment.script import Frame, Gate, Played, Script
from sidelong.experiment.task import Block, Row, Task
from sidelong.experiment.tasks.flicker import checks, stimuli
from sidelong.experiment.tasks.flicker.pages import flicker_pages
from sidelong.experiment.tasks.flicker.plan import FlickerPlan, FlickerTrial
from sidelong.experiment.tasks.flicker.scenes import FlickerScenes
from sidelong.experiment.tasks.flicker.settings import FlickerProtocol
from sidelong.hardware.scene import Scene
from sidelong.session.config.rig import RigSettings
from sidelong.session.design import column_key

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
        self._scenes = FlickerScenes(self, protocol, self._plan)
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
        if protocol.record_eeg:
            yield from self._decoding_warnings()
        for name, levels in settings.conditions.items():
            if not any(levels.values()):
                yield f"The condition '{name}' is only logged: its levels look the same."
        trials = protocol.blocks * self._plan.block_length
        if min(trials, protocol.max_trials or trials) % (size := len(self._plan.round)):
            yield (
                "Targets and conditions do not all come equally often, because the number of "
                f"trials is no multiple of {size}."
            )

    def blocks(self, rng: np.random.Generator) -> list[Block[FlickerTrial]]:
        return [Block(trials) for trials in islice(self._plan.blocks(rng), self.protocol.blocks)]

    def plan_practice(self, rng: np.random.Generator, count: int) -> list[list[FlickerTrial]]:
        return [self._plan.practice(rng, count)]

    def instructions(self, block: Block[FlickerTrial], first: bool) -> Iterable[Scene]:
        return flicker_pages(self, self.protocol, self._scenes, block.trials[-1]) if first else ()

    def script(self, trial: FlickerTrial, wait: int | None = None) -> Script:
        """Return a trial's script. With `wait`, the cue and all that follows it may come later."""
        settings, plan, cue = self.protocol.design, self._plan, trial.cue_frame
        scenes = self._scenes
        stimulus_items = scenes.stimulus_items(trial, plan.frames + (wait or 0))
        planned = [scenes.overlay(trial, number, number >= cue) for number in range(plan.frames)]
        waiting = scenes.overlay(trial, -1, False)

        def frame(number: int, overlay: Frame) -> Frame:
            over = overlay.scene
            items = stimulus_items[number] + over.items
            scene = Scene(items, over.background, False, over.fixation, over.attend, over.demands)
            return Frame(scene, marks=overlay.marks)

        def rest(start: int) -> Iterator[Frame]:
            return (frame(*each) for each in enumerate(planned[cue:], start))

        frames = [frame(*each) for each in enumerate(planned[:cue] + [waiting] * (wait or 0))]
        gate = None if wait is None else Gate(cue, scenes.place(trial.first), rest)
        if gate is None:
            frames += rest(cue)
        shown, lead_in = scenes.cue(trial), [waiting.scene] * trial.gap_frames
        if not settings.self_paced:
            lead_in = [shown] * max(1, self.frames(settings.cue_s)) + lead_in
        ready = shown if settings.self_paced else None
        return Script(frames, trial.shown.design.shown().tags, ready, lead_in, gate)

    def ask(self, trial: FlickerTrial, played: Played) -> Iterator[Prompt]:
        settings, shown_s = self.protocol.design, played.end - played.flips[0]
        dots = self._shown_dots(trial, played)
        answers_s = [time + settings.response_s[1] - shown_s for time, _, _ in dots]
        yield Show(Scene((), self.background), max([settings.blank_s, *answers_s]))

    def practice_feedback(self, trial: FlickerTrial, rows: Sequence[Row]) -> list[Picture]:
        """Show the trial's stimuli with the attended ones ringed, and the dots on those."""
        scenes = self._scenes
        dots = [name for name, frame in trial.dots.items() if name == trial.attended(frame)]
        rings = (scenes.outline(trial, name) for name in dict.fromkeys((trial.first, trial.target)))
        items = (*scenes.steady_stimuli(trial), *rings, *map(scenes.dot, dots), scenes.crosses[0])
        if not self.protocol.design.dot_probability:
            return [Picture(items, self.words("flicker.was_place"))]
        return [Picture(items, self.words("flicker.was_dot" if dots else "flicker.was_no_dot"))]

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

    def _decoding_warnings(self) -> Iterator[str]:
        protocol, settings = self.protocol, self.protocol.design
        for combination in self._combinations:
            yield from combination.design.warnings()
        for name in protocol.features:
            if name not in self._visible_features:
                yield (
                    f"The feature '{name}' is only logged: no stimulus shows it, so it cannot be "
                    f'decoded. To show it, give gratings, text or images ori_deg = "{name}".'
                )
        if settings.gap_s[0] < _SAFE_GAP_S:
            yield (
                f"The cue ends as little as {settings.gap_s[0]:g} s before the stimuli. A decoder "
                "may read the response to it instead of attention."
            )

    def _shown_dots(self, trial: FlickerTrial, played: Played) -> list[tuple[float, str, bool]]:
        """Return each dot that was shown: its time, its stimulus, and whether that was attended."""
        shown = []
        for name, frame in trial.dots.items():
            if not math.isnan(time := played.since(played.delayed(frame, trial.cue_frame))):
                shown.append((time, name, name == trial.attended(frame)))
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
