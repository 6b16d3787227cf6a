"""Why a protocol cannot be run on a rig, found before anything starts."""

import math
import string
from collections.abc import Collection, Iterator

from sidelong.experiment.designs import design_of
from sidelong.experiment.engine import regions as aims
from sidelong.experiment.engine.closed_loop import read_sham_trials
from sidelong.experiment.engine.schedule import Schedule
from sidelong.experiment.script import Played
from sidelong.experiment.task import OPERATOR_KEYS, AnyTask, declared_design
from sidelong.hardware.display import pictures
from sidelong.hardware.scene import Bullseye, Grating, Lines, Patch, Rings, Shape, Text
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.rig import DisplaySettings
from sidelong.session.design import Design
from sidelong.session.errors import did_you_mean
from sidelong.session.storage.trials import Outcome

SAMPLED_TRIALS = 48
"""Of each phase's first block: the trials whose scripts are inspected."""

KEYS = (
    *string.ascii_lowercase,
    *string.digits,
    *(f"f{number}" for number in range(3, 13)),
    *("space", "return", "tab", "backspace", "left", "right", "up", "down", "home", "end"),
    *("pageup", "pagedown", "comma", "period", "slash", "semicolon", "minus", "equal"),
    *("lshift", "rshift", "lctrl", "rctrl"),
)
"""The keys that a protocol may name. A misspelt one could never be pressed."""


def problems(task: AnyTask) -> list[str]:
    """Each with what would work. A design that the task itself refuses is looked at no further."""
    design = declared_design(task)
    if found := list(task.problems()) or list(design.problems() if design else ()):
        return found
    schedule = Schedule(task)
    if not schedule.total:
        return ["It has no trials. Set blocks to 1 or more."]
    keys, loop = _key_problems(task), _loop_problems(task, design_of(task), schedule)
    return [*keys, *loop, *_script_problems(task, schedule)]


def _key_problems(task: AnyTask) -> Iterator[str]:
    """Of the settings whose names end in `_key` or `_keys`. The start key may have another job."""
    design = getattr(task.protocol, "design", {})
    settings = {"start_key": task.protocol.start_key, **dict(design)}
    owners: dict[str, str] = {}
    for name, value in settings.items():
        for key in value if name.endswith("_keys") else [value] * name.endswith("_key"):
            if key in OPERATOR_KEYS:
                yield f"{name} cannot be '{key}', which is the operator's. Choose another key."
            elif key not in KEYS:
                hint = did_you_mean(key, KEYS) or " Use a letter, a digit, space or an arrow."
                yield f"{name} names no key: '{key}'.{hint}"
            elif key in owners and owners[key] != "start_key":
                yield f"'{key}' is in {owners[key]} and again in {name}. Choose another key."
            owners[key] = name


def _loop_problems(task: AnyTask, design: Design, schedule: Schedule) -> Iterator[str]:
    protocol = task.protocol
    looped = [trial for slot in schedule.slots if slot.looped for trial in slot.block.trials]
    if not protocol.closed_loop:
        if protocol.loop.sham:
            yield "loop.sham has nothing to replay. Set feedback.when or trigger.when as well."
    elif not looped:
        yield (
            f"The loop closes in main block {protocol.loop.from_block}, and there is no such "
            "block. Add blocks, or lower loop.from_block."
        )
    elif protocol.trigger.when != "off" and task.script(looped[0], 1).gate is None:
        yield f"The task {protocol.task} has no cue that can wait. Set trigger.when to 'off'."
    elif problem := _aim_problem(protocol, design):
        yield problem
    elif protocol.loop.sham:
        if (yokes := len(read_sham_trials(protocol))) < len(looped):
            yield (
                f"The sham needs {len(looped)} closed-loop trials, and {protocol.loop.sham} has "
                f"{yokes}. Yoke it to a whole session, or lower blocks or max_trials."
            )
    elif not protocol.record_eeg:
        yield "A closed loop needs EEG. Set record_eeg to true, or switch the loop off."


def _aim_problem(protocol: ProtocolSettings, design: Design) -> str | None:
    rule, places = protocol.trigger, [stimulus.at_deg for stimulus in design.stimuli.values()]
    by_place = protocol.feedback.when != "off" or rule.side == aims.TARGET
    if by_place and not design.paradigm and (None in places or len(set(places)) < len(places)):
        return "The loop finds its target by place. Give each stimulus an at_deg of its own."
    if rule.when == "off":
        return None
    aim = aims.region_named(design, design.names[0] if rule.side == aims.TARGET else rule.side)
    if aim is None:
        hint = did_you_mean(rule.side, design.names) or " Use target, or a stimulus's name."
        return f"trigger.side = '{rule.side}' means no stimulus of this design.{hint}"
    chance = aim.chance if rule.when == "attended" else 1 - aim.chance
    if rule.confidence <= chance:
        return (
            f"trigger.confidence is {rule.confidence:g}, and a guess has {chance:.3g}, so nothing "
            "would wait. Raise it."
        )
    return None


def _script_problems(task: AnyTask, schedule: Schedule) -> Iterator[str]:
    shapes: set[Shape] = set()
    firsts = {slot.block.phase: slot.block for slot in reversed(schedule.slots)}
    for block in firsts.values():
        for trial in block.trials[:SAMPLED_TRIALS]:
            script = task.script(trial)
            if not script.frames:
                yield "A trial is shorter than one frame. Make it longer."
                return
            scenes = [*script.lead_in, *(frame.scene for frame in script.frames)]
            scenes += [script.ready] if script.ready else []
            shapes.update({id(i.shape): i.shape for s in scenes for i in s.items}.values())
        rows = task.rows(block.trials[0], Played(1, Outcome.STOPPED, [0.0], 0.0))
        stray = {name for row in rows for name in row} - {*task.columns, "onset_lsl", "duration"}
        if stray or not rows:
            what = f"lists no column for {', '.join(sorted(stray))}" if rows else "gives no row"
            yield f"The task {task.protocol.task} {what}, so data would be lost. Correct its code."
            return
    yield from shape_problems(shapes, task.rig.display)


def shape_problems(shapes: Collection[Shape], display: DisplaySettings) -> Iterator[str]:
    """Whether they leave the screen, or are too fine for it."""
    half_x, half_y = (pixels / 2 / display.px_per_deg for pixels in display.size_px)
    reach_x, reach_y = (
        max((abs(shape.at[axis]) + _reach_deg(shape, axis) for shape in shapes), default=0.0)
        for axis in (0, 1)
    )
    if (excess := max(reach_x / half_x, reach_y / half_y)) > 1:
        yield (
            f"Its stimuli reach {reach_x:.1f}° to the side and {reach_y:.1f}° up or down, and the "
            f"screen ends at {half_x:.1f}° and {half_y:.1f}°. Make them smaller or more central, "
            f"or seat the participant within {math.floor(display.distance_cm / excess)} cm."
        )
    finest_px = min(map(_band_deg, shapes), default=math.inf) * display.px_per_deg
    if finest_px < 1:
        yield (
            f"Its finest pattern has {2 * finest_px:.2g} pixels a cycle, and needs 2. Keep to "
            f"{math.floor(display.px_per_deg * 5) / 10:g} cycles a degree, or seat the participant "
            f"at {math.ceil(display.distance_cm / finest_px)} cm or more."
        )


def _reach_deg(shape: Shape, axis: int) -> float:
    if isinstance(shape, Patch):
        return pictures.reach_deg(shape)[axis]
    if isinstance(shape, Lines):
        ends = (math.hypot(*end) for segment in shape.segments for end in segment)
        return max(ends, default=0.0) + shape.width_deg / 2
    return (shape.height_deg if isinstance(shape, Text) else shape.diameter_deg) / 2


def _band_deg(shape: Shape) -> float:
    match shape:
        case Grating() | Patch(kind="rings" | "checkerboard" | "grating" | "gabor"):
            return 0.5 / shape.cycles_per_deg
        case Rings():
            return shape.diameter_deg / 2 / len(shape.colours)
        case Bullseye():
            return shape.ring_deg
    return math.inf
