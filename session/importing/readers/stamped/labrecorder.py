"""Reading LabRecorder's XDF files."""

import gzip
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sidelong.session.arrays import Array, Floats
from sidelong.session.errors import InputError, listed
from sidelong.session.importing.readers.stamped.stamp_faults import JUMP_S, measured_period
from sidelong.session.importing.readers.stamped.stamps import (
    STAMP_UNITS,
    StampedSamples,
    stamp_unit,
)
from sidelong.session.importing.readers.stamped.xdf_clocks import on_recorders_clock
from sidelong.session.importing.readers.stamped.xdf_markers import MarkerPlacer
from sidelong.session.importing.readers.stamped.xdf_streams import (
    describe,
    eeg_candidates,
    summary,
    which_stream,
)
from sidelong.session.importing.recording import MAX_FILE_BYTES, SourceRecording, check_size
from sidelong.session.importing.settings import ChannelSettings
from sidelong.session.storage.xdf import XdfFile, XdfStream, read_xdf

XDF_SUFFIXES = (".xdf", ".xdfz", ".xdf.gz")


class _EegPart(NamedTuple):
    """An EEG stream, with its stamps on the recorder's clock and any sample counter."""

    stream: XdfStream
    times: Floats
    counter: Floats | None
    notes: list[str]


def read_labrecorder(
    path: Path, settings: ChannelSettings, marker_stream: str = ""
) -> SourceRecording:
    """Read the EEG of an XDF file, with the markers of all its marker streams.

    The stream called `marker_stream` counts as a marker stream, whatever its rate and channels.
    """
    with path.open("rb") as packed:
        is_packed = packed.read(2) == b"\x1f\x8b"
    if not is_packed:
        return _read(path, read_xdf(path), settings, marker_stream)
    folder = Path(tempfile.mkdtemp(prefix="sidelong-"))
    try:
        file = read_xdf(_unpack(path, folder))
        recording = _read(path, file, settings, marker_stream)
    except BaseException:
        shutil.rmtree(folder)
        raise
    weakref.finalize(recording.blocks, shutil.rmtree, folder, ignore_errors=True)
    return recording


def _unpack(path: Path, folder: Path) -> Path:
    """Unpack a file, or as much of it as there is, because its chunks are read in any order."""
    with gzip.open(path) as packed, (folder / path.name).open("wb") as plain, suppress(EOFError):
        while data := packed.read1(2**20):
            if plain.tell() > MAX_FILE_BYTES:
                raise InputError(f"{path} unpacks to more than {MAX_FILE_BYTES:,} bytes.")
            plain.write(data)
    return folder / path.name


def _read(
    path: Path, file: XdfFile, settings: ChannelSettings, marker_stream: str
) -> SourceRecording:
    parts = _eeg_parts(path, file.streams, settings)
    eeg, samples = [part.stream for part in parts], _joined(path, parts, settings)
    del parts
    recording = samples.recording(settings.gapless)
    recording.notes += samples.burst_warnings(recording.stretches)
    recording.reference = eeg[0].spec.desc.get("reference/label", "")
    placer, left_out = MarkerPlacer(recording, samples, eeg), []
    for stream in file.streams.values():
        spec = stream.spec
        named = spec.name.casefold() == marker_stream.casefold() != ""
        if any(stream is part for part in eeg):
            continue
        if stream.chunks and (named or placer.is_marker_stream(stream)):
            placer.add(stream)
        elif stream.chunks or spec.type.casefold() == "eeg":
            left_out.append(summary(stream))
    recording.notes += placer.gap_warnings()
    if left_out:
        recording.notes.append(
            f"The EEG is the stream '{eeg[0].spec.name}'. Left out: {listed(left_out)}."
        )
    if file.skipped_bytes:
        recording.notes.append(
            f"{path.name} is cut short or damaged: {file.skipped_bytes:,} bytes that belong to no "
            "whole chunk were left out."
        )
    return recording


def _eeg_parts(
    path: Path, streams: Mapping[int, XdfStream], settings: ChannelSettings
) -> list[_EegPart]:
    """Return the EEG stream, or in order of time its parts if its program was restarted."""
    found = [streams[number] for number in eeg_candidates(path, streams, settings.stream)]
    first = found[0].spec
    if all(each.spec.name == first.name and not each.spec.differs_from(first) for each in found):
        parts = [_read_stamps(path, stream, settings) for stream in found]
        parts.sort(key=lambda part: part.times[0])
        if all(one.times[-1] < other.times[0] + JUMP_S for one, other in pairwise(parts)):
            return parts
    raise which_stream(path, "several streams that could be the EEG", streams)


def _read_stamps(path: Path, stream: XdfStream, settings: ChannelSettings) -> _EegPart:
    spec = stream.spec
    rate = settings.sampling_hz or spec.rate_hz
    check_size(path, len(spec.channels), rate or 1, len(stream))
    types = [channel.type.lower() for channel in spec.channels]
    column = types.index("samplecounter") if "samplecounter" in types else None
    pieces = [(times, values[:, column or 0].copy()) for times, values in stream.long_blocks()]
    times, counter = (np.concatenate(piece) for piece in zip(*pieces, strict=True))
    del pieces
    period, notes = measured_period(times), []
    if not rate:
        measured = f"came at {1 / period:.2f} Hz" if period else "have no usable time stamps"
        raise InputError(
            f"In {path}, the stream '{spec.name}' declares no sampling rate. Its samples "
            f"{measured}. If it is regularly sampled EEG, give the amplifier's rate with --set "
            f"eeg.sampling_hz={f'{1 / period:.0f}' if period else 'RATE'}."
        )
    if (unit := stamp_unit(period, rate)) != "seconds":
        times /= STAMP_UNITS[unit]
        notes.append(f"The time stamps of '{spec.name}' were read as {unit}, which fits its rate.")
    times = on_recorders_clock(stream, times) + settings.clock_shift_s
    return _EegPart(stream, times, None if column is None else counter, notes)


def _joined(path: Path, parts: list[_EegPart], settings: ChannelSettings) -> StampedSamples:
    """Join the parts of the EEG, as one series of rows with the values in their stated units."""
    streams = [part.stream for part in parts]
    channels, factors, notes = describe(streams[0])
    scales = np.array(factors) if set(factors) != {1.0} else None
    edges = np.cumsum([0, *map(len, streams)])

    def read(start: int, stop: int) -> Iterator[Array]:
        for stream, edge in zip(streams, edges[:-1].tolist(), strict=True):
            for values in stream.rows(start - edge, stop - edge):
                yield values if scales is None else values * scales

    notes += parts[0].notes
    times, counter = parts[0].times, parts[0].counter
    if len(parts) > 1:
        times = np.concatenate([part.times for part in parts])
        counters = [part.counter for part in parts if part.counter is not None]
        counter = np.concatenate(counters) if counters else None
        notes.append(
            f"The stream '{streams[0].spec.name}' is in the file {len(parts)} times, one after "
            "another, as after a restart. The parts were joined by their time stamps."
        )
    rate = settings.sampling_hz or streams[0].spec.rate_hz
    return StampedSamples(path, channels, rate, times, read, counter, notes)
