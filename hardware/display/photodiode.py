"""Uses a photodiode on the corner of the screen to find frames that appeared late.

A *slip* is a frame that the monitor showed one refresh late or early although every flip was on
time, as when a compositor holds frames back. Only the light reveals it.
"""

from collections import deque
from dataclasses import dataclass, field
from math import inf

import numpy as np

from sidelong.session.arrays import Array, Floats
from sidelong.session.config.rig import RigSettings
from sidelong.session.messages import Trigger
from sidelong.session.storage.channels import EegChannels, standard_label
from sidelong.session.storage.pulses import PULSE_SEARCH_S, find_pulses, match_pulse, pulse_column
from sidelong.session.storage.sample_clock import SampleClock

CYCLE_FRAMES = 6
"""During a trial the photodiode's square is white for three frames, then black for three."""

_STEP_S, _OVERLAP_S, _MARGIN_S, _KEPT_S = 0.1, 0.5, 0.15, 10.0
"""An attempt is checked every `_STEP_S`, going back `_OVERLAP_S` before the last check and
`_MARGIN_S` beyond its first and last flip. Samples are kept for `_KEPT_S`.
"""


def photodiode_column(layout: EegChannels, rig: RigSettings) -> int | None:
    """The photodiode's column in the EEG stream, or None if the rig has no photodiode."""
    name = rig.eeg.photodiode_channel
    if not name:
        return None
    return layout.columns([name if name in layout.labels else standard_label(name)])[0]


def light_edges(light: Array) -> Floats:
    """The fractional sample indices at which a two-level signal crosses half its height.

    Rising and falling edges alternate. Only a change from below 30% to above 70%, or back, counts,
    so that noise makes no edges.
    """
    if len(light) < 2 or not np.isfinite(light).all():
        return np.empty(0)
    low, high = np.percentile(light, (5, 95))
    if high <= low:
        return np.empty(0)
    level = (light - low) / (high - low) - 0.5
    clear = np.flatnonzero(np.abs(level) > 0.2)
    arrivals = clear[1:][np.diff(level[clear] > 0)]
    crossings = np.flatnonzero(np.diff(level > 0))
    before = crossings[np.searchsorted(crossings, arrivals) - 1]
    return np.asarray(before + level[before] / (level[before] - level[before + 1]), dtype=float)


@dataclass
class _AttemptTiming:
    """An attempt's flips, and how far its light has been checked."""

    number: int
    checked_s: float
    flips_s: list[float] = field(default_factory=list)
    ended: bool = False
    onset_checked: bool = False
    trigger_searched: bool = False
    """Whether its onset trigger has been looked for. `trigger_s` stays None if none was found."""
    trigger_s: float | None = None


class SlipDetector:
    """Finds attempts in which the light slipped by a frame although the flips were on time.

    The edges of the light must be evenly spaced, and the first must follow the trigger with the
    same lag as in earlier attempts. Both are counted in samples, so jitter of the time stamps does
    not matter. Samples and flips may arrive in any order. Each attempt is reported at most once.
    """

    def __init__(self, layout: EegChannels, rig: RigSettings) -> None:
        self._layout, self._frame_s = layout, 1 / rig.display.refresh_hz
        self._column = photodiode_column(layout, rig)
        self._trigger_column = pulse_column(layout)
        self._clock = SampleClock(layout.sampling_hz, layout.column("counter"))
        self._samples_per_frame = layout.sampling_hz * self._frame_s
        self._tolerance = max(0.6 * self._samples_per_frame, 1.5)
        """How many samples an edge may be from its expected place."""
        self._chunks: list[Floats] = []  # rows of time, light, trigger, samples lost before
        self._attempts: list[_AttemptTiming] = []
        self._last_attempt = -1
        self._lags: deque[float] = deque(maxlen=9)
        self._delay_s, self._last_trigger_s = 0.0, -inf  # the EEG's clock less the presenter's
        self.problem: str | None = None
        """A message for the operator if slips cannot be detected at present, or else None."""

    def feed(self, times: Floats, samples: Array) -> list[int]:
        """Take raw EEG, and return the attempts newly found to have slipped."""
        if self._column is None or not len(times):
            return []
        for lost, taken, rows in self._clock.feed(times, samples):
            chunk = np.zeros((len(taken), 4))
            chunk[:, 0], chunk[:, 1], chunk[0, 3] = taken, rows[:, self._column], lost
            if self._trigger_column is not None:
                chunk[:, 2] = rows[:, self._trigger_column]
            self._chunks.append(chunk)
        slipped = self._check_attempts()
        while self._chunks and abs(self._clock.now - self._chunks[0][-1, 0]) > _KEPT_S:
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
                    self._attempts.append(_AttemptTiming(int(number), time))
            if self._attempts and self._attempts[-1].number == number:
                self._attempts[-1].flips_s.append(time)
        return self._check_attempts()

    def _check_attempts(self) -> list[int]:
        if not self._chunks:
            return []
        slipped = []
        for attempt in list(self._attempts):
            if not self._find_trigger(attempt):
                break
            newest_s = self._clock.now - self._delay_s
            last_s = attempt.flips_s[-1] + (_MARGIN_S if attempt.ended else 0)
            finished = attempt.ended and newest_s >= last_s
            until_s = min(newest_s, last_s)
            due_s = max(attempt.checked_s + _STEP_S, attempt.flips_s[0] + 0.4)
            if not finished and until_s < due_s:
                continue
            if self._slipped(attempt, until_s):
                slipped.append(attempt.number)
                finished = True
            attempt.checked_s = until_s
            if finished:
                self._attempts.remove(attempt)
        return slipped

    def _find_trigger(self, attempt: _AttemptTiming) -> bool:
        """Look for the onset trigger, which aligns samples with flips. False if it is too early."""
        onset_s = attempt.flips_s[0]
        if not attempt.trigger_searched and self._clock.now > onset_s + PULSE_SEARCH_S[1]:
            attempt.trigger_searched = True
            times, _, trigger, _ = self._between(
                onset_s + PULSE_SEARCH_S[0], onset_s + PULSE_SEARCH_S[1]
            )
            starts, codes = find_pulses(self._layout, trigger)
            new = times[starts] > self._last_trigger_s
            times = times[starts][new]
            if (pulse := match_pulse(times, codes[new], onset_s, Trigger.STIMULUS_ON)) is not None:
                attempt.trigger_s = self._last_trigger_s = float(times[pulse])
                self._delay_s = attempt.trigger_s - onset_s
        return attempt.trigger_searched

    def _between(self, from_s: float, until_s: float) -> Floats:
        """Time, light, trigger and samples lost, between two times of the EEG's clock."""
        chunks = [rows for rows in self._chunks if rows[-1, 0] >= from_s and rows[0, 0] <= until_s]
        rows = np.concatenate(chunks or [np.empty((0, 4))])
        # Take one slice, so that no sample is left out where the clock was corrected backwards.
        inside = np.flatnonzero((rows[:, 0] >= from_s) & (rows[:, 0] <= until_s))
        return (rows[inside[0] : inside[-1] + 1] if len(inside) else rows[:0]).T

    def _slipped(self, attempt: _AttemptTiming, until_s: float) -> bool:
        from_s = max(attempt.checked_s - _OVERLAP_S, attempt.flips_s[0] - _MARGIN_S)
        first, attempt.onset_checked = not attempt.onset_checked, True
        times, light, _, lost = self._between(from_s + self._delay_s, until_s + self._delay_s)
        flips_s = np.array(attempt.flips_s)
        flips_s = flips_s[(flips_s > from_s - 2 * _MARGIN_S) & (flips_s < until_s + _MARGIN_S)]
        too_short = np.count_nonzero(flips_s >= from_s) < 4 * CYCLE_FRAMES
        if too_short or np.diff(flips_s).max() > 1.5 * self._frame_s or lost.any():
            return False  # dropped frames and lost samples are reported elsewhere
        if len(times) < 4 * CYCLE_FRAMES * self._samples_per_frame:
            self.problem = "No EEG has the times of the flicker, so slips go unnoticed."
            return False
        edges = light_edges(light)[:-1]  # the last may be the stimulus's offset, mid-cycle
        cycles = edges[2:] - edges[:-2]
        expected = CYCLE_FRAMES * self._samples_per_frame
        if len(cycles) < 3 or abs(np.median(cycles) / expected - 1) > 0.1:
            self.problem = (
                "The photodiode does not see its patch, so slips go unnoticed. Tape it over the "
                "square in the top left corner."
            )
            return False
        self.problem = None
        if np.abs(cycles - np.median(cycles)).max() > self._tolerance:
            return True
        return first and self._began_late(attempt, times, edges[0])

    def _began_late(self, attempt: _AttemptTiming, times: Floats, edge: float) -> bool:
        """Whether the lag from the trigger to the first edge differs from the usual one."""
        if attempt.trigger_s is None or times[0] > attempt.trigger_s - _MARGIN_S / 2:
            return False
        lag = float(edge - np.abs(times - attempt.trigger_s).argmin())
        late = len(self._lags) >= 3 and abs(lag - np.median(self._lags)) > self._tolerance
        self._lags.append(lag)
        return bool(late)
