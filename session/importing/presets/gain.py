"""Importing a recording of the gain task."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sidelong.session.config.settings import Tree
from sidelong.session.design import Stimulus
from sidelong.session.importing.presets.base import StatedPreset
from sidelong.session.importing.trial_table import DEGREES, PERCENT, TIME_UNITS, TableColumns
from sidelong.session.presets.gain import GainPreset

_MAX_POSITIONS = 72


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

    def _settings_in_table(
        self, trials: pd.DataFrame, warnings: list[str]
    ) -> Iterator[tuple[str, Any]]:
        if len(durations := trials["duration"].dropna()):
            yield "bullseye_s", round(float(durations.median()), 3)
        # The paper's number of places if it fits every position, or else the smallest that does.
        turns = trials["position"].dropna().unique() / 360
        for count in (self.preset.timing["positions"], *range(2, _MAX_POSITIONS + 1)):
            if len(turns) and (abs(turns - np.rint(turns * count) / count) < 0.5 / 360).all():
                yield "positions", count
                break
