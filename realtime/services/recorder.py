"""The recorder: every stream of a run, into its session folder.

A run has two. The spare one only remembers what the first has not written, and half a minute more.
If the first dies, the spare begins a new file at the sample after the last one on disk, so nothing
is lost.
"""

import threading
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf
from pathlib import Path

import numpy as np

from sidelong.hardware.lsl.streams import Inlet, LslClock, Outlet
from sidelong.realtime.processes import READY, ParentPipe
from sidelong.realtime.transport.subscriptions import Subscriptions
from sidelong.session.arrays import Array, Floats
from sidelong.session.markers import Event, Marker
from sidelong.session.storage.folder import OpenFile, new_stream_file
from sidelong.session.storage.runs import is_eeg, read_runs
from sidelong.session.storage.sample_clock import WINDOW_S
from sidelong.session.storage.streams import RECORDED, Role, own_stream
from sidelong.session.storage.xdf_writer import XdfWriter

TAKE_OVER = "take over"
SYNC_EVERY_S = 0.5

_PULL_EVERY_S = 0.025
_WRITE_EVERY_S = 0.1
_OFFSET_EVERY_S = 5.0
_SPARE_MEMORY_S = 30.0


@dataclass
class _Backlog:
    """One stream's samples that are not on disk: when they came, their stamps and values."""

    blocks: deque[tuple[float, Floats, Array]] = field(default_factory=deque)
    stream: int | None = None
    offset_noted: float = -inf

    def joined(self) -> tuple[Floats, Array]:
        _, times, values = zip(*self.blocks, strict=True)
        return np.concatenate(times), np.concatenate(values)


class Recorder:
    """Holds what it has pulled until it is written, however long the disk refuses."""

    def __init__(self, folder: Path, run: int, open_file: OpenFile = XdfWriter) -> None:
        self.first_sample: float | None = None
        self.samples = 0
        self.written_until = -inf
        """All that was pulled up to this time is in the file."""
        self._folder, self._run, self._open_file = folder, run, open_file
        self._backlogs: dict[Inlet, _Backlog] = {}
        self._writer: XdfWriter | None = None
        self._errors: dict[str, OSError] = {}

    @property
    def fault(self) -> str | None:
        """Why the recording is not safe."""
        for error in list(self._errors.values()):
            return (
                f"Cannot write to {self._folder}: {error.strerror}. The recording is kept in "
                "memory and written as soon as the disk allows: free some space."
            )
        return None

    def pull(self, inlets: Iterable[Inlet], now: float) -> None:
        for inlet in inlets:
            times, values = inlet.pull_raw()
            backlog = self._backlogs.setdefault(inlet, _Backlog())
            if len(times):
                backlog.blocks.append((now, times, values))

    def forget(self, before: float) -> None:
        """Let go of what came before this time."""
        for backlog in self._backlogs.values():
            while backlog.blocks and backlog.blocks[0][0] < before:
                backlog.blocks.popleft()

    def skip_written(self) -> None:
        """Let go of what this run's earlier files hold."""
        streams = (
            stream
            for file in read_runs(self._folder).get(self._run, ())
            for stream in file.streams.values()
        )
        newest = {(each.spec.name, each.spec.source_id): each for each in streams if each.chunks}
        for inlet, backlog in self._backlogs.items():
            if backlog.blocks and (stream := newest.get((inlet.spec.name, inlet.spec.source_id))):
                written_times, written = next(stream.blocks(-1))
                times, values = backlog.joined()
                # Stamps may repeat or step back, so look for the very sample first.
                stamped = np.flatnonzero(times == written_times[-1])
                same = [row for row in stamped if values[row].tolist() == written[-1].tolist()]
                new = np.arange(len(times)) > same[-1] if same else times > written_times[-1]
                backlog.blocks = deque([(0.0, times[new], values[new])])

    def write(self, now: float) -> None:
        try:
            self._writer = self._writer or new_stream_file(self._folder, self._run, self._open_file)
            for inlet, backlog in list(self._backlogs.items()):
                self._write(self._writer, inlet, backlog, now)
            self._errors.pop("write", None)
            self.written_until = now
        except OSError as error:
            self._errors["write"] = error

    def sync(self) -> None:
        """Wait for the disk. Another thread may do this."""
        try:
            if self._writer:
                self._writer.sync()
            self._errors.pop("sync", None)
        except OSError as error:
            self._errors["sync"] = error

    def close(self) -> None:
        if self._writer:
            with suppress(OSError):  # the footers are optional
                self._writer.close()

    def _write(self, writer: XdfWriter, inlet: Inlet, backlog: _Backlog, now: float) -> None:
        if backlog.stream is None:
            backlog.stream = writer.add_stream(inlet.spec, inlet.xml)
        if now - backlog.offset_noted >= _OFFSET_EVERY_S and not inlet.lost:
            writer.clock_offset(backlog.stream, now - inlet.offset_s, inlet.offset_s)
            backlog.offset_noted = now
        while backlog.blocks:  # a long backlog goes in pieces, which a nearly full disk can take
            piece = _Backlog(deque(backlog.blocks[i] for i in range(min(40, len(backlog.blocks)))))
            times, values = piece.joined()
            writer.write(backlog.stream, times, values)
            for _ in piece.blocks:
                backlog.blocks.popleft()
            if is_eeg(inlet.spec) and len(times):
                if (counted_s := self.samples / inlet.spec.rate_hz) < 2 * WINDOW_S:
                    # The first samples may have come in a burst, and be stamped late.
                    lateness = times - np.arange(len(times)) / inlet.spec.rate_hz - counted_s
                    first_s = float(lateness.min()) + inlet.offset_s
                    self.first_sample = min(first_s, self.first_sample or inf)
                self.samples += len(times)
        if inlet.lost:
            del self._backlogs[inlet]


def record(
    parent: ParentPipe, run_id: str, folder: Path, run: int, open_file: OpenFile = XdfWriter
) -> None:
    """The recorder's process. It is the spare one until it is told to take over."""
    clock, recorder = LslClock(), Recorder(folder, run, open_file)
    heart = Outlet(own_stream(Role.HEARTBEAT, run_id, "recorder"))
    with Subscriptions(run_id, RECORDED, eeg=True) as streams:
        while not streams.has(Role.MARKERS, Role.FLIPS, Role.GAZE):
            if parent.stop.wait(_PULL_EVERY_S):
                return
        parent.send(READY)
        if not _stand_by(parent, recorder, streams):
            return
        with parent.waiting_for_disk():
            recorder.skip_written()
        syncing = threading.Thread(target=_keep_syncing, args=(recorder, parent.stop), daemon=True)
        syncing.start()
        written, stopping = -inf, False
        while not stopping:
            stopping = parent.stop.wait(_PULL_EVERY_S)
            recorder.pull(inlets := streams.inlets(), now := clock.now())
            if stopping or now - written >= _WRITE_EVERY_S:
                with parent.waiting_for_disk():
                    recorder.write(written := now)
                heart.send(_heartbeat(now, recorder, inlets))
            parent.progress(recorder.written_until)
        with parent.waiting_for_disk():
            syncing.join()
            recorder.close()
        parent.send(recorder.fault)


def _stand_by(parent: ParentPipe, recorder: Recorder, streams: Subscriptions) -> bool:
    """Be the spare until told to take over (True) or to stop.

    Any other message is the first recorder's `written_until`.
    """
    clock = LslClock()
    while True:
        stopping = parent.stop.is_set()  # first, so that no message before it is missed
        message = parent.receive(0.0 if stopping else _WRITE_EVERY_S)
        recorder.pull(streams.inlets(), clock.now())
        parent.progress()
        if message == TAKE_OVER:
            return True
        if message is not None:
            recorder.forget(message - _SPARE_MEMORY_S)
        elif stopping:
            return False


def _keep_syncing(recorder: Recorder, stop: threading.Event) -> None:
    while not stop.wait(SYNC_EVERY_S):
        recorder.sync()


def _heartbeat(now: float, recorder: Recorder, inlets: list[Inlet]) -> Marker:
    fields = {
        "first_sample": recorder.first_sample,
        "samples": recorder.samples,
        "streams": [inlet.found.source_id for inlet in inlets],
        "fault": recorder.fault,
    }
    return Marker(now, Event.RECORDING, fields)
