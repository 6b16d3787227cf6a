"""Reading MNE's FIF files."""

import gzip
from pathlib import Path

import mne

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
    try:
        return from_raw(path, mne.io.read_raw_fif(path, allow_maxshield="yes"))
    except ValueError as error:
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
