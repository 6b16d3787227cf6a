"""One attempt as a model reads it, and what is left of it when it has ended."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sidelong.analysis.decoding.examples import Example, select
from sidelong.analysis.decoding.model import Model
from sidelong.analysis.decoding.models.tags import Columns, Tracker, UnknownStimulusError
from sidelong.analysis.decoding.signal.grid import LEAD, STEP, STEP_S, has_nan, missing_steps
from sidelong.analysis.decoding.signal.meter import Meter
from sidelong.session.arrays import Floats
from sidelong.session.design import NONE, Row, Shown
from sidelong.session.estimates import COLUMNS, TUNING_BINS, Estimate, State
from sidelong.session.presets import SIDES

NO_TUNING = np.full(TUNING_BINS, np.nan)
NO_TUNING.flags.writeable = False
_SCALARS = frozenset(COLUMNS)
_OLDEST_DECISION = 16
"""Steps by which a decision may precede a trial's end, if its last samples were lost."""


@dataclass(frozen=True, eq=False)
class Result:
    """An attempt that has ended."""

    attempt: int
    rows: tuple[Row, ...]
    estimates: tuple[Estimate, ...]
    """The decision for each row."""
    correct: bool | None
    """None without a model or without a right answer."""
    example: Example | None
    """To train on; None if the attempt was aborted, has no labels or lost too many samples."""


class Reading:
    """Turns an attempt's slopes into estimates."""

    def __init__(
        self,
        model: Model | None,
        attempt: int,
        stimulus: Shown,
        channels: Sequence[str],
        lead: Floats,
        recent: Sequence[tuple[Floats, float]],
    ) -> None:
        self._model, self._attempt, self._stimulus = model, attempt, stimulus
        self._channels, self._recent = channels, recent
        self._tracker = self._start(lead)
        rates = {tag.name: tag.hz for tag in stimulus.tags}
        left, right = (rates.get(side) for side in SIDES)
        metered = model is not None and left and right and left != right
        self._meter = Meter(stimulus, channels, lead) if metered else None
        self._same = model is not None and tuple(channels) == model.channels
        self._design = model.design if model else None
        self._estimates: list[Estimate] = []

    def _start(self, lead: Floats) -> Tracker | None:
        if self._model is None:
            return None
        try:
            return self._model.tracker(self._stimulus, lead, self._channels, self._recent)
        except UnknownStimulusError:
            return None

    def update(self, times: list[float], slopes: Floats) -> list[Estimate]:
        """An estimate for each of the next steps."""
        estimates = self._estimates_of(times, self.columns(slopes))
        self._estimates += estimates
        return estimates

    def columns(self, slopes: Floats, tracker: Tracker | None = None) -> Columns:
        """The next steps' fields, and `lost` if any had no EEG; nothing without a model."""
        if (reader := tracker or self._tracker) is None or self._model is None:
            return {}
        own = slopes if self._same else select(slopes, self._channels, self._model.channels)
        columns = reader.update(own)
        if self._meter:
            columns |= self._meter.update(slopes)
        if has_nan(own):
            columns["lost"] = np.asarray(missing_steps(own).all(axis=1))
        return columns

    def decisions(self, rows: int, slopes: Floats) -> tuple[Estimate, tuple[Estimate, ...]]:
        """The estimate at the attempt's end, and that for each row.

        An attempt with probes is read again, since a `PROBE` may have come after its samples.
        """
        read = self._estimates[: (len(slopes) - LEAD) // STEP]
        if not read:
            lost = Estimate(np.nan, State.STALE, self._attempt)
            return lost, (lost,) * rows
        if self._stimulus.probes_s:
            columns = self.columns(slopes[LEAD:], self._start(slopes[:LEAD]))
            return self.decide([each.time for each in read], columns, rows)
        last = _newest(read[-_OLDEST_DECISION:])
        return last, (last,) * rows

    def decide(
        self, times: Sequence[float], columns: Columns, rows: int
    ) -> tuple[Estimate, tuple[Estimate, ...]]:
        """From a whole attempt's columns: its last estimate, and each row's.

        A probe's row gets the last estimate before the next probe.
        """

        def before(stop: int) -> Estimate:
            stop = min(max(stop, 1), len(times))
            steps = slice(max(0, stop - _OLDEST_DECISION), stop)
            recent = {name: values[steps] for name, values in columns.items()}
            return _newest(self._estimates_of(times[steps], recent))

        each = [before(int(onset_s / STEP_S)) for onset_s in self._stimulus.probes_s[1:rows]]
        last = before(len(times))
        return last, (*each, *[last] * (rows - len(each)))

    def _estimates_of(self, times: Sequence[float], columns: Columns) -> list[Estimate]:
        attempt, design = self._attempt, self._design
        if not columns or design is None:
            return [Estimate(time, State.UNTRAINED, attempt, tuning=NO_TUNING) for time in times]
        estimates, targets = [], (*design.stimuli, NONE)
        for step, time in enumerate(times):
            if "lost" in columns and columns["lost"][step]:
                estimates.append(Estimate(time, State.STALE, attempt, tuning=NO_TUNING))
                continue
            fields: dict[str, Any] = {
                name: values.item(step) for name, values in columns.items() if name in _SCALARS
            }
            fields["tuning"] = columns["tuning"][step] if "tuning" in columns else NO_TUNING
            if math.isfinite((probabilities := columns["probabilities"][step].tolist())[0]):
                fields["probabilities"] = dict(zip(targets, probabilities, strict=True))
            fields["features_deg"] = {
                name: angle
                for name in design.features
                if (key := f"{name}_deg") in columns
                and math.isfinite(angle := columns[key].item(step))
            }
            estimates.append(Estimate(time, State.LIVE, attempt, **fields))
        return estimates


def _newest(estimates: Sequence[Estimate]) -> Estimate:
    recent = reversed(estimates)
    return next((item for item in recent if item.state == State.LIVE), estimates[-1])
