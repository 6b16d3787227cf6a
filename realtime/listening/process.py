"""The adapter's process: the lab's streams in, a run's streams out."""

import hashlib
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from math import inf
from pathlib import Path

from sidelong.hardware.eeg import listed, say_not_found
from sidelong.hardware.lsl import LslClock, Outlet
from sidelong.hardware.tap import Tap
from sidelong.realtime.children import Line
from sidelong.realtime.decoder import channels_needed
from sidelong.realtime.listening.adapter import Adapter
from sidelong.realtime.listening.backlog import Backlog, Said, Samples
from sidelong.realtime.listening.relay import OtherStreams
from sidelong.realtime.listening.sources import Source, Sources
from sidelong.realtime.listening.table import TrialTable
from sidelong.realtime.live import Plan, Start, ask_to_begin
from sidelong.realtime.lsl_link import LslLink
from sidelong.realtime.subscriptions import RELAYED_EEG, Announcement
from sidelong.session.channels import EegLayout
from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.estimates import EstimateRows
from sidelong.session.files import append
from sidelong.session.folder import TRIALS_FILE, SessionInfo
from sidelong.session.markers import Event, Marker
from sidelong.session.messages import Decoded, read
from sidelong.session.reader import WARNINGS_FILE
from sidelong.session.streams import Role, estimate_stream, relay_stream

_ROUND_S = 0.005
_WRITE_EVERY_S = 0.1
_TAIL_S = 1.0
"""Of EEG after the last trial."""
_EEG_PATIENCE_S, _LABEL_PATIENCE_S, _DECISION_PATIENCE_S = 5.0, 30.0, 15.0


def adapt(wanted: int, line: Line, plan: Plan, token: str, secret: bytes) -> None:
    """Listen until `wanted` trials are in, the script says that it is over, or told to stop."""
    info = plan.info
    with (
        closing(_attention_outlet(info, plan.folder)) as attention,
        Sources(info.eeg_settings, info.design.markers) as sources,
    ):
        if (eeg := _wait_for_eeg(line, sources, info)) is None:
            return
        _check_channels(Announcement(info, eeg.spec))
        if (start := ask_to_begin(line, (), eeg.spec)) is None:
            return
        announcement = Announcement(start.info, eeg.spec, eeg.found.host, relayed=True)
        with ExitStack() as stack:
            relay = stack.enter_context(closing(Outlet(relay_stream(eeg.xml, token, RELAYED_EEG))))
            others = stack.enter_context(closing(OtherStreams(token, lambda it: link.records(it))))
            link = stack.enter_context(LslLink(token, secret, announcement, line.stop))
            print("The recorder and the decoder are starting ...", flush=True)
            link.wait_for_listeners()
            assert announcement.layout
            table = TrialTable(plan.folder / TRIALS_FILE, start.run)
            listener = _Listener(
                start, announcement.layout, table, wanted, sources, link, relay, others, attention
            )
            finished = listener.run()
        line.send(finished)


def _attention_outlet(info: SessionInfo, folder: Path) -> Outlet:
    """It is there before anything else, and outlasts any restart of the decoder.

    Every run of a session gives it the same source id, by which an inlet finds it after a resume.
    """
    name = hashlib.sha256(bytes(folder.resolve())).hexdigest()[:12]
    return Outlet(estimate_stream(Role.ATTENTION, info.design, name))


def _wait_for_eeg(line: Line, sources: Sources, info: SessionInfo) -> Tap | None:
    settings, began = info.eeg_settings, time.monotonic()
    which = f"called '{settings.stream}'" if settings.stream else "of type EEG"
    print(f"Waiting for the EEG: an LSL stream {which}. Ctrl-C gives up.", flush=True)
    while not sources.eeg.taps:
        if sources.error:
            raise sources.error
        if time.monotonic() - began > settings.timeout_s:
            print(f"Still waiting. {say_not_found(settings, sources.seen)}", flush=True)
            began = inf
        if line.stop.wait(0.05):
            return None
    tap = sources.eeg.taps[0]
    shape = f"{len(tap.spec.channels)} channels at {tap.spec.rate_hz:g} Hz"
    print(f"The EEG is {listed([tap.found])}: {shape}.", flush=True)
    return tap


def _check_channels(announcement: Announcement) -> None:
    layout = announcement.layout
    assert layout
    layout.columns(channels_needed(announcement))
    if announcement.info.design.markers.channel and layout.named("trigger", "marker_count") != [
        *layout.named("trigger")[:1]
    ]:
        raise InputError(
            "markers.channel needs the stream's only trigger channel, with the codes themselves, "
            f"but it has {', '.join(layout.named('trigger', 'marker_count'))}. List the others in "
            "eeg.aux_channels, or read the connector's marker stream by markers.stream."
        )


class _Listener:
    """Moves samples from the lab's streams to the adapter and the relays, and keeps the time."""

    def __init__(
        self,
        start: Start,
        layout: EegLayout,
        table: TrialTable,
        wanted: int,
        sources: Sources,
        link: LslLink,
        relay: Outlet,
        others: OtherStreams,
        attention: Outlet,
    ) -> None:
        design = start.info.design
        self._adapter = Adapter(design, layout, table, link.marker, wanted, start.starts_s)
        self._adapter.now = LslClock().now()
        self._backlog, self._rows = Backlog(layout.sampling_hz), EstimateRows(design)
        self._sources, self._link, self._folder = sources, link, table.path.parent
        self._relay, self._others, self._attention = relay, others, attention
        self._stream, self._hint_after_s = design.markers.stream, start.info.eeg_settings.timeout_s
        self._eeg_spec = sources.eeg.taps[0].spec
        self._stopping, self._waiting_for = False, ""
        self._decided: int | None = None
        self._unfit: Tap | None = None
        self._closing = False
        self._began = self._label_due = time.monotonic()

    def run(self) -> bool:
        """Whether the session is finished."""
        adapter = self._adapter
        with ThreadPoolExecutor(1) as disk:  # which must not hold up the EEG
            writing, written = disk.submit(adapter.write), time.monotonic()
            while not (self._stopping or (adapter.complete and self._has_last_eeg())):
                self._say_what_is_awaited()
                self._round()
                if writing.done() and time.monotonic() - written > _WRITE_EVERY_S:
                    writing.result()
                    writing, written = disk.submit(adapter.write), time.monotonic()
        self._round()
        self._closing = True
        self._sources.close()
        self._round()
        deadline = time.monotonic() + _DECISION_PATIENCE_S
        while self._backlog or (self._others.holding and time.monotonic() < deadline):
            self._round()
        finished = adapter.complete
        if warnings := adapter.finish():
            with suppress(OSError):  # the recorder reports a full disk
                lines = "".join(f"{text}\n" for text in warnings)
                append(self._folder / WARNINGS_FILE, lines.encode(errors="backslashreplace"))
        deadline = time.monotonic() + _DECISION_PATIENCE_S
        while self._decided != adapter.last_attempt and time.monotonic() < deadline:
            decided = self._decided
            self._hear_others()
            deadline = (
                deadline if decided == self._decided else time.monotonic() + _DECISION_PATIENCE_S
            )
            time.sleep(_ROUND_S)
        return finished

    def _round(self) -> None:
        sources, adapter, backlog = self._sources, self._adapter, self._backlog
        sources.arrived.wait(_ROUND_S)
        sources.arrived.clear()
        now = time.monotonic()
        for source in filter(None, (sources.markers, sources.eeg, *sources.others)):
            self._take(source, now)
        if backlog.dropped:
            backlog.dropped = 0
            adapter.problem("flood", "Markers came too fast, or without a time, and were not read.")
        for item in backlog.due(now):
            match item:
                case Samples(times, values):
                    adapter.samples(times, values)
                    self._relay.push(times, values)
                case Said(_, None):
                    adapter.markers_ended()
                case Said(stamp, str(text)):
                    adapter.marker(stamp, text)
        if self._eeg_has_ceased():
            adapter.eeg_ceased()
        if not adapter.awaits_label:
            self._label_due = now + _LABEL_PATIENCE_S
        elif now > self._label_due:
            adapter.give_up_label()
        self._others.send()
        self._hear_others()

    def _take(self, source: Source, now: float) -> None:
        while source.taps:
            tap = source.taps[0]
            still_open, chunks = tap.open, tap.take()
            if source is not self._sources.eeg:
                self._others.add(tap, chunks)
            elif how := tap.spec.differs_from(self._eeg_spec):
                self._others.add(tap, chunks)
                if tap is not self._unfit:
                    self._unfit = tap
                    self._adapter.problem(how, f"The EEG stream now {how}. Set the connector back.")
            else:
                for chunk in chunks:
                    self._backlog.add_eeg(*chunk)
            if source is self._sources.markers:
                for times, values in chunks:
                    self._backlog.add_markers(now, times, values, regular=tap.spec.rate_hz > 0)
                if not (still_open or self._closing):
                    self._backlog.end_markers(now)
            if still_open:
                return
            source.taps.popleft()

    def _hear_others(self) -> None:
        if estimates := self._link.estimates():
            times = [estimate.time for estimate in estimates]
            self._attention.push(times, list(map(self._rows.attention, estimates)))
        for marker in self._link.inbox():
            if marker.event in (Event.STOP, Event.NOTE, Event.BAD_CHANNEL):
                self._stopping |= marker.event == Event.STOP
                self._link.marker(Marker(self._adapter.now, marker.event, marker.fields))
            elif isinstance(decided := read(marker), Decoded):
                self._decided = decided.attempt

    def _eeg_has_ceased(self) -> bool:
        silent = time.monotonic() - max(self._backlog.eeg_came, self._began) > _EEG_PATIENCE_S
        return not self._backlog.has_eeg and (silent or not self._sources.eeg.taps)

    def _has_last_eeg(self) -> bool:
        adapter = self._adapter
        recorded = adapter.eeg.clock.now >= adapter.last_end + _TAIL_S
        return self._eeg_has_ceased() or (recorded and not adapter.awaits_eeg)

    def _say_what_is_awaited(self) -> None:
        sources, adapter = self._sources, self._adapter
        missing = [each.title for each in (sources.eeg, sources.markers) if each and not each.taps]
        if adapter.complete or (self._backlog and missing):
            return
        if missing:
            text = f"for {' and '.join(missing)}" + (" to come back." if adapter.begun else ".")
            text += " Ctrl-C or Stop ends the session." if adapter.begun else self._hint()
        elif not adapter.begun:
            text = "for the first trial. Sidelong is ready."
            absent = [each.title for each in sources.others if not each.taps]
            text += f" Not yet found: {', '.join(absent)}." if absent else ""
        else:
            text = ""
        if text != self._waiting_for:
            self._waiting_for = text
            adapter.progress("waiting" if text else "running", text)

    def _hint(self) -> str:
        if self._sources.error:
            return f" {self._sources.error}"
        if time.monotonic() - self._began < self._hint_after_s:
            return " Sidelong is ready: start the script."
        seen = [each for each in self._sources.seen if each.name not in tuple(Role)]
        hint = did_you_mean(self._stream, (each.name for each in seen))
        return f" Seen: {listed(seen) or 'none'}.{hint}"
