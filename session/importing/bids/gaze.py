"""Reading a BIDS dataset's eye tracking, which is already aligned with the EEG."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sidelong.session.arrays import Floats
from sidelong.session.bids import dataset
from sidelong.session.errors import InputError, listed
from sidelong.session.importing.bids.dataset import BidsRecording, read_gzipped
from sidelong.session.importing.gaze.alignment import AlignedGaze, eye_facts, in_degrees
from sidelong.session.importing.gaze.eyelink import TrackerFile
from sidelong.session.importing.settings import ScreenSettings


class _EyeFile(NamedTuple):
    path: Path
    metadata: dict[str, Any]

    @property
    def eye(self) -> str | None:
        eye = str(self.metadata.get("RecordedEye")).lower()
        return eye if eye in ("left", "right", "cyclopean") else None

    def read(self) -> Floats:
        """Return rows of time, x, y and pupil."""
        metadata = self.metadata
        if lacking := {"Columns", "StartTime", "SamplingFrequency"} - metadata.keys():
            raise InputError(
                f"The JSON sidecar of {self.path} lacks {listed(sorted(lacking))}, which BIDS "
                "requires. Complete it."
            )
        table = read_gzipped(self.path, names=metadata["Columns"], na_values=["n/a"], dtype=float)
        times = metadata["StartTime"] + np.arange(len(table)) / metadata["SamplingFrequency"]
        if dataset.SAMPLED in table:  # Sidelong's own stamps are on the EEG's axis
            table = table[table[dataset.SAMPLED] == 1]
            times = table["timestamp"].to_numpy()
        columns = ["x_coordinate", "y_coordinate", "pupil_size"]
        values = table.reindex(columns=columns).to_numpy(copy=True)
        values[~(np.abs(values[:, :2]) < 32768).all(axis=1) | (values[:, 2] == 0)] = np.nan
        return np.column_stack([times, values])


def read_bids_gaze(bids: BidsRecording, screen: ScreenSettings, eye: str) -> AlignedGaze | None:
    """Return the gaze of the wanted `eye`, or None if the recording has no eye tracking."""
    files = [_EyeFile(*pair) for pair in bids.physio_files()]
    files = [file for file in files if file.metadata.get("PhysioType") == "eyetrack"]
    if not files:
        return None
    files = [file for file in files if file.eye == eye] or files
    (path, metadata), notes = files[0], list[str]()
    if eye not in ("both", files[0].eye):
        notes.append(f"No gaze file is of the {eye} eye, so gaze.eye was not applied.")
    shown = bids.metadata("events.json").get("StimulusPresentation", {})
    units = str(metadata.get("x_coordinate", {}).get("Units"))
    if bids.exported and units == "deg":
        samples, eyes = _joined(files, notes)
        return AlignedGaze(samples[:, 0], samples[:, 1:], {"file": path.name, **eyes}, notes)
    on_screen = metadata.get("SampleCoordinateSystem") == "gaze-on-screen"
    on_screen = on_screen or dataset.PX_PER_DEG in metadata
    in_pixels = units.startswith(("pix", "px"))
    if not (on_screen and in_pixels and shown.get("ScreenOrigin") == ["top", "left"]):
        note = f"{path.name} is not in pixels from the screen's top left, and was left out."
        return AlignedGaze(np.empty(0), np.empty((0, 3)), {}, [note])
    size_m, distance_m = shown.get("ScreenSize"), shown.get("ScreenDistance")
    stated = {
        "size_px": shown.get("ScreenResolution"),
        "width_cm": 100 * size_m[0] if isinstance(size_m, list) else None,
        "distance_cm": 100 * distance_m if isinstance(distance_m, int | float) else None,
    }
    screen = ScreenSettings.model_validate(stated | screen.model_dump(exclude_none=True))
    samples, eyes = _joined(files, notes)
    gaze_file = TrackerFile(path, px_per_deg=[metadata.get(dataset.PX_PER_DEG, 0)])
    values, scale = in_degrees(samples[:, 1:], gaze_file, screen, notes)
    facts = {"file": path.name, **eyes, **screen.model_dump(exclude_none=True), **scale}
    return AlignedGaze(samples[:, 0], values, facts, notes)


def _joined(files: list[_EyeFile], notes: list[str]) -> tuple[Floats, dict[str, Any]]:
    """Average eyes that were tracked together, and join those that were tracked in turn."""
    tables, first = [file.read() for file in files], files[0]
    if len(files) == 1 or dataset.SAMPLED in first.metadata["Columns"]:
        samples = np.concatenate(tables)
        eyes = np.repeat(np.array([file.eye for file in files], object), [*map(len, tables)])
        order = np.argsort(samples[:, 0], kind="stable")
        return samples[order], eye_facts(samples[order, 0], eyes[order])
    half_step_s = 0.5 / first.metadata["SamplingFrequency"]
    if all(
        table.shape == tables[0].shape and (abs(table - tables[0])[:, 0] < half_step_s).all()
        for table in tables
    ):
        return np.mean(tables, axis=0), {"eye": "cyclopean"}
    notes.append(
        f"The eyes' gaze files do not cover the same times, so only {first.path.name} was read. "
        "Choose an eye with --set gaze.eye=left or right."
    )
    return tables[0], {"eye": first.eye}
