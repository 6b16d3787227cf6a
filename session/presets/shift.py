"""The design of Chen & Golomb (2023)."""

from collections.abc import Sequence
from typing import ClassVar

from sidelong.session.config.settings import Tree
from sidelong.session.design import Design, Feature, Row, Shown, Span, first_row
from sidelong.session.presets.base import SIDES, Preset, left_and_right


class ShiftPreset(Preset):
    """Two gratings that reverse at one frequency, each with its own orientation."""

    paradigm = "shift"
    condition_columns = ("condition", "side")
    task_description = (
        "Covert attention holds on, or shifts between, two flickering oriented gratings "
        "(after Chen & Golomb 2023)."
    )
    timing: ClassVar[Tree] = {"reversal_hz": 40.0, "duration_s": 3.0, "cue_s": (1.3, 1.7)}
    details: ClassVar[Tree] = {
        "grating_x_deg": 6.0,
        "grating_y_deg": 2.0,
        "diameter_deg": 8.0,
        "fixation_deg": (0.0, -2.0),
    }

    @classmethod
    def _build(cls, settings: Tree) -> Design:
        x, y, size = settings["grating_x_deg"], settings["grating_y_deg"], settings["diameter_deg"]
        return cls(
            stimuli=left_and_right(x, y, size, [settings["reversal_hz"]] * 2),
            features={"ori": Feature(period_deg=180)},
            fixation_deg=settings["fixation_deg"],
            duration_s=settings["duration_s"],
        )

    def truth(self, rows: Row | Sequence[Row], shown: Shown | None = None) -> tuple[Span, ...]:
        """`side` is attended first. In the condition `shift`, the other side is after the cue."""
        row = first_row(rows)
        if (side := row.get("side")) not in SIDES:
            return ()
        target = SIDES[side == "left"] if row.get("condition") == "shift" else side
        return super().truth({**row, "ori": None, "target_before": side, "target": target})
