"""The closed loop: feedback that follows the decoder, and cues that wait for it."""

import json
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from sidelong.experiment.engine.regions import TARGET, Region, region_at, region_named, stimuli_over
from sidelong.experiment.script import Gate
from sidelong.experiment.task import AnyTask, Row
from sidelong.hardware.devices import Clock
from sidelong.hardware.scene import Disc, Item, Point, Scene
from sidelong.realtime.transport.link import Link
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.design import Design
from sidelong.session.errors import InputError
from sidelong.session.estimates import Estimate, State
from sidelong.session.messages import Event, Marker
from sidelong.session.storage.folder import TRIALS_FILE, read_info
from sidelong.session.storage.trials import Outcome, read_trials

LOOP_COLUMNS = ("loop", "gate", "gate_wait_s", "feedback", "feedback_steps")
"""The columns that trials.tsv gains in a closed-loop session."""

_Rule = Literal["feedback", "trigger"]

_HIDDEN = -1
"""The size of the feedback disc while none is shown. Other sizes run from 0 to `feedback.steps`."""
_LOGGED = ("p_left", "p_right", "attended_position_deg", "attended_position_sd_deg")


@dataclass(frozen=True)
class ShamTrial:
    """What the closed loop did in one trial of an earlier session, to be replayed in a sham."""

    wait_s: float
    """How long the cue waited."""
    mean_probability: float
    sizes: dict[int, int]
    """The disc's new size on each frame where it changed. Only frames with a target count."""


def read_sham_trials(protocol: ProtocolSettings) -> list[ShamTrial]:
    """Read the completed closed-loop trials of the session that `loop.sham` names, in order."""
    folder = Path(protocol.loop.sham)
    info = read_info(folder)
    for table, name in (("feedback", "when"), ("feedback", "steps"), ("trigger", "when")):
        ours, theirs = getattr(getattr(protocol, table), name), info.protocol.get(table, {})
        if info.task != protocol.task or theirs.get(name) != ours:
            raise InputError(
                f"A sham needs a session of the same task and loop. {folder} is {info.task} with "
                f"{table}.{name} = {theirs.get(name)!r}; this is {protocol.task} with {ours!r}."
            )
    rows = read_trials(folder / TRIALS_FILE).drop_duplicates("attempt").to_dict("records")
    valid = {size: size for size in range(_HIDDEN, protocol.feedback.steps + 1)}
    try:
        return [
            ShamTrial(
                float(row["gate_wait_s"]),
                float(row["feedback"]),
                {int(frame): valid[size] for frame, size in json.loads(row["feedback_steps"])},
            )
            for row in rows
            if row["outcome"] == Outcome.COMPLETED and row.get("loop") == "closed"
        ]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{folder / TRIALS_FILE} is damaged: {error}. Choose another.") from None


class ClosedLoop:
    """The feedback and the waiting cue of one attempt. With a `sham`, estimates are only logged."""

    def __init__(
        self,
        task: AnyTask,
        design: Design,
        link: Link,
        clock: Clock,
        attempt: int,
        sham: ShamTrial | None,
    ) -> None:
        self._protocol: ProtocolSettings = task.protocol
        self._design, self._refresh_hz = design, task.rig.display.refresh_hz
        self._link, self._clock, self._attempt, self._sham = link, clock, attempt, sham
        self._markers: list[Marker] = []
        self._discs: dict[Point, list[Item]] = {}
        """For each place of the fixation mark, the feedback disc in each of its sizes."""
        self._regions: dict[tuple[Point, Point], Region | None] = {}
        """The region that feedback follows, by the attended place and the fixation mark's."""
        self._cue_region: Region | None = None
        self._fixation_covered = bool(stimuli_over(design, design.fixation_deg))
        self._cue_cause: str | None = None
        self._cue_wait_s = math.nan
        self._size_changes: list[tuple[int, int]] = []
        self._size = _HIDDEN
        self._target_frames = self._n_estimates = 0
        self._probability_sum = 0.0

    def prepare(
        self, scenes: list[Scene], gate: Gate | None, fixation: Point | None
    ) -> list[Scene]:
        """Find the attended regions of these scenes. Return scenes with every disc, to be built."""
        settings, side, design = self._protocol.feedback, self._protocol.trigger.side, self._design
        if side != TARGET:
            self._cue_region = region_named(design, side)
        elif gate:
            self._cue_region = region_at(design, gate.target, fixation or design.fixation_deg)
        attended = {(s.attend[0], s.fixation) for s in scenes if s.fixation and len(s.attend) == 1}
        self._regions = {places: region_at(design, *places) for places in attended}
        places = {scene.fixation for scene in scenes if scene.fixation and settings.when != "off"}
        unit_deg = settings.diameter_deg / (settings.steps + 1)
        for at in places:
            sizes = range(1, settings.steps + 2)
            self._discs[at] = [Item(Disc(at, unit_deg * n, settings.colour)) for n in sizes]
        return [Scene(tuple(discs), scenes[0].background) for discs in self._discs.values()]

    def cue_is_due(self, waited_frames: int, timed_out: bool) -> bool:
        """Return whether the waiting cue comes on the next frame. At the time-out it does."""
        rule = self._protocol.trigger
        p, estimate = self._probability(self._cue_region)
        if self._sham:
            long_enough = waited_frames + 0.5 >= self._sham.wait_s * self._refresh_hz
            cause = "sham" if timed_out or long_enough else None
        elif (p if rule.when == "attended" else 1 - p) >= rule.confidence:
            cause = "decoder"
        else:
            cause = "timeout" if timed_out else None
        if cause:
            self._cue_cause, self._cue_wait_s = cause, waited_frames / self._refresh_hz
            self._log_estimate("trigger", p, estimate, cause=cause, wait_s=self._cue_wait_s)
        return cause is not None

    def add_feedback(self, scene: Scene) -> Scene:
        """Return the next frame's scene with the disc, if just one place is attended in it."""
        sham, at = self._sham, scene.fixation
        if at is None or at not in self._discs or len(scene.attend) != 1:
            return scene
        if (region := self._regions.get((scene.attend[0], at))) is None:
            return scene
        p, estimate = self._probability(region)
        if not math.isnan(p):
            self._probability_sum += p
            self._n_estimates += 1
        if self._protocol.feedback.when == "live":
            size = sham.sizes.get(self._target_frames, self._size) if sham else self._size_for(p)
            if size != self._size:
                self._size = size
                self._size_changes.append((self._target_frames, size))
                self._log_estimate("feedback", p, estimate, step=size)
        self._target_frames += 1
        if self._size == _HIDDEN:
            return scene
        # The disc goes behind everything. If a stimulus would hide it there, it goes just behind
        # the last item, which is the fixation mark.
        depth = -1 if self._fixation_covered else 0
        items = (*scene.items[:depth], self._discs[at][self._size], *scene.items[depth:])
        return Scene(items, scene.background, scene.patch, at, scene.attend, scene.demands)

    def final_feedback(self, blank: Scene) -> Scene | None:
        """Return the feedback after the trial, if any: the disc, on a dark one of the full size."""
        if self._protocol.feedback.when != "after" or not self._target_frames:
            return None
        size = self._size_for(p := self._mean_probability)
        self._log("feedback", p, step=size, estimates=self._n_estimates)
        if size == _HIDDEN:
            return None
        at, discs = next(iter(self._discs.items()))
        full = Item(Disc(at, self._protocol.feedback.diameter_deg * 1.1, (0.03, 0.03, 0.03)))
        return replace(blank, items=(full, discs[size]))

    def take_markers(self) -> list[Marker]:
        """Return the new `decision` markers. They name the target, so they follow the stimulus."""
        markers, self._markers = self._markers, []
        return markers

    def row(self) -> Row:
        """Return the attempt's values of `LOOP_COLUMNS`."""
        loop = "sham" if self._sham else "closed"
        values = loop, self._cue_cause, self._cue_wait_s, self._mean_probability, self._size_changes
        return dict(zip(LOOP_COLUMNS, values, strict=True))

    @property
    def _mean_probability(self) -> float:
        if self._sham:
            return self._sham.mean_probability
        return self._probability_sum / self._n_estimates if self._n_estimates else math.nan

    def _size_for(self, p: float) -> int:
        largest = self._protocol.feedback.steps
        return _HIDDEN if math.isnan(p) else round(min(max(p, 0), 1) * largest)

    def _probability(self, region: Region | None) -> tuple[float, Estimate | None]:
        """Return the probability that a region is attended, and the estimate that says so.

        It is NaN, which passes no threshold, unless the estimate is live, recent and this
        attempt's.
        """
        estimate = self._link.estimate()
        if (
            estimate is None
            or region is None
            or estimate.state is not State.LIVE
            or estimate.attempt != self._attempt
            or not abs(self._clock.now() - estimate.time) <= self._protocol.loop.max_age_s
        ):
            return math.nan, estimate
        return region.probability(estimate), estimate

    def _log_estimate(
        self, rule: _Rule, p: float, estimate: Estimate | None, **fields: Any
    ) -> None:
        if estimate is not None:
            fields |= {name: getattr(estimate, name) for name in _LOGGED}
            fields["probabilities"] = dict(estimate.probabilities)
            fields |= {"state": estimate.state.name.lower(), "estimate_time": estimate.time}
        age_s = self._clock.now() - estimate.time if estimate else math.nan
        self._log(rule, p, age_s=age_s, **fields)

    def _log(self, rule: _Rule, p_target: float, **fields: Any) -> None:
        """Keep a marker with the fields of `Decision`, whose validation is too slow for a frame."""
        common = {"attempt": self._attempt, "rule": rule, "sham": self._sham is not None}
        fields = {**common, "p_target": p_target, **fields}
        self._markers.append(Marker(self._clock.now(), Event.DECISION, fields))
