"""The stimuli of `flicker` in each combination of conditions: settings, shapes and levels."""

import glob
import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from sidelong.experiment.checks import is_whole
from sidelong.experiment.tasks.flicker.settings import FlickerProtocol, Level
from sidelong.hardware.scene import Patch, Point
from sidelong.session.arrays import Floats
from sidelong.session.design import Design, Stimulus
from sidelong.session.errors import InputError, did_you_mean

MAX_COMBINATIONS = 1000
_FIXED = ("at_deg", "code", "code_hz")
"""The trial table has no column for these, so no condition can change them."""
_MAX_SIZE_SHARE = 0.9
"""A stimulus of no given size is at most this share of the distance to its nearest neighbour."""
_ROUNDING = 1e-6
"""Added before rounding down, so that an edge that is due on a frame is never a frame late."""


@dataclass(frozen=True)
class Combination:
    """One level of each condition, and the design with those levels' changes applied."""

    levels: Mapping[str, str]
    design: Design
    cue_text: str
    """The levels' `say` texts, which are shown with the cue."""

    @property
    def stimuli(self) -> Mapping[str, Stimulus]:
        """The stimuli as this combination shows them."""
        return self.design.stimuli


def with_sizes_and_pictures(protocol: FlickerProtocol) -> FlickerProtocol:
    """Fill in every size and every picture's name, so that a resumed session shows the same."""
    folder, stimuli = Path(protocol.picture_folder), {}
    for name, stimulus in protocol.stimuli.items():
        changes = _with_matching_files({"images": stimulus.images}, folder)
        if "size_deg" not in stimulus.model_fields_set:
            changes["size_deg"] = min(stimulus.size_deg, _largest_size_deg(stimulus, protocol))
        stimuli[name] = stimulus.model_copy(update=changes)
    conditions = {
        name: {level: _with_matching_files(changes, folder) for level, changes in levels.items()}
        for name, levels in protocol.design.conditions.items()
    }
    return protocol.updated({"stimuli": stimuli, "design": {"conditions": conditions}})


def crossed_conditions(protocol: FlickerProtocol, refresh_hz: float) -> list[Combination]:
    """Return every combination of the conditions' levels; one if there are no conditions."""
    conditions = protocol.design.conditions
    if (count := math.prod(map(len, conditions.values()))) > MAX_COMBINATIONS:
        raise InputError(f"The conditions have {count} combinations. Keep to {MAX_COMBINATIONS}.")
    found = []
    for combination in product(*conditions.values()):
        levels = dict(zip(conditions, combination, strict=True))
        stimuli, words = dict(protocol.stimuli), []
        for condition, level in levels.items():
            changes = dict(conditions[condition][level])
            words += [str(changes.pop("say"))] if "say" in changes else []
            where = f"design.conditions.{condition}.{level}"
            for name, own in _changes_by_stimulus(changes, protocol, where).items():
                stimuli[name] = stimuli[name].updated(own, f"{where}, for '{name}'")
        shown = {name: _with_shown_rate(each, refresh_hz) for name, each in stimuli.items()}
        design = Design(
            stimuli=shown,
            features=protocol.features,
            fixation_deg=protocol.fixation_deg,
            duration_s=protocol.duration_s,
        )
        found.append(Combination(levels, design, "\n".join(words)))
    return found


def place(stimulus: Stimulus) -> Point:
    """Return the centre of a stimulus. The checks have refused any that has none."""
    assert stimulus.at_deg is not None
    return stimulus.at_deg


def patch(stimulus: Stimulus, image: str | None, folder: str) -> Patch:
    """Return a stimulus's shape. `image` is one of its `images`, named from `folder`."""
    return Patch(
        at=place(stimulus),
        diameter_deg=stimulus.size_deg,
        kind=stimulus.kind,
        colour=stimulus.colour,
        contrast=stimulus.contrast,
        cycles_per_deg=stimulus.cycles_per_deg,
        modulation=stimulus.modulation,
        source=str(Path(folder, image)) if image else stimulus.text,
        font=str(Path(folder, stimulus.font)) if stimulus.font else "",
    )


def frame_levels(stimulus: Stimulus, frames: int, refresh_hz: float) -> Floats:
    """Return the level on each frame: 1 is steady, 0 is black or no contrast, -1 is reversed."""
    times_s, reverses = np.arange(frames) / refresh_hz, stimulus.modulation == "reversal"
    if stimulus.hz:
        cycles = stimulus.hz * times_s + (stimulus.phase_deg or 0.0) / 360
        cycles /= 2 if reverses else 1  # a pattern is back after two reversals
        if stimulus.waveform == "square":
            wave = ((cycles + _ROUNDING) % 1 < 0.5).astype(float)
        else:
            wave = (1 + np.sin(math.tau * cycles)) / 2
    elif stimulus.code_hz:
        digits = np.array([*map(int, stimulus.code)])
        wave = digits[(times_s * stimulus.code_hz + _ROUNDING).astype(int) % len(digits)]
        wave = wave / digits.max()
    else:
        return np.ones(frames)
    depth = stimulus.depth
    return np.asarray(depth * (2 * wave - 1) if reverses else 1 - depth * (1 - wave))


def _with_shown_rate(stimulus: Stimulus, refresh_hz: float) -> Stimulus:
    """Round the rate of a square wave or a code to the rate that whole frames give."""
    name = "code_hz" if stimulus.code else "hz" if stimulus.waveform == "square" else None
    if name and (rate := getattr(stimulus, name)) and is_whole(refresh_hz / rate):
        return stimulus.model_copy(update={name: refresh_hz / round(refresh_hz / rate)})
    return stimulus


def _changes_by_stimulus(changes: Level, protocol: FlickerProtocol, where: str) -> dict[str, Level]:
    """Sort what a level changes by stimulus. `where` names the level in error messages."""
    common = dict(changes)
    single = common.pop("stimuli", {})
    if not (isinstance(single, dict) and all(isinstance(own, dict) for own in single.values())):
        raise InputError(f"In {where}: name a stimulus and a setting, as in stimuli.NAME.hz = 12.")
    each = dict.fromkeys(protocol.stimuli, common) if common else {}
    for given, own in single.items():
        if (name := protocol.named(given)) is None or name not in protocol.stimuli:
            hint = did_you_mean(given, protocol.stimuli)
            raise InputError(f"In {where}: there is no stimulus '{given}'.{hint}")
        each[name] = common | own
    if fixed := [key for own in each.values() for key in own if key in _FIXED]:
        raise InputError(f"In {where}: a condition cannot change {fixed[0]}. Add a stimulus.")
    return each


def _with_matching_files(changes: Level, folder: Path) -> Level:
    """Replace each `images` in these settings by the files that its patterns match."""
    found = {
        key: _with_matching_files(value, folder) if isinstance(value, dict) else value
        for key, value in changes.items()
    }
    if isinstance(given := changes.get("images"), str | list | tuple):
        patterns = [given] if isinstance(given, str) else map(str, given)
        found["images"] = tuple(name for each in patterns for name in _matching_files(each, folder))
    return found


def _matching_files(pattern: str, folder: Path) -> list[str]:
    pattern = pattern.replace("\\", "/")
    if "*" not in pattern:
        return [pattern]
    stars_only = "*".join(map(glob.escape, pattern.split("*")))
    # Unlike Path.glob, this takes absolute patterns and leaves out hidden files.
    if not (names := glob.glob(stars_only, root_dir=folder)):  # noqa: PTH207
        raise InputError(f"No picture matches {folder / pattern}. Correct the name.")
    return sorted(Path(name).as_posix() for name in names)


def _largest_size_deg(stimulus: Stimulus, protocol: FlickerProtocol) -> float:
    """Return the largest size that leaves a gap to every other stimulus.

    Pictures and text have corners, so for them the larger of the distances in x and in y counts.
    """
    room = math.inf
    for other in protocol.stimuli.values():
        if stimulus.at_deg and other.at_deg and stimulus.at_deg != other.at_deg:
            x, y = (abs(a - b) for a, b in zip(stimulus.at_deg, other.at_deg, strict=True))
            has_corners = {stimulus.kind, other.kind} & {"image", "text"}
            room = min(room, max(x, y) if has_corners else math.hypot(x, y))
    return max(round(_MAX_SIZE_SHARE * room, 2), 0.01)
