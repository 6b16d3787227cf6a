"""The decoder's present and recent estimates, and the truth once a trial has ended."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf, nan
from typing import NamedTuple

import numpy as np

from sidelong.realtime.dashboard.state.standing import StandingState
from sidelong.realtime.phrases import MIN_PROBABILITY, frequency_probability
from sidelong.realtime.ring_buffer import RingBuffer
from sidelong.session import messages
from sidelong.session.arrays import Array, Floats
from sidelong.session.design import MAX_STIMULI, NONE, Design, Row, Shown, StimulusTag, cell_number
from sidelong.session.estimates import TUNING_BINS, Estimate, EstimateRows, State
from sidelong.session.messages import Marker
from sidelong.session.presets import design_of_frequencies, frequency_name
from sidelong.session.scores import chance_of, chosen_in

HISTORY_S = 20.0
STEP_S = 1 / 32
FRESH_S = 0.75
"""An estimate is shown for at most this long, and not at all if it lags the EEG by more."""
_CLEAR_PEAK = 3 / TUNING_BINS
"""A tuning function is drawn at full height only if its peak is this far above its floor."""
_ANSWER_S = 1.0
"""An answer after free choice is about the trial's end, and is marked on so much of it."""
_HIGHEST_HZ = 1000
_OPEN_ATTEMPTS = 16


class TruthSpan(NamedTuple):
    """What a finished trial's rows say about a stimulus, from `start` to `stop` (time stamps).

    Without a `feature`, the stimulus was the target. With one, that feature had `angle_deg`.
    """

    stimulus: str
    start: float
    stop: float
    feature: str = ""
    angle_deg: float = nan


@dataclass
class _OpenAttempt:
    """An attempt whose rows have not arrived yet."""

    tags: tuple[StimulusTag, ...]
    start: float
    stop: float = nan


@dataclass(frozen=True)
class EstimateHistory:
    """Estimates on an even time grid that ends at the time stamp `end`. NaN where none was live."""

    end: float
    columns: Sequence[str]
    rows: Array
    probabilities: Mapping[str, Array]
    """The time course of each target's probability."""
    truth: Sequence[TruthSpan]
    """The spans that overlap this period."""

    def __getitem__(self, name: str) -> Array:
        return self.rows[:, self.columns.index(name)]

    @property
    def live(self) -> bool:
        """Whether any estimate was live."""
        return bool(np.isfinite(self.rows[:, 0]).any())

    @property
    def tuning(self) -> Array:
        """The tuning function of the first of `AttentionState.features`, as (times, bins)."""
        first = self.columns.index("tuning_00")
        return self.rows[:, first : first + TUNING_BINS]


class AttentionState:
    """Keeps the estimates, tags and true targets of one design's stimuli."""

    def __init__(self, design: Design) -> None:
        self.design = design
        """The design to draw. If the run's design lacks the task's tags, it is made from those."""
        self.tags = () if design.paradigm else design.shown().tags
        """The latest trial's tags. A preset's own are not used: a plug-in task may show others."""
        self.truth: deque[TruthSpan] = deque(maxlen=4 * MAX_STIMULI)
        self.has_amplitudes = False
        """Whether the decoder measures the response to each side's flicker."""
        self.standing = StandingState()
        self._has_none = False
        self._run_design, self._rows = design, EstimateRows(design)
        self._stimulus_columns = [self._rows.columns.index(f"p_{name}") for name in design.names]
        self._buffer = RingBuffer(4096, len(self._rows.columns))
        self._latest: Estimate | None = None
        self._arrived = -inf
        self._attempts: dict[int, _OpenAttempt] = {}

    @property
    def targets(self) -> tuple[str, ...]:
        """What the decoder chooses among: the stimuli, and `none` once it has had a probability."""
        return self.design.names + (NONE,) * (self._has_none and not self._by_frequency_only)

    @property
    def chance(self) -> float:
        """The probability that a guess is scored as right."""
        return chance_of(self.design, NONE in self.targets)

    @property
    def features(self) -> list[str]:
        """The features' names, orientations first. Any tuning function is that of the first."""
        features = self.design.features
        return sorted(features, key=lambda name: features[name].period_deg != 180)

    @property
    def orientation(self) -> str:
        """The feature that is known to be an angle clockwise from vertical, or "" if none is."""
        known = {"ori", *(stimulus.ori_deg for stimulus in self.design.stimuli.values())}
        axial = (name for name, each in self.design.features.items() if each.period_deg == 180)
        return next((name for name in axial if name in known), "")

    @property
    def names_by_hz(self) -> dict[float, list[str]]:
        """The names of the stimuli at each tag frequency, from the lowest frequency up."""
        rates = sorted({tag.hz for tag in self.tags if tag.hz})
        return {hz: [tag.name for tag in self.tags if tag.hz == hz] for hz in rates}

    @property
    def _by_frequency_only(self) -> bool:
        """Whether the stimuli are known only by their frequencies, and not from the design."""
        return self.design is not self._run_design

    def feed(self, times: Floats, rows: Array, now: float) -> None:
        """Add samples of `Sidelong-Estimates`. Those of version 1 lack the design's columns."""
        usable = np.isin(rows[:, 0], list(State)) & np.isfinite(rows[:, 1]) & np.isfinite(times)
        if not usable.any():
            return
        width, stimuli = len(self._rows.columns), self._stimulus_columns
        times, rows = times[usable], np.where(np.isinf(rows), nan, rows)[usable, :width]
        rows = np.pad(rows, ((0, 0), (0, width - rows.shape[1])), constant_values=nan)
        rows[:, stimuli] = np.clip(rows[:, stimuli], 0, 1)
        live = rows[rows[:, 0] == State.LIVE]
        self._has_none |= bool((_remainder(live[:, stimuli]) >= MIN_PROBABILITY).any())
        amplitudes = live[:, self._rows.columns.index("amplitude_left_uv")]
        self.has_amplitudes |= bool(np.isfinite(amplitudes).any())
        newest = self._latest.time if self._latest else -inf
        if times[0] < newest - HISTORY_S:  # a replay's next run has another clock
            self._buffer.clear()
            self.truth.clear()
        elif len(self._buffer):
            times = np.maximum(times, self._buffer.last(1)[0])
        self._buffer.add(np.maximum.accumulate(times), rows)
        self._latest, self._arrived = self._rows.estimate(float(times[-1]), rows[-1]), now

    def handle_marker(self, marker: Marker) -> None:
        self.standing.add(message := messages.read_message(marker))
        match message:
            case messages.StimulusOn(attempt=key, tags=tags):
                self._set_tags([each.tag for each in tags[:MAX_STIMULI] if each.hz <= _HIGHEST_HZ])
                self._attempts = dict(list(self._attempts.items())[-_OPEN_ATTEMPTS:])
                self._attempts[key] = _OpenAttempt(self.tags, marker.time)
            case messages.StimulusOff(attempt=key) if key in self._attempts:
                self._attempts[key].stop = marker.time
            case messages.Trial(attempt=key, rows=rows) if key in self._attempts:
                attempt = self._attempts.pop(key)
                if rows and attempt.start < attempt.stop:
                    self.truth.extend(_truth_spans(self.design, rows, attempt))

    def current(self, now: float, newest_sample: float = -inf) -> Estimate | str:
        """Return the estimate to show, or the words to show in its place."""
        if (latest := self._latest) is None:
            return "Waiting for the decoder"
        if now - self._arrived > FRESH_S:
            return "No estimate: the decoder is silent"
        if latest.state == State.STALE:
            return "No estimate: the EEG is stale"
        if latest.state == State.UNTRAINED:
            return "The decoder is not trained yet"
        if newest_sample - latest.time > FRESH_S:
            return "No estimate: the decoder is behind"
        if latest.state != State.LIVE:
            return "Between trials"
        if self._by_frequency_only:
            return replace(latest, probabilities=frequency_probability(latest))
        return latest

    def history(self, last_attempt: float = inf) -> EstimateHistory:
        """Return the recent estimates, without those of attempts after `last_attempt`."""
        times, rows = self._buffer.last()
        steps, columns = round(HISTORY_S / STEP_S), self._rows.columns
        if len(times):
            grid = (times[-1] // STEP_S + np.arange(1 - steps, 1)) * STEP_S
            before = np.searchsorted(times, grid, side="right") - 1
            live = (before >= 0) & (grid - times[before] < 0.1) & (rows[before, 0] == State.LIVE)
            live &= rows[before, 1] <= last_attempt
            end, rows = float(grid[-1]), np.where(live[:, None], rows[before], np.float32(nan))
        else:
            end, rows = 0.0, np.full((steps, len(columns)), nan)
        if self._by_frequency_only:
            hz, confidence = (rows[:, [columns.index(name)]] for name in ("hz", "confidence"))
            rates = [stimulus.hz for stimulus in self.design.stimuli.values()]
            each = np.clip(confidence, 0, 1) * (np.abs(hz - np.array(rates)) < 0.01)
        else:
            each = rows[:, self._stimulus_columns]
        probabilities = dict(zip(self.targets, (*each.T, _remainder(each)), strict=False))
        truth = [span for span in self.truth if span.stop > end - HISTORY_S]
        return EstimateHistory(end, columns, rows, probabilities, truth)

    def _set_tags(self, tags: Sequence[StimulusTag]) -> None:
        """Use a trial's tags. A version 1 plug-in has a preset's design, but other frequencies."""
        names = [tag.name for tag in tags]
        rates = sorted({round(tag.hz, 3) for tag in tags} - {0})
        if rates and len(self._run_design.stimuli.keys() & names) < len(names):
            self.tags = tuple(StimulusTag(frequency_name(hz), hz) for hz in rates)
            if self.design.names != tuple(tag.name for tag in self.tags):
                self.design = design_of_frequencies(rates)
        else:
            known = tuple(tag for tag in tags if tag.name in self._run_design.stimuli)
            self.design, self.tags = self._run_design, known or self._run_design.shown().tags


def tuning_heights(tuning: Array) -> Array:
    """Scale tuning functions from 0 (their floor) to 1. A nearly flat one stays nearly flat."""
    heights = np.nan_to_num(tuning)
    heights -= heights.min(axis=-1, keepdims=True)
    return np.asarray((heights / max(float(heights.max()), _CLEAR_PEAK)) ** 0.7)


def _remainder(probabilities: Array) -> Array:
    """Return the probability of `none`, given the stimuli's as (times, stimuli)."""
    left = np.maximum(0, 1 - np.nansum(probabilities, axis=1))
    return np.where(np.isnan(probabilities).all(axis=1), nan, left)


def _truth_spans(design: Design, rows: Sequence[Row], attempt: _OpenAttempt) -> Iterator[TruthSpan]:
    start, stop = attempt.start, attempt.stop
    spans = design.truth(rows, Shown(attempt.tags))
    for span in spans:
        if start + span.start_s < stop:
            yield TruthSpan(span.target, start + span.start_s, min(stop, start + span.stop_s))
    if chosen := chosen_in(rows, design):
        yield TruthSpan(chosen, max(start, stop - _ANSWER_S), stop)
    for feature in design.features:
        for name in design.names:
            # A free-choice trial has no target, but its stimuli still had angles.
            own_deg = cell_number(rows[0], f"{feature}_{name}")
            if np.isfinite(angle_deg := spans[-1].angle_deg(feature, name) if spans else own_deg):
                yield TruthSpan(name, start, stop, feature, angle_deg)
