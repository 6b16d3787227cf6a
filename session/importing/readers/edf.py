"""Reading European Data Format (EDF, EDF+) and BioSemi's BDF."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from sidelong.session.arrays import Array
from sidelong.session.errors import InputError
from sidelong.session.importing.readers.mne_objects import from_raw
from sidelong.session.importing.recording import (
    SourceMarker,
    SourceRecording,
    Stretches,
)

_EDF_ANNOTATIONS = re.compile(rb"([+-][\d.]+)[\x15\d.]*\x14([^\x00]*)")
"""In EDF+: an onset, and the texts of the annotations that have it."""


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
