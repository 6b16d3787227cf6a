"""Reading MNE's `Raw` and `Epochs`, whichever file they came from."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from mne.io.brainvision.brainvision import RawBrainVision

from sidelong.session.arrays import Array
from sidelong.session.errors import InputError
from sidelong.session.importing.pauses import Annotation, place_annotations
from sidelong.session.importing.readers.mne_channels import mne_channels
from sidelong.session.importing.recording import (
    TIME_ZERO,
    SourceEpochs,
    SourceMarker,
    SourceRecording,
    Stretches,
    check_size,
    spans,
)
from sidelong.session.storage.to_mne import SIMULATED

AVERAGE = "average"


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
    channels, scales = mne_channels(raw, header_units)
    first_s = raw.first_time if annotations is None else 0.0
    annotations = raw.annotations if annotations is None else annotations
    rows = np.round((annotations.onset - first_s) * rate, 3)
    listed = []
    durations, texts = annotations.duration, annotations.description
    for row, duration, text in zip(rows, durations, texts, strict=True):
        kind, _, name = text.partition("/") if typed else ("", "", text)
        kind, name = (kind, name) if name else ("", kind)
        listed.append(Annotation(row, _event_name(name), str(kind), duration * rate))
    stretches, marks = place_annotations(listed, n_samples, rate)
    check_size(path, len(channels), rate, int(stretches.lengths.sum()))

    def blocks() -> Iterator[Array]:
        for start, stop in spans(n_samples, len(channels)):
            yield raw.get_data(start=start, stop=stop).T * scales

    return add_mne_info(SourceRecording(path, channels, rate, blocks, stretches, marks), raw.info)


def from_epochs(path: Path, epochs: Any) -> SourceRecording:
    """Put epochs end to end, with a gap between each two and markers at each one's time zero."""
    rate, length = float(epochs.info["sfreq"]), len(epochs.times)
    if not len(epochs.events):
        raise InputError(f"Every epoch in {path} has been dropped.")
    starts = np.arange(len(epochs.events)) * length
    stretches = Stretches.cut(len(starts) * length, rate, starts.tolist())
    channels, scales = mne_channels(epochs, header_units=False)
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
