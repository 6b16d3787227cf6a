"""The adapter's process: it reads the lab's streams, and publishes the streams of a run."""

import hashlib
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path

from sidelong.hardware.eeg.amplifier import describe_streams, eeg_not_found_message
from sidelong.hardware.lsl.buffered import BufferedInlet
from sidelong.hardware.lsl.streams import LslClock, Outlet
from sidelong.realtime.listening.adapter import Adapter
from sidelong.realtime.listening.backlog import Backlog, EegChunk, LabMarker
from sidelong.realtime.listening.sources import LabStream, LabStreams, RecordedOnlyRelay
from sidelong.realtime.listening.table import LiveTrialTable
from sidelong.realtime.live import PresenterDone, RunPlan, ask_to_begin, decoder_is_compiling
from sidelong.realtime.processes import ParentPipe
from sidelong.realtime.services.decoder import channels_needed
from sidelong.realtime.transport.lsl_link import LslLink
from sidelong.realtime.transport.subscriptions import RELAYED_EEG, RunDescription
from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.estimates import EstimateRows
from sidelong.session.files import append
from sidelong.session.messages import Decoded, Event, Marker, read_message
from sidelong.session.storage.folder import TRIALS_FILE, SessionInfo
from sidelong.session.storage.reader import WARNINGS_FILE
from sidelong.session.storage.streams import StreamRole, estimate_stream, relay_stream

_START_TIMEOUT_S = 30.0
_POLL_EVERY_S = 0.005
_WRITE_EVERY_S = 0.1
_TAIL_S = 1.0
"""This much EEG is recorded after the last trial."""
_EEG_TIMEOUT_S, _TARGET_TIMEOUT_S, _DECISION_TIMEOUT_S = 5.0, 30.0, 15.0


def run_adapter(
    n_wanted: int, parent: ParentPipe, plan: RunPlan, run_id: str, secret: bytes
) -> None:
    """Listen until `n_wanted` trials are complete, the script ends, or the parent says to stop."""
    info = plan.info
    with (
        closing(_attention_outlet(info, plan.folder)) as attention,
        LabStreams(info.eeg_settings, info.design.markers) as sources,
    ):
        if (eeg := _wait_for_eeg(parent, sources, info)) is None:
            return
        _check_channels(RunDescription(info, eeg.spec))
        if (start := ask_to_begin(parent, (), eeg.spec)) is None:
            return
        description = RunDescription(start.info, eeg.spec, eeg.found.host, relayed=True)
        with (
            closing(Outlet(relay_stream(eeg.xml, run_id, RELAYED_EEG))) as relay,
            closing(RecordedOnlyRelay(run_id)) as others,
            LslLink(run_id, secret, description, parent.stop) as link,
        ):
            print("The recorder and the decoder are starting ...", flush=True)
            link.wait_for_subscribers(is_compiling=lambda: decoder_is_compiling(parent))
            inlets = (sources.markers or sources.eeg).inlets
            if parent.stop.is_set() and any(inlet.has_samples for inlet in inlets):
                link.wait_for_subscribers(_START_TIMEOUT_S)  # trials may have come meanwhile
            assert description.layout
            table = LiveTrialTable(plan.folder / TRIALS_FILE, start.run)
            design, layout = start.info.design, description.layout
            adapter = Adapter(design, layout, table, link.marker, n_wanted, start.starts_s)
            outlets = relay, others, attention
            finished = _Listener(start.info, plan.folder, adapter, sources, link, *outlets).run()
        parent.send(PresenterDone(finished))


def _attention_outlet(info: SessionInfo, folder: Path) -> Outlet:
    """Open `Sidelong-Attention`. It opens first, and outlasts any restart of the decoder.

    Every run of a session gives it the same source id, by which an inlet finds it after a resume.
    """
    name = hashlib.sha256(bytes(folder.resolve())).hexdigest()[:12]
    return Outlet(estimate_stream(StreamRole.ATTENTION, info.design, name))


def _wait_for_eeg(
    parent: ParentPipe, sources: LabStreams, info: SessionInfo
) -> BufferedInlet | None:
    settings, began = info.eeg_settings, time.monotonic()
    which = f"called '{settings.stream}'" if settings.stream else "of type EEG"
    print(f"Waiting for the EEG: an LSL stream {which}. Ctrl-C gives up.", flush=True)
    while not sources.eeg.inlets:
        if sources.error:
            raise sources.error
        if time.monotonic() - began > settings.timeout_s:
            print(f"Still waiting. {eeg_not_found_message(settings, sources.seen)}", flush=True)
            began = inf
        if parent.stop.wait(0.05):
            return None
    inlet = sources.eeg.inlets[0]
    shape = f"{len(inlet.spec.channels)} channels at {inlet.spec.rate_hz:g} Hz"
    print(f"The EEG is {describe_streams([inlet.found])}: {shape}.", flush=True)
    return inlet


def _check_channels(description: RunDescription) -> None:
    """Refuse EEG that lacks a channel that the decoder needs, or has ambiguous triggers."""
    layout = description.layout
    assert layout
    layout.columns(channels_needed(description))
    triggers = layout.named("trigger", "marker_count")
    if description.info.design.markers.channel and triggers != layout.named("trigger")[:1]:
        raise InputError(
            "markers.channel needs the stream's only trigger channel, with the codes themselves, "
            f"but it has {', '.join(triggers)}. List the others in eeg.aux_channels, or read "
            "the connector's marker stream by markers.stream."
        )


@dataclass
class _Listener:
    """The adapter's loop. It passes samples on, and decides how long to wait and when to end."""

    info: SessionInfo
    folder: Path
    adapter: Adapter
    sources: LabStreams
    link: LslLink
    relay: Outlet
    others: RecordedOnlyRelay
    attention: Outlet

    def __post_init__(self) -> None:
        self.adapter.now = LslClock().now()
        self._rows = EstimateRows(self.info.design)
        self._hint_after_s = self.info.eeg_settings.timeout_s
        self._eeg_spec = self.sources.eeg.inlets[0].spec
        self._backlog = Backlog(self._eeg_spec.rate_hz)
        self._stopping, self._waiting_for = False, ""
        self._decided: int | None = None
        self._mismatched_inlet: BufferedInlet | None = None
        self._closing = False
        self._began = self._target_due = time.monotonic()

    def run(self) -> bool:
        """Listen until the run is over, and return whether the session is finished."""
        adapter = self.adapter
        with ThreadPoolExecutor(1) as disk:  # writing must not delay the EEG
            writing, written = disk.submit(adapter.write), time.monotonic()
            while not (self._stopping or (adapter.complete and self._has_last_eeg())):
                self._report_what_is_awaited()
                self._poll()
                if writing.done() and time.monotonic() - written > _WRITE_EVERY_S:
                    writing.result()
                    writing, written = disk.submit(adapter.write), time.monotonic()
        self._poll()
        self._closing = True
        self.sources.close()
        self._poll()
        deadline = time.monotonic() + _EEG_TIMEOUT_S
        while self._backlog or (self.others.holding and time.monotonic() < deadline):
            self._poll()
        finished = adapter.complete
        if warnings := adapter.finish():
            with suppress(OSError):  # the recorder reports a full disk
                lines = "".join(f"{text}\n" for text in warnings)
                append(self.folder / WARNINGS_FILE, lines.encode(errors="backslashreplace"))
        self._wait_for_decisions()
        return finished

    def _wait_for_decisions(self) -> None:
        """Wait for the decision on the last trial, for as long as decisions keep arriving."""
        deadline = time.monotonic() + _DECISION_TIMEOUT_S
        while self._decided != self.adapter.last_attempt and time.monotonic() < deadline:
            decided = self._decided
            time.sleep(_POLL_EVERY_S)
            self._read_link()
            if self._decided != decided:
                deadline = time.monotonic() + _DECISION_TIMEOUT_S

    def _poll(self) -> None:
        sources, adapter, backlog = self.sources, self.adapter, self._backlog
        sources.arrived.wait(_POLL_EVERY_S)
        sources.arrived.clear()
        now = time.monotonic()
        for source in filter(None, (sources.markers, sources.eeg, *sources.others)):
            self._read_source(source, now)
        if backlog.dropped:
            backlog.dropped = 0
            adapter.alert("flood", "Markers came too fast, or without a time, and were not read.")
        for item in backlog.due(now):
            match item:
                case EegChunk(times, values):
                    adapter.samples(times, values)
                    self.relay.push(times, values)
                case LabMarker(_, None):
                    adapter.markers_ended()
                case LabMarker(stamp, str(text)):
                    adapter.marker(stamp, text)
        if self._eeg_has_ended():
            adapter.eeg_ended()
        if not adapter.awaits_target:
            self._target_due = now + _TARGET_TIMEOUT_S
        elif now > self._target_due:
            adapter.interrupt(adapter.now, "The session ended")
        self.others.send(self.link.is_recording)
        self._read_link()

    def _read_source(self, source: LabStream, now: float) -> None:
        while source.inlets:
            inlet = source.inlets[0]
            still_open, chunks = inlet.open, inlet.take()
            if source is not self.sources.eeg:
                self.others.add(inlet, chunks)
            elif how := inlet.spec.differs_from(self._eeg_spec):
                self.others.add(inlet, chunks)
                if inlet is not self._mismatched_inlet:
                    self._mismatched_inlet = inlet
                    self.adapter.alert(how, f"The EEG stream now {how}. Set the connector back.")
            else:
                for chunk in chunks:
                    self._backlog.add_eeg(*chunk)
            if source is self.sources.markers:
                for times, values in chunks:
                    self._backlog.add_markers(now, times, values, regular=inlet.spec.rate_hz > 0)
                if not (still_open or self._closing):
                    self._backlog.end_markers(now)
            if still_open:
                return
            source.inlets.popleft()

    def _read_link(self) -> None:
        """Pass the decoder's estimates on to the lab's script, and act on commands."""
        if estimates := self.link.estimates():
            times = [estimate.time for estimate in estimates]
            self.attention.push(times, list(map(self._rows.attention, estimates)))
        for marker in self.link.inbox():
            if marker.event in (Event.STOP, Event.NOTE, Event.BAD_CHANNEL):
                self._stopping |= marker.event == Event.STOP
                self.link.marker(Marker(self.adapter.now, marker.event, marker.fields))
            elif isinstance(decided := read_message(marker), Decoded):
                self._decided = decided.attempt

    def _eeg_has_ended(self) -> bool:
        silent = time.monotonic() - max(self._backlog.last_eeg_at, self._began) > _EEG_TIMEOUT_S
        return not self._backlog.has_eeg and (silent or not self.sources.eeg.inlets)

    def _has_last_eeg(self) -> bool:
        """Whether the EEG after the last trial has arrived and been checked, or never will."""
        adapter = self.adapter
        recorded = adapter.eeg.clock.now >= adapter.last_end + _TAIL_S
        return self._eeg_has_ended() or (recorded and not adapter.awaits_eeg)

    def _report_what_is_awaited(self) -> None:
        sources, adapter = self.sources, self.adapter
        missing = [each.title for each in sources.required if not each.inlets]
        if adapter.complete or (self._backlog and missing):
            return
        if missing:
            them = " and ".join(missing)
            again = f"Sidelong waits for {them} to come back. Ctrl-C or Stop ends the session."
            text = again if adapter.begun else f"Sidelong is ready for {them}.{self._hint()}"
        elif adapter.awaits_target and self._target_due - time.monotonic() < _TARGET_TIMEOUT_S - 2:
            text = "The last trial's target has not come yet."
        elif not adapter.begun:
            text = "Sidelong is ready for the first trial."
            absent = [each.title for each in sources.others if not each.inlets]
            text += f" Not yet found: {', '.join(absent)}." if absent else ""
        else:
            text = ""
        if text != self._waiting_for:
            self._waiting_for = text
            adapter.progress("waiting" if text else "running", text)

    def _hint(self) -> str:
        if self.sources.error:
            return f" {self.sources.error}"
        if time.monotonic() - self._began < self._hint_after_s:
            return " Start the script."
        seen = [each for each in self.sources.seen if each.name not in tuple(StreamRole)]
        hint = did_you_mean(self.info.design.markers.stream, (each.name for each in seen))
        return f" Seen: {describe_streams(seen) or 'none'}.{hint}"
