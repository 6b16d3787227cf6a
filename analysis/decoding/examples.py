"""A completed trial with its labels: what a decoder is trained on and scored against."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sidelong.analysis.decoding.signal.grid import LEAD, STEP, STEP_S
from sidelong.session.arrays import Floats
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import Design, Row, Shown, Span, cell_number
from sidelong.session.storage.trials import MAX_DROPPED_FRAMES


@dataclass(frozen=True, eq=False)
class Example:
    """One completed trial with its labels, to train on.

    Attributes
    ----------
    slopes : ndarray, shape (LEAD + samples, channels)
        The change in µV from each sample to the next, at 256 Hz of stimulus time. The first `LEAD`
        samples (0.125 s) come before the onset. NaN marks missing EEG.
    channels : tuple of str
        The channels' labels.
    stimulus : Shown
        The stimuli's tags, and the times of any probes.
    spans : tuple of Span
        What was attended from when to when. The trial's decision is scored against the last.
    rows : tuple of mapping
        The trial's rows of the trial table.
    """

    slopes: Floats
    channels: tuple[str, ...]
    stimulus: Shown
    spans: tuple[Span, ...]
    rows: tuple[Row, ...] = ()

    @property
    def duration_s(self) -> float:
        """The length of its EEG, from the onset."""
        return (len(self.slopes) - LEAD) // STEP * STEP_S


def steps_of(span: Span) -> slice:
    """The time steps that lie completely inside a span."""
    return slice(math.ceil(span.start_s / STEP_S), math.floor(span.stop_s / STEP_S + 1e-9))


def spans_of(
    rows: Sequence[Row], design: Design, trial: Example, settings: DecoderSettings
) -> tuple[Span, ...]:
    """The spans of an attempt in which attention had settled on a target, according to its rows.

    There are none if the attempt was aborted or has no labels, if it dropped too many frames, or if
    its last cue came too late for attention to settle.
    """
    if not rows or any(row.get("outcome", "completed") != "completed" for row in rows):
        return ()
    if (
        rows[0].get("phase") == "free"
        or cell_number(rows[0], "dropped_frames") > MAX_DROPPED_FRAMES
    ):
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


def select_channels(slopes: Floats, have: Sequence[str], want: Sequence[str]) -> Floats:
    """The wanted channels of (samples, channels), in their order; NaN for any that is absent."""
    if tuple(have) == tuple(want):
        return slopes
    padded = np.concatenate((slopes, np.full((len(slopes), 1), np.nan, slopes.dtype)), axis=1)
    return padded[:, [have.index(label) if label in have else -1 for label in want]]
