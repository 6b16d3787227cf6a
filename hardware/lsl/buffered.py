"""An inlet for another program's stream, which may end at any moment."""

import threading
import time
from collections import deque
from contextlib import suppress

from sidelong.hardware.lsl.streams import FoundStream, Inlet
from sidelong.session.arrays import Array, Floats
from sidelong.session.errors import SidelongError

_WAIT_S = 0.05
_LAST_SAMPLES_S = 0.3
"""How long to go on reading after a stream has ended. It must be less than the second that liblsl
takes to move an inlet to a restarted stream.
"""
_OFFSET_EVERY_S = 2.0
_MAX_BUFFERED_VALUES = 50_000_000
"""Beyond this many unread values, samples wait in liblsl, which eventually drops the oldest."""


class BufferedInlet:
    """Reads another program's stream on a thread, up to its very last sample.

    It sets the event `arrived` whenever samples come.

    An inlet without recovery discards its unread samples when the stream ends, and a lab's script
    may exit right after its last marker. An inlet with recovery keeps them, but never reports that
    the stream has ended. So this class opens one of each. liblsl cannot recover a stream without a
    source id; such a stream has a single inlet, which is read without delay.
    """

    def __init__(self, found: FoundStream, arrived: threading.Event) -> None:
        self._inlet = Inlet(found, recover=bool(found.source_id))
        self.found, self.spec, self.xml = found, self._inlet.spec, self._inlet.xml
        self._arrived, self._closed = arrived, threading.Event()
        self._chunks: deque[tuple[Floats, Array]] = deque()
        self._n_buffered = self._n_taken = 0
        self._thread = threading.Thread(target=self._read, name="inlet", daemon=True)
        self._thread.start()

    @property
    def open(self) -> bool:
        """False once the stream has ended and all of its samples are ready for `take`."""
        return self._thread.is_alive()

    @property
    def has_samples(self) -> bool:
        return bool(self._chunks)

    def take(self) -> list[tuple[Floats, Array]]:
        """Return the new chunks: stamps on this computer's clock, and (samples, channels)."""
        chunks = [self._chunks.popleft() for _ in range(len(self._chunks))]
        self._n_taken += sum(values.size for _, values in chunks)
        return chunks

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def _read(self) -> None:
        end_detector = None
        with suppress(SidelongError):  # the stream has ended already
            end_detector = Inlet(self.found) if self.found.source_id else self._inlet
        measured = time.monotonic()
        while end_detector and not end_detector.lost and not self._closed.is_set():
            self._buffer()
            if end_detector is not self._inlet:
                end_detector.pull_raw()
            if time.monotonic() - measured > _OFFSET_EVERY_S:
                self._inlet.measure_offset()
                measured = time.monotonic()
        until = time.monotonic() + _LAST_SAMPLES_S
        while time.monotonic() < until and not (self._inlet.lost or self._closed.is_set()):
            self._buffer()
        self._buffer(wait_s=0.0)
        self._inlet.close()

    def _buffer(self, wait_s: float = _WAIT_S) -> None:
        if self._n_buffered - self._n_taken > _MAX_BUFFERED_VALUES:
            time.sleep(wait_s)
            return
        times, values = self._inlet.pull(wait_s)
        if len(times):
            self._n_buffered += values.size
            self._chunks.append((times, values))
            self._arrived.set()
