"""The decoder over a whole session: which model it uses, when it trains and what it reports."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from math import inf
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sidelong.analysis.decoding import Example, LiveDecoder, Model, train
from sidelong.analysis.decoding.cold.start import why_too_fast
from sidelong.analysis.decoding.handover import Handover
from sidelong.analysis.decoding.models.stimuli import TooFewTrialsError
from sidelong.analysis.decoding.sessions import distinct_examples
from sidelong.realtime.services.scorer import Scorer
from sidelong.session import messages
from sidelong.session.arrays import Array, Floats
from sidelong.session.errors import InputError
from sidelong.session.estimates import Estimate, EstimateRows
from sidelong.session.messages import Event, Marker, Message, read_message
from sidelong.session.storage.channels import EegChannels
from sidelong.session.storage.folder import MODELS_FOLDER, SessionInfo
from sidelong.session.storage.reader import Session
from sidelong.session.storage.sample_clock import SampleClock

_LAST_SAMPLES_S = 0.3
"""Training waits this long after a block's end, for the last trial's EEG."""


class _NewModel(NamedTuple):
    name: str
    model: Model
    in_use: bool
    """False if the cold start is to go on."""


class LearningDecoder:
    """A `LiveDecoder` that trains after each block, and saves its models in `model_folder`.

    With an `executor`, it goes on decoding while it trains. Without one, decoding waits for
    training, so the result does not depend on timing. A cold start decodes until a model does
    better, and is not returned to.
    """

    def __init__(
        self,
        info: SessionInfo,
        layout: EegChannels,
        model_folder: Path,
        executor: Executor | None = None,
    ) -> None:
        self.learning = True
        """Whether it trains on this session's own trials."""
        self.rows = EstimateRows(info.design)
        self.scorer = Scorer(info.design, info.decoder_settings)
        self._model_folder, self._executor = model_folder, executor
        self._model_name: str | None = None
        self._training_error = ""
        self._model_by_attempt: Mapping[int, Path | None] = {}
        self._earlier_examples: list[Example] = []
        self._examples: list[Example] = []
        self._jobs: list[Future[_NewModel | None]] = []
        self._reports: list[Marker] = []
        self._now, self._train_at = 0.0, inf
        self._n_trained_on = 0
        self._settings = settings = info.decoder_settings
        if settings.cold_start and (reason := why_too_fast(info.design, layout.sampling_hz)):
            self._settings = settings.updated({"cold_start": False})
            message = f"There is no cold start. {reason}"
            self._report(messages.Alarm(kind="training", message=message, active=True))
        self._setup = layout, info.design, self._settings
        self._decoder = LiveDecoder(*self._setup)
        self._handover = Handover(*self._setup)

    @property
    def clock(self) -> SampleClock:
        """The clock of the EEG's samples."""
        return self._decoder.clock

    @property
    def _is_cold(self) -> bool:
        return self._settings.cold_start and self._decoder.model is None

    def ignore_labels(self) -> None:
        """From now on, use this session's labels only for scoring."""
        self.learning = False
        if self._decoder.cold_start:
            self._decoder.cold_start.uses_labels = False

    def load_earlier(self, sessions: Sequence[Session]) -> None:
        """Use the newest stored model, and add these sessions' trials to all later training.

        If this session was still in its cold start, that goes on, and learns from these trials.
        """
        own = [each for each in sessions if each.folder / MODELS_FOLDER == self._model_folder]
        stored = [] if any(map(_ended_cold, own)) else self._model_folder.glob("model-*.npz")
        for path in sorted(stored, reverse=True):
            with suppress(InputError):  # a crash left it incomplete, so use the one before
                self._use_stored(path)
                break

        def load() -> None:
            self._earlier_examples += distinct_examples(sessions, self._settings).values()
            if self._is_cold and self._earlier_examples:
                self._decoder.cold_start = self._handover.taught(self._earlier_examples).cold_start

        self._submit(load)

    def train_now(self) -> None:
        """If there is no model yet, train one and wait for it. Raise `InputError` on failure."""
        if self._model_name is None:
            job = partial(self._train_if_enough if self._is_cold else self._train, [])
            self._use_trained(self._executor.submit(job).result() if self._executor else job())

    def end_run(self) -> None:
        """Report the attempts that still wait for samples. Then reset, as a resumed run would."""
        self._report_finished([], flush=True)
        self._train_if_due(inf)
        self._collect_models()
        ended, self._decoder = self._decoder, LiveDecoder(*self._setup, self._decoder.model)
        self._decoder.cold_start = ended.cold_start

    def use_models(self, model_by_attempt: Mapping[int, Path | None]) -> None:
        """Decode each attempt with the given stored model, and do not train."""
        self._model_by_attempt, self.learning = model_by_attempt, False

    def feed(self, times: Floats, samples: Array) -> list[Estimate]:
        """Decode EEG (samples, channels), and return the new estimates."""
        estimates = self._decoder.feed(times, samples)
        self._now = self.clock.now if self.clock.now > -inf else float(times[-1])
        self._report_finished(estimates)
        self._train_if_due(self._now)
        return estimates

    def flips(self, times: Floats, rows: Array) -> list[Estimate]:
        return self._report_finished(self._decoder.flips(times, rows))

    def marker(self, marker: Marker) -> list[Estimate]:
        if marker.event == Event.BLOCK_END and self.learning:
            self._train_at = marker.time + _LAST_SAMPLES_S
        elif marker.event == Event.PROGRESS:
            self.scorer.follow(read_message(marker))
        elif isinstance(on := read_message(marker), messages.StimulusOn):
            self._train_if_due(inf)
            self._collect_models()
            if on.attempt in self._model_by_attempt:
                self._use_stored(self._model_by_attempt[on.attempt])
            name, cold = self._model_name, self._is_cold
            self._report(messages.UsingModel(attempt=on.attempt, name=name, cold_start=cold))
        return self._report_finished(self._decoder.marker(marker))

    def take_reports(self) -> list[Marker]:
        """Return the decisions, scores, new models and alarms since the last call, as markers."""
        self._collect_models()
        reports, self._reports = self._reports, []
        return reports

    def _report(self, message: Message) -> None:
        self._reports.append(message.at(self._now))

    def _report_finished(self, estimates: list[Estimate], flush: bool = False) -> list[Estimate]:
        """Report each finished attempt, keep it for training, and return `estimates` unchanged."""
        for result in self._decoder.finished(flush=flush):
            if result.example is not None and self.learning:
                self._examples.append(result.example)
                cold = self._decoder.cold_start
                if cold and (course := cold.courses.get(result.attempt)):
                    self._handover.note(result.example, np.concatenate(course))
            final = [[each.time, *self.rows.row(each).tolist()] for each in result.estimates]
            self._report(messages.Decoded(attempt=result.attempt, estimates=final))
            if score := self.scorer.score(result):
                self._report(score)
        if standing := self.scorer.standing_if_due(self._now):
            self._report(standing)
        return estimates

    def _use_stored(self, path: Path | None) -> None:
        if (name := path.name if path else None) != self._model_name:
            self._decoder.model, self._model_name = Model.load(path) if path else None, name

    def _submit(self, job: Callable[[], _NewModel | None]) -> None:
        """Run a job at once, or in the executor. `_collect_models` then takes its result."""
        if self._executor:
            self._jobs.append(self._executor.submit(job))
        else:
            self._use_result(job)

    def _train_if_due(self, now: float) -> None:
        """Train after the end of a block, or after every `retrain_trials` new trials."""
        every, new = self._settings.retrain_trials, len(self._examples) - self._n_trained_on
        if now >= self._train_at < inf:
            self._train_at, self._n_trained_on = inf, len(self._examples)
            job = self._train_if_enough if self._is_cold else self._train
            self._submit(partial(job, list(self._examples)))
        elif 0 < every <= new and not self._jobs:
            self._n_trained_on = len(self._examples)
            self._submit(partial(self._train_if_enough, list(self._examples)))

    def _train_if_enough(self, examples: list[Example]) -> _NewModel | None:
        with suppress(TooFewTrialsError):
            return self._train(examples)
        return None

    def _train(self, examples: list[Example]) -> _NewModel:
        examples = self._earlier_examples + examples
        model = train(examples, *self._setup)
        self._model_folder.mkdir(exist_ok=True)
        paths = self._model_folder.glob("model-*.npz")
        numbers = (path.stem.removeprefix("model-") for path in paths)
        name = f"model-{max(map(int, filter(str.isdecimal, numbers)), default=0) + 1:03d}.npz"
        model.save(self._model_folder / name)
        return _NewModel(name, model, not self._is_cold or self._handover.prefers(model, examples))

    def _collect_models(self) -> None:
        while self._jobs and self._jobs[0].done():
            self._use_result(self._jobs.pop(0).result)

    def _use_result(self, result: Callable[[], _NewModel | None]) -> None:
        """Use the model that `result` returns, or raise an alarm if it fails."""
        try:
            self._use_trained(result())
        except (InputError, OSError) as error:
            self._training_error = f"The decoder has no new model. {error}"
            self._report(messages.Alarm(kind="training", message=self._training_error, active=True))

    def _use_trained(self, trained: _NewModel | None) -> None:
        if trained:
            name, model, in_use = trained
            if in_use := in_use or not self._is_cold:
                self._model_name, self._decoder.model = name, model
            self._report(messages.ModelTrained(name=name, trials=model.trials, in_use=in_use))
            if error := self._training_error:
                self._report(messages.Alarm(kind="training", message=error, active=False))
                self._training_error = ""


def _ended_cold(session: Session) -> bool:
    """Whether a session's last attempt was decoded by the cold start."""
    reports = (
        read_message(each) for each in reversed(session.markers) if each.event == Event.USING
    )
    return isinstance(last := next(reports, None), messages.UsingModel) and last.cold_start
