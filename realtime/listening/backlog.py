"""The EEG and markers that have come, given out in the order of their stamps."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sidelong.session.arrays import Array, Floats
from sidelong.session.lab_markers.reader import LONGEST_MARKER, marker_text

FASTEST = 20.0
"""Times real time: the speed at which EEG that has piled up is passed on."""
_STEP_S = 0.5
_AHEAD_S = 1.0
"""A marker may be this far ahead of the EEG, which an amplifier delays."""
_PATIENCE_S = 2.0
"""How long one that is further ahead waits for EEG that is not coming."""
_MOST_AT_ONCE, _MOST_HELD = 500, 500_000


class Samples(NamedTuple):
    """Stamps, and (samples, channels)."""

    times: Floats
    values: Array


class Said(NamedTuple):
    """A marker, or with a `text` of None, the end of its stream."""

    time: float
    text: str | None


class Backlog:
    """It is empty in real time. It fills while a run starts, or if a recording is played fast."""

    def __init__(self, sampling_hz: float) -> None:
        self.eeg_came = -math.inf
        """When EEG was last given out, on the clock of `now`."""
        self.dropped = 0
        """Markers that there was no room for."""
        self._rate, self._step = sampling_hz, max(1, round(_STEP_S * sampling_hz))
        self._eeg: deque[Samples] = deque()
        self._markers: deque[tuple[float, Said]] = deque()
        self._reached = self._last_marker = self._free_at = -math.inf
        self._level = ""

    def __bool__(self) -> bool:
        return bool(self._eeg or self._markers)

    @property
    def has_eeg(self) -> bool:
        return bool(self._eeg)

    def add_eeg(self, times: Floats, values: Array) -> None:
        for at in range(0, len(times), self._step):
            self._eeg.append(Samples(times[at : at + self._step], values[at : at + self._step]))

    def add_markers(self, now: float, times: Floats, values: Array, regular: bool) -> None:
        """In a stream with a regular rate, a marker is a change to anything but rest."""
        for time, row in zip(times.tolist(), values, strict=True):
            text = marker_text(row)[: LONGEST_MARKER + 1]
            if regular:
                held, self._level = text == self._level, text
                if held or set(text.split("\t")) <= {"", "0", "-1", "nan"}:
                    continue
            if len(self._markers) >= _MOST_HELD or not math.isfinite(time):
                self.dropped += 1
            else:
                self._last_marker = time
                self._markers.append((now, Said(time, text)))

    def end_markers(self, now: float) -> None:
        """Their stream has ended."""
        self._level = ""
        self._markers.append((now, Said(self._last_marker, None)))

    def due(self, now: float) -> Iterator[Samples | Said]:
        """What may go on now. A marker comes before the EEG that was sampled after it."""
        self._free_at = max(self._free_at, now - 2 * _STEP_S / FASTEST)
        room = _MOST_AT_ONCE  # a flood of markers must not hold up the EEG
        while True:
            if room and self._markers and self._is_due(now, *self._markers[0]):
                room -= 1
                yield self._markers.popleft()[1]
            elif self._eeg and self._free_at <= now:
                samples, self.eeg_came = self._eeg.popleft(), now
                self._free_at += len(samples.times) / self._rate / FASTEST
                self._reached = float(np.nan_to_num(samples.times[-1], nan=self._reached))
                yield samples
            else:
                return

    def _is_due(self, now: float, came: float, marker: Said) -> bool:
        waited = not self._eeg and now - came > _PATIENCE_S
        next_until = self._eeg[0].times[-1] if self._eeg else -math.inf
        return marker.time <= max(self._reached + _AHEAD_S, next_until) or waited
