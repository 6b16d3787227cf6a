"""What the live decoder carries from one trial to the next."""

import numpy as np

from sidelong.analysis.decoding.cold.start import ColdStart
from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.live_attempt import LiveAttempt
from sidelong.analysis.decoding.model import Model
from sidelong.analysis.decoding.models.readout import Readout
from sidelong.analysis.decoding.scoring import is_right
from sidelong.analysis.decoding.signal.buffer import SampleBuffer
from sidelong.analysis.decoding.signal.grid import LEAD, STEP, STEP_S
from sidelong.analysis.decoding.signal.noise import NoiseMemory
from sidelong.analysis.decoding.trial_decoder import Result, TrialDecoder
from sidelong.session.design import Design


class Adaptation:
    """Begins and ends the decoding of each trial, so that later trials profit from it.

    A trained model adapts to the background EEG. A cold start also learns the responses.
    """

    def __init__(self) -> None:
        self._noise = NoiseMemory()
        self._last_ended_s = -np.inf

    def catch_up(self, model: Model | ColdStart | None) -> None:
        """Learn from the last trial now, while no estimate waits, and not at the next onset."""
        self._noise.prepare()
        if isinstance(model, ColdStart):
            model.catch_up()

    def begin(self, attempt: LiveAttempt, buffer: SampleBuffer) -> TrialDecoder:
        """Make the decoder for an attempt whose lead has come."""
        signal, model = attempt.signal, attempt.model
        if isinstance(model, ColdStart):
            seconds = min(model.wanted_before_s, max(signal.time - self._last_ended_s, 0))
            model.note_before(attempt.selector(signal.before(buffer, seconds), attempt.bad))
        return TrialDecoder(model, signal.number, attempt.unlabelled(), self._noise.recent())

    def end(self, attempt: LiveAttempt) -> None:
        """Remember an attempt that was begun and has ended."""
        trial = attempt.unlabelled()
        self._last_ended_s = attempt.signal.time + trial.duration_s
        self._remember(attempt.model, attempt.signal.number, trial)

    def decode(
        self,
        model: Model | ColdStart | None,
        design: Design,
        example: Example,
        attempt: int,
        remember: bool,
    ) -> tuple[Result, Readout | None]:
        """As `LiveDecoder.decode_example`."""
        trial = example.with_channels(model.channels) if isinstance(model, ColdStart) else example
        decoder = TrialDecoder(model, attempt, trial, self._noise.recent())
        readout = decoder.read(slopes := trial.slopes[LEAD:])
        if readout and remember:
            self._remember(model, attempt, trial)
        times_s = STEP_S * np.arange(1, len(slopes) // STEP + 1)
        last, decisions = decoder.decisions_from(times_s.tolist(), readout, len(example.rows))
        correct = is_right(last, example.spans[-1], design) if example.spans else None
        return Result(attempt, example.rows, decisions, correct, example), readout

    def _remember(self, model: Model | ColdStart | None, attempt: int, trial: Example) -> None:
        if isinstance(model, ColdStart):
            model.end(attempt, trial)
        else:
            self._noise.add(trial.slopes, model.noise if model else None)
