"""A session's gaze as a BIDS eye-tracking recording.

mne-bids writes gaze only as channels of the EEG, resampled to its rate. Here the tracker's own
samples are kept.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sidelong.session.bids import dataset
from sidelong.session.bids.dataset import write_gzipped, write_json
from sidelong.session.storage.reader import Session


def write_gaze(session: Session, data_file: Path) -> dict[str, Any]:
    """Write the gaze beside the EEG, and return what is known of `StimulusPresentation`."""
    imported = session.info.source.get("gaze") or {}
    display = session.info.rig.get("display", {})
    if "size_px" not in display:
        return {}
    width, height = display["size_px"]
    screen: dict[str, Any] = {"ScreenResolution": [width, height], "ScreenOrigin": ["top", "left"]}
    px_per_deg = imported.get("px_per_deg")
    if "width_cm" in display and "distance_cm" in display:
        width_m = display["width_cm"] / 100
        screen["ScreenDistance"] = display["distance_cm"] / 100
        screen["ScreenSize"] = [width_m, round(width_m * height / width, 6)]
        px_per_deg = display["distance_cm"] * math.radians(1) * width / display["width_cm"]
    if "refresh_hz" in display:
        screen["ScreenRefreshRate"] = display["refresh_hz"]
    gaze = session.gaze().dropna(subset="time").sort_values("time", kind="stable")
    if gaze["time"].nunique() < 2 or not px_per_deg:
        return screen
    table = pd.DataFrame({
        "timestamp": gaze["time"].round(7),
        "x_coordinate": (width / 2 + gaze["x_deg"].astype(float) * px_per_deg).round(4),
        "y_coordinate": (height / 2 - gaze["y_deg"].astype(float) * px_per_deg).round(4),
        "pupil_size": gaze["pupil"],
    })  # fmt: skip
    table, rate_hz = _fill_pauses(table)
    stem = f"{data_file.name.rpartition('_')[0]}_recording-eye1_physio"
    write_gzipped(data_file.with_name(f"{stem}.tsv.gz"), table, header=False)
    facts = {
        "SamplingFrequency": rate_hz,
        "StartTime": float(table["timestamp"].iloc[0]),
        "Columns": list(table),
        "PhysioType": "eyetrack",
        # A live session averages whichever eyes the tracker sent.
        "RecordedEye": imported.get("eye") or "cyclopean",
        # BIDS allows gaze-on-screen only with the screen's size and distance.
        "SampleCoordinateSystem": "gaze-on-screen" if "ScreenSize" in screen else "custom",
        "SampleCoordinateSystemDescription": "Screen pixels from the top left corner.",
        dataset.PX_PER_DEG: px_per_deg,
        "timestamp": {"Description": "Time from the first EEG sample.", "Units": "s"},
        "x_coordinate": {"Description": "Gaze from the screen's left edge.", "Units": "pixel"},
        "y_coordinate": {"Description": "Gaze from the screen's top edge.", "Units": "pixel"},
        "pupil_size": {
            "Description": "Pupil area or diameter, as the tracker was set to report it.",
            "Units": "arbitrary",
        },
        dataset.SAMPLED: {
            "Description": "Whether the tracker was recording.",
            "Levels": {"0": "No: the row fills a pause.", "1": "Yes: n/a means a lost eye."},
        },
    }
    write_json(data_file.with_name(f"{stem}.json"), facts)
    return screen


def _fill_pauses(table: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    """Fill the pauses, so that a row's number also gives its time, as BIDS expects."""
    times = table["timestamp"].to_numpy()
    steps = np.diff(times)
    usual = float(np.median(steps[steps > 0]))
    period = float(steps[np.abs(steps - usual) < usual / 2].mean())
    count = np.arange(len(times))
    # Each sample goes to the row of its time, or to the next free one.
    rows = np.maximum.accumulate(np.rint((times - times[0]) / period).astype(int) - count) + count
    filled = table.assign(**{dataset.SAMPLED: 1}).set_axis(rows).reindex(range(rows[-1] + 1))
    filled["timestamp"] = np.interp(filled.index, rows, times).round(7)
    filled[dataset.SAMPLED] = filled[dataset.SAMPLED].fillna(0).astype(int)
    return filled, 1 / period
