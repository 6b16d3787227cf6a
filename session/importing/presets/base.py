"""What a paper's task showed: as the user states it, as the table says, or as in the paper."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import ValidationError

from sidelong.session.bids.dataset import ASSUMED
from sidelong.session.config.marker_map import MarkerMap
from sidelong.session.config.settings import Tree
from sidelong.session.design import Design, Stimulus
from sidelong.session.errors import InputError
from sidelong.session.importing.trial_table import TableColumns
from sidelong.session.presets.base import SIDES, Preset
from sidelong.session.storage.folder import SessionInfo
from sidelong.session.storage.trials import Outcome

FRAME_S = 0.02
"""A measured time may differ from the planned one by this much."""


@dataclass
class CompletedDesign:
    """A recording's design and trial table, after each has been completed from the other."""

    design: Design
    rows: pd.DataFrame
    shown: Tree = field(default_factory=dict)
    """The values for the protocol's `[design]` table, which a paper's analyses read."""
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class StatedPreset(ABC):
    """What the user says about a recording of a paper's task. Each paper has a subclass.

    Wherever `shown` appears, it holds values of `ShownSettings` by name.
    """

    task: str
    design: Design | None
    """The `[stimuli]` that the user described, if any."""
    given: Tree
    """The values of `ShownSettings` that the user gave."""
    exported: Tree
    """The values of `ShownSettings` that came with a BIDS export."""
    decoder: Tree
    """The decoder's settings that differ from the defaults."""

    preset: ClassVar[type[Preset]]
    columns: ClassVar[TableColumns]
    markers: ClassVar[MarkerMap] = MarkerMap()
    """Empty, because a paper's task needs a trial table."""
    partly_in_table: ClassVar[tuple[str, ...]] = ()
    """The settings of which a table may hold only some values, so it cannot contradict them."""

    @classmethod
    def setting_names(cls) -> list[str]:
        """Return the names of the `ShownSettings` that this task has."""
        return list(dict.fromkeys([*cls.preset.timing, "duration_s", *cls.preset.details]))

    def optional_columns(self) -> list[str]:
        """Return the columns that the table may lack, because a setting gives their value."""
        return ["duration"] if "duration_s" in self._shown() else []

    def complete(self, rows: pd.DataFrame) -> CompletedDesign:
        """Refuse a setting that the table contradicts, and warn of each value that nobody gave."""
        shown, paradigm = self._shown(), self.preset.paradigm
        if unknown := shown.keys() - self.setting_names():
            own = ", ".join(self.setting_names())
            raise InputError(
                f"The {paradigm} task has no setting design.{min(unknown)}. It has {own}."
            )
        if "duration_s" in shown:
            given = rows["duration"] if "duration" in rows else pd.Series(np.nan, rows.index)
            rows = rows.assign(duration=given.fillna(shown["duration_s"]))
        try:
            return self._complete(shown, rows)
        except ValidationError as error:  # such as hundreds of frequencies, or a code on a grating
            problem = error.errors()[0]
            where = ".".join(map(str, problem["loc"])) or "a stimulus"
            raise InputError(
                f"The table and settings give a design that the {paradigm} task cannot have "
                f"({where}: {problem['msg']}). Correct them."
            ) from None

    def complete_export(self, rows: pd.DataFrame, exported: Mapping[str, Any]) -> CompletedDesign:
        """Keep the design of a BIDS export, unless the user states another or it has none."""
        if self.given or self.design or not ("design" in exported or exported.get("protocol")):
            return self.complete(rows)
        assumed = [text for text in exported.get("warnings", ()) if text.startswith(ASSUMED)]
        return CompletedDesign(SessionInfo.model_validate(exported).design, rows, warnings=assumed)

    def _shown(self) -> Tree:
        """Settings overrule what follows from `[stimuli]`, and that overrules an export."""
        stimuli = self.design.stimuli if self.design else {}
        ordered = [stimuli[name] for name in sorted(stimuli, key=str.lower)]  # left, then right
        shown = self._settings_of_stimuli(ordered) if ordered else {}
        for stimulus in ordered:
            if "size_deg" in stimulus.model_fields_set:
                shown["diameter_deg"] = stimulus.size_deg
            if stimulus.at_deg:
                shown |= self._settings_of_place(*stimulus.at_deg)
        return self.exported | shown | self.given

    def _complete(self, shown: Tree, rows: pd.DataFrame) -> CompletedDesign:
        if self.design and not self._has_stimuli(self.design.names):
            raise InputError(
                f"The stimuli {', '.join(self.design.names[:8])} are not those of the "
                f"{self.preset.paradigm} task. For a design of your own, leave out --task and give "
                "the table a column 'target'."
            )
        warnings: list[str] = []
        rows = self._add_columns(shown, rows, warnings)
        trials = rows[rows["outcome"] == Outcome.COMPLETED].reindex(columns=[*self.columns.units])
        numbers = trials.apply(pd.to_numeric, errors="coerce").astype(float)
        for name, value in self._settings_in_table(numbers, warnings):
            stated = shown.setdefault(name, value)
            if name not in self.partly_in_table:
                _check_agreement(name, stated, value)
        if "duration_s" not in self.preset.timing:
            shown.pop("duration_s", None)  # it has become a column
        design = self._design(shown)
        warnings += self._assumptions(shown) if len(trials) else ()
        return CompletedDesign(design, rows, shown, warnings)

    def _design(self, shown: Tree) -> Design:
        """Make the preset, with each stimulus as the user described it."""
        design = self.preset.from_settings(shown)
        stimuli = dict(design.stimuli)
        for name, given in self.design.stimuli.items() if self.design else ():
            own = given.model_dump(exclude_unset=True, exclude={"hz"})
            base = stimuli[name.lower()].model_dump(exclude_unset=True)
            stimuli[name.lower()] = Stimulus(**base | own)
        return design.model_copy(update={"stimuli": stimuli})

    def _assumptions(self, shown: Tree) -> Iterator[str]:
        """Yield warnings that name each setting for which the paper's value is taken."""
        timing = "these, so the paper's are assumed", "Decoding and analysis depend on them."
        details = "the display's details, so they are the paper's", "Figures and controls use them."
        for values, what, effect in (self.preset.timing, *timing), (self.preset.details, *details):
            if missing := [name for name in values if name not in shown]:
                taken = ", ".join(f"design.{name}={as_typed(values[name])}" for name in missing)
                yield (
                    f"{ASSUMED[0]}{what}: {taken}. {effect} If the study differed, import it again "
                    f"with its own, as in --set design.{missing[0]}=VALUE, or with --design FILE."
                )

    @abstractmethod
    def _settings_of_stimuli(self, stimuli: Sequence[Stimulus]) -> Tree:
        """Return the settings that follow from the number and the tags of the user's stimuli."""

    @abstractmethod
    def _settings_in_table(
        self, trials: pd.DataFrame, warnings: list[str]
    ) -> Iterator[tuple[str, Any]]:
        """Yield the settings that the completed trials show, each with its name.

        They are rounded, so that all participants of one experiment get the same values.
        """

    def _settings_of_place(self, x_deg: float, y_deg: float) -> Tree:
        """Return the settings that follow from the place of one of the user's stimuli."""
        return {"eccentricity_deg": round(math.hypot(x_deg, y_deg), 6)}

    def _has_stimuli(self, names: tuple[str, ...]) -> bool:
        """Return whether this task has stimuli with these names."""
        return {name.lower() for name in names} <= set(SIDES)

    def _add_columns(self, shown: Tree, rows: pd.DataFrame, warnings: list[str]) -> pd.DataFrame:
        """Add the columns that follow from the settings or from other columns."""
        return rows


def shortest_s(times: pd.Series) -> float:
    """Return the time that nearly every trial reaches, rounded down to 50 ms."""
    return max(math.floor((float(times.quantile(0.05, "lower")) + FRAME_S) * 20), 1) / 20


def as_typed(value: Any) -> str:
    """Write a number, or a list of numbers, as it is typed after `--set`."""
    several = isinstance(value, tuple | list)
    return f"[{','.join(map(as_typed, value))}]" if several else f"{value:g}"


def _check_agreement(name: str, stated: Any, in_table: Any) -> None:
    """The decoder reads the table and the analyses read the setting, so the two must agree."""
    relative, absolute = (0.005, 0.0) if name.endswith("_hz") else (0.0, 0.1)
    if not np.allclose(np.sort([stated], None), np.sort([in_table], None), relative, absolute):
        raise InputError(
            f"design.{name} is {as_typed(stated)}, but by the trial table it is "
            f"{as_typed(in_table)}. Correct one of them, or leave the setting out."
        )
