"""What the decoder knows during a trial, and what it learns afterwards."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sidelong.analysis.decoding.grid import LEAD, STEP, STEP_S
from sidelong.session.arrays import Floats
from sidelong.session.decoding import DecoderSettings
from sidelong.session.estimates import Estimate, State
from sidelong.session.folder import Paradigm
from sidelong.session.trials import MOST_DROPPED_FRAMES

Row = Mapping[str, Any]
SIDES = ("left", "right")


@dataclass(frozen=True)
class Tag:
    """A flickering stimulus. `side` is empty in a study that names only frequencies."""

    side: str
    hz: float
    phase_rad: float = 0.0


@dataclass(frozen=True)
class Stimulus:
    """All that may be known before a trial has ended."""

    tags: tuple[Tag, ...] = ()
    probes_s: list[float] = field(default_factory=list)
    """The onsets of brief stimuli. Those that were not announced are added as they come."""


@dataclass(frozen=True)
class Span:
    """A stretch of a trial in which attention stayed in one place. NaN or empty: not known."""

    start_s: float
    stop_s: float
    side: str = ""
    hz: float = math.nan
    ori_deg: tuple[float, float] = (math.nan, math.nan)
    """Of the left and the right stimulus."""
    position_deg: float = math.nan
    attended: bool = True
    """Whether attention was at `position_deg`, where the probes were."""

    @property
    def steps(self) -> slice:
        """The whole steps inside it."""
        return slice(math.ceil(self.start_s / STEP_S), math.floor(self.stop_s / STEP_S + 1e-9))

    def attends(self, tag: Tag) -> bool:
        """Whether this is the attended stimulus."""
        return tag.side == self.side if self.side else math.isclose(tag.hz, self.hz, abs_tol=1e-3)


@dataclass(frozen=True, eq=False)
class Example:
    """One completed trial with its labels, to train on."""

    slopes: Floats
    """(LEAD + samples, channels) on the grid."""
    channels: tuple[str, ...]
    stimulus: Stimulus
    spans: tuple[Span, ...]
    """The last one is what a decision at the trial's end is scored against."""
    rows: tuple[Row, ...] = ()

    @property
    def duration_s(self) -> float:
        """From the onset."""
        return (len(self.slopes) - LEAD) // STEP * STEP_S


def number(row: Row, column: str) -> float:
    """A cell as a number; NaN if it is absent, empty or text."""
    try:
        value = float(row.get(column, math.nan))
    except (TypeError, ValueError):
        return math.nan
    return value if math.isfinite(value) else math.nan


def spans_of(
    rows: Sequence[Row], paradigm: Paradigm, duration_s: float, settings: DecoderSettings
) -> tuple[Span, ...]:
    """Where attention was meant to be, by an attempt's rows.

    There is nothing if they do not say, or if the display froze.
    """
    if not rows or any(row.get("outcome", "completed") != "completed" for row in rows):
        return ()
    row = rows[0]
    if row.get("phase") == "free" or number(row, "dropped_frames") > MOST_DROPPED_FRAMES:
        return ()
    side = str(row["side"]) if row.get("side") in SIDES else ""
    cue_s = number(row, "cue_time")
    settled_s = cue_s + settings.settle_s
    spans = []
    if paradigm == "gain":
        positions = {number(row, "position") % 360 for row in rows}
        if len(positions) == 1 and math.isfinite(position := positions.pop()):
            attended = row.get("attend") != "fixation"
            spans = [Span(0, duration_s, position_deg=position, attended=attended)]
    elif paradigm == "tagging":
        hz = number(row, f"{side}_hz" if side and f"{side}_hz" in row else "attended_hz")
        if side or math.isfinite(hz):
            side = side if "attended_hz" not in row or f"{side}_hz" in row else ""
            spans = [Span(settled_s if cue_s >= 0 else 0, duration_s, side, hz)]
    elif side:
        ori_deg = (number(row, "ori_left"), number(row, "ori_right"))
        if row.get("condition") != "shift":
            spans = [Span(0, duration_s, side, ori_deg=ori_deg)]
        elif 0 <= settled_s < duration_s - STEP_S:
            other = SIDES[1 - SIDES.index(side)]
            spans = [Span(0, cue_s, side, ori_deg=ori_deg)]
            spans += [Span(settled_s, duration_s, other, ori_deg=ori_deg)]
    return tuple(span for span in spans if span.steps.stop > span.steps.start)


def is_right(estimate: Estimate, truth: Span) -> bool | None:
    """Whether it names the side, the frequency or, within 22.5°, the position."""
    if estimate.state != State.LIVE:
        return None
    if math.isfinite(truth.position_deg):
        error = (estimate.position_deg - truth.position_deg + 180) % 360 - 180
        return abs(error) <= 22.5 if math.isfinite(error) else None
    if truth.side:
        return (estimate.p_left > estimate.p_right) == (truth.side == "left")
    return math.isclose(estimate.hz, truth.hz, abs_tol=1e-3)


def select(slopes: Floats, have: Sequence[str], want: Sequence[str]) -> Floats:
    """The wanted channels in their order; NaN for those that are not there."""
    if tuple(have) == tuple(want):
        return slopes
    padded = np.concatenate((slopes, np.full((len(slopes), 1), np.nan, slopes.dtype)), axis=1)
    return padded[:, [have.index(label) if label in have else -1 for label in want]]
