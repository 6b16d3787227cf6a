"""The live decoder: samples, flips and markers in, estimates out."""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from sidelong.analysis.decoding.examples import Example, spans_of
from sidelong.analysis.decoding.model import Model, as_readout
from sidelong.analysis.decoding.models.readout import Readout
from sidelong.analysis.decoding.scoring import is_right
from sidelong.analysis.decoding.signal.attempt import PATIENCE_S, Attempt, Frames
from sidelong.analysis.decoding.signal.buffer import SampleBuffer
from sidelong.analysis.decoding.signal.grid import LEAD, STEP, STEP_S, Resampler
from sidelong.analysis.decoding.signal.montage import Montage
from sidelong.analysis.decoding.signal.whitening import NoiseMemory
from sidelong.analysis.decoding.trial_decoder import NO_TUNING, Reading, Result
from sidelong.session import messages
from sidelong.session.arrays import Array, Floats
from sidelong.session.config.decoder import DecoderSettings
from sidelong.session.design import Design, Row
from sidelong.session.estimates import Estimate, State
from sidelong.session.markers import Marker
from sidelong.session.messages import BadChannel, Probe, StimulusOff, StimulusOn, Trial
from sidelong.session.presets import as_design
from sidelong.session.storage.channels import EegLayout
from sidelong.session.storage.pulses import pulse_column

_MOST_MISSING = 0.2
"""An attempt that lost more of its samples than this is not trained on."""
_MOST_WAITING = 64


@dataclass
class _Job:
    attempt: Attempt
    model: Model | None
    bad: frozenset[str]
    reading: Reading | None = None
    blocks: list[Floats] = field(default_factory=list)


class LiveDecoder:
    """A causal decoder, the same live, in replay and in cross-validation.

    Its `LIVE` estimates depend neither on how samples are chunked nor on the order in which
    samples, flips and markers arrive, up to a few seconds apart.
    """

    _silent = False

    def __init__(
        self,
        layout: EegLayout,
        paradigm: Design | str,
        settings: DecoderSettings,
        model: Model | None = None,
    ) -> None:
        """`paradigm` is a design, or the name of a paper's."""
        self._layout, self._design, self._settings = layout, as_design(paradigm), settings
        self._montage = Montage(layout, self._design, settings)
        self._buffer, self._resample = SampleBuffer(layout), Resampler(layout.sampling_hz)
        self.clock = self._buffer.clock
        self._has_pulses = pulse_column(layout) is not None
        self._idle_stride = max(1, math.floor(STEP_S * layout.sampling_hz + 1e-9))
        self._said = -1  # the last place that an estimate stands for
        self._bad: set[str] = set()
        self._frames: dict[int, Frames] = {}
        self._flipping: Frames | None = None
        self._open: deque[_Job] = deque()
        self._jobs: dict[int, _Job] = {}
        self._rows: dict[int, tuple[Row, ...]] = {}
        self._delays: deque[float] = deque(maxlen=15)
        self._memory = NoiseMemory()
        self.model = model

    @property
    def model(self) -> Model | None:
        """A new one applies from the next `STIMULUS_ON`."""
        return self._model

    @model.setter
    def model(self, model: Model | None) -> None:
        if model is not None:
            model.check_fits(self._design, self._montage.channels, self._montage.average)
        self._model = model

    def feed(self, times: Floats, raw_samples: Array) -> list[Estimate]:
        """Take stamps and (samples, channels) with all of the stream's columns, unscaled."""
        if not len(times):
            return []
        self._buffer.append(np.asarray(times, float), np.asarray(raw_samples))
        return self._advance()

    def flips(self, times: Floats, rows: Array) -> list[Estimate]:
        """Take the flips' times and their rows of attempt and frame."""
        pairs = zip(np.asarray(times).tolist(), np.asarray(rows).tolist(), strict=True)
        for time, (attempt, frame) in pairs:
            frames = self._frames_of(int(attempt)) if attempt >= 0 else None
            if self._flipping is not None and frames is not self._flipping:
                self._flipping.ended = True
            self._flipping = frames
            if frames is not None:
                frames.add(time, int(frame))
        return self._advance() if self._open else []

    def marker(self, marker: Marker) -> list[Estimate]:
        """Take a marker. Those that do not concern decoding are ignored."""
        match messages.read(marker) if math.isfinite(marker.time) else None:
            case BadChannel() as mark:
                (self._bad.add if mark.bad else self._bad.discard)(mark.channel)
            case StimulusOn() as on:
                self._begin(on, marker.time)
            case Trial() as trial:
                self._rows[trial.attempt] = tuple(trial.rows)
            case Probe(attempt=key) if key in self._jobs:
                self._jobs[key].attempt.probe(marker.time)
            case StimulusOff(attempt=key) if key in self._jobs:
                self._jobs[key].attempt.off_time = marker.time
            case _:
                return []
        return self._advance()

    def finished(self, *, flush: bool = False) -> list[Result]:
        """Pop the attempts whose samples and `TRIAL` marker have both come.

        `flush` says that no more samples will, so that attempts end where their EEG does.
        """
        if flush:
            self._buffer.finish()
            self._advance()
        while flush and self._open:
            self._close()
        waiting = {job.attempt.number for job in self._open}
        keys = [key for key in self._rows if key not in waiting]
        results = [self._result(key, self._rows.pop(key)) for key in keys]
        for key in [key for key in self._jobs if key not in waiting][:-_MOST_WAITING]:
            del self._jobs[key]
        return results

    def decode_example(
        self, example: Example, attempt: int = -1, *, remember: bool = True
    ) -> tuple[Result, Readout | None]:
        """Decode a stored attempt with the present `model`, as if its samples had just come."""
        lead, slopes = np.split(example.slopes, [LEAD])
        recent = self._memory.recent()
        reading = Reading(self._model, attempt, example.stimulus, example.channels, lead, recent)
        columns = reading.columns(slopes)
        if columns and remember and self._model:
            self._memory.add(example.slopes, self._model.arrays)
        times_s = STEP_S * np.arange(1, len(slopes) // STEP + 1)
        last, decisions = reading.decide(times_s.tolist(), columns, len(example.rows))
        correct = is_right(last, example.spans[-1], self._design) if example.spans else None
        result = Result(attempt, example.rows, decisions, correct, example)
        return result, as_readout(columns) if columns else None

    def _begin(self, on: StimulusOn, time: float) -> None:
        for earlier in (job.attempt for job in self._open):
            earlier.ended |= earlier.time > time + PATIENCE_S  # from a run on another clock
            earlier.follows(time)
        frames, rate = self._frames_of(on.attempt), self._layout.sampling_hz
        job = _Job(Attempt(on, time, self._design, frames, rate), self._model, frozenset(self._bad))
        self._jobs[on.attempt] = job
        self._open.append(job)

    def _frames_of(self, attempt: int) -> Frames:
        if attempt not in self._frames:
            self._frames[attempt] = Frames()
        return self._frames[attempt]

    def _advance(self) -> list[Estimate]:
        estimates: list[Estimate] = []
        buffer = self._buffer
        while self._open:
            job = self._open[0]
            attempt = job.attempt
            if attempt.anchor is None and not attempt.ended:
                attempt.locate(buffer, self._has_pulses, self._delays)
                if attempt.anchor is None:
                    return estimates + self._idle(attempt.time)
                estimates += self._idle(attempt.time)
            while not attempt.ended and (block := attempt.advance(buffer, self._resample)):
                estimates += self._read(job, block[0], self._montage(block[1], job.bad))
            if not attempt.ended:
                return estimates
            self._close()
        return estimates + self._idle(math.inf)

    def _read(self, job: _Job, times: list[float], slopes: Floats) -> list[Estimate]:
        job.blocks.append(slopes.astype(np.float32))
        if job.reading is None:
            attempt, channels = job.attempt, self._montage.channels
            lead, recent = job.blocks[0], self._memory.recent()
            job.reading = Reading(
                job.model, attempt.number, attempt.stimulus, channels, lead, recent
            )
            return []
        return [] if self._silent else job.reading.update(times, job.blocks[-1])

    def _close(self) -> None:
        job = self._open.popleft()
        self._frames.pop(job.attempt.number, None)
        if job.attempt.pulse_delay is not None:
            self._delays.append(job.attempt.pulse_delay)
        if job.blocks:
            job.blocks = [np.concatenate(job.blocks)[: LEAD + job.attempt.samples // STEP * STEP]]
            self._memory.add(job.blocks[0], job.model.arrays if job.model else {})
            reached = self._buffer.place(job.attempt.reached_time)
            self._said = max(self._said, round(reached or 0))

    def _idle(self, until: float) -> list[Estimate]:
        """Estimates for the samples before `until` that no attempt has claimed."""
        estimates: list[Estimate] = []
        state, buffer = State.UNTRAINED if self._model is None else State.IDLE, self._buffer
        first = max(self._said + self._idle_stride, buffer.start)
        for place in range(first, 0 if self._silent else buffer.end, self._idle_stride):
            if (time := buffer.time(place)) >= until:
                break
            self._said = place
            estimates.append(Estimate(time, state, tuning=NO_TUNING))
        return estimates

    def _result(self, key: int, rows: tuple[Row, ...]) -> Result:
        job = self._jobs.pop(key, None)
        if job is None or job.reading is None:
            lost = Estimate(job.attempt.time if job else math.nan, State.STALE, key)
            return Result(key, rows, (lost,) * len(rows), None, None)
        slopes = job.blocks[0]
        blank = Example(slopes, self._montage.channels, job.attempt.stimulus, ())
        spans = spans_of(rows, self._design, blank, self._settings)
        last, decisions = job.reading.decisions(len(rows), slopes)
        if not spans:
            return Result(key, rows, decisions, None, None)
        usable = np.isnan(slopes[LEAD:]).all(axis=1).mean() <= _MOST_MISSING
        example = Example(slopes, blank.channels, blank.stimulus, spans, rows) if usable else None
        return Result(key, rows, decisions, is_right(last, spans[-1], self._design), example)


class Collector(LiveDecoder):
    """Gathers a session's examples, and spends no time on estimates."""

    _silent = True
