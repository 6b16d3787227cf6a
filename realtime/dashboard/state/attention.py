"""What the decoder says now, what it said lately, and what turned out to be true."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf, isfinite, nan
from typing import Any, Literal, NamedTuple

import numpy as np

from sidelong.realtime.dashboard.state.values import Ring, number, records
from sidelong.session.arrays import Array, Floats
from sidelong.session.estimates import COLUMNS, TUNING_BINS, Estimate, State
from sidelong.session.folder import Paradigm
from sidelong.session.markers import Event, Marker

HISTORY_S = 20.0
STEP_S = 1 / 32
FRESH_S = 0.75
"""An estimate is shown for no longer than this, and never if it lags the EEG by more."""
SIDES = ("left", "right")
_MOST_TAGS = 64
_CLEAR_PEAK = 3 / TUNING_BINS

Readout = Literal["orientation", "tags", "frequency", "position"]


class Tag(NamedTuple):
    side: str
    hz: float


class Fact(NamedTuple):
    """What a trial's row says once it has ended: a column's value between two stamps."""

    name: str
    value: float
    start: float
    stop: float


@dataclass(frozen=True)
class History:
    """Estimates on an even grid that ends at the stamp `end`. NaN where none was live."""

    end: float
    rows: Array

    def __getitem__(self, name: str) -> Array:
        return self.rows[:, COLUMNS.index(name)]

    @property
    def live(self) -> bool:
        """Whether there is anything to see."""
        return bool(np.isfinite(self.rows[:, 0]).any())

    @property
    def brightness(self) -> Array:
        """(times, bins) from 0 to 1."""
        return relief(self.rows[:, -TUNING_BINS:])


class Attention:
    """Chooses its read-outs by the paradigm and the announced flicker, never by a task's name."""

    def __init__(self, paradigm: Paradigm = "shift") -> None:
        self.tags: tuple[Tag, ...] = ()
        self.facts: deque[Fact] = deque(maxlen=64)
        self._paradigm = paradigm
        self._ring = Ring(4096, len(COLUMNS))
        self._latest: Estimate | None = None
        self._arrived = -inf
        self._start = self._stop = nan

    @property
    def readout(self) -> Readout:
        if self._paradigm == "gain":
            return "position"
        if self.tags and sorted(tag.side for tag in self.tags) != list(SIDES):
            return "frequency"
        return "tags" if self._paradigm == "tagging" else "orientation"

    @property
    def frequencies_hz(self) -> list[float]:
        return sorted({tag.hz for tag in self.tags})

    def feed(self, times: Floats, rows: Array, now: float) -> None:
        usable = np.isin(rows[:, 0], list(State)) & np.isfinite(rows[:, 1]) & np.isfinite(times)
        if not usable.any():
            return
        times, rows = times[usable], np.where(np.isinf(rows), nan, rows)[usable]
        newest = self._latest.time if self._latest else -inf
        if times[0] < newest - HISTORY_S:  # a replay's next run has another clock
            self._ring.clear()
            self.facts.clear()
        elif len(self._ring):
            times = np.maximum(times, self._ring.last(1)[0])
        self._ring.add(np.maximum.accumulate(times), rows)
        self._latest, self._arrived = Estimate.from_row(float(times[-1]), rows[-1]), now

    def hear(self, marker: Marker) -> None:
        fields = marker.fields
        if marker.event == Event.STIMULUS_ON:
            tags = records(fields.get("tags"))[:_MOST_TAGS]
            found = (Tag(str(tag.get("side") or ""), number(tag.get("hz"))) for tag in tags)
            self.tags = tuple(tag for tag in found if tag.hz > 0)
            self._start, self._stop = marker.time, nan
        elif marker.event == Event.STIMULUS_OFF:
            self._stop = marker.time
        elif marker.event == Event.TRIAL and self._start < self._stop:
            self.facts.extend(_facts(records(fields.get("rows")), self._start, self._stop))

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
        return latest if latest.state == State.LIVE else "Between trials"

    def history(self) -> History:
        times, rows = self._ring.last()
        steps = round(HISTORY_S / STEP_S)
        if not len(times):
            return History(0.0, np.full((steps, len(COLUMNS)), nan))
        grid = (times[-1] // STEP_S + np.arange(1 - steps, 1)) * STEP_S
        before = np.searchsorted(times, grid, side="right") - 1
        live = (before >= 0) & (grid - times[before] < 0.1) & (rows[before, 0] == State.LIVE)
        return History(float(grid[-1]), np.where(live[:, None], rows[before], np.float32(nan)))


def relief(tuning: Array) -> Array:
    """Tuning functions above their floors, from 0 to 1. A nearly flat one stays nearly flat."""
    heights = np.nan_to_num(tuning)
    heights -= heights.min(axis=-1, keepdims=True)
    return np.asarray((heights / max(float(heights.max()), _CLEAR_PEAK)) ** 0.7)


def _facts(rows: Sequence[Mapping[str, Any]], start: float, stop: float) -> list[Fact]:
    """`cued` is 0 for left and 1 for right. A free choice has none."""
    row = rows[0] if rows else {}
    names = ("ori_left", "ori_right", "position", "attended_hz")
    facts = [Fact(name, number(row.get(name)), start, stop) for name in names]
    if row.get("side") in SIDES:
        side, cue = SIDES.index(row["side"]), min(stop, start + number(row.get("cue_time"), inf))
        if row.get("condition") == "shift":
            facts += [Fact("cued", side, start, cue), Fact("cued", 1 - side, cue, stop)]
        else:  # only `shift` has a side before its cue
            facts.append(Fact("cued", side, cue if "left_hz" in row else start, stop))
    return [fact for fact in facts if isfinite(fact.value) and fact.start < fact.stop]


def headline(estimate: Estimate, readout: Readout) -> str:
    """An estimate in a few words, which claim no more than its probability does."""
    if readout == "position":
        for verb, angle_deg, sd_deg in (
            ("Attending", estimate.attended_position_deg, estimate.attended_position_sd_deg),
            ("Stimulus", estimate.position_deg, estimate.position_sd_deg),
        ):
            if isfinite(angle_deg) and not sd_deg > 60:
                return f"{verb} {compass(angle_deg)}"
        if isfinite(estimate.position_deg) or isfinite(estimate.attended_position_deg):
            return "Not sure"
    elif readout == "frequency":
        if isfinite(estimate.hz):
            return _hedged(f"{estimate.hz:.4g} Hz", estimate.confidence)
    elif isfinite(estimate.p_right):
        return _hedged(SIDES[estimate.p_right > 0.5], 0.5 + abs(estimate.p_right - 0.5))
    return "No evidence yet"


def _hedged(choice: str, probability: float) -> str:
    if probability >= 0.8:
        return f"Attending {choice}"
    return f"Probably {choice}" if probability >= 0.62 else "Not sure"


def compass(position_deg: float) -> str:
    """A position, anticlockwise from the right, in words."""
    names = ("right", "upper right", "top", "upper left", "left", "lower left", "bottom")
    return (*names, "lower right")[round(position_deg / 45) % 8]


def percent(probability: float) -> str:
    """A probability that rounding makes neither certain nor impossible."""
    if not isfinite(probability):
        return "–"
    return ">99%" if probability > 0.99 else "<1%" if probability < 0.01 else f"{probability:.0%}"
