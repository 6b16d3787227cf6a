"""A queue for the lab's EEG and markers, which releases them in the order of their time stamps."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sidelong.session.arrays import Array, Floats
from sidelong.session.lab_markers.reader import MAX_MARKER_CHARS
from sidelong.session.messages import marker_text

MAX_SPEED = 20.0
"""EEG that has piled up is released at this multiple of real time."""
_CHUNK_S = 0.5
_AHEAD_S = 1.0
"""A marker may be released this far ahead of the EEG, because amplifiers delay the EEG."""
_EEG_WAIT_S = 2.0
"""A marker that is further ahead waits this long for EEG, and is then released without it."""
_MAX_MARKERS_AT_ONCE, _MAX_MARKERS_HELD = 500, 500_000


class EegChunk(NamedTuple):
    """Time stamps, and values of shape (samples, channels)."""

    times: Floats
    values: Array


class LabMarker(NamedTuple):
    """A marker from the lab's script. A `text` of None means that its stream has ended."""

    time: float
    text: str | None


class Backlog:
    """Holds EEG and markers until they are due.

    It is normally empty. It fills while a run starts, or if a recording is played too fast.
    """

    def __init__(self, sampling_hz: float) -> None:
        self.last_eeg_at = -math.inf
        """When EEG was last released, on the same clock as `now`."""
        self.dropped = 0
        """The number of markers that were dropped because the queue was full or they had no time.
        """
        self._rate_hz, self._chunk_size = sampling_hz, max(1, round(_CHUNK_S * sampling_hz))
        self._eeg: deque[EegChunk] = deque()
        self._markers: deque[tuple[float, LabMarker]] = deque()
        self._eeg_until = self._last_marker = self._free_at = -math.inf
        self._level = ""

    def __bool__(self) -> bool:
        return bool(self._eeg or self._markers)

    @property
    def has_eeg(self) -> bool:
        return bool(self._eeg)

    def add_eeg(self, times: Floats, values: Array) -> None:
        for at in range(0, len(times), self._chunk_size):
            rows = slice(at, at + self._chunk_size)
            self._eeg.append(EegChunk(times[rows], values[rows]))

    def add_markers(self, now: float, times: Floats, values: Array, regular: bool) -> None:
        """Add markers. In a stream with a `regular` rate, each change to a new code is a marker.

        Codes that mean "nothing", such as 0, are left out.
        """
        for time, row in zip(times.tolist(), values, strict=True):
            text = marker_text(row)[: MAX_MARKER_CHARS + 1]
            if regular:
                unchanged, self._level = text == self._level, text
                if unchanged or set(text.split("\t")) <= {"", "0", "-1", "nan"}:
                    continue
            if len(self._markers) >= _MAX_MARKERS_HELD or not math.isfinite(time):
                self.dropped += 1
            else:
                self._last_marker = time
                self._markers.append((now, LabMarker(time, text)))

    def end_markers(self, now: float) -> None:
        """Record that the marker stream has ended."""
        self._level = ""
        self._markers.append((now, LabMarker(self._last_marker, None)))

    def due(self, now: float) -> Iterator[EegChunk | LabMarker]:
        """Yield what may be released now. A marker precedes the EEG that was sampled after it."""
        self._free_at = max(self._free_at, now - 2 * _CHUNK_S / MAX_SPEED)
        room = _MAX_MARKERS_AT_ONCE  # a flood of markers must not hold up the EEG
        while True:
            if room and self._markers and self._is_due(now, *self._markers[0]):
                room -= 1
                yield self._markers.popleft()[1]
            elif self._eeg and self._free_at <= now:
                samples, self.last_eeg_at = self._eeg.popleft(), now
                self._free_at += len(samples.times) / self._rate_hz / MAX_SPEED
                self._eeg_until = float(np.nan_to_num(samples.times[-1], nan=self._eeg_until))
                yield samples
            else:
                return

    def _is_due(self, now: float, arrived_at: float, marker: LabMarker) -> bool:
        waited = not self._eeg and now - arrived_at > _EEG_WAIT_S
        next_until = self._eeg[0].times[-1] if self._eeg else -math.inf
        return marker.time <= max(self._eeg_until + _AHEAD_S, next_until) or waited
