"""Reading MNE's `Raw` and `Epochs`, whichever file they came from."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from mne.io.brainvision.brainvision import RawBrainVision

from sidelong.session.arrays import Array
from sidelong.session.errors import InputError, listed
from sidelong.session.importing.pauses import Annotation, is_bad, marks_break, place_annotations
from sidelong.session.importing.readers.edf.file import is_discontinuous
from sidelong.session.importing.readers.mne_channels import mne_channels
from sidelong.session.importing.recording import (
    TIME_ZERO,
    SourceEpochs,
    SourceMarker,
    SourceRecording,
    Stretches,
    check_loadable,
    check_size,
    spans,
)
from sidelong.session.storage.to_mne import SIMULATED

AVERAGE = "average"
_SMALL_VALUES = 50_000_000
"""A recording with fewer values is loaded even if that only spares a few of its channels."""


def from_users_object(path: Path, data: Any) -> SourceRecording:
    """Wrap a `Raw` or `Epochs` that the user passed. Its channel types overrule its file's."""
    if isinstance(data, mne.BaseEpochs):
        return from_epochs(path, data if data.preload else data.copy().drop_bad())
    recording = from_raw(path, data, header_units=False)
    if path.suffix.lower() in (".edf", ".bdf") and path.is_file() and is_discontinuous(path):
        recording.notes.append(
            f"{path.name} may have pauses (it is EDF+D), which MNE does not read. Markers after a "
            "pause are then late. Import the file itself, in place of the Raw."
        )
    return recording


def from_raw(
    path: Path, raw: Any, annotations: Any = None, header_units: bool = True
) -> SourceRecording:
    """Wrap a `Raw`.

    `annotations` replace its own, and count from its first sample. With `header_units`, the units
    in the file say which channels are EEG.
    """
    raw, notes = _safe_to_read_in_blocks(path, raw)
    rate, n_samples = round(float(raw.info["sfreq"]), 9), int(raw.n_times)
    check_size(path, len(raw.ch_names), rate, n_samples)
    channels, scales = mne_channels(raw, header_units)
    first_s = raw.first_time if annotations is None else 0.0
    annotations = raw.annotations if annotations is None else annotations
    rows = np.round((annotations.onset - first_s) * rate, 3)
    own, typed = [], isinstance(raw, RawBrainVision)  # MNE names its markers `type/name`
    durations, texts = annotations.duration, annotations.description
    for row, duration, text in zip(rows, durations, texts, strict=True):
        kind, _, name = text.partition("/") if typed else ("", "", text)
        kind, name = (kind, name) if name else ("", kind)
        own.append(Annotation(row, _event_name(name), str(kind), duration * rate))
    stretches, marks = place_annotations(own, n_samples, rate)
    # MNE gives EGI's events twice: as annotations, and as a trigger channel for each name.
    names = set(texts)
    kept = [i for i, one in enumerate(channels) if one.type != "stim" or one.label not in names]
    channels, scales = [channels[index] for index in kept], scales[kept]

    def blocks() -> Iterator[Array]:
        # No block runs across a pause, where MNE's reader for Nihon Kohden loses its place.
        for first, end in pairwise(np.union1d(stretches.rows, [0, n_samples]).tolist()):
            for start, stop in spans(end - first, len(channels)):
                yield raw.get_data(kept, start=first + start, stop=first + stop).T * scales

    recording = SourceRecording(path, channels, rate, blocks, stretches, marks, notes=notes)
    return _add_mne_info(recording, raw.info)


def _safe_to_read_in_blocks(path: Path, raw: Any) -> tuple[Any, list[str]]:
    """Return the `Raw`, loaded if need be, and a warning about its channels' rates.

    MNE resamples the slower channels of EDF, BDF and GDF rightly only if it reads the whole file.
    """
    header = raw._raw_extras[0]
    if raw.preload or "n_samps" not in header:
        return raw, []
    is_slower = header["n_samps"][header["sel"]][raw._read_picks[0]] < header["max_samp"]
    if not is_slower.any():
        return raw, []
    is_whole = raw._last_samps[0] - raw._first_samps[0] + 1 == header["nsamples"]
    if is_whole and (is_slower.mean() >= 0.5 or len(raw.ch_names) * raw.n_times < _SMALL_VALUES):
        check_loadable(path, 8 * len(raw.ch_names) * raw.n_times)
        return raw.copy().load_data(), []
    problem = (
        f"In {path.name}, {listed(np.array(raw.ch_names)[is_slower].tolist(), 6)} have a lower "
        "rate than other channels, and MNE shifts their samples in time if it reads only a part. "
        "Import a Raw on which you called load_data() before any crop()."
    )
    if is_slower.mean() >= 0.5:
        raise InputError(problem)
    return raw, [problem]


def from_epochs(path: Path, epochs: Any) -> SourceRecording:
    """Put epochs end to end, with a gap between each two and markers at each one's time zero."""
    rate, length = float(epochs.info["sfreq"]), len(epochs.times)
    if not len(epochs.events):
        raise InputError(f"Every epoch in {path} has been dropped.")
    starts = np.arange(len(epochs.events)) * length
    stretches = Stretches.cut(len(starts) * length, rate, starts.tolist())
    channels, scales = mne_channels(epochs, header_units=False)
    names = {code: _event_name(name) for name, code in epochs.event_id.items()}
    events = [names[code] for code in epochs.events[:, 2]]
    zero_places = np.round(stretches.places - epochs.tmin * rate).tolist()
    marks = [
        SourceMarker(place, name)
        for place, event in zip(zero_places, events, strict=True)
        for name in (TIME_ZERO, event)
    ]
    annotated, notes = _annotations_within(epochs, zero_places)
    marks = sorted(marks + annotated, key=lambda mark: mark.place)

    def blocks() -> Iterator[Array]:
        for index in range(len(starts)):
            yield epochs.get_data(item=index)[0].T * scales

    recording = SourceRecording(path, channels, rate, blocks, stretches, marks, notes=notes)
    window_s = round(float(epochs.tmin), 9), round(float(epochs.tmax), 9)
    zeros = starts - round(epochs.tmin * rate)
    recording.simulated = epochs.info["description"] == SIMULATED
    described = epochs.metadata is not None
    table = epochs.metadata if described else pd.DataFrame(index=range(len(starts)))
    recording.epochs = SourceEpochs(window_s, zeros, events, epochs.selection, table, described)
    return _add_mne_info(recording, epochs.info).with_history(
        epoch_s=window_s,
        baseline_s=epochs.baseline and tuple(map(float, epochs.baseline)),
        epochs_dropped=sum(bool({*why} - {"IGNORED"}) for why in epochs.drop_log),
    )


def _annotations_within(
    epochs: Any, zero_places: list[float]
) -> tuple[list[SourceMarker], list[str]]:
    """Return the annotations within the epochs as markers, and a warning if one marks a pause.

    Those named like an event are left out: each is the time zero of an epoch of its own.
    """
    rate, marks, broken = epochs.info["sfreq"], [], set()
    for index, within in enumerate(epochs.get_annotations_per_epoch()):
        for onset_s, duration_s, name in within:
            first_s, last_s = np.clip([onset_s, onset_s + duration_s], epochs.tmin, epochs.tmax)
            if marks_break(name):
                broken |= {index + 1} if last_s > epochs.tmin + 0.25 / rate else set()
            elif name not in epochs.event_id and (onset_s > first_s - 0.5 / rate or is_bad(name)):
                place, length = zero_places[index] + first_s * rate, (last_s - first_s) * rate
                marks.append(SourceMarker(round(place, 3), _event_name(name), length=length))
    warning = (
        f"These epochs run across a pause or a cut in the recording: {listed(sorted(broken))}. "
        "Drop them before you import."
    )
    return marks, [warning] if broken else []


def _event_name(name: str) -> str:
    """Write EEGLAB's numeric event types, which come as 4.0, as whole numbers."""
    return re.sub(r"^(\d+)\.0$", r"\1", name)


def _add_mne_info(recording: SourceRecording, info: Any) -> SourceRecording:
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
    recording.with_filters(info["highpass"] or 0, info["lowpass"] or 0)
    return recording.with_history(
        rereferenced=bool(info["custom_ref_applied"] or recording.reference)
    )
