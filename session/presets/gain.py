"""The design of Foster et al. (2021). An attempt has one row for each of its probes."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

from sidelong.session.config.settings import Tree
from sidelong.session.design import (
    Design,
    Feature,
    Row,
    Shown,
    Span,
    Stimulus,
    cell_number,
    first_row,
)
from sidelong.session.presets.base import Preset

_BEFORE_PROBES_S, _AFTER_PROBES_S = 0.5, 0.4


class GainPreset(Preset):
    """Bullseye probes flash at one of several places, equally spaced around fixation."""

    paradigm = "gain"
    probes = True
    condition_columns = ("attend",)
    task_description = (
        "Bullseyes appear around fixation while they or the fixation dot are attended (after "
        "Foster et al. 2021)."
    )
    timing: ClassVar[Tree] = {"positions": 8, "bullseye_s": 0.1}
    details: ClassVar[Tree] = {"eccentricity_deg": 4.0, "diameter_deg": 1.6}

    @classmethod
    def _build(cls, settings: Tree) -> Design:
        count, radius = settings["positions"], settings["eccentricity_deg"]
        stimuli = {
            f"{math.degrees(angle):.4g}deg": Stimulus(
                at_deg=(round(radius * math.cos(angle), 9), round(radius * math.sin(angle), 9)),
                size_deg=settings["diameter_deg"],
            )
            for angle in (math.tau * place / count for place in range(count))
        }
        return cls(stimuli=stimuli, features={"position": Feature(period_deg=360)})

    def shown(self, rows: Row | Sequence[Row] = ()) -> Shown:
        """The trial runs from 0.5 s before its first probe until 0.4 s after its last."""
        onsets = _column(rows, "onset") or [math.nan]
        start = min(onsets) - _BEFORE_PROBES_S
        probes_s = sorted(onset - start for onset in onsets if math.isfinite(onset))
        return Shown((), probes_s, start - onsets[0], max(onsets) + _AFTER_PROBES_S - start)

    def truth(self, rows: Row | Sequence[Row], shown: Shown | None = None) -> tuple[Span, ...]:
        """The target is the place of the probes, also when the fixation dot was attended."""
        positions = {position % 360 for position in _column(rows, "position")}
        if len(positions) != 1 or not math.isfinite(position := positions.pop()):
            return ()
        target = self.names[round(position / 360 * len(self.names)) % len(self.names)]
        attended = first_row(rows).get("attend") != "fixation"
        return (Span(0.0, math.inf, target, {"position": {target: position}}, attended=attended),)


def _column(rows: Row | Sequence[Row], name: str) -> list[float]:
    return [cell_number(row, name) for row in ([rows] if isinstance(rows, Mapping) else rows)]
