"""Writes XDF 1.0, one whole chunk at a time, so that a file cut short loses only its tail."""

import os
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from types import TracebackType
from typing import Self
from xml.sax.saxutils import escape

import numpy as np

from sidelong.session.arrays import Array, Floats
from sidelong.session.storage.streams import StreamSpec

MAGIC = b"XDF:"
BOUNDARY = bytes.fromhex("43A546DCCBF5410FB30ED5467383CBE4")
DTYPES = {
    "float32": "<f4",
    "double64": "<f8",
    "int8": "<i1",
    "int16": "<i2",
    "int32": "<i4",
    "int64": "<i8",
}
_BOUNDARY_EVERY_BYTES = 4_000_000


class Tag(IntEnum):
    """The kinds of chunk."""

    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


def stamped_sample(spec: StreamSpec) -> np.dtype[np.void]:
    """The bytes of one numeric sample that carries its time stamp."""
    values = ("values", DTYPES[spec.format], (len(spec.channels),))
    return np.dtype([("stamp_bytes", "u1"), ("time", "<f8"), values])


@dataclass
class _Written:
    spec: StreamSpec
    count: int = 0
    first: float = 0.0
    last: float = 0.0


class XdfWriter:
    """A new XDF file. A write that fails raises `OSError`, leaves no trace and may be repeated."""

    def __init__(self, path: Path, header: Mapping[str, object] | None = None) -> None:
        self._file = path.open("xb", buffering=0)
        self._streams: dict[int, _Written] = {}
        self._size = self._boundary_at = 0
        try:
            self._append(MAGIC + _chunk(Tag.FILE_HEADER, _info({"version": 1.0, **(header or {})})))
            # Windows makes a write wait for another thread's sync of the same opening of a file.
            self._for_sync = path.open("r+b", buffering=0)
        except OSError:
            self._file.close()
            path.unlink()
            raise

    def add_stream(self, spec: StreamSpec, xml: str | None = None) -> int:
        """Declare a stream and return its id. `xml` is its description as LSL gave it."""
        stream = len(self._streams) + 1
        description = (xml or spec.to_xml()).encode()
        self._append(_chunk(Tag.STREAM_HEADER, struct.pack("<I", stream), description))
        self._streams[stream] = _Written(spec)
        return stream

    def write(
        self, stream: int, times: Floats | Sequence[float], values: Array | Sequence[Sequence[str]]
    ) -> None:
        """Append samples, one row each."""
        if not len(times):
            return
        written = self._streams[stream]
        if written.spec.format == "string":
            body = b"".join(
                struct.pack("<Bd", 8, time) + b"".join(_counted(text.encode()) for text in row)
                for time, row in zip(times, values, strict=True)
            )
        else:
            samples = np.empty(len(times), stamped_sample(written.spec))
            samples["stamp_bytes"], samples["time"], samples["values"] = 8, times, values
            body = samples.tobytes()
        if self._size - self._boundary_at > _BOUNDARY_EVERY_BYTES:
            self._append(_chunk(Tag.BOUNDARY, BOUNDARY))
            self._boundary_at = self._size
        self._append(_chunk(Tag.SAMPLES, struct.pack("<I", stream), _varint(len(times)), body))
        if not written.count:
            written.first = float(times[0])
        written.count += len(times)
        written.last = float(times[-1])

    def clock_offset(self, stream: int, stream_time: float, offset_s: float) -> None:
        """Note that at `stream_time`, adding `offset_s` to the stream's stamps gave ours."""
        self._append(_chunk(Tag.CLOCK_OFFSET, struct.pack("<Idd", stream, stream_time, offset_s)))

    def sync(self) -> None:
        """Wait until the disk has everything. Another thread may go on writing meanwhile."""
        os.fsync(self._for_sync.fileno())

    def close(self) -> None:
        """Write the footers, which no reader depends on."""
        with self._file, self._for_sync:
            for stream, written in self._streams.items():
                footer = {
                    "first_timestamp": written.first,
                    "last_timestamp": written.last,
                    "sample_count": written.count,
                }
                self._append(_chunk(Tag.STREAM_FOOTER, struct.pack("<I", stream), _info(footer)))
            self.sync()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        self.close()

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


def _varint(value: int) -> bytes:
    width = 1 if value < 2**8 else 4 if value < 2**32 else 8
    return bytes([width]) + value.to_bytes(width, "little")


def _counted(data: bytes) -> bytes:
    return _varint(len(data)) + data


def _chunk(tag: Tag, *parts: bytes) -> bytes:
    return b"".join((_varint(2 + sum(map(len, parts))), struct.pack("<H", tag), *parts))


def _info(entries: Mapping[str, object]) -> bytes:
    body = "".join(f"<{tag}>{escape(str(value))}</{tag}>" for tag, value in entries.items())
    return f'<?xml version="1.0"?><info>{body}</info>'.encode()
