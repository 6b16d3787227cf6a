"""The recorder, which writes every stream of a run to an XDF file in the session's folder.

A run has two recorders. The spare one writes nothing. It keeps in memory what the first has not yet
written, and half a minute more. If the first dies, the spare begins a new file at the sample after
the last one on disk, so nothing is lost.
"""

import threading
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from math import inf
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sidelong.hardware.lsl.streams import Inlet, LslClock, Outlet
from sidelong.realtime.processes import ParentPipe
from sidelong.realtime.transport.subscriptions import Subscriptions
from sidelong.session.arrays import Array, Floats
from sidelong.session.config.rig import EegSettings
from sidelong.session.messages import Recording
from sidelong.session.storage.channels import with_judged_types
from sidelong.session.storage.folder import OpenFile, new_stream_file
from sidelong.session.storage.runs import is_eeg, read_runs
from sidelong.session.storage.sample_clock import WINDOW_S
from sidelong.session.storage.streams import RECORDED, StreamRole, sidelong_stream
from sidelong.session.storage.xdf import XdfWriter

SYNC_EVERY_S = 0.5

_PULL_EVERY_S = 0.025
_WRITE_EVERY_S = 0.1
_OFFSET_EVERY_S = 5.0
_SPARE_MEMORY_S = 30.0
_DISK_REMEDY = (
    "The recording is kept in memory and written as soon as the disk allows: free some space."
)


class TakeOver:
    """To a spare recorder: begin to write."""


class WrittenUntil(NamedTuple):
    """To a spare recorder: all that the first recorder had pulled by this time is on disk."""

    time: float


class RecorderClosed(NamedTuple):
    """From the recorder: it has closed its file. With a `disk_error`, the end is missing."""

    disk_error: str | None


@dataclass
class _StreamBuffer:
    """One stream's samples that are not yet on disk."""

    blocks: deque[tuple[float, Floats, Array]] = field(default_factory=deque)
    """For each pull: when it was made, and the samples' time stamps and values."""
    stream: int | None = None
    """The stream's id in the XDF file, once its header is written."""
    offset_written_at: float = -inf

    def joined(self, n_blocks: int | None = None) -> tuple[Floats, Array]:
        """Return the time stamps and values of the oldest `n_blocks`, by default of all."""
        _, times, values = zip(*islice(self.blocks, n_blocks), strict=True)
        return np.concatenate(times), np.concatenate(values)


class Recorder:
    """Pulls samples and writes them. It keeps them in memory for as long as writing fails."""

    def __init__(self, folder: Path, run: int, open_file: OpenFile = XdfWriter) -> None:
        self.first_sample: float | None = None
        """The time of the first EEG sample that was written."""
        self.samples = 0
        """The number of EEG samples that were written."""
        self.written_until = -inf
        """All that was pulled up to this time is in the file."""
        self.eeg_settings: EegSettings | None = None
        """The rig's `[eeg]` table, once known. With it, the file says what each channel is."""
        self._folder, self._run, self._open_file = folder, run, open_file
        self._buffers: dict[Inlet, _StreamBuffer] = {}
        self._writer: XdfWriter | None = None
        self._errors: dict[str, OSError] = {}

    @property
    def disk_error(self) -> str | None:
        """Why the last write or sync failed, or None if both worked."""
        errors = list(self._errors.values())  # a copy, because the syncing thread changes them
        return f"Cannot write to {self._folder}: {errors[0].strerror}." if errors else None

    def pull(self, inlets: Iterable[Inlet], now: float) -> None:
        for inlet in inlets:
            times, values = inlet.pull_raw()
            buffer = self._buffers.setdefault(inlet, _StreamBuffer())
            if len(times):
                buffer.blocks.append((now, times, values))

    def forget(self, before: float) -> None:
        """Discard the samples that were pulled before this time."""
        for buffer in self._buffers.values():
            while buffer.blocks and buffer.blocks[0][0] < before:
                buffer.blocks.popleft()

    def skip_written(self) -> None:
        """Discard the samples that this run's earlier files already hold."""
        streams = (
            stream
            for file in read_runs(self._folder).get(self._run, ())
            for stream in file.streams.values()
        )
        newest = {(each.spec.name, each.spec.source_id): each for each in streams if each.chunks}
        for inlet, buffer in self._buffers.items():
            if buffer.blocks and (stream := newest.get((inlet.spec.name, inlet.spec.source_id))):
                written_times, written = next(stream.blocks(-1))
                times, values = buffer.joined()
                # Time stamps may repeat or step back, so first look for that exact sample.
                stamped = np.flatnonzero(times == written_times[-1])
                same = [row for row in stamped if values[row].tolist() == written[-1].tolist()]
                new = np.arange(len(times)) > same[-1] if same else times > written_times[-1]
                buffer.blocks = deque([(0.0, times[new], values[new])])

    def write(self, now: float) -> None:
        """Write all buffered samples. A failure is kept in `disk_error`, and loses nothing."""
        try:
            self._writer = self._writer or new_stream_file(self._folder, self._run, self._open_file)
            for inlet, buffer in list(self._buffers.items()):
                self._write(self._writer, inlet, buffer, now)
            self._errors.pop("write", None)
            self.written_until = now
        except OSError as error:
            self._errors["write"] = error

    def sync(self) -> None:
        """Wait until what was written is physically on the disk. Another thread may call this."""
        try:
            if self._writer:
                self._writer.sync()
            self._errors.pop("sync", None)
        except OSError as error:
            self._errors["sync"] = error

    def close(self) -> None:
        if self._writer:
            with suppress(OSError):  # an XDF file is valid without its footers
                self._writer.close()

    def _write(self, writer: XdfWriter, inlet: Inlet, buffer: _StreamBuffer, now: float) -> None:
        if buffer.stream is None:
            xml = inlet.xml
            if self.eeg_settings and is_eeg(inlet.spec):
                xml = with_judged_types(xml, self.eeg_settings)
            buffer.stream = writer.add_stream(inlet.spec, xml)
        if now - buffer.offset_written_at >= _OFFSET_EVERY_S and not inlet.lost:
            writer.clock_offset(buffer.stream, now - inlet.offset_s, inlet.offset_s)
            buffer.offset_written_at = now
        while buffer.blocks:  # in small pieces, which a nearly full disk can still take
            n_blocks = min(40, len(buffer.blocks))
            times, values = buffer.joined(n_blocks)
            writer.write(buffer.stream, times, values)
            for _ in range(n_blocks):
                buffer.blocks.popleft()
            if is_eeg(inlet.spec) and len(times):
                if (counted_s := self.samples / inlet.spec.rate_hz) < 2 * WINDOW_S:
                    # The first samples may have come in a burst, and be stamped late.
                    lateness = times - np.arange(len(times)) / inlet.spec.rate_hz - counted_s
                    first_s = float(lateness.min()) + inlet.offset_s
                    self.first_sample = min(first_s, self.first_sample or inf)
                self.samples += len(times)
        if inlet.lost:
            del self._buffers[inlet]


def record(
    parent: ParentPipe, run_id: str, folder: Path, run: int, open_file: OpenFile = XdfWriter
) -> None:
    """The recorder's process. It is a spare recorder until it receives a `TakeOver`."""
    clock, recorder = LslClock(), Recorder(folder, run, open_file)
    heartbeat = Outlet(sidelong_stream(StreamRole.HEARTBEAT, run_id, "recorder"))
    with Subscriptions(run_id, RECORDED, eeg=True) as streams:
        if not parent.wait_until(
            lambda: streams.has(StreamRole.MARKERS, StreamRole.FLIPS, StreamRole.GAZE)
        ):
            return
        if streams.description:
            recorder.eeg_settings = streams.description.info.eeg_settings
        parent.report_ready()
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
                heartbeat.send(_heartbeat(recorder, inlets).at(now))
            parent.report_progress(recorder.written_until)
        with parent.waiting_for_disk():
            syncing.join()
            recorder.close()
        parent.send(RecorderClosed(recorder.disk_error))


def _stand_by(parent: ParentPipe, recorder: Recorder, streams: Subscriptions) -> bool:
    """Buffer samples as the spare. Return True when told to take over, and False on a stop."""
    clock = LslClock()
    while True:
        stopping = parent.stop.is_set()  # read first, so that no earlier message is missed
        message = parent.receive(0.0 if stopping else _WRITE_EVERY_S)
        recorder.pull(streams.inlets(), clock.now())
        parent.report_progress()
        if isinstance(message, TakeOver):
            return True
        if isinstance(message, WrittenUntil):
            recorder.forget(message.time - _SPARE_MEMORY_S)
        elif stopping:
            return False


def _keep_syncing(recorder: Recorder, stop: threading.Event) -> None:
    while not stop.wait(SYNC_EVERY_S):
        recorder.sync()


def _heartbeat(recorder: Recorder, inlets: list[Inlet]) -> Recording:
    streams, error = [inlet.found.source_id for inlet in inlets], recorder.disk_error
    fault = error and f"{error} {_DISK_REMEDY}"
    return Recording(
        first_sample=recorder.first_sample, samples=recorder.samples, streams=streams, fault=fault
    )
