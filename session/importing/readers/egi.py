"""Reading EGI's MFF folders and simple binary files through MNE."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import mffpy
import mne
import numpy as np
from numpy._core import multiarray

from sidelong.session.arrays import Array
from sidelong.session.errors import InputError
from sidelong.session.importing.readers.mne_objects import from_raw
from sidelong.session.importing.recording import SourceRecording, spans


def read_mff(path: Path) -> SourceRecording:
    """Read EGI's folder. MNE marks a new segment only if the clock ran on before it."""
    if not path.is_dir():
        raise InputError(f"{path} is a file, but an MFF recording is a folder. Unpack it first.")
    with _small_memory_pages():
        raw = mne.io.read_raw_egi(path, exclude=[])
    starts, stops = (raw._raw_extras[0][edge] for edge in ("first_samps", "last_samps"))
    raw.annotations.append(np.intersect1d(starts, stops) / raw.info["sfreq"], 0, "boundary")
    recording = from_raw(path, raw.pick("all", exclude=raw._raw_extras[0]["event_codes"]))
    segments, n_channels = list(zip(starts, stops, strict=True)), len(recording.channels)
    recording.blocks = lambda: _mff_blocks(path, segments, n_channels)
    return recording


@contextmanager
def _small_memory_pages() -> Iterator[None]:
    """Keep Linux from giving NumPy's arrays pages of 2 MB.

    MNE makes a channel of zeros for each event code. With such pages, each takes 30 MB an hour.
    """
    set_large_pages = getattr(multiarray, "_set_madvise_hugepage", bool)
    before = set_large_pages(False)
    try:
        yield
    finally:
        set_large_pages(before)


def _mff_blocks(path: Path, segments: list[tuple[int, int]], n_channels: int) -> Iterator[Array]:
    """Yield the rows that MNE would, which goes through the whole file anew for each block."""
    reader, end = mffpy.Reader(str(path)), 0
    rate = reader.sampling_rates["EEG"]
    for epoch, (first, last) in zip(reader.epochs, segments, strict=True):
        for start, stop in spans(first - end, n_channels):
            yield np.zeros((stop - start, n_channels))  # MNE has rows for a pause
        for start, stop in spans(last - first, n_channels):
            read = reader.get_physical_samples_from_epoch(
                epoch, start / rate, (stop - start) / rate
            )
            block, column = np.zeros((n_channels, stop - start), np.float32), 0
            for values, _ in (read[kind] for kind in ("EEG", "PNSData") if kind in read):
                # The other sensors may end one sample before the EEG.
                block[column : column + len(values), : values.shape[1]] = values
                column += len(values)
            yield block.T
        end = last


def read_egi_binary(path: Path) -> SourceRecording:
    """Read EGI's simple binary format. MNE repeats an event at every sample that it lasts."""
    with path.open("rb") as file:
        if int.from_bytes(file.read(4)) not in range(2, 8):
            raise InputError(
                f"{path} is not EGI's simple binary, the only .raw that Sidelong reads."
            )
    raw = mne.io.read_raw_egi(path, exclude=[])
    rows = np.rint(raw.annotations.onset * raw.info["sfreq"])
    events = list(zip(raw.annotations.description, rows, strict=True))
    known = set(events)
    raw.annotations.delete([i for i, (name, row) in enumerate(events) if (name, row - 1) in known])
    return from_raw(path, raw)
