"""What the simulated participant really did, kept beside the session."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sidelong.hardware.simulated.participant.attention import Shift
from sidelong.session.errors import InputError
from sidelong.session.storage.streams import Role

if TYPE_CHECKING:
    import pandas as pd

TRUTH_FILE = "simulated-truth.tsv"
_VERSION = 1
_LATENCIES = ("behaviour_s", "coherence_s", "location_s", "orientation_s")
_COLUMNS = ("version", "time_lsl", "x_deg", "y_deg", "cause", "lapsed", *_LATENCIES)


def append_truth(folder: Path, shifts: Iterable[Shift], lag_s: float) -> None:
    """Add shifts of attention to the folder's table, timed from the flip and not from its light."""
    path = folder / TRUTH_FILE
    header = [] if path.exists() else [_COLUMNS]
    rows = [
        (_VERSION, f"{time - lag_s:.6f}", *to, cause, lapsed, *(f"{s + lag_s:.4f}" for s in delays))
        for time, to, cause, lapsed, *delays in shifts
        if to is not None
    ]
    with path.open("a", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter="\t", lineterminator="\n").writerows([*header, *rows])


def read_truth(folder: str | Path) -> "pd.DataFrame":
    """A simulated session's shifts of attention during stimuli, one to a row.

    `attempt` and `cue_time` (seconds from its first frame) say when attention was sent to `x_deg`,
    `y_deg`. `behaviour_s`, `coherence_s`, `location_s` and `orientation_s` count from `cue_time` to
    the midpoint of each effect; those in the EEG include the visual delay. After a cue that
    `lapsed`, attention went nowhere.
    """
    import pandas as pd

    from sidelong.session.storage.reader import Session

    session = Session(folder)
    if not (path := session.folder / TRUTH_FILE).is_file():
        raise InputError(f"{folder} has no {TRUTH_FILE}: it is not a simulated participant's.")
    table = pd.read_csv(path, sep="\t", encoding="utf-8")
    if (table["version"] > _VERSION).any():
        raise InputError(f"{path} was written by a newer Sidelong. Update Sidelong.")
    cues = table["time_lsl"].to_numpy(float)
    attempts, cue_times = np.full(len(cues), -1), np.full(len(cues), np.nan)
    for run in session.runs.values():
        times, flips = run.samples(Role.FLIPS)
        onsets = {int(flips[row, 0]): times[row] for row in np.flatnonzero(flips[:, 1] == 0)}
        for index, row in enumerate(np.searchsorted(times, cues + 0.002) - 1):
            if row >= 0 and cues[index] - times[row] < 0.05 and int(flips[row, 0]) in onsets:
                attempts[index] = flips[row, 0]
                cue_times[index] = cues[index] - onsets[int(flips[row, 0])]
    table = table.assign(attempt=attempts, cue_time=cue_times)[attempts >= 0]
    return table[["attempt", "cue_time", *_COLUMNS[2:]]].reset_index(drop=True)
