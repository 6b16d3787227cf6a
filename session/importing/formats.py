"""Choosing the reader for a file, and explaining why a file cannot be read."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import mne

from sidelong.session.errors import InputError, SidelongError
from sidelong.session.importing.readers.brainvision import read_brainvision
from sidelong.session.importing.readers.csv_samples import read_csv
from sidelong.session.importing.readers.edf import read_edf
from sidelong.session.importing.readers.eeglab import read_eeglab
from sidelong.session.importing.readers.fif import read_fif
from sidelong.session.importing.readers.labrecorder import read_labrecorder
from sidelong.session.importing.readers.mne_objects import from_raw
from sidelong.session.importing.recording import MAX_FILE_BYTES, SourceRecording
from sidelong.session.importing.settings import ChannelSettings

_HEADERS = {".eeg": ".vhdr", ".dat": ".vhdr", ".seg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_SIGNATURES = {
    ".edf": ("European Data Format", (b"0   ", b"\xffBIOSEMI")),
    ".rec": ("European Data Format", (b"0   ", b"\xffBIOSEMI")),
    ".bdf": ("BDF", (b"0   ", b"\xffBIOSEMI")),
    ".set": ("EEGLAB", (b"MATLAB",)),
    ".fif": ("FIF", (b"\x00\x00\x00\x64",)),
}
_DAMAGE_WARNINGS = re.compile(r"does not match the file size|Invalid tag|must have changed|Omitted")


def open_recording(
    path: Path, settings: ChannelSettings, marker_stream: str = ""
) -> SourceRecording:
    """Read a file's header and markers. Call it, and read the samples, inside `reading`."""
    head, suffix = first_bytes(path), path.suffix.lower()
    if head.startswith((b"SR_RESEARCH", b"** ")) or path.name.lower().endswith((".asc", ".asc.gz")):
        raise InputError(
            f"{path} is an EyeLink file, which holds gaze and no EEG. Import the EEG recording, "
            "and give this file with --gaze."
        )
    if suffix in _HEADERS:
        header = path.with_suffix(_HEADERS[suffix])
        if not header.is_file():
            raise InputError(f"{path} is one part of a recording. Give its {header.suffix} file.")
        return open_recording(header, settings)
    if suffix in _SIGNATURES and not head.startswith(_SIGNATURES[suffix][1]):
        raise InputError(f"{path} is not {_SIGNATURES[suffix][0]} inside, whatever its name says.")
    if suffix == ".xdf":
        return read_labrecorder(path, settings, marker_stream)
    if suffix in (".csv", ".tsv"):
        return read_csv(path, settings)
    if settings.sampling_hz:
        raise InputError(f"eeg.sampling_hz is for XDF and CSV files; {path.name} states its rate.")
    if suffix in (".vhdr", ".ahdr"):
        return read_brainvision(path)
    if suffix in (".edf", ".bdf", ".rec"):
        return read_edf(path, settings)
    if suffix == ".set":
        return read_eeglab(path)
    if path.name.lower().endswith((".fif", ".fif.gz")):
        return read_fif(path)
    if suffix in (".cnt", ".gdf", ".nxe", ".cdt", ".lay"):
        return from_raw(path, mne.io.read_raw(path))
    raise InputError(
        f"{path} is in no format that Sidelong reads. Give a .vhdr, .set, .edf, .bdf, .fif, .xdf "
        "or .csv file (unpacked, if it is compressed), or a BIDS dataset."
    )


def first_bytes(path: Path) -> bytes:
    """Return the start of a file, or refuse one that is missing, empty, too large or a pointer."""
    if path.is_symlink() and not path.exists():
        raise InputError(
            f"{path} links to a file that is missing. Fetch it, as with `datalad get`."
        )
    if not path.is_file():
        raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}.")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES:,} bytes.")
    with path.open("rb") as file:
        head = file.read(64)
    if not head:
        raise InputError(f"{path} is empty. Copy it again.")
    if head.startswith((b"version https://git-lfs", b"/annex/objects")):
        raise InputError(f"{path} only points to a file in Git LFS or git-annex. Fetch that file.")
    return head


@contextmanager
def reading(path: Path, notes: list[str]) -> Iterator[None]:
    """Run other libraries' readers quietly, and turn their failures into `InputError`.

    Their warnings about a damaged file are added to `notes`.
    """
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        try:
            yield
        except SidelongError:
            raise
        except MemoryError:
            raise InputError(f"There is not enough memory to read {path}.") from None
        except OSError as error:
            reason = f"{error.strerror}: {error.filename}" if error.filename else error
            raise InputError(f"Cannot read {path}: {reason}") from error
        except Exception as error:  # on a damaged file, a reader may raise any error
            reason = " ".join(str(error).split())[:300] or type(error).__name__
            raise InputError(
                f"{path} is damaged or cut short, and its reader stopped with: {reason}"
            ) from error
    messages = dict.fromkeys(str(warning.message) for warning in caught)
    notes += [f"{path.name}: {text}" for text in messages if _DAMAGE_WARNINGS.search(text)]
