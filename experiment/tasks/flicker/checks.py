"""Why a design cannot be run as `flicker`, each reason with what would work."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

from sidelong.experiment.checks import shape_problems
from sidelong.experiment.engine.regions import stimuli_over
from sidelong.experiment.engine.trial_writer import COMMON_COLUMNS
from sidelong.experiment.tasks.flicker import tags
from sidelong.experiment.tasks.flicker.plan import FlickerPlan
from sidelong.experiment.tasks.flicker.settings import FlickerProtocol
from sidelong.experiment.tasks.flicker.stimuli import Combination, patch, place
from sidelong.hardware.display import pictures
from sidelong.hardware.scene import Patch, Point, Rgb
from sidelong.session.config.rig import DisplaySettings
from sidelong.session.design import Design, Stimulus
from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.tables.table import key, reads_back

_SYMMETRY_DEG = {"grating": 180, "gabor": 180, "checkerboard": 90, "text": 360, "image": 360}
"""After this turn a shape looks as before."""


def of_stimuli(
    protocol: FlickerProtocol, cell: Combination, display: DisplaySettings
) -> Iterator[str]:
    """Those of one combination of conditions."""
    if unplaced := [name for name, stimulus in cell.stimuli.items() if stimulus.at_deg is None]:
        yield f"'{unplaced[0]}' has no place. Set stimuli.{unplaced[0]}.at_deg, such as [-5, 4]."
        return
    yield from cell.design.problems()
    patches: dict[str, list[Patch]] = {}
    for name, stimulus in cell.stimuli.items():
        yield from tags.problems(name, stimulus, display.refresh_hz)
        yield from _of_feature(name, stimulus, protocol)
        if (stimulus.hz or stimulus.code) and _looks_steady(stimulus, protocol.design.background):
            yield (
                f"The tag of '{name}' would change nothing on the screen. Give it another colour, "
                "contrast or modulation."
            )
        images = stimulus.images or (None,)
        patches[name] = [patch(stimulus, image, protocol.picture_folder) for image in images]
    try:
        reach = {name: _reach_deg(cell.stimuli[name], each) for name, each in patches.items()}
    except InputError as error:
        yield str(error)
        return
    yield from shape_problems({each for some in patches.values() for each in some}, display)
    for (one, a), (other, b) in combinations(cell.stimuli.items(), 2):
        x, y = (abs(p - q) for p, q in zip(place(a), place(b), strict=True))
        wide, high = (p + q for p, q in zip(reach[one], reach[other], strict=True))
        cornered = patches[one][0].source or patches[other][0].source
        if (fits := max(x / wide, y / high) if cornered else math.hypot(x, y) / wide) < 1 - 1e-9:
            most_deg = math.floor(fits * (a.size_deg + b.size_deg) / 2 * 100) / 100
            smaller = f", or set size_deg of both to {most_deg:g} or less" if most_deg else ""
            yield f"'{one}' and '{other}' overlap. Move them apart{smaller}."
            break
    if protocol.design.none_trials and (under := stimuli_over(cell.design, protocol.fixation_deg)):
        yield (
            f"'{under[0]}' lies under the cross, so attention there is not on none. Move it, or "
            "set design.none_trials to 0."
        )


def of_trials(protocol: FlickerProtocol, plan: FlickerPlan) -> Iterator[str]:
    """Those of the timing and the tasks."""
    settings = protocol.design
    if not 0 < plan.cue_frames[0] <= plan.cue_frames[-1] < plan.frames:
        yield "A trial is too short for design.shift_window. Make duration_s longer."
    elif settings.dot_probability and plan.dot_frames < 1:
        yield "design.dot_s is less than a frame. Make it longer."
    elif settings.dot_probability and not all(map(plan.dot_starts, _ends(plan.cue_frames))):
        yield (
            "A trial has no room for a dot. Make duration_s longer or design.dot_s shorter, or "
            "set design.dot_probability to 0."
        )
    if plan.turns and len({target for _, target in plan.kinds}) == 1:
        yield "Attention has nowhere to shift to. Add a stimulus, or set design.shift_share to 0."
    if plan.dots_wait and not settings.dot_probability:
        yield (
            "Nothing can wait for the decoder. Raise design.shift_share or "
            "design.dot_probability, or set trigger.when to 'off'."
        )


def of_columns(protocol: FlickerProtocol, columns: Sequence[str]) -> Iterator[str]:
    """Names and levels that the trial table would not give back."""
    common = {key(name) for name in COMMON_COLUMNS}
    for name in dict.fromkeys(columns):
        taken = key(name) in common or (key(name) == "cuetime" and name != "cue_time")
        if taken or columns.count(name) > 1 or not key(name):
            yield f"The trial table cannot have a column '{name}' of its own. Rename it."
    for name, levels in protocol.design.conditions.items():
        for stimulus in protocol.stimuli:
            if any(key(name) == key(f"{stimulus}_{tag}") for tag in ("hz", "phase_deg")):
                yield f"The column '{name}' would be read as a tag. Rename the condition."
        if not reads_back(list(levels)):
            yield f"A table would not tell the levels of '{name}' apart, or from none. Rename them."


def _ends(frames: range) -> tuple[int, int]:
    return frames[0], frames[-1]


def _looks_steady(stimulus: Stimulus, background: Rgb) -> bool:
    if stimulus.modulation != "contrast":
        return not any(stimulus.colour) or (
            stimulus.modulation == "reversal" and not stimulus.contrast
        )
    even = stimulus.kind in ("disc", "text") or not stimulus.contrast
    return (
        even and tuple(part * (1 + stimulus.contrast) / 2 for part in stimulus.colour) == background
    )


def _of_feature(name: str, stimulus: Stimulus, design: Design) -> Iterator[str]:
    if not isinstance(feature := stimulus.ori_deg, str):
        return
    if feature not in design.features:
        hint = did_you_mean(feature, design.features) or f" Add a table [features.{feature}]."
        yield f"stimuli.{name}.ori_deg is neither a number nor a feature: '{feature}'.{hint}"
    elif (period := design.features[feature].period_deg) > _SYMMETRY_DEG.get(stimulus.kind, 0):
        able = [kind for kind, symmetry in _SYMMETRY_DEG.items() if period <= symmetry]
        yield (
            f"Turning '{name}' ({stimulus.kind}) cannot show '{feature}', whose period is "
            f"{period:g}°. Make it one of: {', '.join(able)}."
        )


def _reach_deg(stimulus: Stimulus, patches: Sequence[Patch]) -> Point:
    """From the centre to the side and to the top, with any of its pictures at any of its turns."""
    wide, high = map(max, zip(*map(pictures.reach_deg, patches), strict=True))
    if not patches[0].source:
        return wide, high
    if isinstance(stimulus.ori_deg, str):
        return math.hypot(wide, high), math.hypot(wide, high)
    cos, sin = (abs(f(math.radians(stimulus.ori_deg))) for f in (math.cos, math.sin))
    return wide * cos + high * sin, wide * sin + high * cos
