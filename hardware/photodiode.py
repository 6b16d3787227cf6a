"""What a photodiode on the screen's corner says about when frames really appeared."""

import logging
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from sidelong.session.arrays import Array, Floats
from sidelong.session.channels import EegLayout, standard_label
from sidelong.session.markers import Trigger
from sidelong.session.pulses import find_pulses, match_pulse, pulse_column
from sidelong.session.rig import RigSettings

log = logging.getLogger(__name__)

CYCLE_FRAMES = 6
"""In a trial the patch is white for three frames, then black for three."""

_STEP_S, _OVERLAP_S, _MARGIN_S, _KEPT_S = 0.1, 0.5, 0.15, 10.0


def photodiode_column(layout: EegLayout, rig: RigSettings) -> int | None:
    """The photodiode's place in the stream, if the rig has one."""
    name = rig.eeg.photodiode_channel
    if not name:
        return None
    return layout.columns([name if name in layout.labels else standard_label(name)])[0]


def light_edges(light: Array) -> Floats:
    """The fractional indices at which a two-level signal passes half-way, up and down in turn.

    Only a passage from below 30% to above 70%, or back, counts, so noise makes no edges.
    """
    if len(light) < 2 or not np.isfinite(light).all():
        return np.empty(0)
    low, high = np.percentile(light, (5, 95))
    if high <= low:
        return np.empty(0)
    level = (light - low) / (high - low) - 0.5
    sure = np.flatnonzero(np.abs(level) > 0.2)
    arrivals = sure[1:][np.diff(level[sure] > 0)]
    crossings = np.flatnonzero(np.diff(level > 0))
    before = crossings[np.searchsorted(crossings, arrivals) - 1]
    return np.asarray(before + level[before] / (level[before] - level[before + 1]), dtype=float)


@dataclass
class _Attempt:
    number: int
    judged_s: float
    flips_s: list[float] = field(default_factory=list)
    ended: bool = False
    onset_judged: bool = False


class SlipDetector:
    """Finds attempts in which the light slipped by a frame although the flips were on time.

    The patch's edges must fall on an even grid of samples, and the first must follow the trigger
    as soon as it has in earlier attempts. Both are counted in samples, so the stamps' jitter plays
    no part. Samples and flips may come in any order; each attempt is reported at most once.
    """

    def __init__(self, layout: EegLayout, rig: RigSettings) -> None:
        self._layout, self._frame_s = layout, 1 / rig.display.refresh_hz
        self._column = photodiode_column(layout, rig)
        self._pulses, self._counter = pulse_column(layout), layout.column("counter")
        self._frame = layout.sampling_hz * self._frame_s
        self._limit = max(0.6 * self._frame, 1.5)
        self._chunks: list[Floats] = []  # rows of time, light, trigger, counter
        self._attempts: list[_Attempt] = []
        self._last_attempt = -1
        self._lags: deque[float] = deque(maxlen=9)
        self._warned = False

    def feed(self, times: Floats, samples: Array) -> list[int]:
        """Take raw EEG, and return the attempts newly found to have slipped."""
        if self._column is None or not len(times):
            return []
        columns = (self._column, self._pulses, self._counter)
        taken = (np.zeros(len(times)) if at is None else samples[:, at] for at in columns)
        self._chunks.append(np.column_stack((times, *taken)))
        slipped = self._judge()
        while self._chunks[0][-1, 0] < times[-1] - _KEPT_S:
            del self._chunks[0]
        return slipped

    def flips(self, times: Floats, rows: Array) -> list[int]:
        """Take rows of attempt and frame, and return the attempts newly found to have slipped."""
        if self._column is None:
            return []
        for time, (number, _) in zip(times.tolist(), rows.tolist(), strict=True):
            if number != self._last_attempt:
                self._last_attempt = number
                for attempt in self._attempts:
                    attempt.ended = True
                if number >= 0:
                    self._attempts.append(_Attempt(int(number), time))
            if self._attempts and self._attempts[-1].number == number:
                self._attempts[-1].flips_s.append(time)
        return self._judge()

    def _judge(self) -> list[int]:
        if not self._chunks:
            return []
        slipped, newest_s = [], self._chunks[-1][-1, 0]
        for attempt in list(self._attempts):
            last_s = attempt.flips_s[-1] + (_MARGIN_S if attempt.ended else 0)
            over = attempt.ended and newest_s >= last_s
            until_s = min(newest_s, last_s)
            if not over and until_s < max(attempt.judged_s + _STEP_S, attempt.flips_s[0] + 0.4):
                continue
            if self._slipped(attempt, until_s):
                slipped.append(attempt.number)
                over = True
            attempt.judged_s = until_s
            if over:
                self._attempts.remove(attempt)
        return slipped

    def _slipped(self, attempt: _Attempt, until_s: float) -> bool:
        from_s = max(attempt.judged_s - _OVERLAP_S, attempt.flips_s[0] - _MARGIN_S)
        first, attempt.onset_judged = not attempt.onset_judged, True
        chunks = [rows for rows in self._chunks if rows[-1, 0] >= from_s and rows[0, 0] <= until_s]
        rows = np.concatenate(chunks or [np.empty((0, 4))])
        times, light, trigger, counter = rows[(rows[:, 0] >= from_s) & (rows[:, 0] <= until_s)].T
        flips_s = np.array(attempt.flips_s)
        flips_s = flips_s[(flips_s > from_s - 2 * _MARGIN_S) & (flips_s < until_s + _MARGIN_S)]
        if (
            len(times) < 4 * CYCLE_FRAMES * self._frame
            or len(flips_s) < 4 * CYCLE_FRAMES
            or np.diff(flips_s).max() > 1.5 * self._frame_s
            or np.diff(times).max() > 0.05
            or np.diff(counter).max() > max(1, np.spacing(np.float32(counter[-1])))
        ):
            return False  # too short, or frames or samples were lost, which others report
        edges = light_edges(light)[:-1]  # the last may be the stimulus's end, off the grid
        cycles = edges[2:] - edges[:-2]
        if len(cycles) < 3 or abs(np.median(cycles) / self._frame / CYCLE_FRAMES - 1) > 0.1:
            if not self._warned:
                log.warning("The photodiode does not see its patch, so slips would go unnoticed.")
            self._warned = True
            return False
        if np.abs(cycles - np.median(cycles)).max() > self._limit:
            return True
        return first and self._began_late(attempt, times, trigger, edges[0])

    def _began_late(self, attempt: _Attempt, times: Floats, trigger: Floats, edge: float) -> bool:
        starts, codes = find_pulses(self._layout, trigger)
        pulse = match_pulse(times[starts], codes, attempt.flips_s[0], Trigger.STIMULUS_ON)
        if pulse is None or times[0] > attempt.flips_s[0] - _MARGIN_S / 2:
            return False
        lag = float(edge - starts[pulse])
        late = len(self._lags) >= 3 and abs(lag - np.median(self._lags)) > self._limit
        self._lags.append(lag)
        return bool(late)
