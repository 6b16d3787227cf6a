"""Why a design cannot be run as `flicker`. Each message also says what would work."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

from sidelong.experiment.checks import RATE_TOLERANCE, is_whole, nearest_rates, shape_problems
from sidelong.experiment.engine.regions import stimuli_over
from sidelong.experiment.engine.trial_writer import COMMON_COLUMNS
from sidelong.experiment.tasks.flicker.plan import FlickerPlan
from sidelong.experiment.tasks.flicker.settings import FlickerProtocol
from sidelong.experiment.tasks.flicker.stimuli import Combination, patch, place
from sidelong.hardware.display import pictures
from sidelong.hardware.scene import Patch, Point, Rgb
from sidelong.session.config.rig import DisplaySettings
from sidelong.session.design import Design, Stimulus
from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.tables.table import comparable_name, survives_a_table

_SYMMETRY_DEG = {"grating": 180, "gabor": 180, "checkerboard": 90, "text": 360, "image": 360}
"""For each shape, the rotation after which it looks the same again."""


def stimulus_problems(
    protocol: FlickerProtocol, shown: Combination, display: DisplaySettings
) -> Iterator[str]:
    """Check the stimuli of one combination of conditions."""
    if unplaced := [name for name, stimulus in shown.stimuli.items() if stimulus.at_deg is None]:
        yield f"'{unplaced[0]}' has no place. Set stimuli.{unplaced[0]}.at_deg, such as [-5, 4]."
        return
    yield from shown.design.problems()
    patches: dict[str, list[Patch]] = {}
    for name, stimulus in shown.stimuli.items():
        yield from _tag_problems(name, stimulus, display.refresh_hz)
        yield from _feature_problems(name, stimulus, protocol)
        if (stimulus.hz or stimulus.code) and _looks_steady(stimulus, protocol.design.background):
            yield (
                f"The tag of '{name}' would change nothing on the screen. Give it another colour, "
                "contrast or modulation."
            )
        images = stimulus.images or (None,)
        patches[name] = [patch(stimulus, image, protocol.picture_folder) for image in images]
    try:
        reach = {name: _reach_deg(shown.stimuli[name], each) for name, each in patches.items()}
    except InputError as error:
        yield str(error)
        return
    yield from shape_problems({each for some in patches.values() for each in some}, display)
    for (one, a), (other, b) in combinations(shown.stimuli.items(), 2):
        x, y = (abs(p - q) for p, q in zip(place(a), place(b), strict=True))
        wide, high = (p + q for p, q in zip(reach[one], reach[other], strict=True))
        has_corners = patches[one][0].source or patches[other][0].source
        if (fits := max(x / wide, y / high) if has_corners else math.hypot(x, y) / wide) < 1 - 1e-9:
            most_deg = math.floor(fits * (a.size_deg + b.size_deg) / 2 * 100) / 100
            smaller = f", or set size_deg of both to {most_deg:g} or less" if most_deg else ""
            yield f"'{one}' and '{other}' overlap. Move them apart{smaller}."
            break
    if protocol.design.none_trials and (under := stimuli_over(shown.design, protocol.fixation_deg)):
        yield (
            f"'{under[0]}' lies under the cross, so a trial that attends the cross would "
            "attend it too. Move it, or set design.none_trials to 0."
        )


def trial_problems(protocol: FlickerProtocol, plan: FlickerPlan) -> Iterator[str]:
    """Check that the trials have room for their cues, shifts and dots."""
    settings, earliest, latest = protocol.design, plan.cue_frames[0], plan.cue_frames[-1]
    if not 0 < earliest <= latest < plan.frames:
        yield "A trial is too short for design.shift_window. Make duration_s longer."
    elif settings.dot_probability and plan.dot_frames < 1:
        yield "design.dot_s is less than a frame. Make it longer."
    elif settings.dot_probability and not all(map(plan.dot_starts, (earliest, latest))):
        yield (
            "A trial has no room for a dot. Make duration_s longer or design.dot_s shorter, or "
            "set design.dot_probability to 0."
        )
    if plan.cross_turns and len({target for _, target in plan.round}) == 1:
        yield "Attention has nowhere to shift to. Add a stimulus, or set design.shift_share to 0."
    if plan.dots_wait and not settings.dot_probability:
        yield (
            "Nothing can wait for the decoder. Raise design.shift_share or "
            "design.dot_probability, or set trigger.when to 'off'."
        )


def column_problems(protocol: FlickerProtocol, columns: Sequence[str]) -> Iterator[str]:
    """Check that the columns' names and the conditions' levels can be read back from a table."""
    common = {comparable_name(name) for name in COMMON_COLUMNS}
    for name in dict.fromkeys(columns):
        key = comparable_name(name)
        taken = key in common or (key == "cuetime" and name != "cue_time")
        if taken or columns.count(name) > 1 or not key:
            yield f"The trial table cannot have a column '{name}' of its own. Rename it."
    tags = [f"{stimulus}_{tag}" for stimulus in protocol.stimuli for tag in ("hz", "phase_deg")]
    for name, levels in protocol.design.conditions.items():
        if comparable_name(name) in map(comparable_name, tags):
            yield f"The column '{name}' would be read as a tag. Rename the condition."
        if not survives_a_table(list(levels)):
            yield f"The trial table would confuse or lose levels of '{name}'. Rename them."


def _tag_problems(name: str, stimulus: Stimulus, refresh_hz: float) -> Iterator[str]:
    """Check that the display can show a stimulus's frequency, code or flash."""
    display, path = f"A {refresh_hz:g} Hz display", f"stimuli.{name}"
    hz, code_hz = stimulus.hz, stimulus.code_hz
    if code_hz and not is_whole(refresh_hz / code_hz):
        yield (
            f"{display} cannot show {code_hz:g} digits a second, because each would take "
            f"{refresh_hz / code_hz:.2f} frames. Set {path}.code_hz to "
            f"{nearest_rates(code_hz, refresh_hz)}."
        )
    if hz and stimulus.waveform == "sine" and hz >= refresh_hz / 2 * (1 - RATE_TOLERANCE):
        yield (
            f"{display} cannot show a sine of {hz:g} Hz. Set {path}.hz below {refresh_hz / 2:g}, "
            f'or to {refresh_hz / 2:g} with waveform = "square".'
        )
    if hz and stimulus.waveform == "square":
        period = refresh_hz / hz
        step_deg = 360 / max(1, round(period))
        steps = (stimulus.phase_deg or 0.0) / step_deg
        if not is_whole(period) or round(period) < 2:
            sine = ', or waveform to "sine"' if period > 2 else ""
            yield (
                f"{display} cannot show a square wave of {hz:g} Hz, because a cycle would take "
                f"{period:.2f} frames. Set {path}.hz to {nearest_rates(hz, refresh_hz, 2)}{sine}."
            )
        elif abs(steps - round(steps)) > 0.01:
            yield (
                f"{display} can only start a square wave of {hz:g} Hz in steps of {step_deg:.5g}°. "
                f"Set {path}.phase_deg to {math.floor(steps) * step_deg:.5g} or "
                f'{math.ceil(steps) * step_deg:.5g}, or waveform to "sine".'
            )
    if stimulus.flash_s and (hz or code_hz):
        yield f"Only a stimulus without a tag can flash. Remove {path}.flash_s, or its tag."
    elif stimulus.flash_s and round(stimulus.flash_s * refresh_hz) < 1:
        yield f"{path}.flash_s is less than a frame. Make it {1 / refresh_hz:.3f} or more."


def _looks_steady(stimulus: Stimulus, background: Rgb) -> bool:
    """Return whether a stimulus looks the same at every level of its tag."""
    if stimulus.modulation == "contrast":
        uniform = stimulus.kind in ("disc", "text") or not stimulus.contrast
        colour = tuple(part * (1 + stimulus.contrast) / 2 for part in stimulus.colour)
        return uniform and colour == background
    nothing_to_reverse = stimulus.modulation == "reversal" and not stimulus.contrast
    return nothing_to_reverse or not any(stimulus.colour)


def _feature_problems(name: str, stimulus: Stimulus, design: Design) -> Iterator[str]:
    """Check that a stimulus can show the feature that its `ori_deg` names."""
    if not isinstance(feature := stimulus.ori_deg, str):
        return
    if feature not in design.features:
        hint = did_you_mean(feature, design.features) or f" Add a table [features.{feature}]."
        yield f"stimuli.{name}.ori_deg is neither a number nor a feature: '{feature}'.{hint}"
    elif (period := design.features[feature].period_deg) > _SYMMETRY_DEG.get(stimulus.kind, 0):
        shapes = [kind for kind, symmetry in _SYMMETRY_DEG.items() if period <= symmetry]
        yield (
            f"Turning '{name}' ({stimulus.kind}) cannot show '{feature}', whose period is "
            f"{period:g}°. Make it one of: {', '.join(shapes)}."
        )


def _reach_deg(stimulus: Stimulus, patches: Sequence[Patch]) -> Point:
    """Return half the width and height of a stimulus, with any picture at any orientation."""
    wide, high = map(max, zip(*map(pictures.half_size_deg, patches), strict=True))
    if not patches[0].source:
        return wide, high
    if isinstance(stimulus.ori_deg, str):
        return math.hypot(wide, high), math.hypot(wide, high)
    cos, sin = (abs(f(math.radians(stimulus.ori_deg))) for f in (math.cos, math.sin))
    return wide * cos + high * sin, wide * sin + high * cos
