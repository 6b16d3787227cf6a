"""Reading a BrainVision recording: its header, markers and samples."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from sidelong.session.arrays import Array
from sidelong.session.errors import InputError, listed
from sidelong.session.importing.failures import first_bytes
from sidelong.session.importing.pauses import Annotation, marks_break, place_annotations
from sidelong.session.importing.readers.brainvision.header import BrainVisionHeader, unescaped
from sidelong.session.importing.readers.brainvision.samples import open_samples
from sidelong.session.importing.recording import (
    TIME_ZERO,
    SourceEpochs,
    SourceRecording,
    check_events,
    check_size,
)
from sidelong.session.tables.text import read_text

_NUMBER = r" *(\d{1,15}(?:\.\d*)?(?:e\+?0*\d)?) *"
_MARKER = re.compile(rf"([^,]*),([^,]*),{_NUMBER}(?:,{_NUMBER}(?=,|$)|,|$)")
"""A type, a description, a position and perhaps a length."""
_MARKER_WITH_COMMAS = re.compile(rf"([^,]*),(.*),{_NUMBER},{_NUMBER},{_NUMBER}$")
"""The same, from a writer that does not escape the description's commas."""


def read_brainvision(path: Path) -> SourceRecording:
    """Read BrainVision's three files from the header `path`, also if they were renamed."""
    header = BrainVisionHeader(path)
    if "FREQUENCY" in header.text("DataType").upper():
        raise InputError(f"{path} holds spectra, not samples. Import the recording itself.")
    header.choice("DataType", "TIMEDOMAIN")
    data = header.companion("DataFile", (".eeg", ".dat", ".seg", ".avg"))
    if data is None:
        raise InputError(
            f"{path} names the data file '{header.text('DataFile')}'. Neither that nor "
            f"{path.stem}.eeg is in its folder: copy all three of the recording's files."
        )
    first_bytes(data)
    (channels, resolutions), rate = header.channels(), header.rate_hz()
    n_samples, stored_blocks = open_samples(header, data)
    check_size(path, len(channels), rate, n_samples)
    annotations, date = _read_markers(header)
    is_segmented = header.text("SegmentationType").upper() not in ("", "NOTSEGMENTED")
    length = (is_segmented and header.count("SegmentDataPoints")) or n_samples
    check_events(path, n_samples // length)
    stretches, marks = place_annotations(annotations, n_samples, rate, range(0, n_samples, length))
    if header.text("Averaged").upper() == "YES":
        header.notes.append(f"{path.name} holds an average, not single trials.")

    def blocks() -> Iterator[Array]:
        return (block * np.array(resolutions) for block in stored_blocks())

    recording = SourceRecording(path, channels, rate, blocks, stretches, marks, notes=header.notes)
    recording.date, recording.reference = date, header.reference()
    if is_segmented and (epochs := _epochs(annotations, n_samples, length, rate)):
        recording.epochs = epochs
        recording.with_history(epoch_s=epochs.window_s)
    return recording.with_filters(*header.filters_hz())


def _read_markers(header: BrainVisionHeader) -> tuple[list[Annotation], datetime | None]:
    """Return the markers, and the time at which the recording began."""
    path = header.companion("MarkerFile", (".vmrk", ".amrk"))
    if path is None:
        header.notes.append(
            f"The marker file of {header.path.name} is missing, so pauses in it are unknown."
        )
        return [], None
    text = read_text(path)
    if not re.search(r"(?i)\[Marker Infos\]|Mk\d+ *=", text):
        header.notes.append(f"{path.name} has no [Marker Infos], so no markers. Copy it again.")
    lines = re.findall(r"(?im)^ *(Mk\d+) *=(.*)(\n?)", text)
    check_events(path, len(lines))
    annotations, unread, date = [], [], None
    for key, line, line_end in lines:
        found = _MARKER.match(line) or _MARKER_WITH_COMMAS.match(line)
        if not found or not (line_end or line[found.end(3) :]):  # the file may end in a position
            unread.append(key)
            continue
        kind, name = unescaped(found[1]), unescaped(found[2])
        row = max(0.0, float(found[3]) - 1)  # positions count from 1, but some writers use 0 too
        annotations.append(Annotation(row, name or kind, name and kind, float(found[4] or 0)))
    if unread:
        header.notes.append(
            f"Some markers in {path.name} have no complete position, and were left out: "
            f"{listed(unread)}. Correct those lines if you need them."
        )
    stamp = re.search(r"(?m)^Mk\d+=New Segment,.*,(\d{20})", text)
    with suppress(ValueError):  # some writers put zeros here
        date = datetime.strptime(stamp[1] if stamp else "", "%Y%m%d%H%M%S%f").replace(tzinfo=UTC)
    return sorted(annotations, key=lambda one: one.row), date


def _epochs(
    annotations: list[Annotation], n_samples: int, length: int, rate_hz: float
) -> SourceEpochs | None:
    """Return the segments as epochs, if each is whole and has its time zero at the same sample."""
    zeros = np.array([one.row for one in annotations if one.name == TIME_ZERO], np.int64)
    starts = np.arange(0, n_samples, length)
    if n_samples % length or len(zeros) != len(starts) or np.ptp(zeros - starts):
        return None
    events = {
        one.row: one.name
        for one in reversed(annotations)
        if one.name != TIME_ZERO and not marks_break(one.name, one.kind)
    }
    names = [events.get(row, TIME_ZERO) for row in zeros.tolist()]
    window_s = -int(zeros[0]) / rate_hz, (length - 1 - int(zeros[0])) / rate_hz
    table = pd.DataFrame(index=range(len(zeros)))
    return SourceEpochs(window_s, zeros, names, np.arange(len(zeros)), table, False)
