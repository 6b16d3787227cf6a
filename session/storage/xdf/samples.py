"""Decoding the bytes of XDF samples into time stamps and values."""

import numpy as np

from sidelong.session.arrays import Array, Floats, Ints
from sidelong.session.storage.streams import StreamSpec
from sidelong.session.storage.xdf.layout import DTYPES, read_varint, stamped_sample

_SAMPLES_PER_STEP = 32


def decode_samples(
    data: bytes, count: int, spec: StreamSpec, previous: float
) -> tuple[Floats, Array]:
    """Return the stamps and values of `count` samples. `previous` is the stamp before them."""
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
            length, at = read_varint(data, at)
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
