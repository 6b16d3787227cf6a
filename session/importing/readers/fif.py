"""Reading MNE's FIF files."""

import gzip
import os
import struct
from pathlib import Path

import mne
from mne.io.constants import FIFF

from sidelong.session.errors import InputError
from sidelong.session.importing.readers.mne_objects import from_epochs, from_raw
from sidelong.session.importing.recording import (
    MAX_LOADED_BYTES,
    SourceRecording,
    check_loadable,
)


def read_fif(path: Path) -> SourceRecording:
    """Read a FIF file with continuous data or epochs."""
    if path.suffix.lower() == ".gz":
        with gzip.open(path) as file:  # MNE unpacks it whole
            check_loadable(path, file.seek(MAX_LOADED_BYTES + 1))
    notes = _check_tags(path)
    recording = _read_raw_or_epochs(path)
    recording.notes += notes
    return recording


def _check_tags(path: Path) -> list[str]:
    """Refuse a file that ends within a tag, and warn of one that continues another file."""
    size, notes = path.stat().st_size, []
    with path.open("rb") as file:
        while path.suffix.lower() != ".gz" and len(tag := file.read(20)) == 20:
            kind, _, length, following, value = struct.unpack(">iiIii", tag)
            if file.seek(length - 4, os.SEEK_CUR) > size:
                raise InputError(f"{path} is cut short: it ends within its data. Copy it again.")
            if (kind, value) == (FIFF.FIFF_REF_ROLE, FIFF.FIFFV_ROLE_PREV_FILE):
                notes.append(
                    f"{path.name} is a later part of a recording that was split into several "
                    "files, and times count from this part's start. Give the first file to import "
                    "them all."
                )
            if following != FIFF.FIFFV_NEXT_SEQ:
                break
    return notes


def _read_raw_or_epochs(path: Path) -> SourceRecording:
    try:
        return from_raw(path, mne.io.read_raw_fif(path, allow_maxshield="yes"))
    except ValueError as error:
        if "Split raw file" in str(error):
            raise InputError(
                f"{path} is one part of a split recording, and a later part is missing or was "
                "renamed. Keep all parts in one folder, under the names that they were saved with."
            ) from None
        if "No raw data" not in str(error):
            raise
    try:
        return from_epochs(path, mne.read_epochs(path, proj=False, preload=False))
    except InputError:
        raise
    except ValueError as error:
        raise InputError(
            f"{path} holds neither continuous data nor epochs ({error}). Import the recording."
        ) from None
