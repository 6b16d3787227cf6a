"""Importing a recording of the shift task."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sidelong.session.config.settings import Tree
from sidelong.session.design import Design, Stimulus
from sidelong.session.errors import InputError
from sidelong.session.importing.presets.base import FRAME_S, StatedPreset, shortest_s
from sidelong.session.importing.trial_table import DEGREES, HZ, TIME_UNITS, TableColumns
from sidelong.session.presets.shift import ShiftPreset

_RATES = ("left_hz", "right_hz", "reversal_hz")


class StatedShift(StatedPreset):
    """What the user says about a recording of the shift task."""

    preset = ShiftPreset
    columns = TableColumns(
        "the shift task",
        required=("side", "condition", "ori_left", "ori_right", "cue_time"),
        optional=("report", *_RATES),
        units=TIME_UNITS
        | dict.fromkeys(("ori_left", "ori_right", "report"), DEGREES)
        | dict.fromkeys(_RATES, HZ),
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

    def _add_columns(self, shown: Tree, rows: pd.DataFrame, warnings: list[str]) -> pd.DataFrame:
        """The decoder and the analyses read `left_hz` and `right_hz` row by row."""
        if not (given := [name for name in _RATES if name in rows]):
            return rows
        missing = [name for name in ("left_hz", "right_hz") if name not in rows]
        return rows.assign(**dict.fromkeys(missing, rows[given[0]]))

    def _settings_in_table(
        self, trials: pd.DataFrame, warnings: list[str]
    ) -> Iterator[tuple[str, Any]]:
        if len(rates := trials[["left_hz", "right_hz"]].melt()["value"].dropna()):
            yield "reversal_hz", (usual := float(rates.mode()[0]))
            if not np.allclose(rates, usual, rtol=0.005):
                warnings.append(
                    f"The gratings reverse at {rates.min():g} to {rates.max():g} Hz. The decoder "
                    f"follows each trial, but the paper's analyses read only {usual:g} Hz."
                )
        if len(durations := trials["duration"].dropna()):
            yield "duration_s", shortest_s(durations)
        if len(cues := trials["cue_time"][trials["cue_time"] > 0]):
            first, last = cues.min() + FRAME_S, cues.max() - FRAME_S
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
