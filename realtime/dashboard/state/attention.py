"""What the decoder says now, what it said lately, and what turned out to be true."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf, nan
from typing import NamedTuple

import numpy as np

from sidelong.realtime.dashboard.state.ring_buffer import Ring
from sidelong.realtime.phrases import NOTICEABLE, by_frequency
from sidelong.session import messages
from sidelong.session.arrays import Array, Floats
from sidelong.session.design import MOST_STIMULI, NONE, Design, Row, Shown, Tag, number
from sidelong.session.estimates import TUNING_BINS, Estimate, EstimateRows, State
from sidelong.session.markers import Marker
from sidelong.session.presets import frequency_name, of_frequencies

HISTORY_S = 20.0
STEP_S = 1 / 32
FRESH_S = 0.75
"""An estimate is shown for no longer than this, and never if it lags the EEG by more."""
_CLEAR_PEAK = 3 / TUNING_BINS
_NEAR_DEG = 22.5
"""The decoder scores a probe's position as right within this angle."""
_HIGHEST_HZ = 1000
_OPEN_ATTEMPTS = 16


class Fact(NamedTuple):
    """What a trial's rows say once it has ended, between two stamps.

    Without a `feature`, that the stimulus was the target; with one, that it had this angle.
    """

    stimulus: str
    start: float
    stop: float
    feature: str = ""
    angle_deg: float = nan


@dataclass
class _Attempt:
    tags: tuple[Tag, ...]
    start: float
    stop: float = nan


@dataclass(frozen=True)
class History:
    """Estimates on an even grid that ends at the stamp `end`. NaN where none was live."""

    end: float
    columns: Sequence[str]
    rows: Array
    probabilities: Mapping[str, Array]
    """Of each target."""
    facts: Sequence[Fact]
    """Those that reach into this time."""

    def __getitem__(self, name: str) -> Array:
        return self.rows[:, self.columns.index(name)]

    @property
    def live(self) -> bool:
        """Whether any estimate was live."""
        return bool(np.isfinite(self.rows[:, 0]).any())

    @property
    def tuning(self) -> Array:
        """(times, bins), over the first of `Attention.features`."""
        first = self.columns.index("tuning_00")
        return self.rows[:, first : first + TUNING_BINS]


class Attention:
    """The estimates of one design's stimuli."""

    def __init__(self, design: Design) -> None:
        self.design = design
        """What is drawn. For a task whose flicker the announced design lacks, its frequencies."""
        self.tags = () if design.paradigm else design.shown().tags
        """Those of the latest trial. A preset's are not trusted: a plug-in may have borrowed it."""
        self.facts: deque[Fact] = deque(maxlen=4 * MOST_STIMULI)
        self.has_amplitudes = False
        """Whether the decoder measures the response to each side's flicker."""
        self._knows_none = False
        self._announced, self._rows = design, EstimateRows(design)
        self._stimulus_columns = [self._rows.columns.index(f"p_{name}") for name in design.names]
        self._ring = Ring(4096, len(self._rows.columns))
        self._latest: Estimate | None = None
        self._arrived = -inf
        self._attempts: dict[int, _Attempt] = {}

    @property
    def targets(self) -> tuple[str, ...]:
        """What the decoder chooses among: the stimuli, and `none` once that had a probability."""
        return self.design.names + (NONE,) * (self._knows_none and not self._unnamed)

    @property
    def chance(self) -> float:
        """How often a guess is right."""
        count = len(self.targets) - sum(one.distractor for one in self.design.stimuli.values())
        neighbours = 2 * int(count * _NEAR_DEG / 360) if self.design.probes else 0
        return (1 + neighbours) / count

    @property
    def features(self) -> list[str]:
        """Orientations first. The decoder's tuning function, if it has one, is over the first."""
        features = self.design.features
        return sorted(features, key=lambda name: features[name].period_deg != 180)

    @property
    def orientation(self) -> str:
        """The feature that is known to be an angle clockwise from vertical; empty if none is."""
        turning = {"ori", *(stimulus.ori_deg for stimulus in self.design.stimuli.values())}
        axial = (name for name, each in self.design.features.items() if each.period_deg == 180)
        return next((name for name in axial if name in turning), "")

    @property
    def names_by_hz(self) -> dict[float, list[str]]:
        """The stimuli that have a frequency tag, from the lowest."""
        rates = sorted({tag.hz for tag in self.tags if tag.hz})
        return {hz: [tag.name for tag in self.tags if tag.hz == hz] for hz in rates}

    @property
    def _unnamed(self) -> bool:
        return self.design is not self._announced

    def feed(self, times: Floats, rows: Array, now: float) -> None:
        """Take samples of `Sidelong-Estimates`. Those of version 1 lack the design's columns."""
        usable = np.isin(rows[:, 0], list(State)) & np.isfinite(rows[:, 1]) & np.isfinite(times)
        if not usable.any():
            return
        width, stimuli = len(self._rows.columns), self._stimulus_columns
        times, rows = times[usable], np.where(np.isinf(rows), nan, rows)[usable, :width]
        rows = np.pad(rows, ((0, 0), (0, width - rows.shape[1])), constant_values=nan)
        rows[:, stimuli] = np.clip(rows[:, stimuli], 0, 1)
        live = rows[rows[:, 0] == State.LIVE]
        self._knows_none |= bool((_remainder(live[:, stimuli]) >= NOTICEABLE).any())
        amplitudes = live[:, self._rows.columns.index("amplitude_left_uv")]
        self.has_amplitudes |= bool(np.isfinite(amplitudes).any())
        newest = self._latest.time if self._latest else -inf
        if times[0] < newest - HISTORY_S:  # a replay's next run has another clock
            self._ring.clear()
            self.facts.clear()
        elif len(self._ring):
            times = np.maximum(times, self._ring.last(1)[0])
        self._ring.add(np.maximum.accumulate(times), rows)
        self._latest, self._arrived = self._rows.estimate(float(times[-1]), rows[-1]), now

    def hear(self, marker: Marker) -> None:
        match messages.read(marker):
            case messages.StimulusOn(attempt=key, tags=tags):
                self._show([each.tag for each in tags[:MOST_STIMULI] if each.hz <= _HIGHEST_HZ])
                self._attempts = dict(list(self._attempts.items())[-_OPEN_ATTEMPTS:])
                self._attempts[key] = _Attempt(self.tags, marker.time)
            case messages.StimulusOff(attempt=key) if key in self._attempts:
                self._attempts[key].stop = marker.time
            case messages.Trial(attempt=key, rows=rows) if key in self._attempts:
                attempt = self._attempts.pop(key)
                if rows and attempt.start < attempt.stop:
                    self.facts.extend(_facts(self.design, rows, attempt))

    def current(self, now: float, newest_sample: float = -inf) -> Estimate | str:
        """The estimate to show, or the words to show in its place."""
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
        return replace(latest, probabilities=by_frequency(latest)) if self._unnamed else latest

    def history(self) -> History:
        times, rows = self._ring.last()
        steps, columns = round(HISTORY_S / STEP_S), self._rows.columns
        if len(times):
            grid = (times[-1] // STEP_S + np.arange(1 - steps, 1)) * STEP_S
            before = np.searchsorted(times, grid, side="right") - 1
            live = (before >= 0) & (grid - times[before] < 0.1) & (rows[before, 0] == State.LIVE)
            end, rows = float(grid[-1]), np.where(live[:, None], rows[before], np.float32(nan))
        else:
            end, rows = 0.0, np.full((steps, len(columns)), nan)
        if self._unnamed:
            hz, confidence = (rows[:, [columns.index(name)]] for name in ("hz", "confidence"))
            rates = [stimulus.hz for stimulus in self.design.stimuli.values()]
            each = np.clip(confidence, 0, 1) * (np.abs(hz - np.array(rates)) < 0.01)
        else:
            each = rows[:, self._stimulus_columns]
        probabilities = dict(zip(self.targets, (*each.T, _remainder(each)), strict=False))
        facts = [fact for fact in self.facts if fact.stop > end - HISTORY_S]
        return History(end, columns, rows, probabilities, facts)

    def _show(self, tags: Sequence[Tag]) -> None:
        """A plug-in of version 1 borrows a preset, and knows its stimuli only by frequency."""
        names = [tag.name for tag in tags]
        rates = sorted({round(tag.hz, 3) for tag in tags} - {0})
        if rates and len(self._announced.stimuli.keys() & names) < len(names):
            self.tags = tuple(Tag(frequency_name(hz), hz) for hz in rates)
            if self.design.names != tuple(tag.name for tag in self.tags):
                self.design = of_frequencies(rates)
        else:
            known = tuple(tag for tag in tags if tag.name in self._announced.stimuli)
            self.design, self.tags = self._announced, known or self._announced.shown().tags


def relief(tuning: Array) -> Array:
    """Tuning functions above their floors, from 0 to 1. A nearly flat one stays nearly flat."""
    heights = np.nan_to_num(tuning)
    heights -= heights.min(axis=-1, keepdims=True)
    return np.asarray((heights / max(float(heights.max()), _CLEAR_PEAK)) ** 0.7)


def _remainder(probabilities: Array) -> Array:
    """The probability of `none`, from the stimuli's (times, stimuli)."""
    left = np.maximum(0, 1 - np.nansum(probabilities, axis=1))
    return np.where(np.isnan(probabilities).all(axis=1), nan, left)


def _facts(design: Design, rows: Sequence[Row], attempt: _Attempt) -> Iterator[Fact]:
    start, stop = attempt.start, attempt.stop
    spans = design.truth(rows, Shown(attempt.tags))
    for span in spans:
        if start + span.start_s < stop:
            yield Fact(span.target, start + span.start_s, min(stop, start + span.stop_s))
    for feature in design.features:
        for name in design.names:
            # A free choice has no target, but its stimuli had their angles all the same.
            own_deg = number(rows[0], f"{feature}_{name}")
            if np.isfinite(angle_deg := spans[-1].angle_deg(feature, name) if spans else own_deg):
                yield Fact(name, start, stop, feature, angle_deg)
