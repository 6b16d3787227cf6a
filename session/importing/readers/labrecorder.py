"""Reading LabRecorder's XDF files."""

from collections.abc import Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import Path

import numpy as np

from sidelong.session.arrays import Array, Floats
from sidelong.session.errors import InputError, listed
from sidelong.session.importing.readers.stamps import marker_name, recording_from_stamps
from sidelong.session.importing.recording import (
    SourceMarker,
    SourceRecording,
    check_events,
    check_size,
)
from sidelong.session.importing.settings import ChannelSettings
from sidelong.session.storage.runs import is_eeg
from sidelong.session.storage.xdf import XdfStream, read_xdf

_RESET_S = 1.0
"""A clock offset that jumps by more than this means that a computer was restarted."""


def read_labrecorder(
    path: Path, settings: ChannelSettings, marker_stream: str = ""
) -> SourceRecording:
    """Read one EEG stream of an XDF file, with the markers of all its marker streams.

    The stream called `marker_stream` counts as a marker stream, whatever its rate and channels.
    """
    file = read_xdf(path)
    eeg = _choose_eeg_stream(path, file.streams, settings.stream)
    rate = settings.sampling_hz or eeg.spec.rate_hz
    check_size(path, len(eeg.spec.channels), rate, len(eeg))
    types = [channel.type.lower() for channel in eeg.spec.channels]
    column = types.index("samplecounter") if "samplecounter" in types else None
    parts = [(times, values[:, column or 0].copy()) for times, values in eeg.blocks()]
    times, counter = (np.concatenate(part) for part in zip(*parts, strict=True))
    del parts

    def blocks() -> Iterator[Array]:
        return (values for _, values in eeg.blocks())

    times = _on_recorders_clock(eeg, times)
    recording, timeline = recording_from_stamps(
        path, list(eeg.spec.channels), rate, blocks, times, None if column is None else counter
    )
    for stream in file.streams.values():
        spec = stream.spec
        named = spec.name.casefold() == marker_stream.casefold() != "" and stream is not eeg
        coded = not spec.rate_hz and len(spec.channels) == 1
        if stream.chunks and (named or coded or spec.format == "string"):
            stamps, values = _markers(stream, len(recording.marks))
            for place, row in zip(timeline.places(stamps).tolist(), values.tolist(), strict=True):
                name, *further = map(marker_name, row)
                recording.marks.append(SourceMarker(place, name, spec.name, tuple(further)))
    if file.skipped_bytes:
        recording.notes.append(
            f"{path.name} is cut short or damaged: {file.skipped_bytes:,} bytes that belong to no "
            "whole chunk were left out."
        )
    recording.reference = eeg.spec.desc.get("reference/label", "")
    return recording


def _markers(stream: XdfStream, before: int) -> tuple[Floats, Array]:
    """Return a stream's stamps and values. In regularly sampled codes, only changes count."""
    spec = stream.spec
    if spec.format == "string" or not spec.rate_hz:
        check_events(stream.path, len(stream) + before)
    stamps, values = (np.concatenate(part) for part in zip(*stream.blocks(), strict=True))
    stamps = _on_recorders_clock(stream, stamps)
    if spec.format != "string" and len(stamps) > 0.5 * spec.rate_hz * np.ptp(stamps) > 0:
        values = np.nan_to_num(values)
        new = np.diff(values, axis=0, prepend=0).any(axis=1) & values.any(axis=1)
        stamps, values = stamps[new], values[new]
    check_events(stream.path, len(stamps) + before)
    return stamps, values


def _choose_eeg_stream(path: Path, streams: dict[int, XdfStream], wanted: str) -> XdfStream:
    regular = {id_: each for id_, each in streams.items() if is_eeg(each.spec) and len(each)}
    typed = [stream for stream in regular.values() if stream.spec.type.lower() == "eeg"]
    found = typed or list(regular.values())
    if wanted:
        found = [
            stream
            for id_, stream in regular.items()
            if wanted in (str(id_), stream.spec.name)
            or fnmatchcase(stream.spec.name.casefold(), wanted.casefold())
        ]
    if len(found) == 1:
        return found[0]
    offered = listed(
        f"{id_}: '{spec.name[:30]}' ({len(spec.channels)} channels, {spec.rate_hz:g} Hz)"
        for id_, spec in ((id_, stream.spec) for id_, stream in regular.items())
    )
    if not regular:
        names = listed(repr(stream.spec.name) for stream in streams.values()) or "none"
        raise InputError(
            f"{path} has no regularly sampled stream with samples in it, so no EEG was recorded. "
            f"Its streams: {names}."
        )
    why = "several streams that could be the EEG" if found else f"no EEG stream '{wanted}'"
    raise InputError(
        f"{path} has {why}. Which is it? {offered}. Give its name or number with "
        "--set eeg.stream=NAME."
    )


def _on_recorders_clock(stream: XdfStream, times: Floats) -> Floats:
    """Apply the clock offsets, separately for each period between resets of the sender's clock."""
    offsets = np.array(stream.clock_offsets).reshape(-1, 2)
    if not (np.isfinite(times).all() and np.isfinite(offsets).all()):
        raise InputError(f"{stream.path} is damaged: '{stream.spec.name}' has impossible times.")
    periods = np.split(offsets, np.flatnonzero(np.abs(np.diff(offsets[:, 1])) > _RESET_S) + 1)
    if len(periods) == 1:
        return stream.synchronised(times)
    # A single slow answer over the network looks like a period of its own, and is left out.
    periods = [each for each in periods if len(each) > 1] or periods
    first, last = np.array([(each[:, 0].min(), each[:, 0].max()) for each in periods]).T
    cuts = np.flatnonzero(np.abs(np.diff(times)) > _RESET_S) + 1
    owner, current = np.empty(len(times), np.int32), 0
    for start, stop in pairwise([0, *cuts, len(times)]):
        if start and times[start] < times[start - 1]:
            current = min(current + 1, len(periods) - 1)
        distance = np.maximum(np.maximum(first - times[start], times[start] - last), 0)
        owner[start:stop] = current = current + int(distance[current:].argmin())
    result = np.empty(len(times))
    for current in np.unique(owner):
        part = replace(stream, clock_offsets=list(map(tuple, periods[current])))
        result[owner == current] = part.synchronised(times[owner == current])
    return result
