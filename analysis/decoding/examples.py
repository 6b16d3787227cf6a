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

    def with_channels(self, channels: tuple[str, ...]) -> "Example":
        """The trial with these channels, in their order. One that it lacks is NaN."""
        slopes = select_channels(self.slopes, self.channels, channels)
        return replace(self, slopes=slopes, channels=channels)


def steps_of(span: Span) -> slice:
    """The time steps that lie completely inside a span."""
    return slice(math.ceil(span.start_s / STEP_S), math.floor(span.stop_s / STEP_S + 1e-9))


def settled(span: Span, trial: Example, settings: DecoderSettings) -> Span | None:
    """The part of a span that has EEG and in which attention had settled, if there is any."""
    start_s = span.start_s + settings.settle_s * span.cued
    span = replace(span, start_s=start_s, stop_s=min(span.stop_s, trial.duration_s))
    return span if steps_of(span).stop > steps_of(span).start else None


def spans_of(
    rows: Sequence[Row], design: Design, trial: Example, settings: DecoderSettings
) -> tuple[Span, ...]:
    """The spans of an attempt in which attention had settled on a target, according to its rows.

    There are none if the attempt was aborted or has no labels, if it dropped too many frames, or if
    its last cue came too late for attention to settle.
    """
    if not rows or any(row.get("outcome", "completed") != "completed" for row in rows):
        return ()
    dropped_frames = cell_number(rows[0], "dropped_frames")
    if rows[0].get("phase") == "free" or dropped_frames > MAX_DROPPED_FRAMES:
        return ()
    spans = [settled(span, trial, settings) for span in design.truth(rows, trial.stimulus)]
    return tuple(filter(None, spans)) if spans and spans[-1] else ()


def select_channels(x: Floats, have: Sequence[str], want: Sequence[str], axis: int = 1) -> Floats:
    """The wanted channels along an axis, in their order; NaN for any that is absent."""
    if tuple(have) == tuple(want):
        return x
    padded = np.concatenate((x, np.full_like(x.take([0], axis), np.nan)), axis)
    return padded.take([have.index(label) if label in have else -1 for label in want], axis)
