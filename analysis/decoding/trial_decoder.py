"""Decoding one attempt: its estimates while it runs, and its result when it has ended."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import isfinite, nan
from typing import Any

import numpy as np

from sidelong.analysis.decoding.cold.start import ColdStart
from sidelong.analysis.decoding.examples import Example, select_channels
from sidelong.analysis.decoding.model import Model
from sidelong.analysis.decoding.models.protocols import Predictor
from sidelong.analysis.decoding.models.readout import Readout
from sidelong.analysis.decoding.models.stimuli import UnknownStimulusError
from sidelong.analysis.decoding.signal.grid import LEAD, STEP, STEP_S, has_nan, missing_steps
from sidelong.analysis.decoding.signal.meter import ResponseMeter
from sidelong.analysis.decoding.signal.noise import RecentNoise
from sidelong.session.arrays import Floats
from sidelong.session.design import NONE, Row
from sidelong.session.estimates import COLUMNS, TUNING_BINS, Estimate, State
from sidelong.session.presets import SIDES

NO_TUNING = np.full(TUNING_BINS, np.nan)
NO_TUNING.flags.writeable = False
_FIELDS = COLUMNS[COLUMNS.index("confidence") : -TUNING_BINS]
"""The numbers in an `Estimate` that a model gives, in their order."""
_OLDEST_DECISION = 16
"""If a trial's last samples were lost, its decision may be this many time steps before its end."""


@dataclass(frozen=True, eq=False)
class Result:
    """What the decoder reports when an attempt has ended.

    Attributes
    ----------
    attempt : int
        The attempt's number.
    rows : tuple of mapping
        Its rows of the trial table: one, or one for each probe.
    estimates : tuple of Estimate
        The decision for each row. That is the last estimate of the attempt, or the last before the
        next probe.
    correct : bool or None
        Whether the last estimate was right. None without a model, or without a known target.
    example : Example or None
        The attempt as training data. None if it was aborted, has no labels or lost too much EEG.
    """

    attempt: int
    rows: tuple[Row, ...]
    estimates: tuple[Estimate, ...]
    correct: bool | None
    example: Example | None


class TrialDecoder:
    """Turns one attempt's slopes into estimates.

    The estimates are `UNTRAINED` if there is no model, or if it does not know the stimuli.
    """

    def __init__(
        self, model: Model | ColdStart | None, attempt: int, trial: Example, recent: RecentNoise
    ) -> None:
        """Of `trial`, only the stimuli, the channels and the slopes before the onset are read."""
        self._model, self._attempt, self._recent = model, attempt, recent
        self._shown, self._channels = trial.stimulus, trial.channels
        self._lead = trial.slopes[:LEAD]
        self._predictor = self._start()
        hz = {tag.name: tag.hz for tag in self._shown.tags}
        left, right = sides_hz = [hz.get(side, 0.0) for side in SIDES]
        metered = model is not None and left and right and left != right
        self._meter = ResponseMeter(sides_hz, self._channels, self._lead) if metered else None
        self._targets = (*model.design.stimuli, NONE) if model else ()
        self._features = tuple(model.design.features) if model else ()
        self._estimates: list[Estimate] = []

    def _start(self) -> Predictor | None:
        if self._model:
            with suppress(UnknownStimulusError):
                return self._model.start(self._shown, self._lead, self._channels, self._recent)
        return None

    def update(self, times: list[float], slopes: Floats) -> list[Estimate]:
        """Take the next (samples, channels), and give an estimate for each of their time steps."""
        estimates = self._estimates_of(times, self.read(slopes), range(len(times)))
        self._estimates += estimates
        return estimates

    def read(self, slopes: Floats) -> Readout | None:
        """As `update`, but give arrays in place of estimates. None means `UNTRAINED`."""
        if self._predictor is None or self._model is None:
            return None
        own = select_channels(slopes, self._channels, self._model.channels)
        readout = self._predictor.update(own)
        if self._meter:
            readout.fields |= self._meter.update(slopes)
        if has_nan(own):
            readout.lost = np.asarray(missing_steps(own).all(axis=1))
        return readout

    def decisions(self, rows: int, slopes: Floats) -> tuple[Estimate, tuple[Estimate, ...]]:
        """After the last `update`: the attempt's decision, and that for each of its rows.

        An attempt with probes is decoded again from all of its `slopes`, since a `PROBE` marker
        may have come after its samples.
        """
        estimates = self._estimates[: (len(slopes) - LEAD) // STEP]
        if estimates and self._shown.probes_s:
            self._predictor = self._start()
            times = [estimate.time for estimate in estimates]
            return self.decisions_from(times, self.read(slopes[LEAD:]), rows)
        lost = Estimate(np.nan, State.STALE, self._attempt)
        last = _last_live(estimates[-_OLDEST_DECISION:]) if estimates else lost
        return last, (last,) * rows

    def decisions_from(
        self, times: Sequence[float], readout: Readout | None, rows: int
    ) -> tuple[Estimate, tuple[Estimate, ...]]:
        """As `decisions`, from a whole attempt's readout.

        A probe's row gets the last estimate before the next probe.
        """

        def before(stop: int) -> Estimate:
            stop = min(max(stop, 1), len(times))
            recent = range(stop - 1, max(0, stop - _OLDEST_DECISION) - 1, -1)
            lost = readout.lost if readout else None
            last = next((step for step in recent if lost is None or not lost[step]), stop - 1)
            return self._estimates_of(times, readout, range(last, last + 1))[0]

        each = [before(int(onset_s / STEP_S)) for onset_s in self._shown.probes_s[1:rows]]
        last = before(len(times))
        return last, (*each, *[last] * (rows - len(each)))

    def _estimates_of(
        self, times: Sequence[float], readout: Readout | None, steps: range
    ) -> list[Estimate]:
        attempt = self._attempt
        if readout is None or self._model is None:
            return [Estimate(times[n], State.UNTRAINED, attempt, tuning=NO_TUNING) for n in steps]
        columns, estimates = readout.columns(), []
        for step in steps:
            if readout.lost is not None and readout.lost[step]:
                estimates.append(Estimate(times[step], State.STALE, attempt, tuning=NO_TUNING))
                continue
            fields: list[Any] = [columns[n].item(step) if n in columns else nan for n in _FIELDS]
            tuning = NO_TUNING if readout.tuning is None else readout.tuning[step]
            values = readout.probabilities[step].tolist()
            by_name = dict(zip(self._targets, values, strict=True)) if isfinite(values[0]) else {}
            features_deg = {}
            for name, angle in readout.angles.items():
                if name in self._features and isfinite(deg := angle.deg.item(step)):
                    features_deg[name] = deg
            fields += tuning, by_name, features_deg
            estimates.append(Estimate(times[step], State.LIVE, attempt, *fields))
        return estimates


def _last_live(estimates: Sequence[Estimate]) -> Estimate:
    """The last `LIVE` estimate, or the very last if there is none."""
    return next((one for one in reversed(estimates) if one.state == State.LIVE), estimates[-1])
