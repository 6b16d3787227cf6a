"""Reading recordings whose samples have time stamps: LabRecorder's XDF, and CSV saved from LSL."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from sidelong.session.arrays import Array, Floats
from sidelong.session.errors import InputError, listed
from sidelong.session.importing.recording import (
    SourceMarker,
    SourceRecording,
    Stretches,
    check_events,
    check_loadable,
    check_size,
    spans,
)
from sidelong.session.importing.settings import ChannelSettings
from sidelong.session.storage.runs import is_eeg
from sidelong.session.storage.streams import MAX_CHANNELS, Channel
from sidelong.session.storage.timeline import Timeline
from sidelong.session.storage.xdf import XdfStream, read_xdf
from sidelong.session.tables.text import decode

_RESET_S = 1.0
"""A clock offset that jumps by more than this means that a computer was restarted."""
_BURST_S = 0.05
_USUAL_HZ = (100, 125, 128, 200, 220, 250, 256, 300, 500, 512, 600, 1000, 1024, 2000, 2048, 5000)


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
    recording, timeline = _recording_from_stamps(
        path, list(eeg.spec.channels), rate, blocks, times, None if column is None else counter
    )
    for stream in file.streams.values():
        spec = stream.spec
        named = spec.name.casefold() == marker_stream.casefold() != "" and stream is not eeg
        coded = not spec.rate_hz and len(spec.channels) == 1
        if stream.chunks and (named or coded or spec.format == "string"):
            stamps, values = _markers(stream, len(recording.marks))
            for place, row in zip(timeline.places(stamps).tolist(), values.tolist(), strict=True):
                name, *further = map(_marker_name, row)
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


def _marker_name(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return re.sub(r"^mk\d+=", "", str(value))  # the RDA connector counts its markers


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


def _recording_from_stamps(
    path: Path,
    channels: list[Channel],
    rate: float,
    blocks: Callable[[], Iterator[Array]],
    times: Floats,
    counter: Floats | None = None,
) -> tuple[SourceRecording, Timeline]:
    """Make the recording, with its samples placed by their time stamps."""
    if np.abs(times).max() > 1e11:
        raise InputError(f"{path} is damaged: its time stamps cannot be seconds.")
    timeline = Timeline.fit(times, rate, counter)
    columns = np.array([(part.row, part.place, part.length) for part in timeline.segments]).T
    start = timeline.segments[0].knot_times[0]
    recording = SourceRecording(path, channels, rate, blocks, Stretches(*columns))
    recording.clock = lambda seconds: timeline.places(start + seconds)
    rows = np.arange(0, len(times), max(1, len(times) // 10_007))
    late_s = np.median(timeline.places(times[rows]) - recording.stretches.place_of(rows)) / rate
    if late_s > _BURST_S:
        recording.notes.append(
            f"The samples were stamped in bursts, typically {late_s:.2f} s late. They are timed by "
            "the least late ones, so markers fall that much later among them than in pyxdf."
        )
    longest = max(timeline.segments, key=lambda part: part.length)
    if (span := longest.knot_times[-1] - longest.knot_times[0]) > 5:
        measured = (longest.length - 1) / span
        if abs(measured / rate - 1) > 0.005:
            recording.notes.append(
                f"The stream claims {rate:g} Hz, but its samples came at {measured:.2f} Hz. If "
                "that is its true rate, every frequency is off: import it with "
                f"--set eeg.sampling_hz={measured:.2f}."
            )
    return recording, timeline


def read_csv(path: Path, settings: ChannelSettings) -> SourceRecording:
    """Read a column of time stamps in seconds, then channels in µV, and any `Marker` columns."""
    check_loadable(path, path.stat().st_size)
    with path.open("rb") as file:
        header = decode(file.readline(2**20), path).text.strip()
    delimiter = max(",;\t", key=header.count)
    if header.count(delimiter) > MAX_CHANNELS:
        raise InputError(f"{path} has more channels than the limit of {MAX_CHANNELS:,}.")
    if not re.match(r'(?i)"?(lsl[ _]?)?time', header):
        raise InputError(
            f"{path} is not a recording: a CSV of samples has a first column called 'timestamps' "
            "or 'time'. A trial table goes after --trials."
        )
    options = {"sep": delimiter, "decimal": "," if delimiter == ";" else "."}
    table = pd.read_csv(path, **options, encoding_errors="replace", index_col=False)
    marked = [name for name in table if re.match(r"(?i)\s*(marker|trigger|stim)", name)]
    samples = table.drop(columns=marked)
    numbers = samples.apply(pd.to_numeric, errors="coerce")
    wrong = numbers.isna() & samples.notna()
    wrong.iloc[:, 0] = ~np.isfinite(numbers.iloc[:, 0].to_numpy(float))
    for row, column in np.argwhere(wrong.to_numpy())[:1]:
        raise InputError(
            f"{path}, row {row + 2}: {samples.columns[column]} is "
            f"{str(samples.iat[row, column])[:40]!r}, which is not a number. Correct it."
        )
    times, values = numbers.iloc[:, 0].to_numpy(float), numbers.iloc[:, 1:].to_numpy(np.float32)
    check_size(path, values.shape[1], 1, len(times))
    rate = settings.sampling_hz or _usual_rate(path, times)
    check_size(path, values.shape[1], rate, len(times))

    def blocks() -> Iterator[Array]:
        return (values[start:stop] for start, stop in spans(*values.shape))

    channels = [Channel(name.strip()) for name in samples.columns[1:]]
    recording, _ = _recording_from_stamps(path, channels, rate, blocks, times)
    for name in marked:
        codes = table[name].fillna(0)
        rows = np.flatnonzero(~codes.isin([0, "0", ""]) & (codes != codes.shift()))
        places = recording.stretches.place_of(rows).tolist()
        names = map(_marker_name, codes.iloc[rows].tolist())
        recording.marks += [SourceMarker(*pair, name) for pair in zip(places, names, strict=True)]
    return recording


def _usual_rate(path: Path, times: Floats) -> float:
    lag = max(1, len(times) // 20)
    period = float(np.median(times[lag:] - times[:-lag])) / lag if len(times) > 1 else 0.0
    for rate in _USUAL_HZ:
        if abs(rate * period - 1) < 0.005:
            return float(rate)
    raise InputError(
        f"The time stamps of {path} are {period:.6g} apart, which is no usual sampling rate if "
        "they are seconds. Give them in seconds, and the rate with --set eeg.sampling_hz=RATE."
    )
