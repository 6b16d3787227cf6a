"""The watchdog: it raises the alarms, and tells the presenter whether a trial may run."""

import threading
from collections import deque
from collections.abc import Iterable, Mapping
from math import inf
from typing import Self

import numpy as np

from sidelong.hardware.display.photodiode import SlipDetector
from sidelong.hardware.eeg.quality import channel_problems
from sidelong.hardware.lsl.streams import LslClock, Outlet
from sidelong.realtime.transport.subscriptions import Announcement, Subscriptions, is_recorded
from sidelong.session import messages
from sidelong.session.arrays import Array, Floats
from sidelong.session.config.rig import RigSettings
from sidelong.session.markers import Event, Marker
from sidelong.session.storage.channels import EegLayout
from sidelong.session.storage.sample_clock import SampleClock
from sidelong.session.storage.streams import Role, own_stream

_BEAT_S = 0.05
_WRITE_LAG_S = 0.2
GIVE_UP_S = 10.0
"""A channel that stays dead for this long is marked bad, and the session goes on without it."""
_HOLD_S = 0.5
"""How long a momentary fault stands, so that the trial which it fell in hears of it."""
_WINDOW_S = 0.5
_JUDGE_EVERY_S = 0.1


class EegWatch:
    """Samples in, faults out. `now` is the time of arrival, not the samples' own."""

    def __init__(self, layout: EegLayout, stall_s: float, now: float) -> None:
        self.bad: set[str] = set()
        """Channels that nobody needs to be warned of."""
        self._layout, self._stall_s = layout, stall_s
        self._labels = np.array(layout.named("eeg"))
        self._columns = layout.columns(self._labels)
        self._recent: deque[Array] = deque()
        self.clock = SampleClock(layout.sampling_hz, layout.column("counter"))
        self._arrived, self._judged = now, -inf
        self._moments: dict[str, tuple[float, str]] = {}
        self._dead_since: dict[str, float] = {}

    def feed(self, now: float, times: Floats, samples: Array) -> None:
        if not len(times):
            return
        self._arrived = now
        if any(stretch.lost for stretch in self.clock.feed(times, samples)):
            self._moments["eeg_dropout"] = now, "The EEG stream lost samples."
        invalid = set(self._labels[~np.isfinite(samples[:, self._columns]).all(axis=0)]) - self.bad
        if invalid:
            self._moments["eeg_nan"] = now, f"The EEG has NaN in {_some(invalid)}."
        self._recent.append(samples)
        window = round(_WINDOW_S * self._layout.sampling_hz)
        if now - self._judged >= _JUDGE_EVERY_S and sum(map(len, self._recent)) >= window:
            self._judged = now
            self._recent = deque([np.concatenate(self._recent)[-window:]])
            problems = channel_problems(self._layout, self._recent[0])
            dead = (label for label, problem in problems.items() if problem != "noisy")
            self._dead_since = {label: self._dead_since.get(label, now) for label in dead}

    def expect(self, now: float) -> None:
        """Count a stall from now: no EEG was due before."""
        self._arrived = now

    def faults(self, now: float) -> dict[str, str]:
        """Messages by kind."""
        if now - self._arrived > self._stall_s:
            return {"eeg_stall": "No EEG is arriving. Check the amplifier and its connector."}
        faults = {kind: text for kind, (at, text) in self._moments.items() if now - at < _HOLD_S}
        if dead := self._dead_since.keys() - self.bad:
            faults["dead_channel"] = f"No signal from {_some(dead)}. Check the cap and its leads."
        return faults

    def given_up(self, now: float) -> list[str]:
        """Mark the channels that have stayed dead, unless most are: that is the amplifier."""
        if 2 * len(self._dead_since) > len(self._labels):
            return []
        late = {label for label, since in self._dead_since.items() if now - since >= GIVE_UP_S}
        new = sorted(late - self.bad)
        self.bad.update(new)
        return new


class _Count:
    """How long a reported number has stood still."""

    def __init__(self) -> None:
        self.unchanged_s = self._since = 0.0
        self._value: object = None

    def note(self, time: float, value: object) -> None:
        if value != self._value:
            self._value, self._since = value, time
        self.unchanged_s = time - self._since


class Watchdog:
    """A thread of the supervisor."""

    def __init__(self, run_id: str, rig: RigSettings) -> None:
        self.may_begin = threading.Event()
        """Set it when all listeners are ready: the first heartbeat releases the presenter."""
        self._rig, self._clock = rig, LslClock()
        self._status = Outlet(own_stream(Role.STATUS, run_id, "watchdog"))
        self._heart = Outlet(own_stream(Role.HEARTBEAT, run_id, "watchdog"))
        self._streams = Subscriptions(run_id, (Role.MARKERS, Role.FLIPS, Role.HEARTBEAT), eeg=True)
        self._alarms: dict[str, str] = {}
        self._disk_fault: str | None = None
        self._recorded = _Count()
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="watchdog", daemon=True)
        self._thread.start()

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    def alarm(self, kind: str, message: str, active: bool = True, **fields: object) -> None:
        """Tell the operator and the recording."""
        self._report(Event.ALARM, kind=kind, message=message, active=active, **fields)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._done.set()
        self._thread.join()
        self._streams.close()
        self._status.close()
        self._heart.close()

    def _report(self, event: Event, **fields: object) -> None:
        self._status.send(Marker(self._clock.now(), event, fields))

    def _watch(self) -> None:
        if (announcement := self._wait_to_begin()) is None:
            return
        watch = slips = None
        if layout := announcement.layout:
            watch = EegWatch(layout, self._rig.eeg.stall_s, self._clock.now())
            slips = SlipDetector(layout, self._rig) if self._rig.eeg.photodiode_channel else None
            watch.bad.update(layout.bad)
            for label in layout.bad:
                self._report(Event.BAD_CHANNEL, channel=label, bad=True)
        due = not announcement.relayed  # a relay sends only while its session is under way
        while not self._done.wait(_BEAT_S):
            markers = self._streams.markers(Role.MARKERS)
            flips = [inlet.pull() for inlet in self._streams.inlets(Role.FLIPS)]
            if not self._streams.inlets(Role.MARKERS):
                continue  # the session is over, and its streams end with it
            faults = self._recorder_faults()
            for progress in map(messages.read, markers if announcement.relayed else ()):
                if isinstance(progress, messages.Progress):
                    due = progress.state not in ("finished", "stopped")
            if watch and not due:
                watch.expect(self._clock.now())
                self._recorded = _Count()
            if watch:
                slipped = [each for rows in flips if slips for each in slips.flips(*rows)]
                if inlet := self._streams.fitting_eeg:
                    times, samples = inlet.pull()
                    watch.feed(self._clock.now(), times, samples)
                    slipped += slips.feed(times, samples) if slips and len(times) else []
                for attempt in slipped:
                    message = f"The photodiode saw the flicker slip in attempt {attempt}."
                    self.alarm("phase_slip", message, attempt=attempt)
                faults |= self._eeg_faults(watch, announcement, markers)
                # The recorder has a connection of its own, which may fail or return by itself.
                if not faults and self._recorded.unchanged_s > self._rig.eeg.stall_s + _WRITE_LAG_S:
                    faults["unrecorded"] = "EEG is arriving, but not at the recorder."
            self._announce(
                faults | ({"unchecked": slips.problem} if slips and slips.problem else {})
            )
            fields = {"fault": " ".join(faults.values()) or None}
            checked = {"checked_until": watch.clock.checked_until} if watch else {}
            self._heart.send(Marker(self._clock.now(), Event.HEALTH, fields | checked))

    def _wait_to_begin(self) -> Announcement | None:
        while not self._done.wait(_BEAT_S):
            heard = is_recorded([self._status], self._streams.markers(Role.HEARTBEAT))
            if heard and self.may_begin.is_set() and self._streams.has(Role.MARKERS, Role.FLIPS):
                return self._streams.announcement
        return None

    def _recorder_faults(self) -> dict[str, str]:
        for report in self._streams.markers(Role.HEARTBEAT):
            if report.event == Event.RECORDING:
                self._disk_fault = report.fields.get("fault")
                self._recorded.note(report.time, report.fields.get("samples"))
        return {"disk": self._disk_fault} if self._disk_fault else {}

    def _eeg_faults(
        self, watch: EegWatch, announcement: Announcement, markers: Iterable[Marker]
    ) -> dict[str, str]:
        for mark in (marker.fields for marker in markers if marker.event == Event.BAD_CHANNEL):
            (watch.bad.add if mark.get("bad", True) else watch.bad.discard)(mark["channel"])
        for label in watch.given_up(now := self._clock.now()):
            self._report(Event.BAD_CHANNEL, channel=label, bad=True)
        inlet = self._streams.eeg
        if inlet and announcement.eeg and (how := inlet.spec.differs_from(announcement.eeg)):
            return {"eeg_changed": f"The EEG stream now {how}. Set the connector back."}
        return watch.faults(now)

    def _announce(self, alarms: Mapping[str, str]) -> None:
        for kind in alarms.keys() - self._alarms.keys():
            self.alarm(kind, alarms[kind])
        for kind in self._alarms.keys() - alarms.keys():
            self.alarm(kind, self._alarms[kind], active=False)
        self._alarms = dict(alarms)


def _some(labels: set[str]) -> str:
    return ", ".join(sorted(labels)) if len(labels) <= 6 else f"{len(labels)} channels"
