"""Writing an imported session's streams and trial table."""

from collections.abc import Generator
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd

from sidelong.session.arrays import Array, Floats
from sidelong.session.importing.channels.samples import EegConverter
from sidelong.session.importing.failures import reading
from sidelong.session.importing.recording import SourceMarker
from sidelong.session.messages import BadChannel, Event, Marker
from sidelong.session.storage.folder import TRIALS_FILE, new_stream_file
from sidelong.session.storage.streams import StreamRole, sidelong_stream
from sidelong.session.storage.trials import LEADING_COLUMNS
from sidelong.session.tables.table import write_table

_CHUNK_ROWS = 10_000
Streams = dict[StreamRole, tuple[Floats, Array]]
"""The times and the (samples, channels) values of a session's streams, apart from the EEG."""


def recording_markers(converter: EegConverter, own_markers: list[Marker]) -> Streams:
    """Join an export's own markers, those of the bad channels, and the recording's."""
    source, markers = converter.recording, list(own_markers)
    markers += [BadChannel(channel=label, bad=True).at(0.0) for label in converter.bad_channels]
    within = (mark for mark in source.marks if -0.5 <= mark.place < source.stretches.end - 0.5)
    return marker_stream(markers + [imported_marker(mark, source.rate_hz) for mark in within])


def imported_marker(mark: SourceMarker, rate_hz: float) -> Marker:
    """Return one of the recording's own markers as the session stores it."""
    return Marker(mark.place / rate_hz, Event.IMPORTED, {"name": mark.name, "kind": mark.kind})


def marker_stream(markers: list[Marker]) -> Streams:
    """Return the stream that holds these markers, in order of time."""
    markers = sorted(markers, key=lambda marker: marker.time)
    texts = np.array([[marker.encode()] for marker in markers], object)
    return {StreamRole.MARKERS: (np.array([marker.time for marker in markers]), texts)}


def write_streams(stage: Path, eeg: EegConverter | None, others: Streams, notes: list[str]) -> None:
    """Write the XDF file. Warnings from reading the samples are added to `notes`."""

    def chunks(eeg: EegConverter) -> Generator[tuple[Floats, Array], None, None]:
        with reading(eeg.recording.path, notes):  # the source is not blamed for a failure to write
            yield from eeg.chunks()

    with new_stream_file(stage, 1) as writer:
        if eeg:
            stream = writer.add_stream(eeg.spec)
            with closing(chunks(eeg)) as eeg_chunks:
                for times, values in eeg_chunks:
                    writer.write(stream, times, values)
        for role, (times, values) in others.items():
            stream = writer.add_stream(sidelong_stream(role, "imported"))
            for at in range(0, len(times), _CHUNK_ROWS):
                chunk = slice(at, at + _CHUNK_ROWS)
                writer.write(stream, times[chunk], values[chunk])


def write_trials(stage: Path, rows: pd.DataFrame) -> None:
    """Write `trials.tsv`, with its columns in a session's order."""
    leading = [name for name in LEADING_COLUMNS if name in rows]
    others = [name for name in rows if name not in (*leading, "outcome")]
    write_table(stage / TRIALS_FILE, rows[[*leading, *others, "outcome"]])
