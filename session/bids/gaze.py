"""A session's gaze as a BIDS eye-tracking recording.

mne-bids writes gaze only as channels of the EEG, resampled to its rate. Here the tracker's own
samples are kept.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sidelong.session.bids import dataset
from sidelong.session.bids.dataset import write_gzipped, write_json
from sidelong.session.messages import Eye, TrackedEye, read_message
from sidelong.session.storage.reader import Session

_ROUNDING_S = 1e-4
_IN_PIXELS: dict[str, Any] = {
    "SampleCoordinateSystemDescription": "Screen pixels from the top left corner.",
    "x_coordinate": {"Description": "Gaze from the screen's left edge.", "Units": "pixel"},
    "y_coordinate": {"Description": "Gaze from the screen's top edge.", "Units": "pixel"},
}
_IN_DEGREES: dict[str, Any] = {
    "SampleCoordinateSystem": "custom",
    "SampleCoordinateSystemDescription": "Degrees of visual angle from the screen's centre.",
    "x_coordinate": {"Description": "Gaze to the right of the centre.", "Units": "deg"},
    "y_coordinate": {"Description": "Gaze above the centre.", "Units": "deg"},
}
"""For gaze that was imported in degrees, without the screen's geometry."""


def write_gaze(session: Session, data_file: Path, notes: list[str]) -> dict[str, Any]:
    """Write a file for each tracked eye, and return what is known of `StimulusPresentation`."""
    screen, px_per_deg = _screen(session)
    gaze = session.gaze().dropna(subset="time").sort_values("time", kind="stable")
    if gaze["time"].nunique() < 2:
        return screen
    x, y, axes = gaze["x_deg"].astype(float), gaze["y_deg"].astype(float), _IN_DEGREES
    if px_per_deg:
        width, height = screen["ScreenResolution"]
        x, y = width / 2 + x * px_per_deg, height / 2 - y * px_per_deg
        # BIDS allows gaze-on-screen only with the screen's size and distance.
        system = "gaze-on-screen" if "ScreenSize" in screen else "custom"
        axes = _IN_PIXELS | {"SampleCoordinateSystem": system, dataset.PX_PER_DEG: px_per_deg}
    table = pd.DataFrame({
        "timestamp": gaze["time"].round(7),
        "x_coordinate": x.round(4),
        "y_coordinate": y.round(4),
        "pupil_size": gaze["pupil"],
    })  # fmt: skip
    for number, (eye, rows) in enumerate(_by_eye(session, table, notes), 1):
        stem = dataset.file_beside(data_file, f"recording-eye{number}_physio")
        _write_eye(stem, rows, eye, axes)
    return screen


def _screen(session: Session) -> tuple[dict[str, Any], float | None]:
    """Return `StimulusPresentation`, and the pixels in a degree if they are known."""
    display = session.info.rig.get("display", {})
    if "size_px" not in display:
        return {}, None
    width, height = display["size_px"]
    screen: dict[str, Any] = {"ScreenResolution": [width, height], "ScreenOrigin": ["top", "left"]}
    px_per_deg = (session.info.source.get("gaze") or {}).get("px_per_deg")
    if "width_cm" in display and "distance_cm" in display:
        width_m = display["width_cm"] / 100
        screen["ScreenDistance"] = display["distance_cm"] / 100
        screen["ScreenSize"] = [width_m, round(width_m * height / width, 6)]
        px_per_deg = display["distance_cm"] * math.radians(1) * width / display["width_cm"]
    if "refresh_hz" in display:
        screen["ScreenRefreshRate"] = display["refresh_hz"]
    return screen, px_per_deg


def _by_eye(
    session: Session, table: pd.DataFrame, notes: list[str]
) -> Iterator[tuple[Eye, pd.DataFrame]]:
    """Yield each eye that was tracked, with its rows."""
    changes: list[tuple[float, Eye]] = [
        (marker.time, message.eye)
        for marker in session.markers
        if isinstance(message := read_message(marker), TrackedEye) and math.isfinite(marker.time)
    ]
    if (imported := session.info.source.get("gaze") or {}).get("eye"):
        changes = [(-math.inf, imported["eye"]), *imported.get("eye_changes", ())]
    if not changes:
        changes = [(-math.inf, "cyclopean")]
        notes.append(
            f"{session.folder} does not say which eye was tracked, so RecordedEye is cyclopean. If "
            "it was one eye, correct that in its _physio.json."
        )
    since, eyes = zip(*changes, strict=True)
    which = np.searchsorted(since[1:], table["timestamp"] + _ROUNDING_S)
    groups: Any = table.groupby(np.array(eyes)[which], sort=False)
    yield from ((eye, rows) for eye, rows in groups if rows["timestamp"].nunique() > 1)


def _write_eye(stem: Path, table: pd.DataFrame, eye: Eye, axes: dict[str, Any]) -> None:
    table, rate_hz = _fill_pauses(table)
    write_gzipped(stem.with_suffix(".tsv.gz"), table, header=False)
    facts = {
        "SamplingFrequency": rate_hz,
        "StartTime": float(table["timestamp"].iloc[0]),
        "Columns": list(table),
        "PhysioType": "eyetrack",
        "RecordedEye": eye,
        **axes,
        "timestamp": {"Description": "Time, as in the events' onsets.", "Units": "s"},
        "pupil_size": {
            "Description": "Pupil area or diameter, as the tracker was set to report it.",
            "Units": "arbitrary",
        },
        dataset.SAMPLED: {
            "Description": "Whether the tracker took a sample of this eye.",
            "Levels": {"0": "No: the row fills a pause.", "1": "Yes: n/a means a lost eye."},
        },
    }
    write_json(stem.with_suffix(".json"), facts)


def _fill_pauses(table: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    """Fill the pauses, so that a row's number also gives its time, as BIDS expects."""
    times = table["timestamp"].to_numpy()
    steps = np.diff(times)
    steps = steps[steps > 0]
    # If the rate changes, the rows are at the highest.
    parts = steps[: len(steps) // 50 * 50].reshape(-1, 50) if len(steps) >= 50 else steps[None]
    usual = float(np.quantile(parts, 0.5, axis=1, method="lower").min())
    period = float(steps[np.abs(steps - usual) < usual / 2].mean())
    count = np.arange(len(times))
    # Each sample goes to the row of its time, or to the next free one.
    rows = np.maximum.accumulate(np.rint((times - times[0]) / period).astype(int) - count) + count
    filled = table.assign(**{dataset.SAMPLED: 1}).set_axis(rows).reindex(range(rows[-1] + 1))
    filled["timestamp"] = np.interp(filled.index, rows, times).round(7)
    filled[dataset.SAMPLED] = filled[dataset.SAMPLED].fillna(0).astype(int)
    return filled, 1 / period
