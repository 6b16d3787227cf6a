"""The parts of the XDF format that the writer and the reader share."""

from enum import IntEnum

import numpy as np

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


def varint_bytes(value: int) -> bytes:
    """Return a length or a count as XDF stores it: its width in bytes, and then the number."""
    width = 1 if value < 2**8 else 4 if value < 2**32 else 8
    return bytes([width]) + value.to_bytes(width, "little")


def read_varint(data: bytes, at: int) -> tuple[int, int]:
    """Return the length or count that is stored at byte `at`, and the byte after it."""
    width = data[at]
    end = at + 1 + width
    if width not in (1, 4, 8) or end > len(data):
        raise ValueError("bad length")
    return int.from_bytes(data[at + 1 : end], "little"), end
