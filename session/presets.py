"""The three papers as designs. Each reads its own columns into those that every design has."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from sidelong.session.design import (
    Design,
    Feature,
    Paradigm,
    Row,
    Shown,
    Span,
    Stimulus,
    number,
)
from sidelong.session.errors import InputError, did_you_mean

SIDES = ("left", "right")
TASKS: dict[str, Paradigm] = {
    "shift": "shift",
    "showcase": "shift",
    "tagging": "tagging",
    "gain": "gain",
    "gain-contrast": "gain",
}
"""The built-in tasks and protocols that have a paper's design."""
_AROUND_PROBES_S = (0.5, 0.4)


class ShiftPreset(Design):
    """Chen & Golomb (2023): two gratings on one frequency, each with an orientation."""

    paradigm = "shift"

    def truth(self, rows: Row | Sequence[Row], shown: Shown | None = None) -> tuple[Span, ...]:
        if not (rows := _listed(rows)) or (side := rows[0].get("side")) not in SIDES:
            return ()
        target = SIDES[side == "left"] if rows[0].get("condition") == "shift" else side
        return super().truth({**rows[0], "ori": None, "target_before": side, "target": target})


class TaggingPreset(Design):
    """Kashiwase et al. (2012): a frequency on each side. Or any study that names frequencies."""

    postcue_s: float | None = None
    """How long the flicker goes on after the cue, where the table has no `duration`."""

    paradigm = "tagging"

    def shown(self, rows: Row | Sequence[Row] = ()) -> Shown:
        shown, row = super().shown(rows), next(iter(_listed(rows)), {})
        if self.names != SIDES:
            return shown
        cue_s = number(row, "cue_time", 0.0)  # the phase is zero at the cue
        tags = (replace(tag, phase_rad=-math.tau * tag.hz * cue_s % math.tau) for tag in shown.tags)
        duration_s = number(row, "duration", cue_s + (self.postcue_s or math.nan))
        return Shown(tuple(tags), duration_s=duration_s)

    def truth(self, rows: Row | Sequence[Row], shown: Shown | None = None) -> tuple[Span, ...]:
        row, tags = next(iter(_listed(rows)), {}), (shown or self.shown(rows)).tags
        target = row.get("side")
        if target not in [tag.name for tag in tags]:
            hz = number(row, "attended_hz")
            target = next((tag.name for tag in tags if abs(tag.hz - hz) < 1e-3), None)
        if target is None:
            return ()
        cue_s = number(row, "cue_time")
        return (Span(cue_s if cue_s >= 0 else 0.0, math.inf, target, cued=cue_s >= 0),)


class GainPreset(Design):
    """Foster et al. (2021): probes flash at one of several places around fixation."""

    paradigm = "gain"
    probes = True

    def shown(self, rows: Row | Sequence[Row] = ()) -> Shown:
        onsets = [number(row, "onset") for row in _listed(rows)] or [math.nan]
        before_s, after_s = _AROUND_PROBES_S
        start = min(onsets) - before_s
        probes_s = sorted(onset - start for onset in onsets if math.isfinite(onset))
        return Shown((), probes_s, start - onsets[0], max(onsets) + after_s - start)

    def truth(self, rows: Row | Sequence[Row], shown: Shown | None = None) -> tuple[Span, ...]:
        positions = {number(row, "position") % 360 for row in _listed(rows)}
        if len(positions) != 1 or not math.isfinite(position := positions.pop()):
            return ()
        target = self.names[round(position / 360 * len(self.names)) % len(self.names)]
        attended = _listed(rows)[0].get("attend") != "fixation"
        return (Span(0.0, math.inf, target, {"position": {target: position}}, attended=attended),)


PRESETS: dict[str, type[Design]] = {
    "shift": ShiftPreset,
    "tagging": TaggingPreset,
    "gain": GainPreset,
}


def preset(paradigm: Paradigm, settings: Mapping[str, Any] | None = None) -> Design:
    """A paper's design. `settings` are those of its protocol's `[design]` table that differ."""
    get = (settings or {}).get
    if paradigm == "shift":
        x, y, size = get("grating_x_deg", 6.0), get("grating_y_deg", 2.0), get("diameter_deg", 8.0)
        return ShiftPreset(
            stimuli=_pair(x, y, size, [get("reversal_hz", 40.0)] * 2),
            features={"ori": Feature(period_deg=180)},
            fixation_deg=get("fixation_deg", (0.0, -2.0)),
            duration_s=get("duration_s", 3.0),
        )
    if paradigm == "tagging":
        x, size = get("eccentricity_deg", 5.5), get("diameter_deg", 5.2)
        return TaggingPreset(
            stimuli=_pair(x, 0.0, size, get("frequencies_hz", (21.0, 28.0))),
            postcue_s=get("postcue_s", 3.0),
        )
    count, radius = get("positions", 8), get("eccentricity_deg", 4.0)
    angles = (math.tau * place / count for place in range(count))
    stimuli = {
        f"{math.degrees(angle):.4g}deg": Stimulus(
            at_deg=(round(radius * math.cos(angle), 9), round(radius * math.sin(angle), 9)),
            size_deg=get("diameter_deg", 1.6),
        )
        for angle in angles
    }
    return GainPreset(stimuli=stimuli, features={"position": Feature(period_deg=360)})


def of_frequencies(frequencies_hz: Iterable[float]) -> Design:
    """The design of an SSVEP study whose table names only the attended frequency."""
    rates = sorted(set(map(float, frequencies_hz)))
    return TaggingPreset(stimuli={frequency_name(hz): Stimulus(hz=hz) for hz in rates})


def with_frequencies_of(design: Design, others: Iterable[Design]) -> Design:
    """A table need not name every frequency that was shown. Other sessions may add some."""
    named = [(name, one.hz) for each in (design, *others) for name, one in each.stimuli.items()]
    rates = [hz for name, hz in named if hz and name == frequency_name(hz)]
    return of_frequencies(rates) if design.paradigm and len(rates) == len(named) else design


def frequency_name(hz: float) -> str:
    """The name of a stimulus that is known only by its frequency."""
    return f"{round(hz, 3):g}hz"


def as_design(design: Design | str) -> Design:
    """A design, or the preset of that name."""
    if isinstance(design, Design):
        return design
    if design not in PRESETS:
        hint = did_you_mean(str(design), PRESETS) or " Give a Design, such as a session's `design`."
        raise InputError(f"There is no preset design {design!r}.{hint}")
    return preset(design)  # type: ignore[arg-type]


def _pair(x: float, y: float, size_deg: float, rates: Sequence[float]) -> dict[str, Stimulus]:
    return {
        side: Stimulus(at_deg=(sign * x, y), size_deg=size_deg, hz=hz)
        for side, sign, hz in zip(SIDES, (-1, 1), rates, strict=True)
    }


def _listed(rows: Row | Sequence[Row]) -> Sequence[Row]:
    return [rows] if isinstance(rows, Mapping) else rows
