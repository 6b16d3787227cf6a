"""Reads a run's LSL streams into the dashboard's `RunState`."""

from concurrent.futures import ThreadPoolExecutor
from math import inf

from sidelong.hardware.lsl.streams import configure, find_streams
from sidelong.realtime.dashboard.state.run import RunState
from sidelong.realtime.threads import BackgroundThread
from sidelong.realtime.transport.subscriptions import Subscriptions, run_id_of
from sidelong.session.estimates import COLUMNS
from sidelong.session.storage.streams import StreamRole

_MARKER_ROLES = (StreamRole.STATUS, StreamRole.MARKERS, StreamRole.HEARTBEAT)
"""In this order, the watchdog's alarms are read before the presenter's, which repeat them."""
_ROLES = (*_MARKER_ROLES, StreamRole.FLIPS, StreamRole.GAZE, StreamRole.ESTIMATES)
_SETTLE_S = 3.0
_ABANDON_S = 10.0
"""A run that is silent for this long is left, since a computer that lost power ends no stream."""


class RunFollower(BackgroundThread):
    """Follows the run `run_id`. With None, it follows whichever run appears, and then the next.

    Its thread searches for runs. Samples are read in `poll`.
    """

    def __init__(self, run_id: str | None) -> None:
        configure()  # not in the thread, where an error would go unnoticed
        self.run = RunState()
        self._run_id = self._found_id = run_id
        self._streams = Subscriptions(run_id, _ROLES, eeg=True) if run_id else None
        self._described_at = self._heard_at = inf
        self._follows_any = self._searching = run_id is None
        self._closer = ThreadPoolExecutor()
        """Closes the streams of past runs. That takes time, and the windows must not freeze."""
        super().__init__("search")

    def poll(self, now: float) -> None:
        """Read what has arrived into `run`. This never waits."""
        if self._found_id != self._run_id and self._found_id:
            self._follow(self._found_id, now)
        if self._streams and (description := self._streams.description):
            if self.run.info is not description.info:
                self.run = RunState(description.info, description.layout, description.replay)
                self._described_at = self._heard_at = now
            self._pull(self._streams, now)
        if self._follows_any:
            abandoned = now - self._heard_at > _ABANDON_S
            self._searching = self._streams is None or self.run.streams_ended or abandoned

    def close(self) -> None:
        super().close()
        if self._streams:
            self._streams.close()
        self._closer.shutdown()

    def _pull(self, streams: Subscriptions, now: float) -> None:
        run = self.run
        for role in _MARKER_ROLES:
            for marker in streams.markers(role):
                run.handle_marker(marker, now)
                self._heard_at = now
        if run.eeg and (inlet := streams.matching_eeg):
            run.eeg.feed(*inlet.pull(), now)
        # Estimates wait in their inlet until the decoder has said whether they deserve belief.
        settled = now - self._described_at > _SETTLE_S
        informed = settled or run.attention.standing.latest is not None
        for inlet in streams.inlets():
            shape = inlet.spec.name, len(inlet.spec.channels)
            if shape == (StreamRole.FLIPS, 2):
                run.frames.feed(*inlet.pull())
            elif shape == (StreamRole.GAZE, 3):
                run.gaze.feed(*inlet.pull(), now)
            elif shape[0] == StreamRole.ESTIMATES and shape[1] >= len(COLUMNS) and informed:
                run.attention.feed(*inlet.pull(), now)
        if run.eeg and run.replay:  # a replay has no heartbeat
            self._heard_at = max(self._heard_at, run.eeg.arrived)
        # The markers' inlet opens a moment after the run's description is read.
        if settled or streams.inlets(StreamRole.MARKERS):
            run.streams_ended = not streams.inlets(StreamRole.MARKERS)

    def _follow(self, run_id: str, now: float) -> None:
        if self._streams:
            self._closer.submit(self._streams.close)
        self._run_id, self._streams = run_id, Subscriptions(run_id, _ROLES, eeg=True)
        self.run, self._heard_at = RunState(), now

    def _run(self) -> None:
        while not self._closed.wait(0.2):
            if self._searching:
                found = (each for each in find_streams() if each.name == StreamRole.MARKERS)
                others = set(filter(None, map(run_id_of, found))) - {self._run_id}
                if others and self._searching:
                    self._found_id = min(others)
