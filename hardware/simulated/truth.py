"""The ground truth: when and where the simulated participant shifted attention."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sidelong.hardware.simulated.participant.attention import AttentionShift
from sidelong.session.errors import InputError
from sidelong.session.storage.streams import StreamRole

if TYPE_CHECKING:
    import pandas as pd

    from sidelong.session.storage.reader import Session

TRUTH_FILE = "simulated-truth.tsv"
_VERSION = 1
_LATENCIES = ("behaviour_s", "coherence_s", "location_s", "orientation_s")
_COLUMNS = ("version", "time_lsl", "x_deg", "y_deg", "cause", "lapsed", *_LATENCIES)


def append_truth(folder: Path, shifts: Iterable[AttentionShift], lag_s: float) -> None:
    """Append shifts of attention to the folder's table.

    `lag_s` is the display's lag. The table counts from the flip, as the session does, while the
    shifts count from its light.
    """
    path = folder / TRUTH_FILE
    header = [] if path.exists() else [_COLUMNS]
    rows = [
        (_VERSION, f"{time - lag_s:.6f}", *to, cause, lapsed, *(f"{s + lag_s:.4f}" for s in delays))
        for time, to, cause, lapsed, *delays in shifts
        if to is not None
    ]
    with path.open("a", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter="\t", lineterminator="\n").writerows([*header, *rows])


def read_truth(folder: "str | Path | Session") -> "pd.DataFrame":
    """Read when and where a simulated participant really shifted attention.

    Parameters
    ----------
    folder : str, Path or Session
        A session with a simulated participant.

    Returns
    -------
    pandas.DataFrame
        One row for each shift during a stimulus, with these columns:

        - `attempt`: the attempt's number, as in `trials.tsv`.
        - `cue_time`: seconds from the attempt's first frame to the frame with the cue.
        - `x_deg`, `y_deg`: the place that was cued, in degrees from the screen's centre.
        - `cause`: `peripheral` (a change at that place), `central` (an instruction), or `free`
          (the participant's own choice).
        - `lapsed`: whether the participant missed the cue, and attended nowhere after it.
        - `behaviour_s`, `coherence_s`, `location_s`, `orientation_s`: seconds from `cue_time`
          until attention's effect was half complete, on detection, on phase coherence, on the
          amplitude at the place, and on orientation tuning. The three effects on the EEG include
          the delay of the visual response.

    Raises
    ------
    InputError
        If the session's participant was not simulated.
    """
    import pandas as pd

    from sidelong.session.storage.reader import Session

    session = folder if isinstance(folder, Session) else Session(folder)
    if not (path := session.folder / TRUTH_FILE).is_file():
        raise InputError(f"{session.folder} has no {TRUTH_FILE}, so it was not simulated.")
    table = pd.read_csv(path, sep="\t", encoding="utf-8")
    if (table["version"] > _VERSION).any():
        raise InputError(f"{path} was written by a newer Sidelong. Update Sidelong.")
    cues = table["time_lsl"].to_numpy(float)
    attempts, cue_times = np.full(len(cues), -1), np.full(len(cues), np.nan)
    for run in session.runs.values():
        times, flips = run.samples(StreamRole.FLIPS)
        onsets = {int(flips[row, 0]): times[row] for row in np.flatnonzero(flips[:, 1] == 0)}
        for index, row in enumerate(np.searchsorted(times, cues + 0.002) - 1):
            if row >= 0 and cues[index] - times[row] < 0.05 and int(flips[row, 0]) in onsets:
                attempts[index] = flips[row, 0]
                cue_times[index] = cues[index] - onsets[int(flips[row, 0])]
    table = table.assign(attempt=attempts, cue_time=cue_times)[attempts >= 0]
    return table[["attempt", "cue_time", *_COLUMNS[2:]]].reset_index(drop=True)
