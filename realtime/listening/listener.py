"""The adapter's loop: what waits, for how long, and when a run is over."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from sidelong.hardware.eeg.amplifier import listed
from sidelong.hardware.lsl.streams import LslClock, Outlet
from sidelong.hardware.lsl.tap import Tap
from sidelong.realtime.listening.adapter import Adapter
from sidelong.realtime.listening.backlog import Backlog, Said, Samples
from sidelong.realtime.listening.relay import OtherStreams
from sidelong.realtime.listening.sources import Source, Sources
from sidelong.realtime.listening.table import TrialTable
from sidelong.realtime.live import RunStart
from sidelong.realtime.transport.lsl_link import LslLink
from sidelong.session.errors import did_you_mean
from sidelong.session.estimates import EstimateRows
from sidelong.session.markers import Event, Marker
from sidelong.session.messages import Decoded, read
from sidelong.session.storage.channels import EegLayout
from sidelong.session.storage.files import append
from sidelong.session.storage.reader import WARNINGS_FILE
from sidelong.session.storage.streams import Role

_ROUND_S = 0.005
_WRITE_EVERY_S = 0.1
_TAIL_S = 1.0
"""Of EEG after the last trial."""
_EEG_PATIENCE_S, _LABEL_PATIENCE_S, _DECISION_PATIENCE_S = 5.0, 30.0, 15.0


class Listener:
    """Moves samples from the lab's streams to the adapter and the relays, and keeps the time."""

    def __init__(
        self,
        start: RunStart,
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
        deadline = time.monotonic() + _EEG_PATIENCE_S
        while self._backlog or (self._others.holding and time.monotonic() < deadline):
            self._round()
        finished = adapter.complete
        if warnings := adapter.finish():
            with suppress(OSError):  # the recorder reports a full disk
                lines = "".join(f"{text}\n" for text in warnings)
                append(self._folder / WARNINGS_FILE, lines.encode(errors="backslashreplace"))
        self._wait_for_decisions()
        return finished

    def _wait_for_decisions(self) -> None:
        """For as long as they keep coming."""
        decided, came = self._decided, time.monotonic()
        while (
            decided != self._adapter.last_attempt and time.monotonic() - came < _DECISION_PATIENCE_S
        ):
            time.sleep(_ROUND_S)
            self._hear_others()
            if self._decided != decided:
                decided, came = self._decided, time.monotonic()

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
            them = " and ".join(missing)
            again = f"Sidelong waits for {them} to come back. Ctrl-C or Stop ends the session."
            text = again if adapter.begun else f"Sidelong is ready for {them}.{self._hint()}"
        elif adapter.awaits_label and self._label_due - time.monotonic() < _LABEL_PATIENCE_S - 2:
            text = "The last trial's target has not come yet."
        elif not adapter.begun:
            text = "Sidelong is ready for the first trial."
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
            return " Start the script."
        seen = [each for each in self._sources.seen if each.name not in tuple(Role)]
        hint = did_you_mean(self._stream, (each.name for each in seen))
        return f" Seen: {listed(seen) or 'none'}.{hint}"
