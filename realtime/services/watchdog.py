"""The watchdog: it raises alarms, and its heartbeat tells the presenter whether a trial may run."""

import threading
from collections import deque
from collections.abc import Mapping
from math import inf

import numpy as np

from sidelong.hardware.display.photodiode import SlipDetector
from sidelong.hardware.eeg.quality import dead_channels
from sidelong.hardware.lsl.streams import LslClock, Outlet
from sidelong.realtime.services.eyes.monitor import EyeMonitor
from sidelong.realtime.services.eyes.watch import EyeWatch
from sidelong.realtime.threads import BackgroundThread
from sidelong.realtime.transport.subscriptions import RunDescription, Subscriptions, is_recorded
from sidelong.session import messages
from sidelong.session.arrays import Array, Floats
from sidelong.session.config.rig import RigSettings
from sidelong.session.messages import EYES
from sidelong.session.storage.channels import EegChannels
from sidelong.session.storage.sample_clock import SampleClock
from sidelong.session.storage.streams import StreamRole, sidelong_stream

_ROLES = (StreamRole.MARKERS, StreamRole.FLIPS, StreamRole.GAZE, StreamRole.HEARTBEAT)
_HEARTBEAT_EVERY_S = 0.05
_WRITE_LAG_S = 0.2
"""How far the recorder's count of written samples may lag behind their arrival."""
MARK_DEAD_AFTER_S = 10.0
"""A channel that stays dead for this long is marked bad, and the session goes on without it."""
_HOLD_S = 0.5
"""A brief fault is reported for this long, so that the presenter learns of it in that trial."""
_WINDOW_S = 0.5
_JUDGE_EVERY_S = 0.1


class EegMonitor:
    """Finds what is wrong with the EEG now: stalls, lost samples, NaN and dead channels.

    `now` is always the time of arrival, not the samples' own time stamp.
    """

    def __init__(self, layout: EegChannels, stall_s: float, now: float) -> None:
        self.bad: set[str] = set()
        """The channels that are marked bad. They raise no fault."""
        self._layout, self._stall_s = layout, stall_s
        self._labels = np.array(layout.named("eeg"))
        self._columns = layout.columns(self._labels)
        self._recent: deque[Array] = deque()
        self.clock = SampleClock(layout.sampling_hz, layout.column("counter"))
        self._arrived_at, self._judged_at = now, -inf
        self._brief: dict[str, tuple[float, str]] = {}
        """For each kind of brief fault: when it last happened, and its message."""
        self._dead_since: dict[str, float] = {}

    def feed(self, now: float, times: Floats, samples: Array) -> None:
        if not len(times):
            return
        self._arrived_at = now
        if any(stretch.lost for stretch in self.clock.feed(times, samples)):
            self._brief["eeg_dropout"] = now, "The EEG stream lost samples."
        invalid = set(self._labels[~np.isfinite(samples[:, self._columns]).all(axis=0)]) - self.bad
        if invalid:
            self._brief["eeg_nan"] = now, f"The EEG has NaN in {_channel_list(invalid)}."
        self._recent.append(samples)
        window = round(_WINDOW_S * self._layout.sampling_hz)
        if now - self._judged_at >= _JUDGE_EVERY_S and sum(map(len, self._recent)) >= window:
            self._judged_at = now
            self._recent = deque([np.concatenate(self._recent)[-window:]])
            dead = dead_channels(self._layout, self._recent[0])
            self._dead_since = {label: self._dead_since.get(label, now) for label in dead}

    def restart_stall_timer(self, now: float) -> None:
        """Count a stall from `now`, because no EEG was expected before."""
        self._arrived_at = now

    def faults(self, now: float) -> dict[str, str]:
        """Return a message for each kind of fault that holds now."""
        if now - self._arrived_at > self._stall_s:
            return {"eeg_stall": "No EEG is arriving. Check the amplifier and its connector."}
        faults = {kind: text for kind, (at, text) in self._brief.items() if now - at < _HOLD_S}
        if dead := self._dead_since.keys() - self.bad:
            names = _channel_list(dead)
            faults["dead_channel"] = f"No signal from {names}. Check the cap and its leads."
        return faults

    def mark_dead_channels(self, now: float) -> list[str]:
        """Mark the channels that have stayed dead as bad, and return those that are newly marked.

        If most channels are dead, the amplifier is at fault, and none is marked.
        """
        if 2 * len(self._dead_since) > len(self._labels):
            return []
        unmarked = self._dead_since.keys() - self.bad
        new = sorted(each for each in unmarked if now - self._dead_since[each] >= MARK_DEAD_AFTER_S)
        self.bad.update(new)
        return new


class _UnchangedTimer:
    """Measures for how long a reported value has stayed the same."""

    def __init__(self) -> None:
        self.unchanged_s = self._since = 0.0
        self._value: object = None

    def update(self, time: float, value: object) -> None:
        if value != self._value:
            self._value, self._since = value, time
        self.unchanged_s = time - self._since


class Watchdog(BackgroundThread):
    """Checks the EEG, photodiode, recorder and eyes, in a thread of the supervisor's process."""

    def __init__(self, run_id: str, rig: RigSettings) -> None:
        self.may_begin = threading.Event()
        """Set this when all subscribers are ready. The first heartbeat lets the presenter start."""
        self._rig, self._clock = rig, LslClock()
        self._status = Outlet(sidelong_stream(StreamRole.STATUS, run_id, "watchdog"))
        self._heartbeat = Outlet(sidelong_stream(StreamRole.HEARTBEAT, run_id, "watchdog"))
        self._streams = Subscriptions(run_id, _ROLES, eeg=True)
        self._alarms: dict[str, str] = {}
        self._disk_fault: str | None = None
        self._samples_written = _UnchangedTimer()
        super().__init__("watchdog")

    def alarm(self, kind: str, message: str, active: bool = True, **fields: int) -> None:
        """Publish the start or the end of an alarm, for the operator and the recording."""
        self._report(messages.Alarm(kind=kind, message=message, active=active, **fields))

    def close(self) -> None:
        super().close()
        self._streams.close()
        self._status.close()
        self._heartbeat.close()

    def _report(self, message: messages.Message) -> None:
        self._status.send(message.at(self._clock.now()))

    def _run(self) -> None:
        if description := self._wait_to_begin():
            with EyeWatch(EyeMonitor(description.info.design, description.layout)) as eyes:
                self._watch(description, eyes)

    def _watch(self, description: RunDescription, eyes: EyeWatch) -> None:
        monitor = slips = None
        if layout := description.layout:
            monitor = EegMonitor(layout, self._rig.eeg.stall_s, self._clock.now())
            slips = SlipDetector(layout, self._rig) if self._rig.eeg.photodiode_channel else None
            monitor.bad.update(layout.bad)
            for label in layout.bad:
                self._report(messages.BadChannel(channel=label, bad=True))
        eeg_due = not description.relayed  # a relay sends only while its session is under way
        while not self._closed.wait(_HEARTBEAT_EVERY_S):
            markers = self._streams.markers(StreamRole.MARKERS)
            flips = [inlet.pull() for inlet in self._streams.inlets(StreamRole.FLIPS)]
            gaze = [inlet.pull() for inlet in self._streams.inlets(StreamRole.GAZE)]
            eeg = [inlet.pull()] if (inlet := self._streams.matching_eeg) else []
            eyes.put(markers, gaze, eeg, monitor.bad if monitor else ())
            if not self._streams.inlets(StreamRole.MARKERS):
                continue  # the session is over, and its streams end with it
            faults = self._recorder_faults()
            for each in map(messages.read_message, markers):
                if isinstance(each, messages.Progress) and description.relayed:
                    eeg_due = each.state not in ("finished", "stopped")
                elif isinstance(each, messages.BadChannel) and monitor:
                    (monitor.bad.add if each.bad else monitor.bad.discard)(each.channel)
            if monitor and not eeg_due:
                monitor.restart_stall_timer(self._clock.now())
                self._samples_written = _UnchangedTimer()
            if monitor:
                slipped = [each for rows in flips if slips for each in slips.flips(*rows)]
                for times, samples in eeg:
                    monitor.feed(self._clock.now(), times, samples)
                    slipped += slips.feed(times, samples) if slips and len(times) else []
                for attempt in slipped:
                    message = f"The photodiode saw the flicker slip in attempt {attempt}."
                    self.alarm("phase_slip", message, attempt=attempt)
                faults |= self._eeg_faults(monitor, description)
                # The recorder has a connection of its own, which may fail or return by itself.
                unwritten_s = self._samples_written.unchanged_s - _WRITE_LAG_S
                if not faults and unwritten_s > self._rig.eeg.stall_s:
                    faults["unrecorded"] = "EEG is arriving, but not at the recorder."
            found = {"unchecked": slips.problem if slips else None, EYES: eyes.monitor.warning}
            warnings = {kind: text for kind, text in found.items() if text}
            self._update_alarms(faults | warnings)
            checked = {"checked_until": monitor.clock.checked_until} if monitor else {}
            fault = " ".join(faults.values()) or None
            health = messages.Health(fault=fault, warnings=warnings, **checked)
            self._heartbeat.send(health.at(self._clock.now()))

    def _wait_to_begin(self) -> RunDescription | None:
        while not self._closed.wait(_HEARTBEAT_EVERY_S):
            recorded = is_recorded([self._status], self._streams.markers(StreamRole.HEARTBEAT))
            subscribed = self._streams.has(StreamRole.MARKERS, StreamRole.FLIPS)
            if recorded and subscribed and self.may_begin.is_set():
                return self._streams.description
        return None

    def _recorder_faults(self) -> dict[str, str]:
        for report in self._streams.markers(StreamRole.HEARTBEAT):
            if isinstance(recording := messages.read_message(report), messages.Recording):
                self._disk_fault = recording.fault
                self._samples_written.update(report.time, recording.samples)
        return {"disk": self._disk_fault} if self._disk_fault else {}

    def _eeg_faults(self, monitor: EegMonitor, description: RunDescription) -> dict[str, str]:
        for label in monitor.mark_dead_channels(now := self._clock.now()):
            self._report(messages.BadChannel(channel=label, bad=True))
        inlet = self._streams.eeg
        if inlet and description.eeg and (how := inlet.spec.differs_from(description.eeg)):
            return {"eeg_changed": f"The EEG stream now {how}. Set the connector back."}
        return monitor.faults(now)

    def _update_alarms(self, alarms: Mapping[str, str]) -> None:
        """Raise the alarms that are new, and end those that are no longer among `alarms`."""
        for kind in alarms.keys() - self._alarms.keys():
            self.alarm(kind, alarms[kind])
        for kind in self._alarms.keys() - alarms.keys():
            self.alarm(kind, self._alarms[kind], active=False)
        self._alarms = dict(alarms)


def _channel_list(labels: set[str]) -> str:
    return ", ".join(sorted(labels)) if len(labels) <= 6 else f"{len(labels)} channels"
