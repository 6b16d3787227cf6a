"""Finding the EEG in a MATLAB file, by its layout or by the settings, and reading it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from sidelong.session.errors import InputError, listed
from sidelong.session.importing.readers.matlab.columns import columns_of, length_of, parts_of
from sidelong.session.importing.readers.matlab.eeglab import is_eeglab, read_eeglab
from sidelong.session.importing.readers.matlab.files import MatlabFile
from sidelong.session.importing.readers.matlab.layouts import (
    Layout,
    layout_of,
    structures,
    unknown_layout,
)
from sidelong.session.importing.readers.matlab.samples import (
    CHANNELS,
    SAMPLES,
    TRIALS,
    MatlabRecording,
    TrialSamples,
    choose_axes,
    read_bad_trials,
)
from sidelong.session.importing.readers.matlab.timing import rate_and_starts, times_by_trial
from sidelong.session.importing.readers.matlab.variables import Variable
from sidelong.session.importing.settings import NO_VARIABLE, MatlabSettings
from sidelong.session.storage.streams import Channel

_OF_EEGLAB = ("axes", "times", "times_unit", "rate")
"""The settings that an EEGLAB dataset leaves no room for."""


def read_matlab(path: Path, settings: MatlabSettings, rate_hz: float | None) -> MatlabRecording:
    """Read a `.mat` or `.set` file. `rate_hz` is the sampling rate, if the user gave it."""
    file = MatlabFile(path)
    with file.opened() as root:
        structure = _chosen(root, settings.samples) if settings.samples else _only_known(root)
        if structure and is_eeglab(structure) and not (settings.samples and settings.axes):
            given = [f"matlab.{name}" for name in _OF_EEGLAB if getattr(settings, name)]
            given += ["eeg.sampling_hz"] if rate_hz else []
            if given:
                raise InputError(
                    f"{path} looks like an EEGLAB dataset, which needs no {given[0]}. Remove that, "
                    "or describe the file in full, starting with matlab.samples and matlab.axes."
                )
            return read_eeglab(file, root, structure, settings)
        layout = _with_settings(root, layout_of(structure, root) if structure else None, settings)
        return _read(file, layout, settings, rate_hz)


def _samples_of(structure: Variable, root: Variable) -> Variable | None:
    if is_eeglab(structure):
        return structure.field("data")
    return layout.samples if (layout := layout_of(structure, root)) else None


def _only_known(root: Variable) -> Variable:
    """Return the one structure with a known layout, looking no deeper than is needed."""
    for depth in range(3):
        found = {
            one.name: (one, data)
            for one in structures(root, depth)
            if (data := _samples_of(one, root))
        }
        if "EEG" in found:  # EEGLAB's workspace also has the current dataset in ALLEEG
            found = {name: pair for name, pair in found.items() if not name.startswith("ALLEEG")}
        if len(found) > 1:
            names = [samples.name for _, samples in found.values()]
            raise InputError(
                f"{root.path} holds several sets of EEG: {listed(names)}. Choose one, as in --set "
                f'"matlab.samples={names[0]}".'
            )
        if found:
            return found.popitem()[1][0]
    raise unknown_layout(root)


def _chosen(root: Variable, name: str) -> Variable | None:
    """Return the structure of a known layout that is named, or whose samples are."""
    samples = root.named(name, "samples")
    if samples.size == 1 and _samples_of(samples, root):
        return samples
    for end in reversed([0, *(dot.start() for dot in re.finditer(r"\.", name))]):
        structure = root.named(name[:end], "samples") if end else root
        if structure.size == 1 and (usual := _samples_of(structure, root)):
            is_variant = usual.shape == samples.shape and not is_eeglab(structure)
            return structure if usual.name == samples.name or is_variant else None
    return None


def _with_settings(root: Variable, known: Layout | None, settings: MatlabSettings) -> Layout:
    changes: dict[str, Any] = {"times_unit": settings.times_unit} if settings.times_unit else {}
    for setting in ("samples", "times", "rate", "channel_names", "bad_trials"):
        if name := getattr(settings, setting):
            changes[setting] = None if name == NO_VARIABLE else root.named(name, setting)
    if not known:
        return Layout(**changes)
    if "samples" in changes and changes["samples"].fields:  # it names the whole structure
        del changes["samples"]
    if settings.trial_variables:
        changes["columns"] = ()
    if "times" in changes or changes.get("rate", known.rate):  # a rate shows the times' unit
        changes.setdefault("times_unit", None)
    return replace(known, **changes)


def _read(
    file: MatlabFile, layout: Layout, settings: MatlabSettings, rate_hz: float | None
) -> MatlabRecording:
    names = layout.channel_names.texts() if layout.channel_names else []
    axes: Sequence[str] = settings.axes.split(",")
    if not settings.axes:
        axes = choose_axes(layout.samples, layout.axes, _known_lengths(layout, names))
    samples = TrialSamples.of(file, layout.samples, axes)
    rate_hz, starts_s = rate_and_starts(layout, samples.lengths, rate_hz, settings.start_s)
    channels = [layout.channels.get(name, Channel(name)) for name in names]
    if len(starts_s) == 1 and starts_s[0] >= 0 and TRIALS not in axes:
        recording = samples.recording(channels, rate_hz, layout.events)
        if starts_s[0] * rate_hz > 1.5:
            recording.notes.append(
                f"The file's times start at {starts_s[0]:g} s, but a table's onsets must count "
                "from the first sample."
            )
    else:
        recording = samples.epochs(channels, rate_hz, starts_s)
        assert recording.epochs is not None
        _check_rows(layout, len(starts_s))
        table = columns_of(layout.columns, len(starts_s), recording.notes)
        recording.epochs = recording.epochs._replace(table=table)
    if layout.bad_trials:
        read_bad_trials(recording, layout.bad_trials)
    recording.bad_channels = [name for name in layout.bad_channels if name in names]
    recording.reference = layout.reference
    return recording.with_history(rereferenced=bool(layout.reference))


def _check_rows(layout: Layout, count: int) -> None:
    """Refuse columns that were not kept in step when trials were removed."""
    for part in (part for variable in layout.columns for part in parts_of(variable)):
        describes_trials = part.has_values and not part.name.endswith("sampleinfo")
        if describes_trials and count not in (part.shape[0], length_of(part)):
            raise InputError(
                f"In {part.path}, {part} does not have a row for each of the {count} epochs. "
                "Correct it, or give --trials and --set matlab.trial_variables=none."
            )


def _known_lengths(layout: Layout, names: list[str]) -> dict[str, int]:
    """Return the lengths of the axes that other variables reveal."""
    times = times_by_trial(layout.times) if layout.times else []
    lengths = {
        TRIALS: layout.bad_trials.size if layout.bad_trials else 0,
        CHANNELS: len(names),
        SAMPLES: len(times[0]) if times else 0,
    }
    return {axis: length for axis, length in lengths.items() if length}
