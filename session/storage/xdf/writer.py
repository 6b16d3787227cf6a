"""Writing an XDF file, one whole chunk at a time."""

import os
import struct
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self
from xml.sax.saxutils import escape

import numpy as np

from sidelong.session.arrays import Array, Floats
from sidelong.session.storage.streams import StreamSpec
from sidelong.session.storage.xdf.layout import (
    BOUNDARY,
    MAGIC,
    ChunkTag,
    stamped_sample,
    varint_bytes,
)

_BOUNDARY_EVERY_BYTES = 4_000_000


class XdfWriter:
    """A new XDF file. A write that fails raises `OSError`, leaves no trace and may be repeated."""

    def __init__(self, path: Path, header: Mapping[str, object] | None = None) -> None:
        self._file = path.open("xb", buffering=0)
        self._specs: dict[int, StreamSpec] = {}
        self._footers: dict[int, dict[str, float]] = {}
        self._size = self._boundary_at = 0
        try:
            entries = _info({"version": 1.0, **(header or {})})
            self._append(MAGIC + _chunk(ChunkTag.FILE_HEADER, entries))
            # Windows makes a write wait for another thread's sync of the same file handle.
            self._for_sync = path.open("r+b", buffering=0)
        except OSError:
            self._file.close()
            path.unlink()
            raise

    def add_stream(self, spec: StreamSpec, xml: str | None = None) -> int:
        """Declare a stream and return its id. `xml` is its description as LSL gave it."""
        stream = len(self._specs) + 1
        self._append_for(stream, ChunkTag.STREAM_HEADER, (xml or spec.to_xml()).encode())
        self._specs[stream] = spec
        self._footers[stream] = {"first_timestamp": 0.0, "last_timestamp": 0.0, "sample_count": 0}
        return stream

    def write(
        self, stream: int, times: Floats | Sequence[float], values: Array | Sequence[Sequence[str]]
    ) -> None:
        """Append samples, one row each."""
        if not len(times):
            return
        spec, footer = self._specs[stream], self._footers[stream]
        body: bytes | memoryview
        if spec.format == "string":
            body = b"".join(
                struct.pack("<Bd", 8, time) + b"".join(_with_length(text.encode()) for text in row)
                for time, row in zip(times, values, strict=True)
            )
        else:
            samples = np.empty(len(times), stamped_sample(spec))
            samples["stamp_bytes"], samples["time"], samples["values"] = 8, times, values
            body = samples.view(np.uint8).data
        if self._size - self._boundary_at > _BOUNDARY_EVERY_BYTES:
            self._append(_chunk(ChunkTag.BOUNDARY, BOUNDARY))
            self._boundary_at = self._size
        self._append_for(stream, ChunkTag.SAMPLES, varint_bytes(len(times)), body)
        if not footer["sample_count"]:
            footer["first_timestamp"] = float(times[0])
        footer["last_timestamp"] = float(times[-1])
        footer["sample_count"] += len(times)

    def clock_offset(self, stream: int, stream_time: float, offset_s: float) -> None:
        """Record that at `stream_time`, the stream's clock plus `offset_s` was the recorder's."""
        self._append_for(stream, ChunkTag.CLOCK_OFFSET, struct.pack("<dd", stream_time, offset_s))

    def sync(self) -> None:
        """Wait until the disk has everything. Another thread may go on writing meanwhile."""
        os.fsync(self._for_sync.fileno())

    def close(self) -> None:
        """Write the footers, which no reader depends on."""
        with self._file, self._for_sync:
            for stream, footer in self._footers.items():
                self._append_for(stream, ChunkTag.STREAM_FOOTER, _info(footer))
            self.sync()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _append_for(self, stream: int, tag: ChunkTag, *parts: bytes | memoryview) -> None:
        self._append(_chunk(tag, struct.pack("<I", stream), *parts))

    def _append(self, data: bytes) -> None:
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            self._file.seek(self._size)
            self._file.truncate()
            raise
        self._size += len(data)


def _with_length(data: bytes) -> bytes:
    return varint_bytes(len(data)) + data


def _chunk(tag: ChunkTag, *parts: bytes | memoryview) -> bytes:
    return b"".join((varint_bytes(2 + sum(map(len, parts))), struct.pack("<H", tag), *parts))


def _info(entries: Mapping[str, object]) -> bytes:
    body = "".join(f"<{tag}>{escape(str(value))}</{tag}>" for tag, value in entries.items())
    return f'<?xml version="1.0"?><info>{body}</info>'.encode()
