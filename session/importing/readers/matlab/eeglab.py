"""Reading EEGLAB's datasets, from a `.set` file or from a structure in a `.mat` file."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np

from sidelong.session.arrays import Array
from sidelong.session.errors import InputError
from sidelong.session.importing.readers.matlab.eeglab_events import EeglabEvents
from sidelong.session.importing.readers.matlab.files import MatlabFile
from sidelong.session.importing.readers.matlab.records import MatlabRecords
from sidelong.session.importing.readers.matlab.samples import (
    CHANNELS,
    SAMPLES,
    TRIALS,
    MatlabRecording,
    TrialSamples,
    mark_bad_trials,
    read_bad_trials,
)
from sidelong.session.importing.readers.matlab.variables import TEXT, Variable, text_of
from sidelong.session.importing.readers.mne_objects import AVERAGE
from sidelong.session.importing.recording import check_events, spans
from sidelong.session.importing.settings import NO_VARIABLE, MatlabSettings
from sidelong.session.storage.streams import Channel

_CALLS = {
    "filtered": "pop_(eegfilt(new)?|firws|firpm|iirfilt|basicfilter)",
    "rereferenced": "pop_(reref|averef)",
    "components_removed": "pop_subcomp",
    "interpolated": "(pop|eeg)_interp",
}
_REJECTIONS = [
    f"reject.{prefix}rej{method}"
    for prefix in ("", "ica")
    for method in ("manual", "thresh", "const", "jp", "kurt", "freq", "global")
]


def is_eeglab(structure: Variable) -> bool:
    """Whether a structure is one of EEGLAB's datasets."""
    fields = set(structure.fields)
    return {"data", "srate"} <= fields and bool({"nbchan", "pnts", "chanlocs"} & fields)


def read_eeglab(
    file: MatlabFile, root: Variable, eeg: Variable, settings: MatlabSettings
) -> MatlabRecording:
    """Read the dataset `eeg`, which has continuous data or epochs."""
    notes = list[str]()
    samples, rate_hz = _samples(file, eeg, notes), _number(eeg, "srate")
    channels = _channels(root, eeg, settings.channel_names)
    events = EeglabEvents(eeg.find("event"), notes)
    count, length = len(samples.lengths), int(samples.lengths[0])
    start_s = settings.start_s
    if start_s is None:
        start_s = _number(eeg, "xmin", 0.0 if count == 1 else None)
    zero_row = round(-start_s * rate_hz)
    # Continuous data may start before 0 too, and EEGLAB may drop the field `epoch` of one epoch.
    if count > 1 or (0 < zero_row < length and (eeg.find("epoch") or events.has_one_at(zero_row))):
        events.fit_to_epochs(count, length, zero_row)
        recording = samples.epochs(channels, rate_hz, np.full(count, start_s), events.annotations())
        assert recording.epochs is not None
        recording.epochs = events.describe(recording.epochs)
        if not settings.bad_trials:
            _read_rejections(recording, eeg, count)
        elif settings.bad_trials != NO_VARIABLE:
            read_bad_trials(recording, root.named(settings.bad_trials, "bad_trials"))
    else:
        recording = samples.recording(channels, rate_hz, events.annotations())
    recording.notes += notes
    return _with_history(recording, eeg)


def _number(eeg: Variable, name: str, default: float | None = None) -> float:
    value = eeg.value_of(name)
    if isinstance(value := default if value is None else value, float):
        return value
    raise InputError(f"{eeg.path} has no number in EEG.{name}. Save it again with EEGLAB.")


def _samples(file: MatlabFile, eeg: Variable, notes: list[str]) -> TrialSamples:
    data = eeg.field("data")
    if data.kind != TEXT:
        samples = TrialSamples.of(file, data, (CHANNELS, SAMPLES, TRIALS))
        if samples.n_channels != (stated := _number(eeg, "nbchan", float(samples.n_channels))):
            raise InputError(
                f"In {file.path}, {data} does not start with its {stated:g} channels, as EEGLAB's "
                "data do. Describe it with the settings matlab.samples and matlab.axes."
            )
        count, total = int(_number(eeg, "trials", 1.0)), int(samples.lengths.sum())
        if len(samples.lengths) == 1 < count and count * _number(eeg, "pnts") == total:
            return replace(samples, lengths=np.full(count, total // count))  # stored end to end
        return samples
    n_channels, length = int(_number(eeg, "nbchan")), int(_number(eeg, "pnts"))
    check_events(file.path, count := int(_number(eeg, "trials", 1.0)))
    path = _samples_file(file.path, text_of(data.value()), notes)
    _check_length(path, file.path, n_channels, length * count, notes)

    def blocks() -> Iterator[Array]:
        with path.open("rb") as stored:
            for start, stop in spans(length * count, n_channels):
                yield np.fromfile(stored, "<f4", (stop - start) * n_channels).reshape(
                    -1, n_channels
                )

    return TrialSamples(file, data.name, n_channels, np.full(count, length), blocks)


def _check_length(
    path: Path, header: Path, n_channels: int, n_samples: int, notes: list[str]
) -> None:
    """Refuse an `.fdt` file that is too short, or whose size is that of more channels."""
    size, needed = path.stat().st_size, 4 * n_channels * n_samples
    if size == needed:
        return
    facts = (
        f"{path} has {size:,} bytes, but the {n_channels} channels and {n_samples:,} samples of "
        f"{header.name} take {needed:,}."
    )
    if size < needed or not needed or size % (4 * n_samples) == 0:
        cause = "It is cut short, or belongs" if size < needed else "It belongs"
        raise InputError(f"{facts} {cause} to another dataset. Copy both files again.")
    notes.append(
        f"{facts} The rest was left out. If the file belongs to another dataset, the samples are "
        "wrong: copy both files again."
    )


def _samples_file(header: Path, stated: str, notes: list[str]) -> Path:
    """Find the `.fdt` file. EEGLAB names it like its `.set`, so renaming both outdates `stated`."""
    name, own = PureWindowsPath(stated).name, header.with_suffix(".fdt")
    if not name.lower().endswith(".fdt"):
        raise InputError(
            f"{header} keeps its samples in '{name}', which is no .fdt file. Load the dataset in "
            "EEGLAB and save it again."
        )
    named = header.with_name(name)
    if not own.exists():
        if not named.exists():
            raise InputError(f"{header} keeps its samples in {name}. Put that file beside it.")
        return named
    if not (named.exists() and named.samefile(own)):
        notes.append(
            f"{header.name} says that its samples are in {name}. They were read from {own.name}, "
            "since both files seem to have been renamed."
        )
    return own


def _channels(root: Variable, eeg: Variable, setting: str) -> list[Channel]:
    if setting:
        names = [] if setting == NO_VARIABLE else root.named(setting, "channel_names").texts()
        return [Channel(name) for name in names]
    if not (found := eeg.find("chanlocs")) or not (sites := MatlabRecords(found, "labels")).fields:
        return []
    pairs = zip(sites.column("labels"), sites.column("type"), strict=True)
    return [Channel(text_of(label), kind if isinstance(kind, str) else "") for label, kind in pairs]


def _read_rejections(recording: MatlabRecording, eeg: Variable, count: int) -> None:
    """Mark the epochs that were marked for rejection, by any method, and not yet removed."""
    marks = [found for name in _REJECTIONS if (found := eeg.find(name)) and found.numbers().any()]
    if fitting := [one.numbers() > 0 for one in marks if one.size == count]:
        mark_bad_trials(recording, np.any(fitting, axis=0), "EEG.reject")
    for outdated in (one for one in marks if one.size != count):
        recording.notes.append(f"{outdated} was not used, because there are {count} epochs.")


def _with_history(recording: MatlabRecording, eeg: Variable) -> MatlabRecording:
    commands = re.sub(r"(?m)^\s*%.*", "", "\n".join(eeg.texts_of("history")))
    done = {name: bool(re.search(rf"\b{call}\s*\(", commands)) for name, call in _CALLS.items()}
    if text_of(eeg.value_of("ref")).lower() in (AVERAGE, "averef"):
        recording.reference, done["rereferenced"] = AVERAGE, True
    return recording.with_history(**done)
