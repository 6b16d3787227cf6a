"""Reading BrainVision's header, marker and data files."""

import filecmp
import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path, PureWindowsPath

import mne

from sidelong.session.errors import InputError
from sidelong.session.importing.readers.mne_objects import from_raw
from sidelong.session.importing.recording import (
    SourceRecording,
    check_events,
    check_size,
)
from sidelong.session.tables.text import read_text

_BYTES_PER_VALUE = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


def read_brainvision(path: Path) -> SourceRecording:
    """Read BrainVision's three files from the header `path`, also if they were renamed."""
    text, notes = read_text(path, 4_000_000), list[str]()

    def entry(name: str) -> str:
        found = re.search(rf"(?im)^{name} *=(.*)$", text)
        return found[1].strip() if found else ""

    if not entry("NumberOfChannels").isdecimal():
        raise InputError(f"{path} is not a BrainVision header: it has no NumberOfChannels.")
    n_channels = int(entry("NumberOfChannels")[:18])
    check_size(path, n_channels, 1, 1)
    if "FREQUENCY" in entry("DataType").upper():
        raise InputError(f"{path} holds spectra, not samples. Import the recording itself.")
    data = _companion_file(path, entry("DataFile"), (".eeg", ".dat", ".seg"), notes)
    if data is None:
        raise InputError(
            f"{path} names the data file '{entry('DataFile')}'. Neither that nor "
            f"{path.stem}.eeg is in its folder: copy all three of the recording's files."
        )
    size = data.stat().st_size
    check_size(data, n_channels, 1, min(1, size))
    sample = n_channels * _BYTES_PER_VALUE.get(entry("BinaryFormat"), 0)
    stated = sample * int(entry("DataPoints") or 0)
    by_channel = entry("DataOrientation") == "VECTORIZED"
    if by_channel and sample and (size % sample or 0 < stated != size):
        raise InputError(
            f"{data} is not as long as {path.name} says, and stores channel after channel, so its "
            "channels cannot be told apart. Copy or export it again."
        )
    if sample and (size % sample or size < stated):
        notes.append(f"{data.name} is cut short, or does not belong to {path.name}.")
    overrides = {"data_fname": data.absolute(), "marker_fname": False}
    raw = mne.io.read_raw_brainvision(path, eog=(), overrides=overrides)
    markers = _companion_file(path, entry("MarkerFile"), (".vmrk", ".amrk"), notes)
    if markers is None:
        notes.append(f"The marker file of {path.name} is missing, so pauses in it are unknown.")
        return from_raw(path, raw)
    listing = read_text(markers)
    check_events(markers, listing.count("\nMk"))
    stamp = re.search(r"(?m)^Mk\d+=New Segment,.*,(\d{20})", listing)
    # The markers are read separately, because MNE's Raw drops those past the end of the samples.
    recording = from_raw(path, raw, mne.read_annotations(markers, raw.info["sfreq"]), typed=True)
    with suppress(ValueError):  # some writers put zeros here
        date = datetime.strptime(stamp[1] if stamp else "", "%Y%m%d%H%M%S%f")
        recording.date = date.replace(tzinfo=UTC)
    references = set(re.findall(r"(?m)^Ch\d+=[^,\n]*,([^,\n]+),", text.split("[Coordinates]")[0]))
    recording.reference = references.pop() if len(references) == 1 else ""
    recording.notes += notes
    return recording


def _companion_file(
    header: Path, named: str, suffixes: tuple[str, ...], notes: list[str]
) -> Path | None:
    """Find the file that the header names or, if that is missing, one with the header's name.

    Only the header's own folder is searched, whatever path it gives.
    """
    beside = {path.name.casefold(): path for path in header.parent.iterdir() if path.is_file()}
    name = PureWindowsPath(named).name
    stated = header.parent / name if (header.parent / name).is_file() else None
    stated = stated or beside.get(name.casefold())
    siblings = [beside.get((header.stem + suffix).casefold()) for suffix in suffixes]
    sibling = next(filter(None, siblings), None)
    if stated and sibling and stated not in siblings and not filecmp.cmp(stated, sibling, False):
        raise InputError(
            f"{header} names '{stated.name}', but '{sibling.name}' is there too and differs. "
            "Correct the header's DataFile and MarkerFile, or move the other recording away."
        )
    if sibling and not stated:
        notes.append(f"{header.name} names '{name}', which is missing: read {sibling.name}.")
    return stated or sibling
