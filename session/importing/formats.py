"""Choosing the reader for a file."""

from pathlib import Path

from sidelong.session.errors import InputError
from sidelong.session.importing.failures import first_bytes
from sidelong.session.importing.readers.ant import read_ant
from sidelong.session.importing.readers.brainvision.reader import read_brainvision
from sidelong.session.importing.readers.edf.reader import read_edf
from sidelong.session.importing.readers.fif import read_fif
from sidelong.session.importing.readers.matlab.eeg import read_matlab
from sidelong.session.importing.readers.mne_formats import (
    MNE_READERS,
    read_bci2000,
    read_curry,
    read_nihon_kohden,
)
from sidelong.session.importing.readers.neuroscan import read_neuroscan
from sidelong.session.importing.readers.stamped.csv_samples import read_csv
from sidelong.session.importing.readers.stamped.labrecorder import XDF_SUFFIXES, read_labrecorder
from sidelong.session.importing.recording import SourceRecording
from sidelong.session.importing.settings import ChannelSettings, MatlabSettings

_MAIN_FILES = {
    **dict.fromkeys((".eeg", ".seg", ".avg", ".vmrk", ".amrk"), (".vhdr", ".ahdr")),
    ".dat": (".vhdr", ".lay"),
    ".fdt": (".set",),
    **dict.fromkeys((".dap", ".rs3"), (".dat",)),
    **dict.fromkeys((".dpa", ".dpo", ".cef", ".ceo"), (".cdt", ".dat", "")),
}
"""For each part of a recording, what may replace its extension to give the file to open."""
_EDF_OR_BDF = (b"0   ", b"\xffBIOSEMI")
_SIGNATURES = {
    **dict.fromkeys((".edf", ".rec"), ("European Data Format", _EDF_OR_BDF)),
    ".bdf": ("BDF", _EDF_OR_BDF),
    ".set": ("EEGLAB", (b"MATLAB",)),
    ".fif": ("FIF", (b"\x00\x00\x00\x64",)),
}


def open_recording(
    path: Path,
    settings: ChannelSettings,
    marker_stream: str = "",
    matlab: MatlabSettings | None = None,
) -> SourceRecording:
    """Read a file's header and markers. Call it, and read the samples, inside `reading`."""
    suffix = path.suffix.lower()
    head = b"" if path.is_dir() and suffix in (".mff", ".mefd", ".ds") else first_bytes(path)
    if head.startswith((b"SR_RESEARCH", b"** ")) or path.name.lower().endswith((".asc", ".asc.gz")):
        raise InputError(
            f"{path} is an EyeLink file, which holds gaze and no EEG. Import the EEG recording, "
            "and give this file with --gaze."
        )
    if suffix in _SIGNATURES and not head.startswith(_SIGNATURES[suffix][1]):
        raise InputError(f"{path} is not {_SIGNATURES[suffix][0]} inside, whatever its name says.")
    if path.name.lower().endswith(XDF_SUFFIXES):
        return read_labrecorder(path, settings, marker_stream)
    if suffix in (".csv", ".tsv") or head.startswith(b"%OpenBCI"):
        return read_csv(path, settings)
    if suffix in (".mat", ".set"):
        return read_matlab(path, matlab or MatlabSettings(), settings.sampling_hz)
    if settings.sampling_hz:
        raise InputError(f"eeg.sampling_hz is for XDF and CSV files; {path.name} states its rate.")
    if suffix in (".vhdr", ".ahdr"):
        return read_brainvision(path)
    if suffix in (".edf", ".bdf", ".rec"):
        return read_edf(path, settings)
    if path.name.lower().endswith((".fif", ".fif.gz")):
        return read_fif(path)
    if suffix == ".cnt":
        return read_ant(path) if head.startswith((b"RIFF", b"RF64")) else read_neuroscan(path)
    if suffix in MNE_READERS:
        return MNE_READERS[suffix](path)
    if suffix == ".eeg" and head.startswith((b"EEG-", b"QI-403A", b"DAE-2100")):
        return read_nihon_kohden(path)
    if suffix == ".dat" and head.startswith((b"BCI2000V", b"HeaderLen")):
        return read_bci2000(path)
    if suffix == ".dat" and path.with_suffix(".dap").is_file():
        return read_curry(path)
    if suffix in (".eeg", ".avg") and head.startswith(b"Version 3.0"):
        raise InputError(
            f"{path} holds Neuroscan's epochs or averages, which Sidelong cannot read. Give the "
            ".cnt file that they were cut from, or save them from EEGLAB as a .set file."
        )
    if path.parent.suffix.lower() == ".mff":
        return open_recording(path.parent, settings)
    if suffix in _MAIN_FILES:
        return open_recording(_main_file(path), settings, matlab=matlab)
    raise InputError(
        f"{path} is in no format that Sidelong reads. Give a .vhdr, .set, .mat, .edf, .bdf, "
        ".fif, .xdf or .csv file (unpacked, if it is compressed), another EEG format that MNE "
        "reads, or a BIDS dataset."
    )


def _main_file(part: Path) -> Path:
    """Return the file that stands for the recording of which `part` is one file."""
    suffixes = _MAIN_FILES[part.suffix.lower()]
    beside = {path.name.casefold(): path for path in part.parent.iterdir()}
    for name in (part.stem + suffix for suffix in suffixes):
        if name.casefold() in beside:
            return beside[name.casefold()]
    raise InputError(
        f"{part} is one part of a recording. Give its {suffixes[0]} file, or keep all of the "
        "recording's files in one folder."
    )
