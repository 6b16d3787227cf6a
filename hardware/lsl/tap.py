"""Reading another program's LSL stream to its very last sample."""

import threading
import time
from collections import deque
from contextlib import suppress

from sidelong.hardware.lsl.streams import Found, Inlet
from sidelong.session.arrays import Array, Floats
from sidelong.session.errors import SidelongError

_WAIT_S = 0.05
_LAST_SAMPLES_S = 0.3
"""liblsl takes a second to move an inlet to a restarted stream, so this must be shorter."""
_OFFSET_EVERY_S = 2.0
_MOST_VALUES = 50_000_000
"""Held for the reader. Beyond this they wait in liblsl, which in the end drops the oldest."""


class Tap:
    """A subscription with a thread that keeps what comes, and sets `arrived` when something does.

    An inlet without recovery discards its unread samples when the stream ends, and a script may
    exit right after its last marker. One with recovery keeps them, but never says that the stream
    has ended. So there is one of each. liblsl cannot recover a stream without a source id: there,
    reading at once has to do.
    """

    def __init__(self, found: Found, arrived: threading.Event) -> None:
        self._inlet = Inlet(found, recover=bool(found.source_id))
        self.found, self.spec, self.xml = found, self._inlet.spec, self._inlet.xml
        self._arrived, self._closed = arrived, threading.Event()
        self._chunks: deque[tuple[Floats, Array]] = deque()
        self._kept = self._taken = 0
        self._thread = threading.Thread(target=self._read, name="tap", daemon=True)
        self._thread.start()

    @property
    def open(self) -> bool:
        """False once the stream has ended and `take` has all its samples."""
        return self._thread.is_alive()

    @property
    def has_samples(self) -> bool:
        return bool(self._chunks)

    def take(self) -> list[tuple[Floats, Array]]:
        """Stamps on this computer's clock, and (samples, channels), since the last call."""
        chunks = [self._chunks.popleft() for _ in range(len(self._chunks))]
        self._taken += sum(values.size for _, values in chunks)
        return chunks

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def _read(self) -> None:
        watched = None
        with suppress(SidelongError):  # it has ended already
            watched = Inlet(self.found) if self.found.source_id else self._inlet
        measured = time.monotonic()
        while watched and not watched.lost and not self._closed.is_set():
            self._keep()
            if watched is not self._inlet:
                watched.pull_raw()
            if time.monotonic() - measured > _OFFSET_EVERY_S:
                self._inlet.measure_offset()
                measured = time.monotonic()
        until = time.monotonic() + _LAST_SAMPLES_S
        while time.monotonic() < until and not (self._inlet.lost or self._closed.is_set()):
            self._keep()
        self._keep(wait_s=0.0)
        self._inlet.close()

    def _keep(self, wait_s: float = _WAIT_S) -> None:
        if self._kept - self._taken > _MOST_VALUES:
            time.sleep(wait_s)
            return
        times, values = self._inlet.pull(wait_s)
        if len(times):
            self._kept += values.size
            self._chunks.append((times, values))
            self._arrived.set()
