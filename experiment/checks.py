"""Why a protocol cannot be run on a rig, found before anything starts.

Each problem is a message for the user that also says what would work.
"""

import math
import string
from collections.abc import Collection, Iterator

from sidelong.experiment.engine import regions
from sidelong.experiment.engine.closed_loop import read_sham_trials
from sidelong.experiment.engine.schedule import Schedule
from sidelong.experiment.script import Played
from sidelong.experiment.task import OPERATOR_KEYS, AnyTask, declared_design
from sidelong.experiment.text_checks import text_problems
from sidelong.hardware.display import pictures
from sidelong.hardware.scene import Bullseye, Grating, Lines, Patch, Rings, Shape, Text
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.rig import DisplaySettings
from sidelong.session.design import Design
from sidelong.session.errors import did_you_mean
from sidelong.session.storage.trials import Outcome

_SAMPLED_TRIALS = 48
"""The scripts of this many trials are checked in the first block of each phase."""
RATE_TOLERANCE = 0.002
"""The relative error that is allowed in a rate, so that a rig of 119.88 Hz passes for 120."""

KEYS = (
    *string.ascii_lowercase,
    *string.digits,
    *(f"f{number}" for number in range(3, 13)),
    *("space", "return", "tab", "backspace", "left", "right", "up", "down", "home", "end"),
    *("pageup", "pagedown", "comma", "period", "slash", "semicolon", "minus", "equal"),
    *("lshift", "rshift", "lctrl", "rctrl"),
)
"""The keys that a protocol may name. A misspelt one could never be pressed."""


def design_problems(task: AnyTask) -> list[str]:
    """Return the problems that the task itself finds, or else those of its design."""
    design = declared_design(task)
    return list(task.problems()) or list(design.problems() if design else ())


def session_problems(task: AnyTask, design: Design) -> list[str]:
    """Return the problems of keys, loop, frames and texts, once `design_problems` finds none."""
    schedule = Schedule(task)
    if not schedule.total:
        return ["It has no trials. Set blocks to 1 or more."]
    keys, loop = _key_problems(task), _loop_problems(task, design, schedule)
    return [*keys, *loop, *_script_problems(task, schedule)] or list(text_problems(task))


def _key_problems(task: AnyTask) -> Iterator[str]:
    """Check the settings whose names end in `_key` or `_keys`. The start key may be shared."""
    design = getattr(task.protocol, "design", {})
    settings = {"start_key": task.protocol.start_key, **dict(design)}
    settings_of: dict[str, str] = {}
    for name, value in settings.items():
        keys = value if name.endswith("_keys") else [value] if name.endswith("_key") else []
        for key in keys:
            if key in OPERATOR_KEYS:
                yield f"{name} cannot be '{key}', which is the operator's. Choose another key."
            elif key not in KEYS:
                hint = did_you_mean(key, KEYS) or " Use a letter, a digit, space or an arrow."
                yield f"{name} names no key: '{key}'.{hint}"
            elif key in settings_of and settings_of[key] != "start_key":
                yield f"'{key}' is in {settings_of[key]} and again in {name}. Choose another key."
            settings_of[key] = name


def _loop_problems(task: AnyTask, design: Design, schedule: Schedule) -> Iterator[str]:
    protocol = task.protocol
    trials = [trial for each in schedule.blocks if each.closed_loop for trial in each.block.trials]
    if not protocol.closed_loop:
        if protocol.loop.sham:
            yield "loop.sham has nothing to replay. Set feedback.when or trigger.when as well."
    elif not trials:
        yield _unclosed_loop(protocol, sum(each.block.phase == "main" for each in schedule.blocks))
    elif protocol.trigger.when != "off" and task.script(trials[0], 1).gate is None:
        yield f"The task {protocol.task} has no cue that can wait. Set trigger.when to 'off'."
    elif problem := _region_problem(protocol, design):
        yield problem
    elif protocol.loop.sham:
        if (recorded := len(read_sham_trials(protocol))) < len(trials):
            yield (
                f"The sham needs {len(trials)} closed-loop trials, and {protocol.loop.sham} has "
                f"{recorded}. Name a whole session, or lower blocks or max_trials."
            )
    elif not protocol.record_eeg:
        yield "A closed loop needs EEG. Set record_eeg to true, or switch the loop off."


def _unclosed_loop(protocol: ProtocolSettings, main_blocks: int) -> str:
    """Say why no block has the closed loop, with only such remedies as would work."""
    if not main_blocks and protocol.blocks:
        return (
            f"The loop closes only in main blocks, and the task {protocol.task} has none. Set "
            "feedback.when and trigger.when to 'off'."
        )
    first = protocol.loop.from_block
    cut = protocol.max_trials is not None and main_blocks < protocol.blocks
    more = "Raise max_trials" if cut else f"Set blocks to {first} or more"
    earlier = f", or lower loop.from_block to {main_blocks}" if main_blocks else ""
    return f"The loop closes in main block {first}, and there is no such block. {more}{earlier}."


def _region_problem(protocol: ProtocolSettings, design: Design) -> str | None:
    """Check that the loop can find its target, and that its threshold is above chance."""
    rule, places = protocol.trigger, [stimulus.at_deg for stimulus in design.stimuli.values()]
    by_place = protocol.feedback.when != "off" or rule.side == regions.TARGET
    if by_place and not design.paradigm and (None in places or len(set(places)) < len(places)):
        return "The loop finds its target by place. Give each stimulus an at_deg of its own."
    if rule.when == "off":
        return None
    side = design.names[0] if rule.side == regions.TARGET else rule.side
    if (region := regions.region_named(design, side)) is None:
        hint = did_you_mean(rule.side, design.names) or " Use target, or a stimulus's name."
        return f"trigger.side = '{rule.side}' means no stimulus of this design.{hint}"
    chance = region.chance if rule.when == "attended" else 1 - region.chance
    if rule.confidence <= chance:
        return (
            f"trigger.confidence is {rule.confidence:g}, and a guess has {chance:.3g}, so no cue "
            "would wait. Raise it."
        )
    return None


def _script_problems(task: AnyTask, schedule: Schedule) -> Iterator[str]:
    """Check the frames of some trials, and that `rows` fits the task's `columns`."""
    shapes: set[Shape] = set()
    firsts = {each.block.phase: each.block for each in reversed(schedule.blocks)}
    for block in firsts.values():
        for trial in block.trials[:_SAMPLED_TRIALS]:
            script = task.script(trial)
            if not script.frames:
                yield "A trial is shorter than one frame. Make it longer."
                return
            scenes = [*script.lead_in, *(frame.scene for frame in script.frames)]
            scenes += [script.ready] if script.ready else []
            shapes.update({id(i.shape): i.shape for s in scenes for i in s.items}.values())
        rows = task.rows(block.trials[0], Played(1, Outcome.STOPPED, [0.0], 0.0))
        unlisted = {name for row in rows for name in row} - {*task.columns, "onset_lsl", "duration"}
        if unlisted or not rows:
            what = f"lists no column for {', '.join(sorted(unlisted))}" if rows else "gives no row"
            yield f"The task {task.protocol.task} {what}, so data would be lost. Correct its code."
            return
    yield from shape_problems(shapes, task.rig.display)


def shape_problems(shapes: Collection[Shape], display: DisplaySettings) -> Iterator[str]:
    """Check that no shape leaves the screen or has a pattern too fine for its pixels."""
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
    finest_px = min(map(_stripe_deg, shapes), default=math.inf) * display.px_per_deg
    if finest_px < 1:
        yield (
            f"Its finest pattern has {2 * finest_px:.2g} pixels a cycle, and needs 2. Keep to "
            f"{math.floor(display.px_per_deg * 5) / 10:g} cycles a degree, or seat the participant "
            f"at {math.ceil(display.distance_cm / finest_px)} cm or more."
        )


def is_whole(frames: float) -> bool:
    """Return whether a number of frames is whole, within `RATE_TOLERANCE`."""
    return math.isclose(frames, round(frames), rel_tol=RATE_TOLERANCE)


def nearest_rates(hz: float, refresh_hz: float, least_frames: int = 1) -> str:
    """Name the rates below and above `hz` whose period is a whole number of frames."""
    frames = refresh_hz / hz
    counts = {max(least_frames, count) for count in (math.floor(frames), math.ceil(frames))}
    return " or ".join(f"{refresh_hz / count:.4g}" for count in sorted(counts, reverse=True))


def _reach_deg(shape: Shape, axis: int) -> float:
    """Return how far a shape extends from its centre, horizontally (axis 0) or vertically."""
    if isinstance(shape, Patch):
        return pictures.half_size_deg(shape)[axis]
    if isinstance(shape, Lines):
        ends = (math.hypot(*end) for segment in shape.segments for end in segment)
        return max(ends, default=0.0) + shape.width_deg / 2
    return (shape.height_deg if isinstance(shape, Text) else shape.diameter_deg) / 2


def _stripe_deg(shape: Shape) -> float:
    """Return the width of a pattern's narrowest stripe; infinity for a shape without one."""
    match shape:
        case Grating() | Patch(kind="rings" | "checkerboard" | "grating" | "gabor"):
            return 0.5 / shape.cycles_per_deg
        case Rings():
            return shape.diameter_deg / 2 / len(shape.colours)
        case Bullseye():
            return shape.ring_deg
    return math.inf
