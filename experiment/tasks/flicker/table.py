"""A `flicker` trial's cells of trials.tsv."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import Any

from sidelong.experiment.script import Played
from sidelong.experiment.tasks.flicker.plan import FlickerPlan, FlickerTrial
from sidelong.experiment.tasks.flicker.settings import FlickerProtocol
from sidelong.experiment.tasks.flicker.stimuli import Combination
from sidelong.session.design import column_key

_TARGET = ("target", "target_before", "cue_time")
_DETECTION = ("n_targets", "hits", "false_alarms", "rt_s", "dots", "presses")


class Table:
    """Columns are in lower case, which is how a session's table is read."""

    def __init__(
        self, protocol: FlickerProtocol, cells: Sequence[Combination], plan: FlickerPlan
    ) -> None:
        self._protocol, self._plan = protocol, plan
        each = [(name, stimulus) for cell in cells for name, stimulus in cell.stimuli.items()]
        self._tags = dict.fromkeys(
            (name, setting)
            for name, stimulus in each
            for setting in ("hz", "phase_deg")
            if getattr(stimulus, setting) != getattr(cells[0].stimuli[name], setting)
        )
        self.drawn = dict.fromkeys(
            (stimulus.ori_deg, name) for name, stimulus in each if isinstance(stimulus.ori_deg, str)
        )
        """Each feature with each stimulus that shows it in some cell."""
        self._pictured = dict.fromkeys(name for name, stimulus in each if stimulus.images)
        names = (
            *_TARGET,
            *protocol.design.conditions,
            *protocol.features,
            *(f"{feature}_{name}" for feature, name in self.drawn),
            *(f"{name}_{setting}" for name, setting in self._tags),
            *(f"image_{name}" for name in self._pictured),
            *(_DETECTION if protocol.design.dot_probability else ()),
        )
        self.columns = tuple(map(column_key, names))

    def row(self, trial: FlickerTrial, played: Played) -> dict[str, Any]:
        """Times are those of the flips, and what was never shown is left out."""
        cue_frame = played.gate_frame if played.gated else trial.cue_frame
        cued = self._plan.turns or self._plan.dots_wait
        values = (
            *(trial.target, trial.first if cued else None),
            played.since(cue_frame) if cued else None,
            *trial.cell.levels.values(),
            *(self._angle_deg(trial, name, trial.target) for name in self._protocol.features),
            *(self._angle_deg(trial, feature, name) for feature, name in self.drawn),
            *(getattr(trial.cell.stimuli[name], key) or 0 for name, key in self._tags),
            *map(trial.images.get, self._pictured),
            *(self._detection(trial, played) if self._protocol.design.dot_probability else ()),
        )
        return dict(zip(self.columns, values, strict=True))

    def dots(self, trial: FlickerTrial, played: Played) -> list[tuple[float, str, bool]]:
        """Each dot that was shown: its time, its stimulus, and whether that was attended."""
        cue_frame, shown = played.gate_frame if played.gated else trial.cue_frame, []
        for name, frame in trial.dots.items():
            if late := frame >= trial.cue_frame:
                if cue_frame is None:
                    continue
                frame += cue_frame - trial.cue_frame
            if not math.isnan(time := played.since(frame)):
                shown.append((time, name, name == (trial.target if late else trial.first)))
        return sorted(shown)

    def _angle_deg(self, trial: FlickerTrial, feature: str, name: str) -> float | None:
        """Where a feature is drawn at all, only a stimulus that shows it has a value."""
        stimulus = trial.cell.stimuli.get(name)
        only_logged = all(feature != drawn for drawn, _ in self.drawn)
        if stimulus and (only_logged or stimulus.ori_deg == feature):
            return trial.angles_deg[feature][name]
        return None

    def _detection(self, trial: FlickerTrial, played: Played) -> tuple[Any, ...]:
        settings, dots = self._protocol.design, self.dots(trial, played)
        presses = played.pressed(settings.detect_key)
        targets = [time for time, _, attended in dots if attended]
        (soonest, latest), unused, times_s = settings.response_s, list(presses), []
        for time in targets:
            if answers := [press for press in unused if soonest <= press - time <= latest]:
                unused.remove(answers[0])
                times_s.append(answers[0] - time)
        rt_s = fmean(times_s) if times_s else None
        return len(targets), len(times_s), len(unused), rt_s, [dot[:2] for dot in dots], presses
