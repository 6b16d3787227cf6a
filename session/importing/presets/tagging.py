"""Importing a recording of the tagging task, or of any SSVEP study with a column `attended_hz`."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sidelong.session.config.settings import Tree
from sidelong.session.design import Stimulus
from sidelong.session.errors import InputError
from sidelong.session.importing.presets.base import (
    CompletedDesign,
    StatedPreset,
    as_typed,
    shortest_s,
)
from sidelong.session.importing.trial_table import HZ, TIME_UNITS, TableColumns
from sidelong.session.presets.tagging import TaggingPreset, design_of_frequencies

_RATES = ("left_hz", "right_hz")


def _names_only_frequencies(columns: Collection[str]) -> bool:
    """Return whether a table is that of any SSVEP study, and not of the paper's task."""
    return "attended_hz" in columns and "left_hz" not in columns


class _TaggingColumns(TableColumns):
    def for_table(self, names: Collection[str]) -> TableColumns:
        if _names_only_frequencies(names):
            return replace(self, required=("attended_hz", "duration"), optional=self.known)
        return self


class StatedTagging(StatedPreset):
    """What the user says about a recording of the tagging task."""

    preset = TaggingPreset
    columns = _TaggingColumns(
        "the tagging task",
        required=("side", *_RATES, "cue_time"),
        optional=("attended_hz",),
        units=TIME_UNITS | dict.fromkeys((*_RATES, "attended_hz"), HZ),
        codes={"side": {"l": "left", "r": "right"}},
    )

    def optional_columns(self) -> list[str]:
        one_for_each_side = len(self._shown().get("frequencies_hz", ())) == len(_RATES)
        return [*super().optional_columns(), *(_RATES if one_for_each_side else ())]

    def _settings_of_stimuli(self, stimuli: Sequence[Stimulus]) -> Tree:
        rates = tuple(stimulus.hz for stimulus in stimuli if stimulus.hz)
        return {"frequencies_hz": rates} if rates else {}

    def _complete(self, shown: Tree, rows: pd.DataFrame) -> CompletedDesign:
        if not _names_only_frequencies(rows):
            return super()._complete(shown, rows)
        attended = set(rows["attended_hz"].dropna())
        rates = shown.get("frequencies_hz", attended)
        if unknown := [hz for hz in attended if not np.isclose(hz, list(rates), 0, 1e-3).any()]:
            raise InputError(
                f"The table has attended_hz = {min(unknown):g}, but the stimuli flicker at "
                f"{as_typed(tuple(rates))} Hz. Correct one of them."
            )
        if self.design and all(stimulus.hz for stimulus in self.design.stimuli.values()):
            return CompletedDesign(TaggingPreset(stimuli=self.design.stimuli), rows)
        if not rates:
            raise InputError("The table's column 'attended_hz' is empty. Fill it in.")
        return CompletedDesign(design_of_frequencies(rates), rows)

    def _add_columns(self, shown: Tree, rows: pd.DataFrame, warnings: list[str]) -> pd.DataFrame:
        """The decoder and the analyses read `left_hz` and `right_hz` row by row."""
        if "frequencies_hz" not in shown:
            return rows
        if len(rates := shown["frequencies_hz"]) != len(_RATES):
            raise InputError(
                "The tagging task has two frequencies, the left one first. For other numbers of "
                "stimuli, give the table the columns 'attended_hz' and 'duration'."
            )
        missing = {name: hz for name, hz in zip(_RATES, rates, strict=True) if name not in rows}
        if missing and not self.design:
            warnings.append(
                f"The table has no {' or '.join(missing)}, so {rates[0]:g} Hz is taken to be on "
                f"the left and {rates[1]:g} Hz on the right in every trial. If they changed sides, "
                "add those columns."
            )
        return rows.assign(**missing)

    def _settings_in_table(
        self, trials: pd.DataFrame, warnings: list[str]
    ) -> Iterator[tuple[str, Any]]:
        if len(pairs := trials[list(_RATES)].dropna()):
            yield "frequencies_hz", tuple(sorted(pairs.iloc[0]))
        if len(after := (trials["duration"] - trials["cue_time"]).dropna()) and after.min() > 0:
            yield "postcue_s", shortest_s(after)
