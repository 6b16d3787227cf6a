"""Writing a session's EEG as BrainVision files, through mne-bids.

mne-bids and pybv need a whole recording in memory, several times over. So they write the dataset
for a recording of one sample. The real samples are then written a block at a time, as the same
float32 microvolts that the session holds.
"""

import csv
import re
import warnings
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np
import pandas as pd
import pybv
from mne_bids import write_raw_bids

from sidelong.session.bids.dataset import file_beside, write_json
from sidelong.session.storage.reader import Session, mne_converter
from sidelong.session.storage.to_mne import GAP
from sidelong.session.storage.units import is_stated, microvolts_per
from sidelong.session.tables.table import write_table

_BLOCK_VALUES = 2**22


def write_eeg(session: Session, target: Any, date: datetime | None) -> Path:
    """Write the EEG and its sidecars at the `BIDSPath` `target`, and return the header's path."""
    converter = mne_converter(session)
    info = converter.mne_info
    channels = (
        zip(session.layout.labels, session.eeg_spec.channels, strict=True)
        if session.eeg_spec
        else ()
    )
    units = {label: channel.unit for label, channel in channels}
    header = _write_one_sample(info, [units[name] for name in info.ch_names], target, date)
    step = max(1, _BLOCK_VALUES // len(info.ch_names))
    with header.with_suffix(".eeg").open("wb") as file:
        for start in range(0, session.n_samples, step):
            block = converter.interpolated(start, min(start + step, session.n_samples))
            file.write(block.T.astype("<f4").tobytes())
    onsets = np.rint(session.completed["onset"].to_numpy(float) * info["sfreq"])
    marks = [(int(at), 1, "Stimulus,S  1") for at in onsets if 0 <= at < session.n_samples]
    marks += [(start, stop - start, f"Comment,{GAP}") for start, stop in converter.gap_samples]
    with header.with_suffix(".vmrk").open("a", encoding="utf-8") as markers:
        for number, (at, length, what) in enumerate(sorted(marks), 1):
            markers.write(f"Mk{number}={what},{at + 1},{length},0\n")
    duration_s = (session.n_samples - 1) / info["sfreq"]
    write_json(header.with_suffix(".json"), {"RecordingDuration": duration_s})
    return header


def _write_one_sample(info: Any, units: list[str], target: Any, date: datetime | None) -> Path:
    # A name such as =A1 would be a formula in channels.tsv.
    names = [re.sub(r'^(?=[=+\-@"])', "ch", " ".join(name.split())) for name in info.ch_names]
    types = dict(zip(names, info.get_channel_types(), strict=True))
    units = [
        "µV" if kind in ("eeg", "eog") else _unit(unit)
        for kind, unit in zip(types.values(), units, strict=True)
    ]
    with TemporaryDirectory() as scratch, warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore")  # about units other than volts, and the missing events
        pybv.write_brainvision(
            data=np.zeros((len(names), 1)),
            sfreq=info["sfreq"],
            ch_names=names,
            fname_base="recording",
            folder_out=scratch,
            resolution=1.0,
            unit=units,
            fmt="binary_float32",
        )
        raw = mne.io.read_raw_brainvision(Path(scratch) / "recording.vhdr", eog=())
        raw.set_channel_types(types).set_meas_date(date)
        raw.info["line_freq"] = info["line_freq"]
        raw.info["bads"] = [names[info.ch_names.index(name)] for name in info["bads"]]
        header = Path(write_raw_bids(raw, target, readme=False).fpath)
    # mne-bids writes only the units that MNE knows.
    channels = file_beside(header, "channels.tsv")
    table = pd.read_csv(
        channels, sep="\t", dtype=str, keep_default_na=False, quoting=csv.QUOTE_NONE
    )
    write_table(channels, table.assign(units=units))
    return header


def _unit(stated: str) -> str:
    """Return the unit of a channel that is neither EEG nor EOG, as a BrainVision header allows."""
    voltages: dict[float | None, str] = {1e6: "V", 1e3: "mV", 1.0: "µV", 1e-3: "nV"}
    plain = " ".join(stated.replace(",", ".").split())
    return voltages.get(microvolts_per(stated)) or (plain if is_stated(plain) else "n/a")
