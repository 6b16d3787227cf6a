"""The closed loop: what the decoder's estimates, or an earlier session's, do to one attempt."""

import json
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from sidelong.experiment.engine import regions as aims
from sidelong.experiment.script import Gate
from sidelong.hardware.devices import Clock
from sidelong.hardware.scene import Disc, Item, Point, Scene
from sidelong.realtime.transport.link import Link
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.design import Design
from sidelong.session.errors import InputError
from sidelong.session.estimates import Estimate, State
from sidelong.session.markers import Marker
from sidelong.session.messages import Decision
from sidelong.session.storage.folder import TRIALS_FILE, read_info
from sidelong.session.storage.trials import Outcome, read_trials

LOOP_COLUMNS = ("loop", "gate", "gate_wait_s", "feedback", "feedback_steps")

Rule = Literal["feedback", "trigger"]

_HIDDEN = -1
_LOGGED = ("p_left", "p_right", "attended_position_deg", "attended_position_sd_deg")


@dataclass(frozen=True)
class ShamTrial:
    """What the loop did on one trial of an earlier session."""

    wait_s: float
    feedback: float
    steps: dict[int, int]


def read_sham_trials(protocol: ProtocolSettings) -> list[ShamTrial]:
    """The completed closed-loop trials of the session that `loop.sham` names, in order."""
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
    sizes = {size: size for size in range(_HIDDEN, protocol.feedback.steps + 1)}
    try:
        return [
            ShamTrial(
                float(row["gate_wait_s"]),
                float(row["feedback"]),
                {int(frame): sizes[step] for frame, step in json.loads(row["feedback_steps"])},
            )
            for row in rows
            if row["outcome"] == Outcome.COMPLETED and row.get("loop") == "closed"
        ]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{folder / TRIALS_FILE} is damaged: {error}. Choose another.") from None


class ClosedLoop:
    """One attempt's feedback and trigger. With a `yoke`, the decoder has no say."""

    def __init__(
        self,
        protocol: ProtocolSettings,
        design: Design,
        refresh_hz: float,
        link: Link,
        clock: Clock,
        attempt: int,
        yoke: ShamTrial | None = None,
    ) -> None:
        self._protocol, self._design, self._refresh_hz = protocol, design, refresh_hz
        self._link, self._clock, self._attempt, self._yoke = link, clock, attempt, yoke
        self.decisions: list[Marker] = []
        """Kept until the stimulus is off, because they say where the target is."""
        self._discs: dict[Point, list[Item]] = {}
        self._aims: dict[tuple[Point, Point], aims.Region | None] = {}
        self._trigger_aim: aims.Region | None = None
        self._covered = bool(aims.stimuli_over(design, design.fixation_deg))
        self._gate: tuple[str | None, float] = (None, math.nan)
        self._steps: list[tuple[int, int]] = []
        self._step = _HIDDEN
        self._frames = self._heard = 0
        self._sum = 0.0

    def prepare(
        self, scenes: list[Scene], gate: Gate | None, fixation: Point | None
    ) -> list[Scene]:
        """Find what these scenes aim at. Make their discs, as scenes for the display to build."""
        settings, side, design = self._protocol.feedback, self._protocol.trigger.side, self._design
        if side != aims.TARGET:
            self._trigger_aim = aims.region_named(design, side)
        elif gate:
            self._trigger_aim = aims.region_at(design, gate.target, fixation or design.fixation_deg)
        asked = {(s.attend[0], s.fixation) for s in scenes if s.fixation and len(s.attend) == 1}
        self._aims = {places: aims.region_at(design, *places) for places in asked}
        places = {scene.fixation for scene in scenes if scene.fixation and settings.when != "off"}
        unit_deg = settings.diameter_deg / (settings.steps + 1)
        for at in places:
            sizes = range(1, settings.steps + 2)
            self._discs[at] = [Item(Disc(at, unit_deg * n, settings.colour)) for n in sizes]
        return [Scene(tuple(discs), scenes[0].background) for discs in self._discs.values()]

    def opens(self, waited: int, last: bool) -> bool:
        """Whether the cue comes on the next frame, after `waited` frames. On the `last` it must."""
        rule = self._protocol.trigger
        p, estimate = self._belief(self._trigger_aim)
        if self._yoke:
            cause = "sham" if last or waited + 0.5 >= self._yoke.wait_s * self._refresh_hz else None
        elif (p if rule.when == "attended" else 1 - p) >= rule.confidence:
            cause = "decoder"
        else:
            cause = "timeout" if last else None
        if cause:
            self._gate = (cause, waited / self._refresh_hz)
            self._log("trigger", p, estimate, cause=cause, wait_s=self._gate[1])
        return cause is not None

    def dress(self, scene: Scene) -> Scene:
        """The next frame with its feedback. There is some while just one place is attended."""
        settings, at = self._protocol.feedback, scene.fixation
        if at is None or at not in self._discs or len(scene.attend) != 1:
            return scene
        if (aim := self._aims.get((scene.attend[0], at))) is None:
            return scene
        p, estimate = self._belief(aim)
        if not math.isnan(p):
            self._sum, self._heard = self._sum + p, self._heard + 1
        if settings.when == "live":
            step = self._yoke.steps.get(self._frames, self._step) if self._yoke else self._size(p)
            if step != self._step:
                self._step = step
                self._steps.append((self._frames, step))
                self._log("feedback", p, estimate, step=step)
        self._frames += 1
        if self._step == _HIDDEN:
            return scene
        # Behind all else, unless a stimulus would hide it: then behind the last item, the mark.
        depth = -1 if self._covered else 0
        items = (*scene.items[:depth], self._discs[at][self._step], *scene.items[depth:])
        return Scene(items, scene.background, scene.patch, at, scene.attend, scene.demands)

    def verdict(self, blank: Scene) -> Scene | None:
        """Feedback after the trial: the disc, on a dark one of the full size."""
        if self._protocol.feedback.when != "after" or not self._frames:
            return None
        step = self._size(self._mean)
        fields = {"p_target": self._mean, "step": step, "estimates": self._heard}
        self._decide("feedback", fields)
        if step == _HIDDEN:
            return None
        at, discs = next(iter(self._discs.items()))
        full = Item(Disc(at, self._protocol.feedback.diameter_deg * 1.1, (0.03, 0.03, 0.03)))
        return replace(blank, items=(full, discs[step]))

    def cells(self) -> dict[str, Any]:
        """The attempt's `LOOP_COLUMNS`."""
        values = ("sham" if self._yoke else "closed", *self._gate, self._mean, self._steps)
        return dict(zip(LOOP_COLUMNS, values, strict=True))

    @property
    def _mean(self) -> float:
        if self._yoke:
            return self._yoke.feedback
        return self._sum / self._heard if self._heard else math.nan

    def _size(self, p: float) -> int:
        return (
            _HIDDEN if math.isnan(p) else round(min(max(p, 0), 1) * self._protocol.feedback.steps)
        )

    def _belief(self, aim: aims.Region | None) -> tuple[float, Estimate | None]:
        """NaN, which passes no threshold, unless the estimate is live, fresh and this attempt's."""
        estimate = self._link.estimate()
        if (
            estimate is None
            or aim is None
            or estimate.state is not State.LIVE
            or estimate.attempt != self._attempt
            or not abs(self._clock.now() - estimate.time) <= self._protocol.loop.max_age_s
        ):
            return math.nan, estimate
        return aim.probability(estimate), estimate

    def _log(self, rule: Rule, p: float, estimate: Estimate | None, **fields: Any) -> None:
        if estimate is not None:
            fields |= {name: getattr(estimate, name) for name in _LOGGED}
            fields["probabilities"] = dict(estimate.probabilities)
            fields |= {"state": estimate.state.name.lower(), "estimate_time": estimate.time}
        age_s = self._clock.now() - estimate.time if estimate else math.nan
        self._decide(rule, {**fields, "p_target": p, "age_s": age_s})

    def _decide(self, rule: Rule, fields: dict[str, Any]) -> None:
        decision = Decision(attempt=self._attempt, rule=rule, sham=self._yoke is not None, **fields)
        self.decisions.append(decision.at(self._clock.now()))
