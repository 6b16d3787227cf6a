"""What the user says of a study: its task, its design, and the settings of its decoder."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sidelong.session.config.marker_map import MarkerMap
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.config.settings import Tree, merged, read_toml, validate
from sidelong.session.design import Design, DesignFile, Paradigm, read_design
from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.importing.settings import ShownSettings
from sidelong.session.importing.trial_table import PAPERS, Columns, columns_of
from sidelong.session.presets import TASKS

OWN_TASK = "flicker"
"""The task of a lab's own design, unless it is given another name."""
DESIGN_KEYS = tuple(name for name in DesignFile.model_fields if name != "version")
"""The settings of an import that change its design file."""
TIMING: dict[Paradigm, Tree] = {
    "shift": {"reversal_hz": 40.0, "duration_s": 3.0, "cue_s": (1.3, 1.7)},
    "tagging": {"frequencies_hz": (21.0, 28.0), "postcue_s": 3.0},
    "gain": {"positions": 8, "bullseye_s": 0.1},
}
"""The papers' values of what the decoder and the main analyses depend on."""
DETAILS: dict[Paradigm, Tree] = {
    "shift": {
        "grating_x_deg": 6.0,
        "grating_y_deg": 2.0,
        "diameter_deg": 8.0,
        "fixation_deg": (0.0, -2.0),
    },
    "tagging": {"eccentricity_deg": 5.5, "diameter_deg": 5.2, "symbol_hz": 5.0, "step_hz": 7.0},
    "gain": {"eccentricity_deg": 4.0, "diameter_deg": 1.6},
}
"""Their values of the rest."""
_TASK_CHOICE = "--design FILE, or --task shift, tagging (any SSVEP) or gain"


@dataclass(frozen=True)
class Study:
    """Either a lab's own design, or a paper's with what differed from the paper."""

    task: str
    paradigm: Paradigm | None = None
    design: Design | None = None
    """A lab's own. For a paper's task, only the `[stimuli]` that the user described."""
    shown: Tree = field(default_factory=dict)
    """For a paper's task: the values of `ShownSettings` that the user gave."""
    decoder: Tree = field(default_factory=dict)
    """The decoder's settings that differ from the defaults."""
    exported: Tree = field(default_factory=dict)
    """For a paper's task: the values of `ShownSettings` that came with an export."""

    @property
    def markers(self) -> MarkerMap:
        """How the recording's markers describe the trials. A paper's task needs a table."""
        return self.design.markers if self.design and not self.paradigm else MarkerMap()

    @property
    def columns(self) -> Columns:
        """Those of its trial table."""
        if self.paradigm:
            return PAPERS[self.paradigm]
        assert self.design is not None
        return columns_of(self.design)


def shown_names(paradigm: Paradigm) -> list[str]:
    """The `ShownSettings` that a paper's task has."""
    return list(dict.fromkeys([*TIMING[paradigm], "duration_s", *DETAILS[paradigm]]))


def read_study(
    task: str | None,
    design: Path | Design | None,
    changes: Mapping[str, Any],
    shown: ShownSettings,
    exported: Mapping[str, Any],
) -> Study:
    """Put together the options and, under them, what an export says of its session.

    `changes` hold `DESIGN_KEYS`, and are laid over the design.
    """
    if isinstance(design, Path):
        tree, source = read_toml(design), f"the design {design}"
        task = _agreed(task, tree.get("task"), design)
    elif design is not None:
        tree, source = (
            design.model_dump(include=set(DESIGN_KEYS), exclude_defaults=True),
            "the design",
        )
        task = task or design.paradigm
    else:
        tree, source = {}, "the design"
    task, paradigm = _task(task, design is not None or "stimuli" in changes, exported)
    stated = shown.model_dump(exclude_none=True)
    if paradigm:
        stated = {"postcue_s": getattr(design, "postcue_s", None)} | stated
        study = _of_paper(task, paradigm, merged(tree, changes), stated, source)
        before = exported.get("protocol", {}).get("design", {})
        return replace(study, exported={n: before[n] for n in shown_names(paradigm) if n in before})
    for name in sorted(stated.keys() - Design.model_fields.keys())[:1]:
        raise InputError(
            f"design.{name} is a setting of a paper's task. Change a design's own stimuli in its "
            "file, or as in --set stimuli.NAME.hz=30."
        )
    if isinstance(design, Path):
        found = read_design(design, merged(changes, stated))
    else:
        tree = merged(tree or exported.get("design", {}), merged(changes, stated))
        found = validate(DesignFile, tree, source)
        for problem in () if exported else found.problems():
            raise InputError(f"In the design: {problem}")
    return Study(task, None, found.design, decoder=_differing(found.decoder))


def _agreed(task: str | None, in_file: object, path: Path) -> str | None:
    """The option's task, or else the file's."""
    if not isinstance(in_file, str):
        return task
    if task and _paradigm(in_file) not in (None, _paradigm(task)):
        raise InputError(f"{path} is a protocol of {in_file}, not of {task}. Leave out --task.")
    return task or in_file


def _paradigm(task: str) -> Paradigm | None:
    return TASKS.get(task.strip().lower())


def _task(
    task: str | None, has_design: bool, exported: Mapping[str, Any]
) -> tuple[str, Paradigm | None]:
    if exported:
        stored, paradigm = exported["task"], exported.get("paradigm")
        if task not in (None, stored) and _paradigm(task or "") != paradigm:
            raise InputError(f"This is an export of the task {stored}, not of {task}.")
        return stored, paradigm
    if task is None:
        if not has_design:
            raise InputError(f"Say which task it is: {_TASK_CHOICE}.")
        return OWN_TASK, None
    if paradigm := _paradigm(task):
        return task.strip().lower().replace("gain-contrast", "gain"), paradigm
    if not has_design:
        if task.strip().lower() == OWN_TASK:
            raise InputError(f"Say what the task {OWN_TASK} showed, with --design FILE.")
        hint = did_you_mean(task, TASKS) or f" Give {_TASK_CHOICE}."
        raise InputError(f"There is no task '{task}'.{hint}")
    if not re.fullmatch(r"[^\W_][\w -]{0,63}", task := task.strip()):
        raise InputError(f"{task!r:.80} cannot name a task. Use letters, digits, '-' and '_'.")
    return task, None


def _of_paper(task: str, paradigm: Paradigm, tree: Tree, stated: Tree, source: str) -> Study:
    """`tree` is a protocol, of which most says how to run the task, or a design, or both."""
    if not isinstance(table := tree.pop("design", {}), dict):
        raise InputError(f"In {source}: 'design' must be a table, [design].")
    table |= {name: tree.pop(name) for name in ShownSettings.model_fields if name in tree}
    if "task" in tree:
        tree = {name: value for name, value in tree.items() if name in DESIGN_KEYS}
        table = {name: value for name, value in table.items() if name in shown_names(paradigm)}
    table |= {name: value for name, value in stated.items() if value is not None}
    shown = validate(ShownSettings, table, source).model_dump(exclude_none=True)
    described = "stimuli" in tree
    found = validate(DesignFile, {"stimuli": {"left": {}}, **tree}, source)
    return Study(
        task, paradigm, found.design if described else None, shown, _differing(found.decoder)
    )


def _differing(decoder: DecoderSettings) -> Tree:
    return decoder.model_dump(mode="json", exclude_defaults=True)
