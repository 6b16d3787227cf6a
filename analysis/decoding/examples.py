"""A completed trial with its labels: what a decoder is trained on and scored against."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sidelong.analysis.decoding.signal.grid import LEAD, STEP, STEP_S
from sidelong.session.angles import wrap
from sidelong.session.arrays import Floats
from sidelong.session.config.decoder import DecoderSettings
from sidelong.session.design import Design, Row, Shown, Span, number
from sidelong.session.estimates import Estimate, State
from sidelong.session.storage.trials import MOST_DROPPED_FRAMES

NEAR_DEG = 22.5
"""A probe's position counts as right within this."""


@dataclass(frozen=True, eq=False)
class Example:
    """One completed trial with its labels, to train on."""

    slopes: Floats
    """(LEAD + samples, channels) on the grid."""
    channels: tuple[str, ...]
    stimulus: Shown
    spans: tuple[Span, ...]
    """The last one is what a decision at the trial's end is scored against."""
    rows: tuple[Row, ...] = ()

    @property
    def duration_s(self) -> float:
        """From the onset."""
        return (len(self.slopes) - LEAD) // STEP * STEP_S


def steps_of(span: Span) -> slice:
    """The whole steps inside a span."""
    return slice(math.ceil(span.start_s / STEP_S), math.floor(span.stop_s / STEP_S + 1e-9))


def spans_of(
    rows: Sequence[Row], design: Design, trial: Example, settings: DecoderSettings
) -> tuple[Span, ...]:
    """Where attention had settled, by an attempt's rows.

    There is nothing if they do not say, if the display froze, or if the last cue came too late.
    """
    if not rows or any(row.get("outcome", "completed") != "completed" for row in rows):
        return ()
    if rows[0].get("phase") == "free" or number(rows[0], "dropped_frames") > MOST_DROPPED_FRAMES:
        return ()
    spans = [
        replace(
            span,
            start_s=span.start_s + settings.settle_s * span.cued,
            stop_s=min(span.stop_s, trial.duration_s),
        )
        for span in design.truth(rows, trial.stimulus)
    ]
    kept = [span for span in spans if steps_of(span).stop > steps_of(span).start]
    return tuple(kept) if kept[-1:] == spans[-1:] else ()


def is_right(estimate: Estimate, truth: Span, design: Design) -> bool | None:
    """Whether it names the target or, in a design with probes, their position."""
    if estimate.state != State.LIVE or estimate.target is None:
        return None
    if design.probes:
        error = wrap(estimate.position_deg - truth.angle_deg("position"), 360)
        return abs(error) <= NEAR_DEG
    return estimate.target == truth.target


def select(slopes: Floats, have: Sequence[str], want: Sequence[str]) -> Floats:
    """The wanted channels in their order; NaN for those that are not there."""
    if tuple(have) == tuple(want):
        return slopes
    padded = np.concatenate((slopes, np.full((len(slopes), 1), np.nan, slopes.dtype)), axis=1)
    return padded[:, [have.index(label) if label in have else -1 for label in want]]
