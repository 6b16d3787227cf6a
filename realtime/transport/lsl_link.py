"""The presenter's `Link` in a live session, over LSL."""

import threading
import time
from collections import deque
from collections.abc import Callable
from math import inf, nan
from typing import TypeVar

import numpy as np

from sidelong.hardware.lsl.streams import LslClock, Outlet
from sidelong.realtime.threads import BackgroundThread
from sidelong.realtime.transport.control import CommandVerifier
from sidelong.realtime.transport.subscriptions import RunDescription, Subscriptions, is_recorded
from sidelong.session.arrays import Floats
from sidelong.session.errors import CrashError, DeviceError
from sidelong.session.estimates import Estimate, EstimateRows
from sidelong.session.messages import Event, Marker
from sidelong.session.storage.streams import StreamRole, sidelong_stream

T = TypeVar("T")

_HEARTBEAT_TIMEOUT_S = 0.9
"""A heartbeat that is missing for this long is a fault."""
_REPORTS = (Event.ALARM, Event.MODEL, Event.USING, Event.DECODED, Event.SCORE)
"""The events that are taken from status streams. Those are not signed, so none is a command."""
_START_TIMEOUT_S = 120.0
_DECODER_TIMEOUT_S = 60.0
_CATCH_UP_S = 0.5
_RECEIVE_EVERY_S = 0.015
_SEND_EVERY_S, _AFTER_FLIP_S = 1 / 240, 0.0015
"""Sending is timed from the last flip, so that it does not delay the presenter's next frame."""


class LslLink(BackgroundThread):
    """Publishes markers, flips and gaze, and receives from the other processes.

    Each LSL call costs about 0.1 ms, so a sender thread makes them between the flips. Only the
    estimate is fetched by the caller, because the closed loop needs the newest. Setting `stop` acts
    as the operator's Stop. `starts_s` is the time in the session at which this run starts.
    """

    def __init__(
        self,
        run_id: str,
        secret: bytes,
        description: RunDescription,
        stop: threading.Event,
        starts_s: float = 0.0,
    ) -> None:
        self._clock, self._verifier, self._stop = LslClock(), CommandVerifier(secret), stop
        self._has_eeg, self._starts_s = description.eeg is not None, starts_s
        self._rows = EstimateRows(description.info.design)
        self._markers = Outlet(description.marker_stream(run_id))
        self._flips = Outlet(sidelong_stream(StreamRole.FLIPS, run_id))
        self._gaze = Outlet(sidelong_stream(StreamRole.GAZE, run_id))
        roles = (StreamRole.HEARTBEAT, StreamRole.STATUS, StreamRole.ESTIMATES, StreamRole.CONTROL)
        self._streams = Subscriptions(run_id, roles)
        self._heartbeats = {event: Marker(-inf, event) for event in (Event.RECORDING, Event.HEALTH)}
        self._inbox: deque[Marker] = deque()
        self._new_markers: deque[Marker] = deque()
        self._new_flips: deque[tuple[float, int, int]] = deque()
        self._new_gaze: deque[Floats] = deque()
        self._estimate: Estimate | None = None
        self._first_sample, self._stopped = nan, False
        self._flipped_at, self._received_at = 0.0, -inf
        super().__init__("sender")

    def wait_for_subscribers(
        self, despite_stop_s: float = 0.0, *, is_compiling: Callable[[], bool] = lambda: False
    ) -> None:
        """Wait until the recorder and the watchdog have subscribed, so that nothing is lost.

        The decoder is waited for too, but only for a minute since it was last compiling. If `stop`
        is set, the wait ends once it has lasted `despite_stop_s`.
        """
        began, recorded_s, compiling_s = time.monotonic(), 0.0, 0.0
        while not self._stop.is_set() or time.monotonic() - began < despite_stop_s:
            time.sleep(0.02)
            self.estimate()
            waited_s = time.monotonic() - began
            if is_compiling():
                compiling_s = waited_s
            recorded = self.is_recording(self._markers, self._flips, self._gaze)
            if recorded and self._heartbeats[Event.HEALTH].time > -inf:
                overdue = waited_s - compiling_s > _DECODER_TIMEOUT_S
                if self._estimate or overdue or not self._has_eeg:
                    return
                recorded_s = waited_s
            elif waited_s - recorded_s > _START_TIMEOUT_S:
                raise DeviceError(
                    "The recorder could not subscribe to this computer's own LSL streams. A "
                    "firewall must pass UDP port 16571 and TCP and UDP ports 16572–16604, and "
                    "other LSL programs must leave half of those free."
                )

    def marker(self, marker: Marker) -> None:
        self._new_markers.append(marker)

    def flip(self, time: float, attempt: int, frame: int) -> None:
        self._new_flips.append((time, attempt, frame))
        self._flipped_at = time
        if frame < 0:
            self.estimate()  # empty the inlet, so that nothing has piled up by the next stimulus

    def gaze(self, samples: Floats) -> None:
        if len(samples):
            self._new_gaze.append(samples)

    def estimates(self) -> list[Estimate]:
        """Return every estimate that has arrived since the last call of this or of `estimate`."""
        pulled = (inlet.pull() for inlet in self._streams.inlets(StreamRole.ESTIMATES))
        rows = (pair for times, values in pulled for pair in zip(times, values, strict=True))
        return [self._rows.estimate(float(time), row) for time, row in rows]

    def is_recording(self, *outlets: Outlet) -> bool:
        """Whether the recorder has subscribed to these outlets."""
        return is_recorded(outlets, self._heartbeats.values())

    def estimate(self) -> Estimate | None:
        for inlet in self._streams.inlets(StreamRole.ESTIMATES):
            if newest := inlet.newest():
                self._estimate = self._rows.estimate(*newest)
        return self._estimate

    def inbox(self) -> list[Marker]:
        if self._stop.is_set() and not self._stopped:
            self._stopped = True
            self._inbox.append(Marker(self._clock.now(), Event.STOP))
        return _drain(self._inbox)

    def fault(self) -> str | None:
        if not self.alive:
            raise CrashError("The presenter can no longer publish its markers.")
        for event, message in (
            (Event.RECORDING, "Nothing is recording. Waiting for the recorder."),
            (Event.HEALTH, "Nothing is watching the EEG. Waiting for the watchdog."),
        ):
            if self._received_at - self._heartbeats[event].time > _HEARTBEAT_TIMEOUT_S:
                return message
            if fault := self._heartbeats[event].fields.get("fault"):
                return str(fault)
        return None

    def onset(self, time: float) -> float:
        return self._starts_s + time - self._first_sample

    def close(self) -> None:
        # Closing a stream discards what its subscribers have not read, so wait for a heartbeat that
        # the recorder sent after `until`. Give up 2 s later, or at once if it never sent one.
        until = self._clock.now() + _CATCH_UP_S
        heartbeats = self._heartbeats
        while -inf < heartbeats[Event.RECORDING].time < until and self._clock.now() < until + 2:
            self._clock.sleep(0.02)
        super().close()
        self._send()
        self._streams.close()
        for outlet in (self._markers, self._flips, self._gaze):
            outlet.close()

    def _run(self) -> None:
        while not self._closed.is_set():
            self._send()
            if (now := self._clock.now()) - self._received_at >= _RECEIVE_EVERY_S:
                self._receive()
                self._received_at = now
            time.sleep((self._flipped_at + _AFTER_FLIP_S - self._clock.now()) % _SEND_EVERY_S)

    def _send(self) -> None:
        for marker in _drain(self._new_markers):
            self._markers.send(marker)
        if flips := _drain(self._new_flips):
            self._flips.push([flip[0] for flip in flips], [flip[1:] for flip in flips])
        if parts := _drain(self._new_gaze):
            gaze = np.concatenate(parts)
            self._gaze.push(gaze[:, 0], gaze[:, 1:])

    def _receive(self) -> None:
        self._pull_heartbeats()
        self._inbox += (m for m in self._streams.markers(StreamRole.STATUS) if m.event in _REPORTS)
        signed = self._streams.markers(StreamRole.CONTROL)
        self._inbox += filter(None, map(self._verifier.verify, signed))

    def _pull_heartbeats(self) -> None:
        for report in self._streams.markers(StreamRole.HEARTBEAT):
            if report.event in self._heartbeats:
                self._heartbeats[Event(report.event)] = report
                if report.fields.get("checked_until") is not None:
                    self._inbox.append(report)  # after storing it, so that `fault` is current
                first = report.fields.get("first_sample")
                if first is not None and not first >= self._first_sample:
                    self._first_sample = first


def _drain(queue: deque[T]) -> list[T]:
    """Empty a queue that another thread may be adding to."""
    return [queue.popleft() for _ in range(len(queue))]
