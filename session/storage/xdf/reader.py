"""Indexing an XDF file, and reading its streams a piece at a time."""

import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, groupby
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from sidelong.session.arrays import Array, Floats, Ints
from sidelong.session.errors import InputError
from sidelong.session.storage.streams import StreamSpec, parse_xml
from sidelong.session.storage.xdf.layout import BOUNDARY, DTYPES, MAGIC, ChunkTag, read_varint
from sidelong.session.storage.xdf.samples import decode_samples

MAX_CHUNK_BYTES = 2**28
MAX_STREAMS = 1000
_LONG_BLOCK_BYTES, _LONG_SPAN_BYTES = 2**18, 2**22
"""Chunks are joined up to about this size, if they lie in one such part of the file."""
_SEEK_BYTES = 2**14
"""Reading this much takes about as long as one more seek and read."""
_OFFSETS_PER_KNOT = 12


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
        chunks = self.chunks[start:stop]
        ends = accumulate(chunk.size for chunk in chunks)
        keys = {
            chunk: (end // _LONG_BLOCK_BYTES, chunk.position // _LONG_SPAN_BYTES)
            for chunk, end in zip(chunks, ends, strict=True)
        }
        return self._read(list(block) for _, block in groupby(chunks, keys.get))

    def _read(self, blocks: Iterable[list[Chunk]]) -> Iterator[tuple[Floats, Array]]:
        previous = 0.0
        with self.path.open("rb") as file:
            for chunks in blocks:
                first, last = chunks[0].position, chunks[-1].position + chunks[-1].size
                data = _joined_bytes(file, chunks)
                count = sum(chunk.samples for chunk in chunks)
                try:
                    times, values = decode_samples(data, count, self.spec, previous)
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


def _joined_bytes(file: BinaryIO, chunks: Sequence[Chunk]) -> bytes:
    """Read these chunks, and skip the other streams between them where that is worth a seek."""
    first, last = chunks[0].position, chunks[-1].position + chunks[-1].size
    if len(chunks) * _SEEK_BYTES < last - first:
        return b"".join([_bytes_at(file, at, size) for at, size, _ in chunks])
    span = memoryview(_bytes_at(file, first, last - first))
    return b"".join([span[at - first : at - first + size] for at, size, _ in chunks])


def _bytes_at(file: BinaryIO, position: int, size: int) -> bytes:
    file.seek(position)
    return file.read(size)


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
    length, at = read_varint(head, 0)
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
        count, body = read_varint(head, at + 6)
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
