"""Importing a recording of a paper's task: its table's columns, and what was shown.

What was shown is taken as the user states it, or else as the table says, or else as in the paper.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import ValidationError

from sidelong.session.bids.dataset import ASSUMED
from sidelong.session.config.marker_map import MarkerMap
from sidelong.session.config.settings import Tree
from sidelong.session.design import Design, Stimulus
from sidelong.session.errors import InputError
from sidelong.session.importing.trials.table import DEGREES, HZ, PERCENT, TIME_UNITS, TableColumns
from sidelong.session.paper import Paradigm
from sidelong.session.presets import (
    SIDES,
    GainPreset,
    Preset,
    ShiftPreset,
    TaggingPreset,
    design_of_frequencies,
)
from sidelong.session.storage.folder import SessionInfo
from sidelong.session.storage.trials import Outcome

_SIDE_RATES = ("left_hz", "right_hz")
_REVERSAL_RATES = (*_SIDE_RATES, "reversal_hz")
_MAX_POSITIONS = 72
_FRAME_S = 0.02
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
    warnings: list[str] = field(default_factory=list)
    """The warnings that `complete` has collected."""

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
        rows = self._add_columns(shown, rows)
        trials = rows[rows["outcome"] == Outcome.COMPLETED].reindex(columns=[*self.columns.units])
        numbers = trials.apply(pd.to_numeric, errors="coerce").astype(float)
        for name, value in self._settings_in_table(numbers):
            stated = shown.setdefault(name, value)
            if name not in self.partly_in_table:
                _check_agreement(name, stated, value)
        if "duration_s" not in self.preset.timing:
            shown.pop("duration_s", None)  # it has become a column
        design = self._design(shown)
        self.warnings.extend(self._assumptions(shown) if len(trials) else ())
        return CompletedDesign(design, rows, shown, self.warnings)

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
                taken = ", ".join(f"design.{name}={_as_typed(values[name])}" for name in missing)
                yield (
                    f"{ASSUMED[0]}{what}: {taken}. {effect} If the study differed, import it again "
                    f"with its own, as in --set design.{missing[0]}=VALUE, or with --design FILE."
                )

    @abstractmethod
    def _settings_of_stimuli(self, stimuli: Sequence[Stimulus]) -> Tree:
        """Return the settings that follow from the number and the tags of the user's stimuli."""

    @abstractmethod
    def _settings_in_table(self, trials: pd.DataFrame) -> Iterator[tuple[str, Any]]:
        """Yield the settings that the completed trials show, each with its name.

        They are rounded, so that all participants of one experiment get the same values.
        """

    def _settings_of_place(self, x_deg: float, y_deg: float) -> Tree:
        """Return the settings that follow from the place of one of the user's stimuli."""
        return {"eccentricity_deg": round(math.hypot(x_deg, y_deg), 6)}

    def _has_stimuli(self, names: tuple[str, ...]) -> bool:
        """Return whether this task has stimuli with these names."""
        return {name.lower() for name in names} <= set(SIDES)

    def _add_columns(self, shown: Tree, rows: pd.DataFrame) -> pd.DataFrame:
        """Add the columns that follow from the settings or from other columns."""
        return rows


def _shortest_s(times: pd.Series) -> float:
    """Return the time that nearly every trial reaches, rounded down to 50 ms."""
    return max(math.floor((float(times.quantile(0.05, "lower")) + _FRAME_S) * 20), 1) / 20


def _as_typed(value: Any) -> str:
    """Write a number, or a list of numbers, as it is typed after `--set`."""
    several = isinstance(value, tuple | list)
    return f"[{','.join(map(_as_typed, value))}]" if several else f"{value:g}"


def _check_agreement(name: str, stated: Any, in_table: Any) -> None:
    """The decoder reads the table and the analyses read the setting, so the two must agree."""
    relative, absolute = (0.005, 0.0) if name.endswith("_hz") else (0.0, 0.1)
    if not np.allclose(np.sort([stated], None), np.sort([in_table], None), relative, absolute):
        raise InputError(
            f"design.{name} is {_as_typed(stated)}, but by the trial table it is "
            f"{_as_typed(in_table)}. Correct one of them, or leave the setting out."
        )


class StatedShift(StatedPreset):
    """What the user says about a recording of the shift task."""

    preset = ShiftPreset
    columns = TableColumns(
        "the shift task",
        required=("side", "condition", "ori_left", "ori_right", "cue_time"),
        optional=("report", *_REVERSAL_RATES),
        units=TIME_UNITS
        | dict.fromkeys(("ori_left", "ori_right", "report"), DEGREES)
        | dict.fromkeys(_REVERSAL_RATES, HZ),
        codes={"side": {"l": "left", "r": "right"}, "condition": {"h": "hold", "s": "shift"}},
    )
    partly_in_table = ("cue_s",)

    def _settings_of_stimuli(self, stimuli: Sequence[Stimulus]) -> Tree:
        rates = {stimulus.hz for stimulus in stimuli if stimulus.hz}
        if len(rates) > 1:
            raise InputError(
                "In the shift task both gratings reverse at one rate. For a frequency on each "
                "side, use --task tagging, or leave out --task and name each trial's target."
            )
        return {"reversal_hz": rates.pop()} if rates else {}

    def _settings_of_place(self, x_deg: float, y_deg: float) -> Tree:
        """Fixation is then at the screen's centre, as in any design file."""
        return {"grating_x_deg": abs(x_deg), "grating_y_deg": y_deg, "fixation_deg": (0.0, 0.0)}

    def _add_columns(self, shown: Tree, rows: pd.DataFrame) -> pd.DataFrame:
        """The decoder and the analyses read `left_hz` and `right_hz` row by row."""
        if not (given := [name for name in _REVERSAL_RATES if name in rows]):
            return rows
        missing = [name for name in _SIDE_RATES if name not in rows]
        return rows.assign(**dict.fromkeys(missing, rows[given[0]]))

    def _settings_in_table(self, trials: pd.DataFrame) -> Iterator[tuple[str, Any]]:
        if len(rates := trials[list(_SIDE_RATES)].melt()["value"].dropna()):
            yield "reversal_hz", (usual := float(rates.mode()[0]))
            if not np.allclose(rates, usual, rtol=0.005):
                self.warnings.append(
                    f"The gratings reverse at {rates.min():g} to {rates.max():g} Hz. The decoder "
                    f"follows each trial, but the paper's analyses read only {usual:g} Hz."
                )
        if len(durations := trials["duration"].dropna()):
            yield "duration_s", _shortest_s(durations)
        if len(cues := trials["cue_time"][trials["cue_time"] > 0]):
            first, last = cues.min() + _FRAME_S, cues.max() - _FRAME_S
            paper = self.preset.timing["cue_s"]
            span = sorted((max(math.floor(first * 10), 1) / 10, math.ceil(last * 10) / 10))
            within = paper[0] <= first and last <= paper[1] and not durations.min() <= paper[1]
            yield "cue_s", paper if within else tuple(span)

    def _design(self, shown: Tree) -> Design:
        duration_s = (self.preset.timing | shown)["duration_s"]
        if "cue_s" in shown and (last_s := shown["cue_s"][1]) >= duration_s:
            raise InputError(
                f"Cues come up to {last_s:g} s after the onset, but the gratings last "
                f"{duration_s:g} s. State how long they lasted with --set "
                "design.duration_s=SECONDS."
            )
        return super()._design(shown)


def _names_only_frequencies(columns: Collection[str]) -> bool:
    """Return whether a table is that of any SSVEP study, and not of the paper's task."""
    return "attended_hz" in columns and "left_hz" not in columns


class _TaggingColumns(TableColumns):
    def for_table(self, names: Collection[str]) -> TableColumns:
        if _names_only_frequencies(names):
            return replace(self, required=("attended_hz", "duration"), optional=self.known)
        return self

    def target_column(self, names: Collection[str]) -> str | None:
        return None if {"side", *_SIDE_RATES} & {*names} else "attended_hz"


class StatedTagging(StatedPreset):
    """What the user says about a recording of the tagging task."""

    preset = TaggingPreset
    columns = _TaggingColumns(
        "the tagging task",
        required=("side", *_SIDE_RATES, "cue_time"),
        optional=("attended_hz",),
        units=TIME_UNITS | dict.fromkeys((*_SIDE_RATES, "attended_hz"), HZ),
        codes={"side": {"l": "left", "r": "right"}},
    )

    def optional_columns(self) -> list[str]:
        one_for_each_side = len(self._shown().get("frequencies_hz", ())) == len(_SIDE_RATES)
        return [*super().optional_columns(), *(_SIDE_RATES if one_for_each_side else ())]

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
                f"{_as_typed(tuple(rates))} Hz. Correct one of them."
            )
        if self.design and all(stimulus.hz for stimulus in self.design.stimuli.values()):
            return CompletedDesign(TaggingPreset(stimuli=self.design.stimuli), rows)
        how = "list all frequencies, as in --set design.frequencies_hz=[12,15]"
        if not rates:
            raise InputError(f"The table's column 'attended_hz' is empty. Fill it in, or {how}.")
        completed = rows["attended_hz"][rows["outcome"] == Outcome.COMPLETED]
        if "frequencies_hz" not in shown and completed.isna().any():
            self.warnings.append(
                f"The labelled rows name only {_as_typed(sorted(rates))} Hz. If there were more "
                f"stimuli, {how}."
            )
        return CompletedDesign(design_of_frequencies(rates), rows, warnings=self.warnings)

    def _add_columns(self, shown: Tree, rows: pd.DataFrame) -> pd.DataFrame:
        """The decoder and the analyses read `left_hz` and `right_hz` row by row."""
        if "frequencies_hz" not in shown:
            return rows
        if len(rates := shown["frequencies_hz"]) != len(_SIDE_RATES):
            raise InputError(
                "The tagging task has two frequencies, the left one first. For other numbers of "
                "stimuli, give the table the columns 'attended_hz' and 'duration'."
            )
        missing = {
            name: hz for name, hz in zip(_SIDE_RATES, rates, strict=True) if name not in rows
        }
        if missing and not self.design:
            self.warnings.append(
                f"The table has no {' or '.join(missing)}, so {rates[0]:g} Hz is taken to be on "
                f"the left and {rates[1]:g} Hz on the right in every trial. If they changed sides, "
                "add those columns."
            )
        return rows.assign(**missing)

    def _settings_in_table(self, trials: pd.DataFrame) -> Iterator[tuple[str, Any]]:
        if len(pairs := trials[list(_SIDE_RATES)].dropna()):
            yield "frequencies_hz", tuple(sorted(pairs.iloc[0]))
        if len(after := (trials["duration"] - trials["cue_time"]).dropna()) and after.min() > 0:
            yield "postcue_s", _shortest_s(after)


class StatedGain(StatedPreset):
    """What the user says about a recording of the gain task."""

    preset = GainPreset
    columns = TableColumns(
        "the gain task",
        required=("position", "trial", "serial", "attend", "contrast"),
        optional=("shown_contrast", "role", "cue_time"),
        units=TIME_UNITS
        | {"position": DEGREES, "contrast": PERCENT, "shown_contrast": PERCENT, "serial": ""},
        codes={
            "attend": {"stim": "stimulus", "fix": "fixation"},
            "role": {"training": "train", "testing": "test"},
        },
        probes=True,
    )
    partly_in_table = ("positions",)

    def _settings_of_stimuli(self, stimuli: Sequence[Stimulus]) -> Tree:
        return {"positions": len(stimuli)}

    def _has_stimuli(self, names: tuple[str, ...]) -> bool:
        return names == self.preset.from_settings({"positions": len(names)}).names

    def _settings_in_table(self, trials: pd.DataFrame) -> Iterator[tuple[str, Any]]:
        if len(durations := trials["duration"].dropna()):
            yield "bullseye_s", round(float(durations.median()), 3)
        # The paper's number of places if it fits every position, or else the smallest that does.
        turns = trials["position"].dropna().unique() / 360
        for count in (self.preset.timing["positions"], *range(2, _MAX_POSITIONS + 1)):
            if len(turns) and (abs(turns - np.rint(turns * count) / count) < 0.5 / 360).all():
                yield "positions", count
                break


STATED_PRESETS: dict[Paradigm, type[StatedPreset]] = {
    "shift": StatedShift,
    "tagging": StatedTagging,
    "gain": StatedGain,
}
