"""The decoder over a whole session: which model it uses, when it learns, what it reports."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from math import inf
from pathlib import Path

from sidelong.analysis.decoding import Example, LiveDecoder, Model, examples_of, train
from sidelong.analysis.decoding.models.tags import TooFewTrialsError
from sidelong.session.arrays import Array, Floats
from sidelong.session.errors import InputError
from sidelong.session.estimates import Estimate, EstimateRows
from sidelong.session.markers import Event, Marker
from sidelong.session.messages import (
    Alarm,
    Decoded,
    Message,
    Score,
    StimulusOn,
    Trained,
    Using,
    read,
)
from sidelong.session.storage.channels import EegLayout
from sidelong.session.storage.folder import SessionInfo
from sidelong.session.storage.reader import Session
from sidelong.session.storage.sample_clock import SampleClock

_Trained = tuple[str, Model, int]
"""A model with its file's name, and the number of trials behind it."""
_LAST_SAMPLES_S = 0.3
"""Training waits this long after a block's end, for the last trial's EEG."""


class Learner:
    """A `LiveDecoder` that trains after each block and keeps its models in the folder `models`.

    With an `executor` it goes on decoding while it trains. Without one it is deterministic.
    """

    def __init__(
        self, info: SessionInfo, layout: EegLayout, models: Path, executor: Executor | None = None
    ) -> None:
        self.learning = True
        self.rows = EstimateRows(info.design)
        self._design = layout, info.design, info.decoder_settings
        self._decoder = LiveDecoder(*self._design)
        self._models, self._executor = models, executor
        self._name: str | None = None
        self._trouble = ""
        self._schedule: Mapping[int, Path | None] = {}
        self._earlier: list[Example] = []
        self._examples: list[Example] = []
        self._jobs: list[Future[_Trained | None]] = []
        self._reports: list[Marker] = []
        self._now, self._train_at = 0.0, inf
        self._n_correct = self._n_scored = self._trained_on = 0

    @property
    def clock(self) -> SampleClock:
        """The EEG's, as the decoder follows it."""
        return self._decoder.clock

    def recall(self, sessions: Sequence[Session]) -> None:
        """Take up the newest stored model, and learn from these sessions too in future."""
        for path in sorted(self._models.glob("model-*.npz"), reverse=True):
            with suppress(InputError):  # torn by a crash: the one before it will do
                self._use(path)
                break

        def load() -> None:
            for session in sessions:
                self._earlier += examples_of(session, self._design[2])

        self._submit(load)

    def train_now(self) -> None:
        """Wait for a model, if there is none yet. Raises `InputError` if there cannot be one."""
        if self._name is None:
            self._submit(lambda: self._train([]))
            self._adopt(self._jobs[-1].result())
            self._jobs.pop()

    def end_run(self) -> None:
        """Report the attempts that still wait for samples, and start afresh, as a resume does."""
        self._score([], flush=True)
        self._train_if_due(inf)
        self._collect()
        self._decoder = LiveDecoder(*self._design, self._decoder.model)

    def follow(self, schedule: Mapping[int, Path | None]) -> None:
        """Decode each attempt with a given model, and learn nothing."""
        self._schedule, self.learning = schedule, False

    def feed(self, times: Floats, samples: Array) -> list[Estimate]:
        estimates = self._decoder.feed(times, samples)
        self._now = self.clock.now if self.clock.now > -inf else float(times[-1])
        self._score(estimates)
        self._train_if_due(self._now)
        return estimates

    def flips(self, times: Floats, rows: Array) -> list[Estimate]:
        return self._score(self._decoder.flips(times, rows))

    def marker(self, marker: Marker) -> list[Estimate]:
        if marker.event == Event.BLOCK_END and self.learning:
            self._train_at = marker.time + _LAST_SAMPLES_S
        elif marker.event == Event.STIMULUS_ON and isinstance(on := read(marker), StimulusOn):
            self._train_if_due(inf)
            self._collect()
            if on.attempt in self._schedule:
                self._use(self._schedule[on.attempt])
            self._report(Using(attempt=on.attempt, name=self._name))
        return self._score(self._decoder.marker(marker))

    def reports(self) -> list[Marker]:
        """What has happened since the last call."""
        self._collect()
        reports, self._reports = self._reports, []
        return reports

    def _report(self, message: Message) -> None:
        self._reports.append(message.at(self._now))

    def _score(self, estimates: list[Estimate], flush: bool = False) -> list[Estimate]:
        for result in self._decoder.finished(flush=flush):
            if result.example is not None and self.learning:
                self._examples.append(result.example)
            final = [[each.time, *self.rows.row(each).tolist()] for each in result.estimates]
            self._report(Decoded(attempt=result.attempt, estimates=final))
            if result.correct is not None:
                self._n_correct += result.correct
                self._n_scored += 1
                tally = {"n_correct": self._n_correct, "n_scored": self._n_scored}
                self._report(Score(attempt=result.attempt, correct=result.correct, **tally))
        return estimates

    def _use(self, path: Path | None) -> None:
        if (name := path.name if path else None) != self._name:
            self._decoder.model, self._name = Model.load(path) if path else None, name

    def _submit(self, job: Callable[[], _Trained | None]) -> None:
        if self._executor:
            self._jobs.append(self._executor.submit(job))
            return
        done: Future[_Trained | None] = Future()
        self._jobs.append(done)
        try:
            done.set_result(job())
        except (InputError, OSError) as error:
            done.set_exception(error)

    def _train_if_due(self, now: float) -> None:
        every, new = self._design[2].retrain_trials, len(self._examples) - self._trained_on
        train: Callable[[list[Example]], _Trained | None]
        if now >= self._train_at < inf:
            self._train_at, train = inf, self._train
        elif 0 < every <= new and not self._jobs:
            train = self._train_if_enough
        else:
            return
        examples, self._trained_on = list(self._examples), len(self._examples)
        self._submit(partial(train, examples))

    def _train_if_enough(self, examples: list[Example]) -> _Trained | None:
        with suppress(TooFewTrialsError):
            return self._train(examples)
        return None

    def _train(self, examples: list[Example]) -> _Trained:
        examples = self._earlier + examples
        model = train(examples, *self._design)
        self._models.mkdir(exist_ok=True)
        numbers = (path.stem.removeprefix("model-") for path in self._models.glob("model-*.npz"))
        name = f"model-{max(map(int, filter(str.isdecimal, numbers)), default=0) + 1:03d}.npz"
        model.save(self._models / name)
        return name, model, len(examples)

    def _collect(self) -> None:
        while self._jobs and self._jobs[0].done():
            try:
                self._adopt(self._jobs.pop(0).result())
            except (InputError, OSError) as error:
                self._trouble = f"The decoder has no new model. {error}"
                self._report(Alarm(kind="training", message=self._trouble, active=True))

    def _adopt(self, trained: _Trained | None) -> None:
        if trained:
            self._name, self._decoder.model, trials = trained
            self._report(Trained(name=self._name, trials=trials))
            if self._trouble:
                self._report(Alarm(kind="training", message=self._trouble, active=False))
                self._trouble = ""
