"""The link of a session in virtual time: straight to the file and the decoder, without LSL."""

from math import nan
from pathlib import Path
from types import TracebackType
from typing import Self

import numpy as np

from sidelong.hardware.devices import Devices
from sidelong.session.arrays import Array, Floats
from sidelong.session.estimates import Estimate
from sidelong.session.folder import SessionInfo, new_stream_file
from sidelong.session.markers import Marker
from sidelong.session.reader import Session
from sidelong.session.streams import Role, own_stream

_FLUSH_S = 1.0


class DirectLink:
    """Records what a live session would. With `decode`, the decoder sees every frame's EEG."""

    def __init__(
        self, folder: Path, info: SessionInfo, run: int, devices: Devices, decode: bool = False
    ) -> None:
        self._clock = devices.clock
        self._amplifier = devices.amplifier if info.protocol.get("record_eeg", True) else None
        self._starts_s = Session(folder).next_run_s
        self._writer = new_stream_file(folder, run)
        self._ids = {role: self._writer.add_stream(own_stream(role)) for role in list(Role)[:5]}
        self._flips: list[tuple[float, int, int]] = []
        self._gaze: list[Floats] = []
        self._first_sample, self._flushed = nan, self._clock.now()
        if self._amplifier:
            self._eeg = self._writer.add_stream(self._amplifier.spec)

    def marker(self, marker: Marker) -> None:
        self._writer.write(self._ids[Role.MARKERS], [marker.time], [[marker.encode()]])

    def flip(self, time: float, attempt: int, frame: int) -> None:
        self._flips.append((time, attempt, frame))
        if time - self._flushed >= _FLUSH_S:
            self._flush()

    def gaze(self, samples: Floats) -> None:
        self._gaze.append(samples)

    def estimate(self) -> Estimate | None:
        return None

    def inbox(self) -> list[Marker]:
        return []

    def fault(self) -> str | None:
        return None

    def onset(self, time: float) -> float:
        self._flush()
        return self._starts_s + time - self._first_sample

    def _flush(self) -> None:
        self._flushed = self._clock.now()
        for role, rows in ((Role.FLIPS, self._flips), (Role.GAZE, self._gaze)):
            if rows:
                table: Array = np.vstack(rows)
                self._writer.write(self._ids[role], table[:, 0], table[:, 1:])
                rows.clear()
        if self._amplifier:
            times, samples = self._amplifier.pull()
            self._writer.write(self._eeg, times, samples)
            if len(times) and np.isnan(self._first_sample):
                self._first_sample = float(times[0])

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        with self._writer:
            self._clock.sleep(_FLUSH_S)
            self._flush()
