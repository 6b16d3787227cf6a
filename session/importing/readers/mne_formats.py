"""Reading the other formats that MNE knows, with what its readers leave out."""

import re
import warnings
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote

import mne
import numpy as np

from sidelong.session.errors import InputError
from sidelong.session.importing.failures import require_package
from sidelong.session.importing.readers.egi import read_egi_binary, read_mff
from sidelong.session.importing.readers.mne_objects import from_epochs, from_raw
from sidelong.session.importing.recording import SourceRecording, check_loadable
from sidelong.session.tables.text import read_text


def _read_by_extension(path: Path) -> SourceRecording:
    """Read a format that needs nothing but MNE."""
    return from_raw(path, mne.io.read_raw(path))


def read_nihon_kohden(path: Path) -> SourceRecording:
    """Read Nihon Kohden's `.eeg`. MNE takes any channel with a Z, such as PZ, for no EEG."""
    raw = mne.io.read_raw_nihon(path)
    midline = [name for name in raw.ch_names if re.fullmatch(r"[A-Za-z]{1,2}Z", name)]
    raw.set_channel_types(dict.fromkeys(midline, "eeg"), on_unit_change="ignore")
    return from_raw(path, raw)


def read_bci2000(path: Path) -> SourceRecording:
    """Read BCI2000's `.dat`. MNE gives the stored numbers, without their gains and names."""
    check_loadable(path, 8 * path.stat().st_size)
    raw = mne.io.read_raw_bci2k(path, preload=True)
    numbered = [name for name in raw.ch_names if name.startswith("EEG")]
    with path.open("rb") as file:
        header = file.read(2**20).decode("latin1")

    def entries(name: str) -> list[str]:
        found = re.search(rf" {name}= *(\d+) (.*)", header)
        return found[2].split()[: int(found[1])] if found else []

    try:
        offsets, gains_uv = (
            np.array([one.removesuffix("muV") for one in entries(name)], float).reshape(-1, 1)
            for name in ("SourceChOffset", "SourceChGain")
        )
        raw.apply_function(lambda x: (x - offsets) * gains_uv / 1e6, numbered, channel_wise=False)
    except ValueError:
        raise InputError(
            f"{path} does not give each channel's SourceChOffset and SourceChGain in µV. Convert "
            "it to BrainVision with BCI2000Export."
        ) from None
    raw.rename_channels(dict(zip(numbered, map(unquote, entries("ChannelNames")), strict=False)))
    return from_raw(path, raw)


def _read_mef(path: Path) -> SourceRecording:
    require_package("pymef", path)
    return _read_by_extension(path)


def _read_nicolet(path: Path) -> SourceRecording:
    return from_raw(path, mne.io.read_raw_nicolet(path, ch_type="eeg"))


def _read_gdf(path: Path) -> SourceRecording:
    """Read GDF, whose channels and events may each have a rate of their own."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Omitted")  # MNE's annotations are not used
        raw = mne.io.read_raw_gdf(path)
    header = raw._raw_extras[0]
    if path.stat().st_size < header["data_offset"] + header["n_records"] * header["bytes_tot"]:
        raise InputError(f"{path} is cut short, and the events at its end are lost. Copy it again.")
    if header["events"] is None:
        return from_raw(path, raw)
    _, positions, codes, _, lengths = header["events"]
    rate = float(header.get("event_sfreq") or raw.info["sfreq"])
    return from_raw(path, raw, mne.Annotations(positions / rate, lengths / rate, codes.astype(str)))


def read_curry(path: Path) -> SourceRecording:
    """Read Curry's data file. MNE puts each epoch's time zero at its first sample."""
    headers = [path.with_suffix(suffix) for suffix in (".cdt.dpa", ".cdt.dpo", ".dap")]
    header = next((one for one in headers if one.is_file()), None)
    if header is None:
        raise InputError(f"{path} needs its header, {headers[0].name}. Copy all of its files.")
    entries = dict(re.findall(r"(?m)^\s*(\w+) *= *(\S+)", read_text(header)))
    for name, known in (("DataSampOrder", ["SAMP"]), ("DataFormat", ["FLOAT", "ASCII"])):
        if (value := entries.get(name, known[0])).isalpha() and value not in known:
            raise InputError(
                f"{header} has {name} = {value}, which MNE would misread. Save the recording in "
                "Curry as Raw Float."
            )
    check_loadable(path, path.stat().st_size)
    data = mne.io.read_raw_curry(path)
    if not isinstance(data, mne.BaseEpochs):
        return from_raw(path, data)
    first_s = float(entries.get("TriggerOffsetUsec", 0)) / 1e6
    epochs = data.load_data().set_annotations(None).shift_time(first_s, relative=False)
    epochs.metadata = None  # Curry's own columns, which do not say what was shown
    return from_epochs(path, epochs)


def _read_persyst(path: Path) -> SourceRecording:
    """Read Persyst's layout file. Its [SampleTimes] show pauses, which MNE does not read."""
    raw = mne.io.read_raw_persyst(path)
    rate = raw.info["sfreq"]
    section = read_text(path).partition("[SampleTimes]")[2].partition("[")[0]
    stamps = re.findall(r"(?m)^(\d+)=(\d+\.?\d*)", section)
    times = [(int(row) / rate, float(clock_s)) for row, clock_s in stamps]
    pauses = [b for (a, was), (b, now) in pairwise(times) if abs(now - was - (b - a)) > 0.1]
    raw.annotations.append(np.array(pauses), 0, "boundary")
    recording = from_raw(path, raw)
    if pauses and recording.marks:
        recording.notes.append(
            f"{path.name} has pauses. Its comments were placed by their time in the samples, so if "
            "they count the pauses too, those after a pause are late."
        )
    return recording


MNE_READERS: dict[str, Callable[[Path], SourceRecording]] = {
    ".cdt": read_curry,
    ".data": _read_nicolet,
    ".gdf": _read_gdf,
    ".lay": _read_persyst,
    ".mefd": _read_mef,
    ".mff": read_mff,
    ".raw": read_egi_binary,
    **dict.fromkeys((".con", ".ds", ".nedf", ".ns3", ".nxe", ".sqd"), _read_by_extension),
}
"""The reader for each extension that only one format has."""
