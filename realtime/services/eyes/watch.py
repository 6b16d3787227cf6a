"""Runs the `EyeMonitor` beside the watchdog."""

from collections import deque
from collections.abc import Collection, Sequence

from sidelong.realtime.services.eyes.monitor import EyeMonitor
from sidelong.realtime.threads import BackgroundThread
from sidelong.session.arrays import Array, Floats
from sidelong.session.messages import Marker

Chunks = Sequence[tuple[Floats, Array]]
_POLL_EVERY_S = 0.1
_MOST_WAITING = 1000


class EyeWatch(BackgroundThread):
    """A thread of its own, so that a slow or failed test cannot stop the watchdog's heartbeat."""

    def __init__(self, monitor: EyeMonitor) -> None:
        self.monitor = monitor
        self._waiting: deque[tuple[Sequence[Marker], Chunks, Chunks, Collection[str]]]
        self._waiting = deque(maxlen=_MOST_WAITING)
        super().__init__("eyes")

    def put(
        self, markers: Sequence[Marker], gaze: Chunks, eeg: Chunks, bad: Collection[str]
    ) -> None:
        """Hand over what has arrived, and the channels that are marked bad. This never waits."""
        self._waiting.append((markers, gaze, eeg, tuple(bad)))

    def _run(self) -> None:
        while not self._closed.wait(_POLL_EVERY_S):
            while self._waiting:
                markers, gaze, eeg, bad = self._waiting.popleft()
                for times, rows in gaze:
                    if len(times):
                        self.monitor.samples.feed_gaze(times, rows)
                for times, samples in eeg:
                    if len(times):
                        self.monitor.samples.feed_eeg(times, samples, bad)
                for marker in markers:
                    self.monitor.handle_marker(marker)
