"""What MNE's and EEGLAB's files say about their own processing, and EEGLAB's epochs' labels."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pymatreader import read_mat

from sidelong.session.importing.recording import SourceEpochs, SourceRecording

AVERAGE = "average"
_EEGLAB_CALLS = {
    "filtered": "pop_(eegfilt(new)?|firws|firpm|iirfilt|basicfilter)",
    "rereferenced": "pop_(reref|averef)",
    "components_removed": "pop_subcomp",
    "interpolated": "(pop|eeg)_interp",
}
_EEGLAB_BOOKKEEPING = ("latency", "duration", "epoch", "urevent")


def add_mne_info(recording: SourceRecording, info: Any) -> SourceRecording:
    """Add the bad channels, date, filters and reference that MNE's `Info` states."""
    recording.bad_channels = list(info["bads"])
    recording.date, recording.mains_hz = info["meas_date"], info["line_freq"]
    applied = [one["desc"] for one in info["projs"] if one["active"]]
    if any("Average EEG reference" in name for name in applied):
        recording.reference = AVERAGE
    if any("eeg" in one["desc"].lower() and not one["active"] for one in info["projs"]):
        recording.notes.append(
            "The data have EEG projectors that were not applied, and Sidelong does not apply them. "
            "If they are wanted, call apply_proj() first."
        )
    high_pass_hz, low_pass_hz = (
        float(f"{info[edge] or 0:.4g}") for edge in ("highpass", "lowpass")
    )
    return recording.with_history(
        high_pass_hz=max(0.0, high_pass_hz),
        low_pass_hz=low_pass_hz if low_pass_hz < 0.49 * info["sfreq"] else 0.0,
        rereferenced=bool(info["custom_ref_applied"] or recording.reference),
    )


def add_eeglab_fields(recording: SourceRecording, path: Path) -> SourceRecording:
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
