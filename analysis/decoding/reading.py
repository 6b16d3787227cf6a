"""One attempt as a model reads it, and what is left of it when it has ended."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sidelong.analysis.decoding.examples import SIDES, Example, Row, Stimulus, select
from sidelong.analysis.decoding.grid import LEAD, STEP, STEP_S
from sidelong.analysis.decoding.meter import Meter
from sidelong.analysis.decoding.model import Model
from sidelong.analysis.decoding.tags import Columns, Tracker, UnknownStimulusError
from sidelong.session.arrays import Floats
from sidelong.session.estimates import TUNING_BINS, Estimate, State

_NO_TUNING = np.full(TUNING_BINS, np.nan)
_NO_TUNING.flags.writeable = False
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
        stimulus: Stimulus,
        channels: Sequence[str],
        lead: Floats,
        recent: Sequence[tuple[Floats, float]],
    ) -> None:
        self._model, self._attempt, self._stimulus = model, attempt, stimulus
        self._channels, self._recent = channels, recent
        self._tracker = self._start(lead)
        tagging = model is not None and model.paradigm == "tagging"
        sided = {tag.side for tag in stimulus.tags} >= set(SIDES)
        self._meter = Meter(stimulus, channels, lead) if tagging and sided else None
        self._times: list[float] = []
        self._last: list[Estimate] = []

    def _start(self, lead: Floats) -> Tracker | None:
        if self._model is None:
            return None
        try:
            return self._model.tracker(self._stimulus, lead, self._channels, self._recent)
        except UnknownStimulusError:
            return None

    def update(self, times: Floats, slopes: Floats) -> list[Estimate]:
        """An estimate for each of the next steps."""
        stamps = times.tolist()
        self._times += stamps
        estimates = self._estimates(self._tracker, stamps, slopes, self._meter)
        self._last = (self._last + estimates)[-_OLDEST_DECISION:]
        return estimates

    def _estimates(
        self, tracker: Tracker | None, times: list[float], slopes: Floats, meter: Meter | None
    ) -> list[Estimate]:
        if tracker is None or self._model is None:
            return [
                Estimate(time, State.UNTRAINED, self._attempt, tuning=_NO_TUNING) for time in times
            ]
        own = select(slopes, self._channels, self._model.channels)
        columns: Columns = tracker.update(own) | (meter.update(slopes) if meter else {})
        del columns["choices"]
        lists: dict[str, Sequence[Any]] = {"tuning": [_NO_TUNING] * len(times)}
        lists |= {name: list(v) if v.ndim > 1 else v.tolist() for name, v in columns.items()}
        lost = np.isnan(own).reshape(len(times), STEP, -1).any(axis=1).all(axis=1).tolist()
        return [
            Estimate(time, State.STALE, self._attempt)
            if stale
            else Estimate(time, State.LIVE, self._attempt, **dict(zip(lists, row, strict=True)))
            for time, stale, *row in zip(times, lost, *lists.values(), strict=True)
        ]

    def decisions(self, rows: int, slopes: Floats) -> tuple[Estimate, tuple[Estimate, ...]]:
        """The estimate at the attempt's end, and that for each row.

        A probe's row gets the last estimate before the next probe. The attempt is read again for
        this, since a `PROBE` marker may have come after its samples.
        """
        if not self._times:
            nothing = Estimate(np.nan, State.STALE, self._attempt)
            return nothing, (nothing,) * rows
        probes_s = self._stimulus.probes_s
        if not probes_s:
            return _newest(self._last), (_newest(self._last),) * rows
        estimates = self._estimates(self._start(slopes[:LEAD]), self._times, slopes[LEAD:], None)
        stops = [max(1, int(onset_s / STEP_S)) for onset_s in probes_s[1:rows]]
        each = [_newest(estimates[:stop]) for stop in stops]
        return _newest(estimates), (*each, *[_newest(estimates)] * (rows - len(each)))


def _newest(estimates: Sequence[Estimate]) -> Estimate:
    recent = reversed(estimates[-_OLDEST_DECISION:])
    return next((item for item in recent if item.state == State.LIVE), estimates[-1])
