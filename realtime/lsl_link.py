"""The presenter's link in a live session."""

import threading
import time
from math import inf, nan
from typing import Self

from sidelong.hardware.lsl import LslClock, Outlet
from sidelong.realtime.control import Gate
from sidelong.realtime.subscriptions import Announcement, Subscriptions, recorded
from sidelong.session.arrays import Floats
from sidelong.session.errors import DeviceError
from sidelong.session.estimates import Estimate
from sidelong.session.markers import Event, Marker
from sidelong.session.streams import Role, own_stream

SILENCE_S = 0.9
"""A heartbeat that is missing for this long is a fault."""
_REPORTS = (Event.ALARM, Event.MODEL, Event.USING, Event.SCORE)
"""Status streams are not signed, so no command is taken from them."""
_START_TIMEOUT_S = 120.0
_DECODER_TIMEOUT_S = 60.0
_LAST_WORDS_S = 0.5


class LslLink:
    """Publishes markers, flips and gaze, and hears from the other processes.

    Setting `stop` acts as the operator's STOP. `starts_s` is this run's place in the session.
    """

    def __init__(
        self,
        token: str,
        secret: bytes,
        announcement: Announcement,
        stop: threading.Event,
        starts_s: float = 0.0,
    ) -> None:
        self._clock, self._gate, self._stop = LslClock(), Gate(secret), stop
        self._has_eeg, self._starts_s = announcement.eeg is not None, starts_s
        self._markers = Outlet(announcement.marker_stream(token))
        self._flips = Outlet(own_stream(Role.FLIPS, token))
        self._gaze = Outlet(own_stream(Role.GAZE, token))
        roles = (Role.HEARTBEAT, Role.STATUS, Role.ESTIMATES, Role.CONTROL)
        self._streams = Subscriptions(token, roles)
        self._beats = {event: Marker(-inf, event) for event in (Event.RECORDING, Event.HEALTH)}
        self._inbox: list[Marker] = []
        self._estimate: tuple[float, Floats] | None = None
        self._first_sample, self._stopped = nan, False

    def wait_for_listeners(self) -> None:
        """Return once nothing that is published can be lost. A decoder may be done without."""
        began, outlets = time.monotonic(), (self._markers, self._flips, self._gaze)
        while not self._stop.wait(0.02):
            self._listen()
            waited_s = time.monotonic() - began
            heard = recorded(outlets, self._beats.values()) and self._beats[Event.HEALTH].fields
            if heard and (self._estimate or not self._has_eeg or waited_s > _DECODER_TIMEOUT_S):
                return
            if waited_s > _START_TIMEOUT_S:
                raise DeviceError(
                    "The recorder could not subscribe to this computer's own LSL streams. A "
                    "firewall must pass UDP port 16571 and TCP and UDP ports 16572–16604, and "
                    "other LSL programs must leave half of those free."
                )

    def marker(self, marker: Marker) -> None:
        self._markers.send(marker)

    def flip(self, time: float, attempt: int, frame: int) -> None:
        self._flips.push([time], [(attempt, frame)])

    def gaze(self, samples: Floats) -> None:
        if len(samples):
            self._gaze.push(samples[:, 0], samples[:, 1:])

    def estimate(self) -> Estimate | None:
        self._pull_estimates()
        return Estimate.from_row(*self._estimate) if self._estimate else None

    def inbox(self) -> list[Marker]:
        self._listen()
        if self._stop.is_set() and not self._stopped:
            self._stopped = True
            self._inbox.append(Marker(self._clock.now(), Event.STOP))
        inbox, self._inbox = self._inbox, []
        return inbox

    def fault(self) -> str | None:
        self._pull_beats()
        now = self._clock.now()
        for event, silence in (
            (Event.RECORDING, "Nothing is recording. Waiting for the recorder."),
            (Event.HEALTH, "Nothing is watching the EEG. Waiting for the watchdog."),
        ):
            if now - self._beats[event].time > SILENCE_S:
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
            self._pull_beats()
        self._streams.close()
        for outlet in (self._markers, self._flips, self._gaze):
            outlet.close()

    def _listen(self) -> None:
        self._pull_beats()
        self._pull_estimates()
        self._inbox += (m for m in self._streams.markers(Role.STATUS) if m.event in _REPORTS)
        self._inbox += filter(None, map(self._gate.admit, self._streams.markers(Role.CONTROL)))

    def _pull_estimates(self) -> None:
        for inlet in self._streams.inlets(Role.ESTIMATES):
            times, rows = inlet.pull()
            if len(times):
                self._estimate = float(times[-1]), rows[-1]

    def _pull_beats(self) -> None:
        for report in self._streams.markers(Role.HEARTBEAT):
            if report.event in self._beats:
                self._beats[Event(report.event)] = report
                first = report.fields.get("first_sample")
                if first is not None and not first >= self._first_sample:
                    self._first_sample = first
