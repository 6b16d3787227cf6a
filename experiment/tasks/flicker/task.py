"""The `flicker` task."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from sidelong.experiment.prompts import Prompt, Show
from sidelong.experiment.script import Played, Script
from sidelong.experiment.task import Block, Row, Task
from sidelong.experiment.tasks.flicker import checks, stimuli
from sidelong.experiment.tasks.flicker.frames import FlickerFrames
from sidelong.experiment.tasks.flicker.plan import FlickerPlan, FlickerTrial
from sidelong.experiment.tasks.flicker.settings import FlickerProtocol
from sidelong.experiment.tasks.flicker.table import Table
from sidelong.hardware.scene import Scene
from sidelong.session.config.rig import RigSettings

_MOST_PROBLEMS = 4
_CLEAR_GAP_S = 0.5
"""By then the response to the cue is over."""


class Flicker(Task[FlickerProtocol, FlickerTrial]):
    """Attend the stimulus at a cued place, and report brief dots on it."""

    settings = FlickerProtocol

    def __init__(self, protocol: FlickerProtocol, rig: RigSettings) -> None:
        super().__init__(protocol, rig)
        refresh_hz = rig.display.refresh_hz
        self._cells = stimuli.crossed_conditions(protocol, refresh_hz)
        self._plan = FlickerPlan(protocol, self._cells, refresh_hz)
        self._frames = FlickerFrames(protocol, self._plan, refresh_hz)
        self._table = Table(protocol, self._cells, self._plan)
        self.columns = self._table.columns
        self.background, self.ink = protocol.design.background, self._frames.ink
        self.design = self._cells[0].design

    @classmethod
    def settle(cls, protocol: FlickerProtocol, participant: str) -> FlickerProtocol:
        return stimuli.with_sizes_and_pictures(protocol)

    def problems(self) -> list[str]:
        protocol, display = self.protocol, self.rig.display
        found = [
            *(text for cell in self._cells for text in checks.of_stimuli(protocol, cell, display)),
            *checks.of_trials(protocol, self._plan),
            *checks.of_columns(protocol, self.columns),
        ]
        found = list(dict.fromkeys(found))
        more = len(found) - _MOST_PROBLEMS
        return found[:_MOST_PROBLEMS] + ([f"There are {more} more."] if more > 0 else [])

    def warnings(self) -> Iterator[str]:
        protocol, settings = self.protocol, self.protocol.design
        for cell in self._cells:
            yield from cell.design.warnings()
        for name in protocol.features:
            if all(name != drawn for drawn, _ in self._table.drawn):
                yield (
                    f"The feature '{name}' is only logged: no stimulus shows it, so it cannot be "
                    f'decoded. To show it, give gratings, text or images ori_deg = "{name}".'
                )
        for name, levels in settings.conditions.items():
            if not any(levels.values()):
                yield f"The condition '{name}' is only logged: its levels look the same."
        trials = protocol.blocks * self._plan.block_length
        if min(trials, protocol.max_trials or trials) % (kinds := len(self._plan.kinds)):
            yield (
                "Targets and conditions do not all come equally often, because the number of "
                f"trials is no multiple of {kinds}."
            )
        if settings.gap_s[0] < _CLEAR_GAP_S:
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
        if self._plan.turns:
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
        return self._frames.script(trial, wait)

    def ask(self, trial: FlickerTrial, played: Played) -> Iterator[Prompt]:
        settings, shown_s = self.protocol.design, played.end - played.flips[0]
        dots = self._table.dots(trial, played)
        answers_s = [time + settings.response_s[1] - shown_s for time, _, _ in dots]
        yield Show(Scene((), self.background), max([settings.blank_s, *answers_s]))

    def rows(self, trial: FlickerTrial, played: Played) -> list[Row]:
        return [self._table.row(trial, played)]
