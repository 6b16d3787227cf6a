"""A session's EEG, through BrainVision files and mne-bids."""

import re
import tempfile
import warnings
from datetime import datetime
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pybv
from mne_bids import write_raw_bids

from sidelong.session.reader import Session
from sidelong.session.to_mne import GAP, bridged, gap_samples, mne_info

_BLOCK_VALUES = 2**22


def write_eeg(session: Session, target: Any, date: datetime | None) -> Path:
    """Write the samples, channels, scans and participants at the `BIDSPath`; return the header."""
    info = mne_info(session)
    names = [re.sub(r"^(?=[=+\-@\"])", "ch", " ".join(name.split())) for name in info.ch_names]
    types = dict(zip(names, info.get_channel_types(), strict=True))
    with (
        tempfile.TemporaryDirectory(dir=target.root) as scratch,
        warnings.catch_warnings(),
        mne.use_log_level("error"),
    ):
        warnings.simplefilter("ignore")  # of units that are no voltage, and of events left to us
        header = _write_brainvision(session, info, types, Path(scratch))
        raw = mne.io.read_raw_brainvision(header, eog=())
        raw.set_channel_types(types).set_annotations(None).set_meas_date(date)
        raw.info["line_freq"] = info["line_freq"]
        raw.info["bads"] = [names[info.ch_names.index(name)] for name in info["bads"]]
        return Path(write_raw_bids(raw, target, readme=False).fpath)


def _write_brainvision(session: Session, info: Any, types: dict[str, str], folder: Path) -> Path:
    """pybv wants the whole recording in memory, several times over, so it only writes the headers.

    The samples follow a block at a time, as the same float32 microvolts that the session holds.
    """
    pybv.write_brainvision(
        data=np.zeros((len(types), 1)),
        sfreq=info["sfreq"],
        ch_names=list(types),
        fname_base="recording",
        folder_out=folder,
        resolution=1.0,
        unit=["µV" if kind in ("eeg", "eog") else "n/a" for kind in types.values()],
        fmt="binary_float32",
    )
    gaps, step = gap_samples(session), max(1, _BLOCK_VALUES // len(types))
    with (folder / "recording.eeg").open("wb") as file:
        for start in range(0, session.n_samples, step):
            block = bridged(session, info, gaps, start, min(start + step, session.n_samples))
            file.write(block.T.astype("<f4").tobytes())
    onsets = np.rint(session.completed["onset"].to_numpy(float) * info["sfreq"])
    marks = [(int(at), 1, "Stimulus,S  1") for at in onsets if 0 <= at < session.n_samples]
    marks += [(start, stop - start, f"Comment,{GAP}") for start, stop in gaps]
    with (folder / "recording.vmrk").open("a", encoding="utf-8") as markers:
        for number, (at, length, what) in enumerate(sorted(marks), 1):
            markers.write(f"Mk{number}={what},{at + 1},{length},0\n")
    return folder / "recording.vhdr"
