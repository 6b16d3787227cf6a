"""The cold start in a stream of trials: when it learns, and which labels it has by then."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sidelong.analysis.decoding.cold.background import Background
from sidelong.analysis.decoding.cold.codes import CodeShapes
from sidelong.analysis.decoding.cold.frequencies import FrequencyShapes
from sidelong.analysis.decoding.cold.knowledge import Knowledge, Tags, TargetProbabilities
from sidelong.analysis.decoding.cold.protocols import Shapes, without_phase
from sidelong.analysis.decoding.examples import Example, spans_of
from sidelong.analysis.decoding.models.calibration import with_lapses
from sidelong.analysis.decoding.models.readout import Readout, TargetOptions
from sidelong.analysis.decoding.models.stimuli import UnknownStimulusError
from sidelong.analysis.decoding.signal.grid import GRID_HZ, LEAD, STEP, highest_hz
from sidelong.analysis.decoding.signal.noise import RecentNoise
from sidelong.session.arrays import Floats
from sidelong.session.cold_start import check_cold_start, why_not_these_tags
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import Design, Row, Shown
from sidelong.session.errors import InputError
from sidelong.session.presets import SIDES

_LAPSE = 0.005
_FIRST_BACKGROUND_S, _BACKGROUND_S = 8.0, 4.0
"""So much of the EEG before the first trial is read, and at most so much before each later one."""
_MOST_KEPT = 64
"""The labels and the estimates of at most so many attempts are kept."""


def why_too_fast(design: Design, sampling_hz: float) -> str:
    """Return why a target's flicker cannot be read at this sampling rate, or "" if all can."""
    hz, limit_hz = max(design.stimuli[n].hz or 0 for n in design.targets), highest_hz(sampling_hz)
    if hz <= limit_hz:
        return ""
    return (
        f"Flicker at {hz:g} Hz is too fast for the decoder, which reads up to {limit_hz:.0f} Hz at "
        "this sampling rate."
    )


@dataclass
class _EndedTrial:
    attempt: int
    example: Example
    tags: Tags
    before: Floats


class ColdStart:
    """Decodes in place of a `Model` while there is none, and learns from every trial that ends.

    A trial is decoded with what was learnt from those before it. A label counts if it comes before
    the trial after its own has ended.
    """

    def __init__(
        self, design: Design, channels: Sequence[str], settings: DecoderSettings, sampling_hz: float
    ) -> None:
        check_cold_start(design, settings)
        if reason := why_too_fast(design, sampling_hz):
            raise InputError(reason)
        self.design, self.channels, self._settings = design, tuple(channels), settings
        self._stated = tuple(map(without_phase, design.shown().tags))
        self._targets = frozenset(design.targets)
        self.uses_labels = True
        """False if the labels may only score the decoder."""
        self._highest_hz = highest_hz(sampling_hz)
        sides = len(design.names) == 2 and all(map(design.on_side, SIDES))
        switches_per_s = settings.posterior.switches_per_s * (1 if sides else 0.1)
        harmonics = settings.posterior.harmonics
        self._has_frequencies = any(design.stimuli[name].hz for name in design.targets)
        shapes: Shapes = (
            FrequencyShapes(harmonics, self._highest_hz) if self._has_frequencies else CodeShapes()
        )
        self._settled = Knowledge(
            Background(settings.posterior.noise_order), shapes, switches_per_s
        )
        """From all trials but the last, whose label may still come."""
        self._known: Knowledge | None = self._settled
        """From all trials. None while the last one, or its label, is still to be learnt."""
        self._last: _EndedTrial | None = None
        self._before: Floats = np.empty((0, len(channels)))
        self._rows: dict[int, Sequence[Row]] = {}
        self._predictor: _ColdPredictor | None = None
        self.courses: dict[int, list[Floats]] = {}
        """For the latest attempts, each update's `Readout.probabilities`."""

    @property
    def wanted_before_s(self) -> float:
        """How much of the EEG before the next onset it can use."""
        return _BACKGROUND_S if self._last else _FIRST_BACKGROUND_S

    def note_before(self, slopes: Floats) -> None:
        """Take the slopes that precede the next onset, and belong to no other trial."""
        self._before = slopes

    def start(
        self, shown: Shown, lead: Floats, channels: Sequence[str], recent: RecentNoise = ()
    ) -> "_ColdPredictor":
        """Begin a trial, as `Model.start` does."""
        self._predictor = None
        known, tags = self.catch_up(), self._candidates(shown)
        if not known.background.stretches:
            known = self._known = known.with_background(self._before, tags)
            self._before = self._before[:0]
        self._predictor = _ColdPredictor(known, tags, lead, self.design)
        return self._predictor

    def end(self, attempt: int, trial: Example) -> None:
        """Take the trial that was last begun, now that it has ended. `catch_up` learns from it."""
        if predictor := self._predictor:
            self._settled, self._known = self.catch_up(), None
            if self._last and self._last.attempt != attempt:
                self._rows.pop(self._last.attempt, None)
            self._last = _EndedTrial(attempt, trial, predictor.tags, self._before)
            self.courses[attempt] = predictor.course
            self.courses = dict(list(self.courses.items())[-_MOST_KEPT:])
        self._predictor, self._before = None, self._before[:0]

    def label(self, attempt: int, rows: Sequence[Row]) -> None:
        """Take an attempt's rows of the trial table, before or after its end."""
        if self.uses_labels and self.design.truth(rows):
            self._rows = dict(list(self._rows.items())[-_MOST_KEPT:]) | {attempt: rows}
            if self._last and self._last.attempt == attempt:
                self._known = None

    def catch_up(self) -> Knowledge:
        """Learn what is still to be learnt. Call this between trials, when no estimate waits."""
        if self._known is None:
            last = self._last
            assert last
            rows = self._rows.get(last.attempt, ())
            spans = spans_of(rows, self.design, last.example, self._settings)
            spans = spans or last.example.spans
            label = spans[-1] if spans else None
            self._known = self._settled.after(last.tags, last.before, last.example.slopes, label)
            if self._known.background.stretches:
                self._known.expect(last.tags)
        return self._known

    def _candidates(self, shown: Shown) -> Tags:
        """The possible targets as a trial shows them. One that it does not name stays possible."""
        given = {tag.name: tag for tag in shown.tags}
        every = [given.get(tag.name, tag) for tag in self._stated]
        tags = tuple(tag for tag in every if tag.name in self._targets)
        changed = tuple(map(without_phase, every)) != self._stated
        readable = (
            0 < tag.hz <= self._highest_hz if self._has_frequencies else tag.code for tag in tags
        )
        if given.keys().isdisjoint(self._targets) or not all(readable):
            raise UnknownStimulusError
        if changed and why_not_these_tags(every, self._targets):
            raise UnknownStimulusError
        return tags


class _ColdPredictor:
    """Without any earlier EEG, the estimates stay at chance until the trial has given a second."""

    def __init__(self, known: Knowledge, tags: Tags, lead: Floats, design: Design) -> None:
        self._known, self.tags = known, tags
        self._options = TargetOptions(tags, design)
        self.course: list[Floats] = []
        self._early = lead
        self._targets: TargetProbabilities | None = None
        if known.background.stretches:
            self._targets = TargetProbabilities(known, tags, lead)

    def update(self, slopes: Floats) -> Readout:
        choices = self._targets.update(slopes) if self._targets else self._wait(slopes)
        readout = self._options.readout(with_lapses(choices, _LAPSE))
        self.course.append(readout.probabilities)
        return readout

    def _wait(self, slopes: Floats) -> Floats:
        """Take each second of the trial as its background, until one is intact."""
        needed = LEAD + GRID_HZ - len(self._early)
        self._early = early = np.concatenate((self._early, slopes[:needed]))
        choices = np.full((len(slopes[:needed]) // STEP, len(self.tags)), 1 / len(self.tags))
        if len(slopes) < needed:
            return choices
        known, self._early = self._known.with_background(early, self.tags), early[-LEAD:]
        if known.background.stretches:
            self._targets = TargetProbabilities(known, self.tags, early[:LEAD])
            choices[-1] = self._targets.update(early[LEAD:])[-1]
        if len(rest := slopes[needed:]):
            later = self._targets.update(rest) if self._targets else self._wait(rest)
            return np.concatenate((choices, later))
        return choices
