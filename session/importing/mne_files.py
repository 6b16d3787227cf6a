"""Reading BrainVision, EDF, BDF, EEGLAB and FIF files through MNE's readers."""

import filecmp
import gzip
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path, PureWindowsPath
from typing import Any

import mne
import numpy as np
import pandas as pd
from mne.io.brainvision.brainvision import RawBrainVision

from sidelong.session.arrays import Array
from sidelong.session.errors import InputError
from sidelong.session.importing.file_history import add_eeglab_fields, add_mne_info
from sidelong.session.importing.recording import (
    MAX_LOADED_BYTES,
    MICROVOLTS,
    TIME_ZERO,
    SourceEpochs,
    SourceMarker,
    SourceRecording,
    Stretches,
    check_events,
    check_loadable,
    check_size,
    spans,
)
from sidelong.session.storage.streams import Channel
from sidelong.session.storage.to_mne import SIMULATED
from sidelong.session.tables.text import read_text

_TYPES = {"eeg": "EEG", "eog": "EOG", "stim": "Trigger"}
_VOLTAGES = ("V", "mV", "µV", "uV", "nV")
_PAUSES = ("new segment", "boundary", "bad boundary", "edge boundary")
_SKIP = "bad_acq_skip"
_EDF_ANNOTATIONS = re.compile(rb"([+-][\d.]+)[\x15\d.]*\x14([^\x00]*)")
"""In EDF+: an onset, and the texts of the annotations that have it."""


def from_users_object(path: Path, data: Any) -> SourceRecording:
    """Wrap a `Raw` or `Epochs` that the user passed. Its channel types overrule its file's."""
    if isinstance(data, mne.BaseEpochs):
        return from_epochs(path, data if data.preload else data.copy().drop_bad())
    return from_raw(path, data, typed=isinstance(data, RawBrainVision), header_units=False)


def from_raw(
    path: Path, raw: Any, annotations: Any = None, typed: bool = False, header_units: bool = True
) -> SourceRecording:
    """Wrap a `Raw`.

    `annotations` replace its own, and count from its first sample. `typed` annotations have the
    form `type/name`. With `header_units`, the units in the file say which channels are EEG.
    """
    rate, n_samples = round(float(raw.info["sfreq"]), 9), int(raw.n_times)
    check_size(path, len(raw.ch_names), rate, n_samples)
    channels, scales = _channels(raw, header_units)
    first_s = raw.first_time if annotations is None else 0.0
    annotations = raw.annotations if annotations is None else annotations
    rows = np.round((annotations.onset - first_s) * rate, 3)
    pauses, skipped, named = [], [], []
    durations, texts = annotations.duration, annotations.description
    for row, duration, text in zip(rows, durations, texts, strict=True):
        kind, _, name = text.partition("/") if typed else ("", "", text)
        if {kind.casefold(), name.casefold()} & set(_PAUSES):
            pauses.append(int(np.ceil(row - 0.25)))  # EEGLAB puts a boundary between two samples
        elif name.casefold() == _SKIP:
            skipped.append((round(row), round(row + duration * rate)))
        else:
            named.append(SourceMarker(row, _event_name(name or kind), str(kind) if name else ""))
    stretches = Stretches.cut(n_samples, rate, pauses, skipped)
    check_size(path, len(channels), rate, int(stretches.lengths.sum()))
    places = stretches.place_of(np.array([mark.place for mark in named])).tolist()

    def blocks() -> Iterator[Array]:
        for start, stop in spans(n_samples, len(channels)):
            yield raw.get_data(start=start, stop=stop).T * scales

    marks = [mark._replace(place=place) for mark, place in zip(named, places, strict=True)]
    return add_mne_info(SourceRecording(path, channels, rate, blocks, stretches, marks), raw.info)


def from_epochs(path: Path, epochs: Any) -> SourceRecording:
    """Put epochs end to end, with a gap between each two and markers at each one's time zero."""
    rate, length = float(epochs.info["sfreq"]), len(epochs.times)
    if not len(epochs.events):
        raise InputError(f"Every epoch in {path} has been dropped.")
    starts = np.arange(len(epochs.events)) * length
    stretches = Stretches.cut(len(starts) * length, rate, starts.tolist())
    channels, scales = _channels(epochs, header_units=False)
    names = {code: _event_name(name) for name, code in epochs.event_id.items()}
    marks = [
        SourceMarker(float(round(place - epochs.tmin * rate)), name)
        for place, code in zip(stretches.places, epochs.events[:, 2], strict=True)
        for name in (TIME_ZERO, names[code])
    ]

    def blocks() -> Iterator[Array]:
        for index in range(len(starts)):
            yield epochs.get_data(item=index)[0].T * scales

    recording = SourceRecording(path, channels, rate, blocks, stretches, marks)
    window_s = round(float(epochs.tmin), 9), round(float(epochs.tmax), 9)
    zeros, events = starts - round(epochs.tmin * rate), [names[n] for n in epochs.events[:, 2]]
    recording.simulated = epochs.info["description"] == SIMULATED
    described = epochs.metadata is not None
    table = epochs.metadata if described else pd.DataFrame(index=range(len(starts)))
    recording.epochs = SourceEpochs(window_s, zeros, events, epochs.selection, table, described)
    return add_mne_info(recording, epochs.info).with_history(
        epoch_s=window_s,
        baseline_s=epochs.baseline and tuple(map(float, epochs.baseline)),
        epochs_dropped=sum(bool({*why} - {"IGNORED"}) for why in epochs.drop_log),
    )


def _event_name(name: str) -> str:
    """Write EEGLAB's numeric event types, which come as 4.0, as whole numbers."""
    return re.sub(r"^(\d+)\.0$", r"\1", name)


def _channels(source: Any, header_units: bool = True) -> tuple[list[Channel], Array]:
    """Return the channels, and the factors that turn MNE's volts into µV."""
    # MNE keeps the header's own units only here. It calls any EDF channel EEG, and a BrainVision
    # channel without a position misc.
    stated = (header_units and getattr(source, "_orig_units", None)) or {}
    channels = []
    for entry, kind in zip(source.info["chs"], source.get_channel_types(), strict=True):
        unit = stated.get(entry["ch_name"], "n/a")
        if kind in ("eeg", "misc") and unit != "n/a":
            kind = "eeg" if unit in _VOLTAGES else "misc"
        volts = kind in ("eeg", "eog", "ecg", "emg", "seeg", "ecog", "dbs", "bio")
        unit = MICROVOLTS if volts else "" if unit == "n/a" or kind == "stim" else unit
        channels.append(Channel(entry["ch_name"], _TYPES.get(kind, "AUX"), unit))
    return channels, np.array([1e6 if channel.unit == MICROVOLTS else 1 for channel in channels])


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


def read_eeglab(path: Path) -> SourceRecording:
    """Read an EEGLAB `.set` file with continuous data or epochs."""
    check_loadable(path, _unpacked_bytes(path))
    try:
        return add_eeglab_fields(from_raw(path, mne.io.read_raw_eeglab(path)), path)
    except TypeError as error:
        if "number of trials" not in str(error):
            raise
    if (samples := path.with_suffix(".fdt")).exists():
        check_loadable(path, samples.stat().st_size)
    return add_eeglab_fields(from_epochs(path, mne.read_epochs_eeglab(path)), path)


def _unpacked_bytes(path: Path) -> int:
    """Return the size that a MATLAB file declares for its contents, without unpacking them."""
    import h5py

    sizes = [path.stat().st_size]
    if h5py.is_hdf5(path):
        with h5py.File(path) as archive:
            archive.visititems(lambda _, node: sizes.append(getattr(node, "nbytes", 0)))
        return max(sizes[0], sum(sizes[1:]))
    with path.open("rb") as file:
        order, position = "<" if file.read(128)[-2:] == b"IM" else ">", 128
        while len(head := file.read(1024)) > 8 and len(sizes) < 10_000:
            kind, size = struct.unpack_from(f"{order}II", head)
            if kind == 15:  # compressed: the first tag inside has the real size
                inner = zlib.decompressobj().decompress(head[8:], 8)
                sizes.append(struct.unpack(f"{order}II", inner)[1] if len(inner) == 8 else 0)
            else:
                sizes.append(size)
            position = file.seek(position + 8 + size)
    return max(sizes[0], sum(sizes[1:]))


def read_edf(path: Path) -> SourceRecording:
    """Read European Data Format (EDF or EDF+), or BioSemi's 24-bit form of it (BDF)."""
    with path.open("rb") as file:
        header = file.read(256)
    wide = header.startswith(b"\xffBIOSEMI")
    if wide != (path.suffix.lower() == ".bdf"):
        raise InputError(f"{path} is {'BDF' if wide else 'EDF'} inside. Give it that extension.")
    raw = (mne.io.read_raw_bdf if wide else mne.io.read_raw_edf)(path, encoding="latin1")
    if header[195:197] == b"+D":
        return _read_discontinuous_edf(path, raw, header, 3 if wide else 2)
    recording = from_raw(path, raw)
    recording.marks = [mark._replace(name=_unicode(mark.name)) for mark in recording.marks]
    return recording


def _unicode(text: str) -> str:
    """Decode an annotation. The standard asks for UTF-8, but many recorders write Latin-1."""
    try:
        return text.encode("latin1").decode()
    except UnicodeError:
        return text


def _read_discontinuous_edf(path: Path, raw: Any, header: bytes, width: int) -> SourceRecording:
    """Read EDF+D. MNE ignores its pauses, which would put later markers on the wrong samples."""
    count, rate = int(header[252:256]), float(raw.info["sfreq"])
    per_record = round(float(header[244:252]) * rate)
    starts: list[float] = []
    onsets: list[float] = []
    texts: list[str] = []
    with path.open("rb") as file:
        fields = file.read(256 * (count + 1))[256:]
        sizes = [width * int(fields[216 * count + 8 * i :][:8]) for i in range(count)]
        logs = [i for i in range(count) if fields[16 * i + 4 :].startswith(b"Annotations")]
        for record in range(raw.n_times // per_record):
            for index in logs:
                file.seek(256 * (count + 1) + record * sum(sizes) + sum(sizes[:index]))
                lists = _EDF_ANNOTATIONS.findall(file.read(sizes[index]))
                starts += [float(lists[0][0])] * (index == logs[0]) if lists else []
                for onset, several in lists:
                    for text in filter(None, several.split(b"\x14")):
                        onsets.append(float(onset))
                        texts.append(_unicode(text.decode("latin1")))
    if len(starts) * per_record != raw.n_times:
        raise InputError(f"{path} is discontinuous EDF+, and some of its records have no time.")
    clocked = np.rint((np.array(starts) - starts[0]) * rate)
    pauses = (np.flatnonzero(np.diff(clocked) != per_record) + 1) * per_record
    recording = from_raw(path, raw, mne.Annotations([], [], []))
    stretches = recording.stretches = Stretches.cut(raw.n_times, rate, pauses.tolist())
    by_clock = replace(stretches, rows=clocked[stretches.rows // per_record].astype(np.int64))

    def clock(seconds: Array) -> Array:
        lost = replace(by_clock, places=by_clock.rows).holding(seconds * rate) < 0
        return np.where(lost, np.inf, by_clock.place_of(seconds * rate))

    recording.clock = clock
    places = clock(np.array(onsets) - starts[0]).tolist()
    recording.marks = list(map(SourceMarker, places, texts))
    return recording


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
