"""What the live decoder keeps of one attempt, from its onset until its result is collected."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from sidelong.analysis.decoding.cold.start import ColdStart
from sidelong.analysis.decoding.examples import Example, spans_of
from sidelong.analysis.decoding.model import Model
from sidelong.analysis.decoding.scoring import is_right
from sidelong.analysis.decoding.signal.attempt import AttemptSignal
from sidelong.analysis.decoding.signal.buffer import SampleBuffer
from sidelong.analysis.decoding.signal.channels import ChannelSelector
from sidelong.analysis.decoding.signal.grid import LEAD, STEP
from sidelong.analysis.decoding.trial_decoder import Result, TrialDecoder
from sidelong.session.arrays import Floats
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import Design, Row
from sidelong.session.estimates import Estimate, State

_MOST_MISSING = 0.2
"""An attempt that lost a larger share of its samples is not trained on."""


@dataclass
class LiveAttempt:
    """An attempt, with the model and the bad channels that applied at its onset."""

    signal: AttemptSignal
    selector: ChannelSelector
    model: Model | ColdStart | None
    bad: frozenset[str]
    decoder: TrialDecoder | None = None
    """It is made once the lead has come."""
    _chunks: list[Floats] = field(default_factory=list)

    def advance(self, buffer: SampleBuffer) -> tuple[list[float], Floats] | None:
        """As `AttemptSignal.advance`, with the decoder's channels. The slopes are kept."""
        if self.signal.ended or not (chunk := self.signal.advance(buffer)):
            return None
        self._chunks.append(slopes := self.selector(chunk[1], self.bad))
        return chunk[0], slopes

    def unlabelled(self) -> Example:
        """The attempt so far. Its lead must have come."""
        if len(self._chunks) > 1:
            length = LEAD + self.signal.samples // STEP * STEP
            self._chunks = [np.concatenate(self._chunks)[:length]]
        return Example(self._chunks[0], self.selector.channels, self.signal.stimulus, ())

    def result(self, rows: tuple[Row, ...], design: Design, settings: DecoderSettings) -> Result:
        """Once it has ended: its decisions, and its example if the rows label it."""
        number = self.signal.number
        if self.decoder is None:
            return without_eeg(number, rows, self.signal.time)
        trial = self.unlabelled()
        spans = spans_of(rows, design, trial, settings)
        last, decisions = self.decoder.decisions(len(rows), trial.slopes)
        if not spans:
            return Result(number, rows, decisions, None, None)
        usable = np.isnan(trial.slopes[LEAD:]).all(axis=1).mean() <= _MOST_MISSING
        example = replace(trial, spans=spans, rows=rows) if usable else None
        return Result(number, rows, decisions, is_right(last, spans[-1], design), example)


def without_eeg(number: int, rows: tuple[Row, ...], time: float = math.nan) -> Result:
    """The result of an attempt whose EEG never came."""
    return Result(number, rows, (Estimate(time, State.STALE, number),) * len(rows), None, None)
