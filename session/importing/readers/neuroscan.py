"""Reading Neuroscan's continuous files (CNT).

The samples and markers are those of MNE's reader, except where that is wrong. It takes the width of
a value from a count that is unreliable, puts the events of large files too early, drops the marks
of pauses, and fails on a file that ends in a rejected span or has no table of events.
"""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sidelong.session.arrays import Array
from sidelong.session.errors import InputError
from sidelong.session.importing.pauses import Annotation, place_annotations
from sidelong.session.importing.recording import (
    MICROVOLTS,
    SourceRecording,
    check_events,
    check_size,
    spans,
)
from sidelong.session.storage.streams import Channel


def _fields(size: int, **fields: tuple[str, int]) -> np.dtype:
    """Return a record of `size` bytes, from the type and the first byte of some of its fields."""
    formats, offsets = zip(*fields.values(), strict=True)
    return np.dtype({"names": [*fields], "formats": formats, "offsets": offsets, "itemsize": size})


_HEADER = _fields(
    900,
    n_channels=("<u2", 370),
    rate_hz=("<u2", 376),
    has_low_pass=("u1", 438),
    has_high_pass=("u1", 439),
    n_samples=("<i4", 864),
    high_pass_hz=("<f4", 869),
    low_pass_hz=("<f4", 875),
    events_at=("<u4", 886),
    run_bytes=("<i4", 894),  # old amplifiers store a run of each channel's samples in turn
)
_ELECTRODE = _fields(
    75,
    label=("S10", 0),
    bad=("u1", 14),
    baseline=("<i2", 47),
    sensitivity=("<f4", 59),
    calibration=("<f4", 71),
)
_EVENT_BYTES = {1: 8, 2: 19, 3: 19}
"""The size of an event in each kind of table. The third kind counts samples, the others bytes."""
_DC_RESET, _REJECT, _ACCEPT, _PAUSE = 11, 12, 13, 14


def read_neuroscan(path: Path) -> SourceRecording:
    """Read a CNT file with values of 16 or 32 bits."""
    size, notes = path.stat().st_size, list[str]()
    header = np.fromfile(path, _HEADER, 1)[0] if size >= _HEADER.itemsize else None
    n_channels = int(header["n_channels"]) if header else 0
    first = _HEADER.itemsize + n_channels * _ELECTRODE.itemsize
    if header is None or size <= first:
        raise InputError(
            f"{path} ends before its samples begin. It is cut short, or is neither Neuroscan's "
            "nor ANT Neuro's CNT. Copy it again."
        )
    rate, end = float(header["rate_hz"]), int(header["events_at"])
    check_size(path, n_channels, rate, 1)
    end += max(0, size - end) // 2**32 * 2**32  # the header has room for 32 bits of it
    if not first < end <= size - 9:
        end = size
        notes.append(
            f"{path.name} is cut short or was not closed: the table of events at its end is "
            "missing, so its markers and pauses are unknown."
        )
    events, counts_samples = _read_events(path, end, notes)
    if end >= 2**32 and len(events) and not counts_samples:
        raise InputError(f"{path} is over 4 GB, which its events cannot address. Export it as EDF.")
    offsets = events["offset"].astype(np.int64)
    width = _value_bytes(path, header, first, end)
    run, row_bytes = max(1, int(header["run_bytes"]) // width), n_channels * width
    rows = offsets if counts_samples else (offsets - first) // row_bytes
    n_runs = (end - first) // (row_bytes * run)
    if run == 1:
        n_runs = _count_samples(path, header, n_runs, rows, notes)
    check_size(path, n_channels, rate, n_runs * run)
    annotations = _annotations(events, rows.tolist(), n_runs * run)
    stretches, marks = place_annotations(annotations, n_runs * run, rate)
    electrodes = np.fromfile(path, _ELECTRODE, n_channels, offset=_HEADER.itemsize)
    labels = [name.partition(b"\0")[0].decode("latin1").strip() for name in electrodes["label"]]
    to_uv = electrodes["sensitivity"].astype(float) * electrodes["calibration"] / 204.8

    def blocks() -> Iterator[Array]:
        with path.open("rb") as file:
            file.seek(first)
            for start, stop in spans(n_runs, n_channels * run):
                values = np.fromfile(file, f"<i{width}", (stop - start) * n_channels * run)
                block = values.reshape(-1, n_channels, run).swapaxes(1, 2).reshape(-1, n_channels)
                yield (block - electrodes["baseline"].astype(float)) * to_uv

    channels = [Channel(label, "", MICROVOLTS) for label in labels]
    bad = [label for label, is_bad in zip(labels, electrodes["bad"], strict=True) if is_bad]
    return SourceRecording(
        path, channels, rate, blocks, stretches, marks, bad_channels=bad, notes=notes
    ).with_filters(
        float(header["high_pass_hz"]) if header["has_high_pass"] else 0,
        max(0, float(header["low_pass_hz"])) if header["has_low_pass"] else 0,
    )


def _value_bytes(path: Path, header: Array, first: int, end: int) -> int:
    """Return whether a value has 2 or 4 bytes, which the file does not state.

    From one sample to the next, the upper half of a 32-bit value hardly ever changes more than the
    lower half. If the values have 16 bits, both halves are EEG and change alike.
    """
    n_channels, count = int(header["n_channels"]), min(2**18, (end - first) // 4)
    middle = first + (end - first - 4 * count) // 8 * 4
    halves = np.fromfile(path, "<i2", 2 * count, offset=middle).reshape(-1, 2).astype(float)
    step = 1 if header["run_bytes"] > 4 else n_channels
    changes = np.abs(halves[step:] - halves[:-step])
    lower, upper = changes[changes[:, 0] > 0].T
    if not upper.any():  # some channels may be flat, so the header's count decides if it fits
        stated = (end - first) / (n_channels * int(header["n_samples"]) or np.inf)
        return int(stated) if stated in (2, 4) else 4 if len(lower) else 2
    return 4 if (upper > lower).sum() < 0.02 * (lower > upper).sum() else 2


def _count_samples(path: Path, header: Array, room: int, events: Array, notes: list[str]) -> int:
    """Return how many of the rows that the file has `room` for are samples."""
    stated, rate = int(header["n_samples"]), float(header["rate_hz"])
    if stated in (2 * room, room / 2):
        notes.append(
            f"The samples of {path.name} show whether they have 16 or 32 bits, and its header's "
            f"count says the opposite. Check the recording's length, {room / rate:g} s. If that is "
            "wrong, import a Raw from mne.io.read_raw_cnt."
        )
    elif room / 2 < stated < room and len(events) and events.max() <= stated:
        notes.append(
            f"{path.name} has room for {(room - stated) / rate:.3g} s more than the samples that "
            "its header counts. No event lies there, and that part was left out. To keep it, "
            "import a Raw from mne.io.read_raw_cnt with recompute_n_samples=True."
        )
        return stated
    return room


def _read_events(path: Path, at: int, notes: list[str]) -> tuple[Array, bool]:
    """Return the events of the table at the byte `at`, and whether their offsets count samples."""
    with path.open("rb") as file:
        file.seek(at)
        kind, size, _ = struct.unpack("<BII", file.read(9) or struct.pack("<BII", 1, 0, 0))
        if kind not in _EVENT_BYTES:
            raise InputError(
                f"{path} has no table of events where its header says. If Neuroscan's program "
                "opens it, export it from there as EDF. Otherwise copy it again."
            )
        event = _fields(
            _EVENT_BYTES[kind], code=("<u2", 0), key=("u1", 2), flags=("u1", 3), offset=("<u4", 4)
        )
        check_events(path, stated := size // event.itemsize)
        events = np.fromfile(file, event, stated)
    if len(events) < stated:
        notes.append(f"{path.name} is cut short: it holds {len(events)} of its {stated} events.")
    return events, kind == 3


def _annotations(events: Array, rows: list[int], n_samples: int) -> list[Annotation]:
    """Name the events as MNE does. An event's offset is just after the sample that it marks."""
    annotations, rejected_from = [], None
    for (code, key, flags, _), row in zip(events.tolist(), rows, strict=True):
        state, button = divmod(flags, 16)
        if state in (_DC_RESET, _PAUSE):
            annotations.append(Annotation(row, "boundary"))
        elif state == _REJECT and rejected_from is None:
            rejected_from = row
        elif state == _ACCEPT and rejected_from is not None:
            annotations.append(Annotation(rejected_from, "BAD_rejected", "", row - rejected_from))
            rejected_from = None
        if button or key or code or not state:
            response = f"KeyPad Response {button}" if button else key and f"Keyboard Response {key}"
            annotations.append(Annotation(max(0, row - 1), response or str(code)))
    if rejected_from is not None:
        annotations.append(Annotation(rejected_from, "BAD_rejected", "", n_samples - rejected_from))
    return sorted(annotations, key=lambda one: one.row)
