"""What `shift` and `showcase` share: the frames of two reversing gratings, and their rows."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from sidelong.experiment.checks import is_whole, nearest_rates
from sidelong.experiment.colour import BLACK, WHITE, grey
from sidelong.experiment.pages import Picture
from sidelong.experiment.prompts import Prompt, Show
from sidelong.experiment.script import SIDES, Frame, Gate, Mark, Played, Script, Side, Tag
from sidelong.experiment.shapes import CENTRE, arrow, cross
from sidelong.experiment.task import P, Row, Task
from sidelong.experiment.tasks.shift.plan import GratingTurn, ShiftTrial
from sidelong.experiment.tasks.shift.settings import GratingSettings
from sidelong.hardware.scene import Detect, Grating, Item, Rgb, Scene
from sidelong.session.config.rig import RigSettings
from sidelong.session.messages import Trigger

COLUMNS = (
    *("condition", "side", "ori_left", "ori_right", "cue_time", "cue_planned"),
    *("base_left", "base_right", "changes_left", "changes_right"),
    *("targets", "presses", "n_targets", "n_presses"),
)

_CUE = Mark("cue", Trigger.CUE)
_EXAMPLE_DEG = (20.0, 140.0)
"""The orientations of the two gratings in the instructions."""
_COMMON_HZ: tuple[float, ...] = (60, 75, 80, 85, 100, 120, 144, 160, 165, 200, 240, 360)
"""Refresh rates to suggest when the display's own does not fit."""


class GratingTask(Task[P, ShiftTrial]):
    """A task with two gratings. The attended one has the first of `colours`."""

    paradigm = "shift"
    columns: tuple[str, ...] = COLUMNS

    def __init__(
        self, protocol: P, rig: RigSettings, design: GratingSettings, colours: tuple[Rgb, Rgb]
    ) -> None:
        super().__init__(protocol, rig)
        self._design, self._refresh_hz = design, rig.display.refresh_hz
        self.background = grey(design.background_cd_m2, rig.display)
        self._reversal_frames = max(1, round(self._refresh_hz / design.reversal_hz))
        self._turn_frames = self.frames(design.change_s)
        x, y = design.grating_x_deg, design.grating_y_deg
        self._places = {"left": (-x, y), "right": (x, y)}
        self._shapes = {
            (side, attended): Grating(at, design.diameter_deg, design.cycles_per_deg, (rgb, WHITE))
            for side, at in self._places.items()
            for attended, rgb in zip((True, False), colours, strict=True)
        }
        self._cross = Item(cross(design.fixation_deg, design.cross_deg, design.line_deg, BLACK))

    def problems(self) -> Iterator[str]:
        """Check that a reversal takes a whole number of frames, and a turn at least one."""
        wanted, refresh = self._design.reversal_hz, self._refresh_hz
        if not is_whole(refresh / wanted):
            rates = nearest_rates(wanted, refresh)
            modes = [hz for hz in _COMMON_HZ if is_whole(hz / wanted)] or [3 * wanted]
            yield (
                f"A {refresh:g} Hz display cannot show {wanted:g} reversals a second, because each "
                f"would take {refresh / wanted:.2f} frames. Set design.reversal_hz to {rates}, or "
                f"run the display at one of {', '.join(f'{hz:g}' for hz in modes)} Hz."
            )
        if self._design.change_probability and self._turn_frames < 1:
            yield f"design.change_s is less than a frame. Make it {1 / refresh:.3f} or more."

    def script(self, trial: ShiftTrial, wait: int | None = None) -> Script:
        """With `wait`, the cue may come later than planned, and all that follows moves with it."""
        design, cue = self._design, trial.cue_frame

        @cache
        def unmarked(level: int, after_cue: bool, turning: tuple[GratingTurn, ...]) -> Frame:
            attended, items = trial.attended(after_cue), []
            for side, ori_deg in zip(SIDES, trial.oris_deg, strict=True):
                turn_deg = sum(turn.turn_deg for turn in turning if turn.side == side)
                items.append(Item(self._shapes[side, side == attended], level, ori_deg + turn_deg))
            scene = Scene(
                (*items, self._cross),
                self.background,
                fixation=design.fixation_deg,
                attend=tuple(self._places[side] for side in SIDES if attended in (side, None)),
                demands=tuple(Detect(self._places[t.side], design.detect_key) for t in turning),
            )
            return Frame(scene)

        turning_on: dict[int, tuple[GratingTurn, ...]] = {}
        for turn in trial.turns:
            for planned in range(turn.frame, turn.frame + self._turn_frames):
                turning_on[planned] = (*turning_on.get(planned, ()), turn)

        def frame(number: int, planned: int, after_cue: bool) -> Frame:
            turning = turning_on.get(planned, ())
            marks = [_CUE] if after_cue and planned == cue else []
            for turn in turning:
                if turn.frame == planned:
                    fields = {"side": turn.side, "turn_deg": turn.turn_deg}
                    marks.append(Mark("change", Trigger.TARGET, fields))
            level = -1 if number // self._reversal_frames % 2 else 1
            plain = unmarked(level, after_cue, turning)
            return Frame(plain.scene, marks=tuple(marks)) if marks else plain

        def rest(start: int) -> Iterator[Frame]:
            return (frame(start + n - cue, n, True) for n in range(cue, trial.frames))

        before = [frame(number, min(number, cue), False) for number in range(cue + (wait or 0))]
        tags = tuple(Tag(side, self._refresh_hz / self._reversal_frames) for side in SIDES)
        if wait is None or trial.side is None:
            return Script([*before, *rest(cue)], tags, self._ready_scene(trial.side))
        gate = Gate(cue, self._places[trial.side], rest)
        return Script(before, tags, self._ready_scene(trial.side), gate=gate)

    def ask(self, trial: ShiftTrial, played: Played) -> Iterator[Prompt]:
        yield Show(Scene((), self.background), self._design.blank_s)

    def rows(self, trial: ShiftTrial, played: Played) -> list[Row]:
        """Times are those of the flips, and what was never shown is left out."""
        cue, shown = played.cue_frame(trial.cue_frame), []
        for side, frame, _ in sorted(trial.turns, key=lambda turn: turn.frame):
            if not math.isnan(time := played.since(played.delayed(frame, trial.cue_frame))):
                shown.append((time, side, side == trial.attended(frame > trial.cue_frame)))
        targets = [time for time, _, attended in shown if attended]
        presses = played.pressed(self._design.detect_key)
        values = (
            *(trial.condition, trial.side, *trial.oris_deg),
            *(played.since(cue), trial.cue_frame / self._refresh_hz, *trial.bases_deg),
            *([time for time, where, _ in shown if where == side] for side in SIDES),
            *(targets, presses, len(targets), len(presses)),
        )
        return [dict(zip(COLUMNS, values, strict=True))]

    def gratings_picture(self, side: Side | None) -> Picture:
        """Return both gratings and the cross, with the attended colour on `side`."""
        gratings = (
            Item(self._shapes[each, each == side], ori_deg=ori_deg)
            for each, ori_deg in zip(SIDES, _EXAMPLE_DEG, strict=True)
        )
        return Picture((*gratings, self._cross))

    def cue_picture(self, side: Side | None) -> Picture:
        """Return the screen before a trial, laid out as `gratings_picture` is."""
        return Picture(self._ready_scene(side).items, room_for=self.gratings_picture(side).items)

    def turn_pictures(self) -> list[Picture]:
        """Return an attended grating before, during and after a turn."""
        steps = {"before": 0.0, "during": self._design.change_deg, "after": 0.0}
        return [
            Picture((self._grating(ori_deg),), self.words(f"gratings.{step}_turn"))
            for step, ori_deg in steps.items()
        ]

    def _grating(self, ori_deg: float, attended: bool = True) -> Item:
        """Return one grating in the middle of the screen."""
        return Item(replace(self._shapes["left", attended], at=CENTRE), ori_deg=ori_deg)

    def _ready_scene(self, side: Side | None) -> Scene:
        design, items = self._design, [self._cross]
        if side:
            above = (design.fixation_deg[0], design.fixation_deg[1] + 1.5 * design.cross_deg)
            items.append(Item(arrow(above, side, design.cross_deg, design.line_deg, BLACK)))
        attend = (self._places[side],) if side else ()
        return Scene(tuple(items), self.background, fixation=design.fixation_deg, attend=attend)
