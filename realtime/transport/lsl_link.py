"""The presenter's link in a live session."""

import threading
import time
from collections import deque
from math import inf, nan
from typing import Self, TypeVar

import numpy as np

from sidelong.hardware.lsl.streams import LslClock, Outlet
from sidelong.realtime.transport.control import Gate
from sidelong.realtime.transport.subscriptions import Announcement, Subscriptions, is_recorded
from sidelong.session.arrays import Floats
from sidelong.session.errors import CrashError, DeviceError
from sidelong.session.estimates import Estimate, EstimateRows
from sidelong.session.markers import Event, Marker
from sidelong.session.storage.streams import Role, own_stream

T = TypeVar("T")

SILENCE_S = 0.9
"""A heartbeat that is missing for this long is a fault."""
_REPORTS = (Event.ALARM, Event.MODEL, Event.USING, Event.DECODED, Event.SCORE)
"""Status streams are not signed, so no command is taken from them."""
_START_TIMEOUT_S = 120.0
_DECODER_TIMEOUT_S = 60.0
_LAST_WORDS_S = 0.5
_LISTEN_EVERY_S = 0.015
_ROUND_S, _AFTER_FLIP_S = 1 / 240, 0.0015
"""The courier's rounds are timed from the last flip, to stay out of the presenter's way."""


class LslLink:
    """Publishes markers, flips and gaze, and hears from the other processes.

    Each LSL call costs about 0.1 ms, so a courier thread makes them, between the flips. Only the
    estimate is fetched on the spot, because the closed loop must have the newest.
    Setting `stop` acts as the operator's STOP. `starts_s` is this run's place in the session.
    """

    def __init__(
        self,
        run_id: str,
        secret: bytes,
        announcement: Announcement,
        stop: threading.Event,
        starts_s: float = 0.0,
    ) -> None:
        self._clock, self._gate, self._stop = LslClock(), Gate(secret), stop
        self._has_eeg, self._starts_s = announcement.eeg is not None, starts_s
        self._rows = EstimateRows(announcement.info.design)
        self._markers = Outlet(announcement.marker_stream(run_id))
        self._flips = Outlet(own_stream(Role.FLIPS, run_id))
        self._gaze = Outlet(own_stream(Role.GAZE, run_id))
        roles = (Role.HEARTBEAT, Role.STATUS, Role.ESTIMATES, Role.CONTROL)
        self._streams = Subscriptions(run_id, roles)
        self._beats = {event: Marker(-inf, event) for event in (Event.RECORDING, Event.HEALTH)}
        self._inbox: deque[Marker] = deque()
        self._new_markers: deque[Marker] = deque()
        self._new_flips: deque[tuple[float, int, int]] = deque()
        self._new_gaze: deque[Floats] = deque()
        self._estimate: Estimate | None = None
        self._first_sample, self._stopped = nan, False
        self._flipped, self._listened, self._closing = 0.0, -inf, False
        self._courier = threading.Thread(target=self._do_rounds, name="courier", daemon=True)
        self._courier.start()

    def wait_for_listeners(self, despite_stop_s: float = 0.0) -> None:
        """Return once nothing that is published can be lost. A decoder may be done without."""
        began, outlets = time.monotonic(), (self._markers, self._flips, self._gaze)
        while not self._stop.is_set() or time.monotonic() - began < despite_stop_s:
            time.sleep(0.02)
            self.estimate()
            waited_s = time.monotonic() - began
            heard = is_recorded(outlets, self._beats.values()) and self._beats[Event.HEALTH].fields
            if heard and (self._estimate or not self._has_eeg or waited_s > _DECODER_TIMEOUT_S):
                return
            if waited_s > _START_TIMEOUT_S:
                raise DeviceError(
                    "The recorder could not subscribe to this computer's own LSL streams. A "
                    "firewall must pass UDP port 16571 and TCP and UDP ports 16572–16604, and "
                    "other LSL programs must leave half of those free."
                )

    def marker(self, marker: Marker) -> None:
        self._new_markers.append(marker)

    def flip(self, time: float, attempt: int, frame: int) -> None:
        self._new_flips.append((time, attempt, frame))
        self._flipped = time
        if frame < 0:
            self.estimate()  # so that no backlog awaits the next stimulus

    def gaze(self, samples: Floats) -> None:
        if len(samples):
            self._new_gaze.append(samples)

    def estimates(self) -> list[Estimate]:
        """All that have come since the last call of this or of `estimate`."""
        pulled = (inlet.pull() for inlet in self._streams.inlets(Role.ESTIMATES))
        rows = (pair for times, values in pulled for pair in zip(times, values, strict=True))
        return [self._rows.estimate(float(time), row) for time, row in rows]

    def records(self, outlet: Outlet) -> bool:
        """Whether the recorder has subscribed to a further stream of this run."""
        return is_recorded([outlet], self._beats.values())

    def estimate(self) -> Estimate | None:
        for inlet in self._streams.inlets(Role.ESTIMATES):
            if newest := inlet.newest():
                self._estimate = self._rows.estimate(*newest)
        return self._estimate

    def inbox(self) -> list[Marker]:
        if self._stop.is_set() and not self._stopped:
            self._stopped = True
            self._inbox.append(Marker(self._clock.now(), Event.STOP))
        return _taken(self._inbox)

    def fault(self) -> str | None:
        if not self._courier.is_alive():
            raise CrashError("The presenter can no longer publish its markers.")
        for event, silence in (
            (Event.RECORDING, "Nothing is recording. Waiting for the recorder."),
            (Event.HEALTH, "Nothing is watching the EEG. Waiting for the watchdog."),
        ):
            if self._listened - self._beats[event].time > SILENCE_S:
                return silence
            if fault := self._beats[event].fields.get("fault"):
                return str(fault)
        return None

    def onset(self, time: float) -> float:
        return self._starts_s + time - self._first_sample

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        # A stream's end discards what its listeners have not read, so let the recorder catch up.
        until = self._clock.now() + _LAST_WORDS_S
        while -inf < self._beats[Event.RECORDING].time < until > self._clock.now() - 2:
            self._clock.sleep(0.02)
        self._closing = True
        self._courier.join()
        self._send()
        self._streams.close()
        for outlet in (self._markers, self._flips, self._gaze):
            outlet.close()

    def _do_rounds(self) -> None:
        while not self._closing:
            self._send()
            if (now := self._clock.now()) - self._listened >= _LISTEN_EVERY_S:
                self._listen()
                self._listened = now
            time.sleep((self._flipped + _AFTER_FLIP_S - self._clock.now()) % _ROUND_S)

    def _send(self) -> None:
        for marker in _taken(self._new_markers):
            self._markers.send(marker)
        if flips := _taken(self._new_flips):
            self._flips.push([flip[0] for flip in flips], [flip[1:] for flip in flips])
        if parts := _taken(self._new_gaze):
            gaze = np.concatenate(parts)
            self._gaze.push(gaze[:, 0], gaze[:, 1:])

    def _listen(self) -> None:
        self._pull_beats()
        self._inbox += (m for m in self._streams.markers(Role.STATUS) if m.event in _REPORTS)
        self._inbox += filter(None, map(self._gate.admit, self._streams.markers(Role.CONTROL)))

    def _pull_beats(self) -> None:
        for report in self._streams.markers(Role.HEARTBEAT):
            if report.event in self._beats:
                self._beats[Event(report.event)] = report
                if report.fields.get("checked_until") is not None:
                    self._inbox.append(report)  # after its fault has come into force
                first = report.fields.get("first_sample")
                if first is not None and not first >= self._first_sample:
                    self._first_sample = first


def _taken(queue: deque[T]) -> list[T]:
    """Empty a queue that another thread may be adding to."""
    return [queue.popleft() for _ in range(len(queue))]
