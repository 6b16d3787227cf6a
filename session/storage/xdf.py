"""Writing and reading XDF 1.0 files.

The writer appends one whole chunk at a time, so that a file that is cut short loses only its end.
The reader indexes the whole chunks, and loads samples a piece at a time. pyxdf is not used because
it loads a file at once and sample by sample, and on a file that is cut short it can raise or return
wrong values. Sessions are long, and may end in a crash.
"""

import os
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self
from xml.sax.saxutils import escape

import numpy as np

from sidelong.session.arrays import Array, Floats, Ints
from sidelong.session.errors import InputError
from sidelong.session.storage.streams import StreamSpec, parse_xml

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


class ChunkTag(IntEnum):
    """The kinds of chunk in an XDF file."""

    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


def stamped_sample(spec: StreamSpec) -> np.dtype[np.void]:
    """Return the binary format of one numeric sample that has a time stamp."""
    values = ("values", DTYPES[spec.format], (len(spec.channels),))
    return np.dtype([("stamp_bytes", "u1"), ("time", "<f8"), values])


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
        if spec.format == "string":
            body = b"".join(
                struct.pack("<Bd", 8, time) + b"".join(_with_length(text.encode()) for text in row)
                for time, row in zip(times, values, strict=True)
            )
        else:
            samples = np.empty(len(times), stamped_sample(spec))
            samples["stamp_bytes"], samples["time"], samples["values"] = 8, times, values
            body = samples.tobytes()
        if self._size - self._boundary_at > _BOUNDARY_EVERY_BYTES:
            self._append(_chunk(ChunkTag.BOUNDARY, BOUNDARY))
            self._boundary_at = self._size
        self._append_for(stream, ChunkTag.SAMPLES, _varint_bytes(len(times)), body)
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

    def _append_for(self, stream: int, tag: ChunkTag, *parts: bytes) -> None:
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


def _varint_bytes(value: int) -> bytes:
    width = 1 if value < 2**8 else 4 if value < 2**32 else 8
    return bytes([width]) + value.to_bytes(width, "little")


def _with_length(data: bytes) -> bytes:
    return _varint_bytes(len(data)) + data


def _chunk(tag: ChunkTag, *parts: bytes) -> bytes:
    return b"".join((_varint_bytes(2 + sum(map(len, parts))), struct.pack("<H", tag), *parts))


def _info(entries: Mapping[str, object]) -> bytes:
    body = "".join(f"<{tag}>{escape(str(value))}</{tag}>" for tag, value in entries.items())
    return f'<?xml version="1.0"?><info>{body}</info>'.encode()


MAX_CHUNK_BYTES = 2**28
_LONG_BLOCK_BYTES = 2**20
_OFFSETS_PER_KNOT = 12
_SAMPLES_PER_STEP = 32
MAX_STREAMS = 1000


class Chunk(NamedTuple):
    """Where a chunk's samples are in the file: its position and size in bytes, and their count."""

    position: int
    size: int
    samples: int


@dataclass
class XdfStream:
    """One stream: its description, and an index of its samples."""

    path: Path
    spec: StreamSpec
    chunks: list[Chunk] = field(default_factory=list)
    clock_offsets: list[tuple[float, float]] = field(default_factory=list)
    xml: str = ""
    """The whole description, of which `spec` has only the standard entries."""

    def __len__(self) -> int:
        return sum(chunk.samples for chunk in self.chunks)

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[tuple[Floats, Array]]:
        """Yield the raw time stamps and (samples, channels) values of chunks `start` to `stop`.

        Where a writer left stamps out, they are only right when reading from the first chunk.
        """
        return self._read([chunk] for chunk in self.chunks[start:stop])

    def long_blocks(
        self, start: int = 0, stop: int | None = None
    ) -> Iterator[tuple[Floats, Array]]:
        """Yield the same as `blocks`, but with short chunks joined, which is much quicker."""
        parts = groupby(self.chunks[start:stop], lambda chunk: chunk.position // _LONG_BLOCK_BYTES)
        return self._read(list(chunks) for _, chunks in parts)

    def _read(self, blocks: Iterable[list[Chunk]]) -> Iterator[tuple[Floats, Array]]:
        previous = 0.0
        with self.path.open("rb") as file:
            for chunks in blocks:
                first, last = chunks[0].position, chunks[-1].position + chunks[-1].size
                file.seek(first)
                span = file.read(last - first)
                data = b"".join([span[at - first : at - first + size] for at, size, _ in chunks])
                count = sum(chunk.samples for chunk in chunks)
                try:
                    times, values = _samples(data, count, self.spec, previous)
                except (ValueError, IndexError, struct.error):
                    raise InputError(
                        f"{self.path} is damaged: the samples of '{self.spec.name}' between bytes "
                        f"{first:,} and {last:,} do not fit their stream's description."
                    ) from None
                previous = times[-1]
                yield times, values

    def rows(self, start: int, stop: int) -> Iterator[Array]:
        """Yield the values of those samples from `start` to `stop` that the stream has."""
        first = max(0, int(np.searchsorted(self._edges, start, side="right")) - 1)
        row = self._edges[first]
        for _, values in self.long_blocks(first, int(np.searchsorted(self._edges, stop))):
            yield values[max(0, start - row) : stop - row]
            row += len(values)

    @cached_property
    def _edges(self) -> Ints:
        """The index of each chunk's first sample, and then the number of samples."""
        return np.cumsum([0, *(chunk.samples for chunk in self.chunks)])

    def read(self) -> tuple[Floats, Array]:
        """Return the time stamps, on the recorder's clock, and the values of every sample."""
        blocks = list(self.long_blocks())
        if not blocks:
            return np.empty(0), np.empty((0, len(self.spec.channels)))
        times, values = zip(*blocks, strict=True)
        return self.synchronised(np.concatenate(times)), np.concatenate(values)

    def synchronised(self, times: Floats) -> Floats:
        """Convert raw time stamps to the recorder's clock, by a smooth line through the offsets.

        This assumes that the stream's computer was not restarted, as in every Sidelong session.
        """
        slope, middles, bends = self._clock_line
        shifted: Floats = times + slope * times + np.interp(times, middles, bends)
        return shifted

    @cached_property
    def _clock_line(self) -> tuple[float, Floats, Floats]:
        when, offsets = np.array(self.clock_offsets).reshape(-1, 2).T
        if not offsets.any():
            return 0.0, np.zeros(1), np.zeros(1)
        slope = 0.0
        if half := len(when) // 2:  # a median, so that slow answers over the network do not count
            slope = np.median((offsets[-half:] - offsets[:half]) / (when[-half:] - when[:half]))
        knots = np.array_split(np.arange(len(when)), max(1, len(when) // _OFFSETS_PER_KNOT))
        bends = [np.median((offsets - slope * when)[knot]) for knot in knots]
        middles = [when[knot].mean() for knot in knots]
        return slope, np.array(middles), np.array(bends)


@dataclass
class XdfFile:
    """The index of a file: its header, and its streams by their ids."""

    header: dict[str, str] = field(default_factory=dict)
    streams: dict[int, XdfStream] = field(default_factory=dict)

    skipped_bytes: int = 0
    """The bytes that belong to no whole chunk: a cut-off end, or damage up to the next boundary."""


def read_xdf(path: Path) -> XdfFile:
    """Index a file without loading its samples."""
    index, size = XdfFile(), path.stat().st_size
    with path.open("rb") as file:
        if not MAGIC.startswith(file.read(4)):
            raise InputError(f"{path} is not an XDF file: it does not begin with 'XDF:'.")
        position = min(size, len(MAGIC))
        while position < size:
            try:
                position = _index_chunk(index, path, file, position, size)
            except InputError as error:
                raise InputError(f"In {path}: {error}") from None
            except (ValueError, LookupError, struct.error):
                resumed = _after_boundary(file, position, size)
                index.skipped_bytes += resumed - position
                position = resumed
    return index


def _index_chunk(index: XdfFile, path: Path, file: BinaryIO, position: int, size: int) -> int:
    file.seek(position)
    head = file.read(32)
    length, at = _read_varint(head, 0)
    end = position + at + length
    if end > size or length < 2:
        raise ValueError("torn chunk")
    if length > MAX_CHUNK_BYTES:
        raise InputError(f"A chunk is larger than the limit of {MAX_CHUNK_BYTES:,} bytes.")
    tag = ChunkTag(struct.unpack_from("<H", head, at)[0])
    if tag is ChunkTag.BOUNDARY:
        return end
    if tag is ChunkTag.FILE_HEADER:
        file.seek(position + at + 2)
        index.header = {node.tag: node.text or "" for node in parse_xml(file.read(length - 2))}
        return end
    if length < 6:
        raise ValueError("no stream id")
    stream = struct.unpack_from("<I", head, at + 2)[0]
    if tag is ChunkTag.SAMPLES:
        count, body = _read_varint(head, at + 6)
        chunk = Chunk(position + body, end - position - body, count)
        if count > chunk.size:
            raise ValueError("more samples than bytes")
        if count:
            index.streams[stream].chunks.append(chunk)
    elif tag is ChunkTag.CLOCK_OFFSET:
        index.streams[stream].clock_offsets.append(struct.unpack_from("<dd", head, at + 6))
    elif tag is ChunkTag.STREAM_HEADER:
        file.seek(position + at + 6)
        spec = StreamSpec.from_xml(xml := _description(file.read(length - 6)))
        if spec.format != "string" and spec.format not in DTYPES:
            raise InputError(f"The stream '{spec.name}' has the unknown format '{spec.format}'.")
        if len(index.streams) >= MAX_STREAMS:
            raise InputError(f"There are more streams than the limit of {MAX_STREAMS}.")
        if index.streams.setdefault(stream, XdfStream(path, spec, xml=xml)).spec != spec:
            raise InputError(f"Two different streams have the number {stream}.")
    return end


def _description(data: bytes) -> str:
    """Decode a stream's XML. Some programs on Windows write the µ of µV in its code page."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _after_boundary(file: BinaryIO, position: int, size: int) -> int:
    step = 2**20
    for start in range(position, size, step):
        file.seek(start)
        found = file.read(step + len(BOUNDARY)).find(BOUNDARY)
        if found >= 0:
            return start + found + len(BOUNDARY)
    return size


def _read_varint(data: bytes, at: int) -> tuple[int, int]:
    width = data[at]
    end = at + 1 + width
    if width not in (1, 4, 8) or end > len(data):
        raise ValueError("bad length")
    return int.from_bytes(data[at + 1 : end], "little"), end


def _samples(data: bytes, count: int, spec: StreamSpec, previous: float) -> tuple[Floats, Array]:
    text = spec.format == "string"
    if not text and len(data) == count * stamped_sample(spec).itemsize:
        samples = np.frombuffer(data, stamped_sample(spec))
        if (samples["stamp_bytes"] == 8).all():
            return samples["time"].copy(), samples["values"]
    if count * len(spec.channels) > len(data):
        raise ValueError("more values than bytes")
    starts, values = (_text_samples if text else _numeric_samples)(data, count, spec)
    stamped = np.frombuffer(data, np.uint8)[starts] == 8
    stamps = np.append(previous, _bytes_at(data, starts[stamped] + 1, 8).view("<f8"))
    rows = np.arange(count)
    since = rows - np.maximum.accumulate(np.where(stamped, rows, -1))
    return stamps[np.cumsum(stamped)] + since * (1 / spec.rate_hz if spec.rate_hz else 0.0), values


def _text_samples(data: bytes, count: int, spec: StreamSpec) -> tuple[Ints, Array]:
    """Return the byte at which each sample starts, and the values."""
    starts, at = np.empty(count, np.int64), 0
    values = np.empty((count, len(spec.channels)), object)
    for row in range(count):
        starts[row] = at
        at += 9 if data[at] == 8 else 1
        for column in range(len(spec.channels)):
            length, at = _read_varint(data, at)
            values[row, column] = data[at : at + length].decode(errors="replace")
            at += length
    if at != len(data):
        raise ValueError("bytes left over")
    return starts, values


def _numeric_samples(data: bytes, count: int, spec: StreamSpec) -> tuple[Ints, Array]:
    """Return the byte at which each sample starts, and the values.

    LabRecorder leaves out the stamps that it can deduce, so samples differ in length. Each step
    here passes all the samples up to the next one with a stamp.
    """
    short = 1 + len(spec.channels) * np.dtype(DTYPES[spec.format]).itemsize
    with_stamp, row, at = [], 0, 0
    while at < len(data):
        if data[at] == 8:
            with_stamp.append(row)
            row, at = row + 1, at + short + 8
        else:
            flags = data[at : at + _SAMPLES_PER_STEP * short : short]
            passed = len(flags.partition(b"\x08")[0])
            row, at = row + passed, at + passed * short
    if (row, at) != (count, len(data)):
        raise ValueError("bytes left over")
    lengths = np.full(count, short)
    lengths[with_stamp] += 8
    ends = np.cumsum(lengths)
    return ends - lengths, _bytes_at(data, ends - short + 1, short - 1).view(DTYPES[spec.format])


def _bytes_at(data: bytes, starts: Ints, size: int) -> Array:
    """Return a row of `size` bytes from each of these positions."""
    shape = (max(0, len(data) - size + 1), size)
    return np.ndarray(shape, np.uint8, data, strides=(1, 1))[starts]
