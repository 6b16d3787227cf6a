"""The stimuli of each combination of conditions, as settings and as shapes."""

import glob
import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from sidelong.experiment.tasks.flicker import tags
from sidelong.experiment.tasks.flicker.settings import FlickerProtocol, Level
from sidelong.hardware.scene import Patch, Point
from sidelong.session.config.settings import validate
from sidelong.session.design import Design, Stimulus
from sidelong.session.errors import InputError, did_you_mean

MAX_COMBINATIONS = 1000
_FIXED = ("at_deg", "code", "code_hz")
"""The trial table has no column for these, so no condition can change them."""
_FILLS = 0.9
"""Of the distance to its nearest neighbour: the most that a stimulus of no given size takes."""


@dataclass(frozen=True)
class Combination:
    """One level of each condition."""

    levels: Mapping[str, str]
    design: Design
    """As those levels leave it."""
    say: str
    """Words that show with the cue."""

    @property
    def stimuli(self) -> Mapping[str, Stimulus]:
        """The design's."""
        return self.design.stimuli


def with_sizes_and_pictures(protocol: FlickerProtocol) -> FlickerProtocol:
    """With every size given and every picture named, so that a resumed session shows the same."""
    folder, stimuli = Path(protocol.picture_folder), {}
    for name, stimulus in protocol.stimuli.items():
        changes = _with_files({"images": stimulus.images}, folder)
        if "size_deg" not in stimulus.model_fields_set:
            changes["size_deg"] = min(stimulus.size_deg, _room_deg(stimulus, protocol))
        stimuli[name] = stimulus.model_copy(update=changes)
    conditions = {
        name: {level: _with_files(changes, folder) for level, changes in levels.items()}
        for name, levels in protocol.design.conditions.items()
    }
    design = protocol.design.model_copy(update={"conditions": conditions})
    return protocol.model_copy(update={"stimuli": stimuli, "design": design})


def crossed_conditions(protocol: FlickerProtocol, refresh_hz: float) -> list[Combination]:
    """Every combination of the conditions' levels; one, if there are no conditions."""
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
            for name, own in _by_stimulus(changes, protocol, where).items():
                tree = stimuli[name].model_dump() | own
                stimuli[name] = validate(Stimulus, tree, f"{where}, for '{name}'")
        shown = {name: tags.on_frames(each, refresh_hz) for name, each in stimuli.items()}
        design = Design(
            stimuli=shown,
            features=protocol.features,
            fixation_deg=protocol.fixation_deg,
            duration_s=protocol.duration_s,
        )
        found.append(Combination(levels, design, "\n".join(words)))
    return found


def place(stimulus: Stimulus) -> Point:
    """Of a stimulus that is drawn."""
    assert stimulus.at_deg is not None
    return stimulus.at_deg


def patch(stimulus: Stimulus, image: str | None, folder: str) -> Patch:
    """The shape, with one of the stimulus's `images` if it has any."""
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


def _by_stimulus(changes: Level, protocol: FlickerProtocol, where: str) -> dict[str, Level]:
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


def _with_files(changes: Level, folder: Path) -> Level:
    """Each `images` in these settings, with the files that its patterns match."""
    found = {
        key: _with_files(value, folder) if isinstance(value, dict) else value
        for key, value in changes.items()
    }
    if isinstance(given := changes.get("images"), str | list | tuple):
        patterns = [given] if isinstance(given, str) else map(str, given)
        found["images"] = tuple(name for each in patterns for name in _matches(each, folder))
    return found


def _matches(pattern: str, folder: Path) -> list[str]:
    pattern = pattern.replace("\\", "/")
    if "*" not in pattern:
        return [pattern]
    stars_only = "*".join(map(glob.escape, pattern.split("*")))
    # Unlike Path.glob, this takes absolute patterns and leaves out hidden files.
    if not (names := glob.glob(stars_only, root_dir=folder)):  # noqa: PTH207
        raise InputError(f"No picture matches {folder / pattern}. Correct the name.")
    return sorted(Path(name).as_posix() for name in names)


def _room_deg(stimulus: Stimulus, protocol: FlickerProtocol) -> float:
    """Pictures and text have corners, so between them the larger of x and y counts."""
    room = math.inf
    for other in protocol.stimuli.values():
        if stimulus.at_deg and other.at_deg and stimulus.at_deg != other.at_deg:
            x, y = (abs(a - b) for a, b in zip(stimulus.at_deg, other.at_deg, strict=True))
            cornered = {stimulus.kind, other.kind} & {"image", "text"}
            room = min(room, max(x, y) if cornered else math.hypot(x, y))
    return max(round(_FILLS * room, 2), 0.01)
