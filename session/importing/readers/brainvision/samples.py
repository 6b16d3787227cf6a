"""The samples of a BrainVision recording: binary or text, by sample or by channel."""

from collections.abc import Callable, Iterator
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sidelong.session.arrays import Array
from sidelong.session.errors import InputError
from sidelong.session.importing.readers.brainvision.header import BrainVisionHeader
from sidelong.session.importing.recording import check_size, spans

_BINARY_FORMATS = {"INT_16": "<i2", "UINT_16": "<u2", "INT_32": "<i4", "IEEE_FLOAT_32": "<f4"}


class StoredSamples(NamedTuple):
    """The values of a data file, before each channel's resolution is applied."""

    n_samples: int
    blocks: Callable[[], Iterator[Array]]
    """A function that yields them in (samples, channels) pieces."""


def open_samples(header: BrainVisionHeader, path: Path) -> StoredSamples:
    """Count the samples of the data file `path`, and check them against the header."""
    by_channel = header.choice("DataOrientation", "MULTIPLEXED", "VECTORIZED") == "VECTORIZED"
    formats = ("BINARY", "ASCII") if header.text("BinaryFormat") else ("ASCII", "BINARY")
    if header.choice("DataFormat", *formats) == "BINARY":
        samples = (_binary_by_channel if by_channel else _binary_by_sample)(header, path)
    else:
        samples = (_text_by_channel if by_channel else _text_by_sample)(header, path)
    check_size(path, header.n_channels, 1, samples.n_samples)
    if 0 < (stated := header.count("DataPoints")) != samples.n_samples:
        cause = "is cut short" if samples.n_samples < stated else "was changed"
        header.notes.append(
            f"{path.name} holds {samples.n_samples:,} samples, where {header.path.name} says "
            f"{stated:,}: it {cause}, or does not belong to that header. All of them were read."
        )
    return samples


def _binary_layout(header: BrainVisionHeader, path: Path) -> tuple[np.dtype, int, int, int]:
    """Return the values' type, the stored channels' count, and the data's first byte and size."""
    dtype = np.dtype(_BINARY_FORMATS[header.choice("BinaryFormat", *_BINARY_FORMATS)])
    first = header.count("DataOffset")
    if header.choice("UseBigEndianOrder", "NO", "YES") == "YES":
        orders = [dtype.newbyteorder(), dtype]
        # The format defines the entry for integers only, so floats may be in either order.
        dtype = max(orders, key=lambda one: one.kind == "f" and _usual_floats(path, one, first))
    n_stored = header.n_channels + (header.path.suffix.lower() == ".ahdr")  # one is not listed
    size = path.stat().st_size - first - header.count("TrailerSize")
    return dtype, n_stored, first, max(0, size)


def _usual_floats(path: Path, dtype: np.dtype, first: int) -> int:
    """Count the first values that a signal can have. In the wrong byte order, few are such."""
    with np.errstate(invalid="ignore"):
        sizes = np.abs(np.fromfile(path, dtype, 2**16, offset=first))
        return int(((sizes > 1e-12) & (sizes < 1e9)).sum())


def _binary_by_sample(header: BrainVisionHeader, path: Path) -> StoredSamples:
    dtype, n_stored, first, size = _binary_layout(header, path)
    row_bytes, length = n_stored * dtype.itemsize, header.count("SegmentDataPoints")
    lead = header.count("SegmentHeaderSize") if length else 0
    if lead:
        n_segments, rest = divmod(size, lead + length * row_bytes)
        n_samples = n_segments * length
    else:
        n_samples, rest = divmod(size, row_bytes)
    if rest and not header.count("DataPoints") > n_samples:
        header.notes.append(f"{path.name} is cut short, or does not belong to {header.path.name}.")

    def blocks() -> Iterator[Array]:
        segments = pairwise(range(0, n_samples + 1, length or 1))
        with path.open("rb") as file:
            file.seek(first)
            for start, stop in segments if lead else spans(n_samples, n_stored):
                values = np.fromfile(file, dtype, (stop - start) * n_stored, offset=lead)
                yield values.reshape(stop - start, n_stored)[:, : header.n_channels]

    return StoredSamples(n_samples, blocks)


def _binary_by_channel(header: BrainVisionHeader, path: Path) -> StoredSamples:
    dtype, n_stored, first, size = _binary_layout(header, path)
    if header.count("SegmentHeaderSize"):
        raise InputError(
            f"{header.path} has both SegmentHeaderSize and DataOrientation=VECTORIZED, which "
            "Sidelong cannot read. Export the recording again as MULTIPLEXED."
        )
    lead = header.count("ChannelOffset")
    n_samples, rest = divmod(size - n_stored * lead, n_stored * dtype.itemsize)
    if rest or 0 < header.count("DataPoints") != n_samples:
        raise InputError(
            f"{path} is not as long as {header.path.name} says, and stores channel after channel, "
            "so its channels cannot be told apart. Copy or export it again."
        )

    def blocks() -> Iterator[Array]:
        with path.open("rb") as file:
            for start, stop in spans(n_samples, n_stored):
                block = np.empty((header.n_channels, stop - start), dtype)
                for index, channel in enumerate(block):
                    file.seek(first + index * size // n_stored + lead + start * dtype.itemsize)
                    channel[:] = np.fromfile(file, dtype, stop - start)
                yield block.T

    return StoredSamples(n_samples, blocks)


def _plain(header: BrainVisionHeader) -> bytes:
    """Return a table that translates text into numbers with decimal points and spaces between."""
    has_comma = header.choice("DecimalSymbol", ".", ",") == ","
    return bytes.maketrans(b",;\t\r\n\x1a", (b"." if has_comma else b" ") + b" " * 5)


def _lines(header: BrainVisionHeader, path: Path) -> Iterator[tuple[int, bytes]]:
    """Yield the first byte and the plain text of each line that holds values."""
    plain, skipped, at = _plain(header), header.count("SkipLines"), 0
    with path.open("rb") as file:
        for number, line in enumerate(file):
            if number >= skipped and not (text := line.translate(plain)).isspace():
                yield at, text
            at += len(line)


def _unexpected_text(header: BrainVisionHeader, path: Path, what: str) -> InputError:
    return InputError(
        f"{path} is not laid out as {header.path.name} says: {what}. Check the header's "
        "DataOrientation, DecimalSymbol, SkipLines and SkipColumns, or export the data as binary."
    )


def _numbers(
    header: BrainVisionHeader, path: Path, lines: list[bytes], columns: range | None = None
) -> Array:
    try:
        return np.loadtxt(lines, usecols=columns, comments=None, ndmin=2, encoding="latin1")
    except ValueError as error:
        raise _unexpected_text(header, path, str(error).partition(" at row")[0]) from None


def _text_by_sample(header: BrainVisionHeader, path: Path) -> StoredSamples:
    skipped, n_samples, last = header.count("SkipColumns"), 0, b""
    width = skipped + header.n_channels
    for _, last in _lines(header, path):
        if not n_samples and (found := len(last.split())) != width:
            raise _unexpected_text(header, path, f"a line has {found:,} columns, not {width}")
        n_samples += 1
    if n_samples and len(last.split()) < width:
        n_samples -= 1
        header.notes.append(f"{path.name} is cut short within its last line, which was left out.")

    def blocks() -> Iterator[Array]:
        lines = (text for _, text in _lines(header, path))
        for start, stop in spans(n_samples, width):
            columns = range(skipped, width) if skipped else None
            yield _numbers(header, path, list(islice(lines, stop - start)), columns)

    return StoredSamples(n_samples, blocks)


def _text_by_channel(header: BrainVisionHeader, path: Path) -> StoredSamples:
    """A line holds a whole channel, so note where each block begins in each line."""
    plain, skipped = _plain(header), header.count("SkipColumns")
    names = [channel.label.encode().translate(plain).split() for channel in header.channels()[0]]
    counts, edges = [], []
    for index, (at, text) in enumerate(_lines(header, path)):
        name = names[index] if index < len(names) else []
        is_named = skipped and text[:1000].split()[: len(name)] == name
        lead = max(skipped, len(name)) if is_named else skipped  # a name may have spaces
        blank = np.frombuffer(b" " + text, np.uint8) == ord(" ")
        starts = at + np.flatnonzero(blank[:-1] & ~blank[1:])[lead:]
        counts.append(len(starts))
        edges.append([*(starts[row] for row, _ in spans(len(starts), len(names))), at + len(text)])
    if len(counts) != len(names) or len(set(counts)) > 1:
        found = f"{len(counts):,} lines of {min(counts, default=0):,} to {max(counts, default=0):,}"
        what = f"it has {found} values for {len(names)} channels, and may be cut short"
        raise _unexpected_text(header, path, what)
    if counts[0] > (stated := header.count("DataPoints")) > 0:
        raise _unexpected_text(header, path, f"its lines have {counts[0]:,} values, not {stated:,}")

    def blocks() -> Iterator[Array]:
        with path.open("rb") as file:
            for starts, stops in pairwise(np.transpose(edges)):
                lines = []
                for start, stop in zip(starts, stops, strict=True):
                    file.seek(start)
                    lines.append(file.read(stop - start).translate(plain))
                yield _numbers(header, path, lines).T

    return StoredSamples(counts[0], blocks)
