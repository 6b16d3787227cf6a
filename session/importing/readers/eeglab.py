"""Reading EEGLAB's `.set` files."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from pymatreader import read_mat

from sidelong.session.importing.readers.matlab import unpacked_bytes
from sidelong.session.importing.readers.mne_objects import AVERAGE, from_epochs, from_raw
from sidelong.session.importing.recording import (
    SourceEpochs,
    SourceRecording,
    check_loadable,
)

_EEGLAB_CALLS = {
    "filtered": "pop_(eegfilt(new)?|firws|firpm|iirfilt|basicfilter)",
    "rereferenced": "pop_(reref|averef)",
    "components_removed": "pop_subcomp",
    "interpolated": "(pop|eeg)_interp",
}
_EEGLAB_BOOKKEEPING = ("latency", "duration", "epoch", "urevent")


def read_eeglab(path: Path) -> SourceRecording:
    """Read an EEGLAB `.set` file with continuous data or epochs."""
    check_loadable(path, unpacked_bytes(path))
    try:
        return _add_eeglab_fields(from_raw(path, mne.io.read_raw_eeglab(path)), path)
    except TypeError as error:
        if "number of trials" not in str(error):
            raise
    if (samples := path.with_suffix(".fdt")).exists():
        check_loadable(path, samples.stat().st_size)
    return _add_eeglab_fields(from_epochs(path, mne.read_epochs_eeglab(path)), path)


def _add_eeglab_fields(recording: SourceRecording, path: Path) -> SourceRecording:
    """Add what MNE does not read of a `.set` file: its history, reference and events' fields."""
    fields = read_mat(path, variable_names=["EEG", "history", "ref", "event"])
    fields = fields.get("EEG", fields)
    commands = re.sub(r"(?m)^\s*%.*", "", "\n".join(map(str, np.ravel(fields.get("history", "")))))
    done = {
        name: bool(re.search(rf"\b{call}\s*\(", commands)) for name, call in _EEGLAB_CALLS.items()
    }
    if str(fields.get("ref", "")).lower() in (AVERAGE, "averef"):
        recording.reference, done["rereferenced"] = AVERAGE, True
    if recording.epochs and isinstance(events := fields.get("event"), Mapping):
        recording.epochs = _with_events_at_zero(recording.epochs, events)
    return recording.with_history(**done)


def _with_events_at_zero(epochs: SourceEpochs, events: Mapping[str, Any]) -> SourceEpochs:
    """Describe each epoch by the event at its time zero, if all have one."""
    latencies = events.get("latency")
    if not isinstance(latencies, list):
        return epochs
    fields = {
        name: [cell if np.isscalar(cell) else None for cell in cells]
        for name, cells in events.items()
        if isinstance(cells, list) and len(cells) == len(latencies)
    }
    rows = pd.to_numeric(pd.Series(fields["latency"]), errors="coerce").to_numpy(float) - 1
    at_zero = [np.flatnonzero(np.abs(rows - zero) < 1) for zero in epochs.zero_rows]
    if "type" not in fields or not all(map(len, at_zero)):
        return epochs
    table = pd.DataFrame(fields).iloc[[found[0] for found in at_zero]].reset_index(drop=True)
    table = table.drop(columns=list(_EEGLAB_BOOKKEEPING), errors="ignore")
    return epochs._replace(table=table, names=[str(name) for name in table["type"]])
