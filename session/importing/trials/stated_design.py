"""What the user says about a recording: its task, its design, and its decoder's settings."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from sidelong.session.config.marker_map import MarkerMap
from sidelong.session.config.settings import Tree, merged, read_toml, validate
from sidelong.session.design import Design, DesignFile, read_design
from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.importing.settings import ShownSettings
from sidelong.session.importing.trials.presets import STATED_PRESETS, CompletedDesign, StatedPreset
from sidelong.session.importing.trials.table import TableColumns, columns_of, exported_targets
from sidelong.session.paper import TASK_CHOICES, TASK_OF_PROTOCOL, TASKS, Paradigm

OWN_TASK = "flicker"
"""The task of a lab's own design, unless the user gives it another name."""
DESIGN_KEYS = tuple(name for name in DesignFile.model_fields if name != "version")
"""The settings of an import that change its design file."""
_CHOICES = f"--design FILE, or --task {TASK_CHOICES}"


@dataclass(frozen=True)
class OwnDesign:
    """What the user says about a recording of a lab's own design. Compare `StatedPreset`."""

    task: str
    design: Design
    decoder: Tree
    """The decoder's settings that differ from the defaults."""

    @property
    def markers(self) -> MarkerMap:
        """How the recording's markers describe the trials."""
        return self.design.markers

    @property
    def columns(self) -> TableColumns:
        """The columns that the trial table may have."""
        return columns_of(self.design)

    def optional_columns(self) -> list[str]:
        """Return no columns, because no setting can replace `target`."""
        return []

    def complete(self, rows: pd.DataFrame) -> CompletedDesign:
        """Return the design, which is complete already, with its warnings."""
        return CompletedDesign(self.design, rows, warnings=list(self.design.warnings()))

    def complete_export(self, rows: pd.DataFrame, exported: Mapping[str, Any]) -> CompletedDesign:
        """Do the same for the rows of a BIDS export."""
        return self.complete(exported_targets(rows, self.design))


StatedDesign = OwnDesign | StatedPreset


def table_columns(stated: StatedDesign) -> TableColumns:
    """Return the columns of the trial table. For a cold start, its rows need no target."""
    return replace(stated.columns, needs_targets=not stated.decoder.get("cold_start"))


def read_stated_design(
    task: str | None,
    design: Path | Design | None,
    changes: Mapping[str, Any],
    shown: ShownSettings,
    exported: Mapping[str, Any],
) -> StatedDesign:
    """Combine the user's options with what a BIDS export says about its session.

    The options overrule the export. `changes` hold `DESIGN_KEYS`, and are applied to the design.
    """
    tree, source = dict[str, Any](), "the design"
    if isinstance(design, Path):
        tree, source = read_toml(design), f"the design {design}"
        task = _agreed_task(task, tree.get("task"), design)
    elif design is not None:
        tree = design.model_dump(include=set(DESIGN_KEYS), exclude_defaults=True)
        task = task or design.paradigm
    task, paradigm = _choose_task(task, design is not None or "stimuli" in changes, exported)
    given = shown.model_dump(exclude_none=True)
    if paradigm:
        if isinstance(design, Design):  # a preset may have fields of its own
            tree |= design.model_dump(include={*ShownSettings.model_fields}, exclude_defaults=True)
        kind = STATED_PRESETS[paradigm]
        return _read_preset(kind, task, merged(tree, changes), given, exported, source)
    if unknown := given.keys() - Design.model_fields.keys():
        raise InputError(
            f"design.{min(unknown)} is a setting of a paper's task. Change a design's own stimuli "
            "in its file, or as in --set stimuli.NAME.hz=30."
        )
    if isinstance(design, Path):
        file = read_design(design, merged(changes, given))
    else:
        tree = merged(tree or exported.get("design", {}), merged(changes, given))
        file = validate(DesignFile, tree, source)
        if not exported:
            file.check(source)
    return OwnDesign(task, file.design, _decoder_changes(file))


def _agreed_task(task: str | None, in_file: object, path: Path) -> str | None:
    """Return the task of the option, or else that of the file."""
    if not isinstance(in_file, str):
        return task
    if task and _paradigm(in_file) not in (None, _paradigm(task)):
        raise InputError(f"{path} is a protocol of {in_file}, not of {task}. Leave out --task.")
    return task or in_file


def _paradigm(task: str) -> Paradigm | None:
    return TASKS.get(task.strip().lower())


def _choose_task(
    task: str | None, has_design: bool, exported: Mapping[str, Any]
) -> tuple[str, Paradigm | None]:
    if exported:
        stored, paradigm = exported["task"], exported.get("paradigm")
        if task not in (None, stored) and _paradigm(task or "") != paradigm:
            raise InputError(f"This is an export of the task {stored}, not of {task}.")
        return stored, paradigm
    if task is None:
        if not has_design:
            raise InputError(f"Say which task it is: {_CHOICES}.")
        return OWN_TASK, None
    if (name := task.strip().lower()) in TASKS:
        return TASK_OF_PROTOCOL.get(name, name), TASKS[name]
    if not has_design:
        if name == OWN_TASK:
            raise InputError(f"Say what the task {OWN_TASK} showed, with --design FILE.")
        hint = did_you_mean(task, TASKS) or f" Give {_CHOICES}."
        raise InputError(f"There is no task '{task}'.{hint}")
    if not re.fullmatch(r"[^\W_][\w -]{0,63}", task := task.strip()):
        raise InputError(f"{task!r:.80} cannot name a task. Use letters, digits, '-' and '_'.")
    return task, None


def _read_preset(
    kind: type[StatedPreset],
    task: str,
    tree: Tree,
    given: Tree,
    exported: Mapping[str, Any],
    source: str,
) -> StatedPreset:
    """`tree` is a design, a protocol or both. Most of a protocol only says how to run the task."""
    if not isinstance(table := tree.pop("design", {}), dict):
        raise InputError(f"In {source}: 'design' must be a table, [design].")
    table |= {name: tree.pop(name) for name in ShownSettings.model_fields if name in tree}
    names = kind.setting_names()
    if "task" in tree:
        tree = {name: value for name, value in tree.items() if name in DESIGN_KEYS}
        table = {name: value for name, value in table.items() if name in names}
    shown = validate(ShownSettings, table | given, source).model_dump(exclude_none=True)
    file = validate(DesignFile, {"stimuli": {"left": {}}, **tree}, source)
    before = exported.get("protocol", {}).get("design", {})
    before = {name: before[name] for name in names if name in before}
    described = file.design if "stimuli" in tree else None
    return kind(task, described, shown, before, _decoder_changes(file))


def _decoder_changes(file: DesignFile) -> Tree:
    return file.decoder.model_dump(mode="json", exclude_defaults=True)
