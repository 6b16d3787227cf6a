"""Reading one recording of a BIDS dataset, with what its sidecar files add."""

import gzip
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sidelong.session.arrays import Array, Floats
from sidelong.session.bids import dataset
from sidelong.session.errors import InputError, listed
from sidelong.session.importing.eyelink import TrackerFile
from sidelong.session.importing.gaze import AlignedGaze, in_degrees
from sidelong.session.importing.markers import count_markers, find_marks
from sidelong.session.importing.recording import (
    MAX_LOADED_BYTES,
    SourceMarker,
    SourceRecording,
    check_loadable,
)
from sidelong.session.importing.settings import ScreenSettings
from sidelong.session.messages import Marker
from sidelong.session.storage.to_mne import GAP
from sidelong.session.tables.table import Table, load_table
from sidelong.session.tables.text import read_text

_SUFFIXES = (".vhdr", ".edf", ".bdf", ".set")
_RECORDING_FOLDERS = (".mff", ".ds", ".mefd")
"""The formats of which one recording is a folder."""
_TYPES = {"EEG": "EEG", "EOG": "EOG", "HEOG": "EOG", "VEOG": "EOG", "TRIG": "Trigger"}


def _entities(path: Path) -> dict[str, str]:
    return dict(part.split("-", 1) for part in path.name.split("_")[:-1] if "-" in part)


def find_bids_recording(
    path: Path, participant: str | None, task: str | None
) -> "BidsRecording | None":
    """Find the recording that a BIDS dataset's folder or file means. None if it is not BIDS."""
    folders = [path.absolute(), *path.absolute().parents][:5]
    root = next((f for f in folders if (f / "dataset_description.json").is_file()), None)
    if not path.is_dir() or path.suffix.lower() in _RECORDING_FOLDERS:
        inside = root and "sub" in _entities(path) and path.stem.endswith("_eeg")
        return BidsRecording(root, path.absolute()) if root and inside else None
    if root is None:
        raise InputError(
            f"{path} is a folder, but not a BIDS dataset: it has no dataset_description.json. Name "
            "the recording's file."
        )
    files = [*root.glob("sub-*/eeg/*_eeg.*"), *root.glob("sub-*/ses-*/eeg/*_eeg.*")]
    every = sorted(f for f in files if f.suffix in _SUFFIXES and f.is_relative_to(path.absolute()))
    found = every
    if participant and len({_entities(file).get("sub") for file in every}) > 1:
        found = [f for f in found if _entities(f).get("sub") == dataset.label(participant)]
    found = [f for f in found if _entities(f).get("task") == dataset.label(task or "")] or found
    if len(found) == 1:
        return BidsRecording(root, found[0])
    names = listed((file.name for file in found or every), 8)
    if not found:
        raise InputError(
            f"{path} has no EEG recording{f' of {participant}' * bool(every)}. "
            f"It has: {names or 'no sub-*/eeg/*_eeg file'}."
        )
    raise InputError(
        f"{path} has {len(found)} recordings, and a session is one: {names}. Choose with "
        "--participant, or give the file itself."
    )


@dataclass
class BidsRecording:
    """An EEG data file in a BIDS dataset."""

    root: Path
    path: Path

    @property
    def entities(self) -> dict[str, str]:
        """The entities in the file's name, such as `sub` and `task`."""
        return _entities(self.path)

    def sidecars(self, ending: str, **extra: str) -> list[Path]:
        """Return the sidecars that apply by BIDS's inheritance rule, the most specific one last."""
        own = (self.entities | extra).items()
        folders = [folder for folder in self.path.parents if folder.is_relative_to(self.root)]
        files = [file for folder in folders for file in folder.glob(f"*{ending}")]
        files.sort(key=lambda file: (len(file.parts), len(file.name)))
        return [f for f in files if f.name.split("_")[-1] == ending and _entities(f).items() <= own]

    def metadata(self, ending: str, **extra: str) -> dict[str, Any]:
        """Return the merged contents of the JSON sidecars."""
        trees = map(_read_json, self.sidecars(ending, **extra))
        return {name: value for tree in trees for name, value in tree.items()}

    @cached_property
    def exported(self) -> dict[str, Any]:
        """What Sidelong stored about the session if it exported this dataset, or else nothing."""
        path = dataset.sourcedata_file(self.root, self.path, dataset.SESSION)
        tree = _read_json(path) if path.is_file() else {}
        if tree and tree.get("format_version") not in range(1, dataset.FORMAT_VERSION + 1):
            raise InputError(f"{path} is in a newer format than this Sidelong reads. Update it.")
        return tree

    @cached_property
    def events_file(self) -> Path | None:
        """The recording's `_events.tsv`, if it has one."""
        return next(reversed(self.sidecars("events.tsv")), None)

    @cached_property
    def events(self) -> Table | None:
        """The cells of `events_file`."""
        file = self.events_file
        return load_table(file, ("onset", "duration", "trial_type")) if file else None

    def complete(self, recording: SourceRecording) -> None:
        """Let the sidecars overrule the data file, as BIDS asks."""
        metadata = self.metadata("eeg.json")
        if isinstance(mains_hz := metadata.get("PowerLineFrequency"), int | float) and mains_hz > 0:
            recording.mains_hz = mains_hz
        if metadata.get("EEGReference", "n/a") != "n/a":
            recording.reference = str(metadata["EEGReference"])
        for file in self.sidecars("channels.tsv")[-1:]:
            table = load_table(file, columns := ["name", "type", "status"]).cells
            table = table.reindex(columns=columns, fill_value="")
            stated = dict(zip(table["name"], table["type"].str.upper(), strict=True))
            for index, channel in enumerate(recording.channels):
                if kind := stated.get(channel.label):
                    recording.channels[index] = replace(channel, type=_TYPES.get(kind, "AUX"))
            recording.bad_channels += list(table["name"][table["status"].str.lower() == "bad"])
        for file in self.sidecars("scans.tsv")[-1:]:
            scans = load_table(file, ("filename", "acq_time")).cells
            with suppress(KeyError, IndexError, ValueError):
                text = scans["acq_time"][scans["filename"].str.endswith(self.path.name)].iloc[0]
                date = datetime.fromisoformat(text)
                recording.date = date if date.tzinfo else date.replace(tzinfo=UTC)
        if self.events:
            recording.marks = [mark for _, mark in self._marks(recording)]

    def _marks(self, recording: SourceRecording) -> list[tuple[int, SourceMarker]]:
        assert self.events is not None
        if "onset" not in self.events.cells:
            raise InputError(f"{self.events.path} has no column 'onset', which BIDS requires.")
        onsets = self.events.numbers("onset").dropna()
        cells = self.events.cells.reindex(
            onsets.index, columns=["value", "trial_type"], fill_value=""
        )
        places = recording.place_at(onsets.to_numpy(float)).tolist()
        return [
            (row, SourceMarker(place, value or kind, kind if value else ""))
            for place, (row, value, kind) in zip(places, cells.itertuples(), strict=True)
            if value or kind
            if not self.exported or kind == dataset.MARKER
        ]

    def rows_of(self, table: Table, recording: SourceRecording, markers: Sequence[str]) -> Table:
        """Select the events that have one of these values or trial types."""
        marks, rows = self._marks(recording), set[int]()
        for name in markers:
            found = set(find_marks([mark for _, mark in marks], name))
            rows |= (mine := {row for row, mark in marks if mark in found or mark.kind == name})
            if not mine:
                raise InputError(
                    f"{table.path} has no event '{name}': {count_markers(recording.marks)}."
                )
        return replace(table, cells=table.cells.loc[sorted(rows)])

    def exported_trials(self) -> pd.DataFrame:
        """Return the original trial table of a session that Sidelong exported."""
        if self.events is None or "trial_type" not in self.events.cells:
            raise InputError(f"The events of {self.path} are missing. Give a table with --trials.")
        cells, columns = self.events.cells, self.exported["columns"]
        cells = cells.loc[~cells["trial_type"].isin((dataset.MARKER, GAP))]
        derived = ("target",) if self.exported["format_version"] > 1 else ()
        added = [name for name in cells if name not in (*columns, *dataset.EVENT_COLUMNS, *derived)]
        cells = cells[[*(name for name in columns if name in cells), *added]]
        rows = replace(self.events, cells=cells).to_data_frame().rename(columns=columns)
        return rows.sort_values("attempt", kind="stable")

    def exported_markers_and_flips(self) -> tuple[list[Marker], tuple[Floats, Array]]:
        """Return the markers, and the flips' times and values, from an export's `sourcedata`."""
        markers, flips = (
            _read_gzipped(dataset.sourcedata_file(self.root, self.path, name), quoting=3)
            for name in (dataset.MARKERS, dataset.FLIPS)
        )
        decoded = [Marker.decode(*row) for row in markers.itertuples(index=False)]
        return decoded, (flips["time"].to_numpy(), flips.iloc[:, 1:].to_numpy())

    def gaze(self, screen: ScreenSettings, eye: str) -> AlignedGaze | None:
        """Read the eye tracking, which is already aligned in BIDS. Two eyes are averaged."""
        eyes = []
        for file in sorted(self.path.parent.glob("*_physio.tsv.gz")):
            own = {"recording": _entities(file).get("recording", "")}
            metadata = self.metadata("physio.json", **own)
            mine = _entities(file).items() <= (self.entities | own).items()
            if mine and metadata.get("PhysioType") == "eyetrack":
                eyes.append((file, metadata))
        eyes = [pair for pair in eyes if pair[1].get("RecordedEye") == eye] or eyes
        if not eyes:
            return None
        tables = [_read_physio(*pair) for pair in eyes]
        tables = [table for table in tables if table.shape == tables[0].shape]
        samples, (file, metadata) = np.mean(tables, axis=0), eyes[0]
        shown = self.metadata("events.json").get("StimulusPresentation", {})
        units = str(metadata.get("x_coordinate", {}).get("Units"))
        on_screen = metadata.get("SampleCoordinateSystem") == "gaze-on-screen"
        on_screen = on_screen or dataset.PX_PER_DEG in metadata
        in_pixels = units.startswith(("pix", "px"))
        if not (on_screen and in_pixels and shown.get("ScreenOrigin") == ["top", "left"]):
            note = f"{file.name} is not in pixels from the screen's top left, and was left out."
            return AlignedGaze(np.empty(0), np.empty((0, 3)), {}, [note])
        size_m, distance_m = shown.get("ScreenSize"), shown.get("ScreenDistance")
        stated = {
            "size_px": shown.get("ScreenResolution"),
            "width_cm": 100 * size_m[0] if isinstance(size_m, list) else None,
            "distance_cm": 100 * distance_m if isinstance(distance_m, int | float) else None,
        }
        screen = ScreenSettings.model_validate(stated | screen.model_dump(exclude_none=True))
        notes: list[str] = []
        gaze_file = TrackerFile(file, px_per_deg=[metadata.get(dataset.PX_PER_DEG, 0)])
        values, scale = in_degrees(samples[:, 1:], gaze_file, screen, notes)
        which = "cyclopean" if len(tables) > 1 else metadata.get("RecordedEye")
        about = {"file": file.name, "eye": which, **screen.model_dump(exclude_none=True), **scale}
        return AlignedGaze(samples[:, 0], values, about, notes)


def _read_physio(path: Path, metadata: dict[str, Any]) -> Any:
    table = _read_gzipped(path, names=metadata["Columns"], na_values=["n/a"], dtype=float)
    times = metadata["StartTime"] + np.arange(len(table)) / metadata["SamplingFrequency"]
    if dataset.SAMPLED in table:  # Sidelong's own stamps are on the EEG's axis
        table = table[table[dataset.SAMPLED] == 1]
        times = table["timestamp"].to_numpy()
    columns = ["x_coordinate", "y_coordinate", "pupil_size"]
    values = table.reindex(columns=columns).to_numpy(copy=True)
    values[~(np.abs(values[:, :2]) < 32768).all(axis=1) | (values[:, 2] == 0)] = np.nan
    return np.column_stack([times, values])


def _read_gzipped(path: Path, **options: Any) -> pd.DataFrame:
    with gzip.open(path) as file:
        check_loadable(path, file.seek(MAX_LOADED_BYTES + 1))
    return pd.read_csv(path, sep="\t", **options)


def _read_json(path: Path) -> dict[str, Any]:
    try:
        tree = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Correct it.") from None
    if not isinstance(tree, dict):
        raise InputError(f"{path} is not a JSON object. Correct it.")
    return tree
