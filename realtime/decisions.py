"""The tables that a replay writes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sidelong.session.arrays import Floats
from sidelong.session.estimates import COLUMNS
from sidelong.session.markers import Event, Marker
from sidelong.session.reader import Session


def decisions(session: Session, reports: Sequence[Marker]) -> pd.DataFrame:
    """The final estimate for each row of the trial table; missing where there was none."""
    trials = session.trials
    final = {
        (report.fields["attempt"], place): estimate
        for report in reports
        if report.event == Event.DECODED
        for place, estimate in enumerate(report.fields["estimates"])
    }
    keys = zip(trials["attempt"], trials.groupby("attempt").cumcount(), strict=True)
    missing = [None] * (1 + len(COLUMNS))
    said = pd.DataFrame(
        [final.get(key, missing)[: len(missing)] for key in keys], columns=["time", *COLUMNS]
    )
    said = said.astype(float)
    side = pd.Series(np.where(said["p_right"] > said["p_left"], "right", "left"))
    side = side.where(said["p_right"].notna())
    decoded = {
        "shift": {"decoded_side": side, "decoded_ori": said["ori_deg"]},
        "tagging": {
            **({"decoded_side": side} if "side" in trials else {}),
            "decoded_hz": said["hz"],
        },
        "gain": {"decoded_position": said["position_deg"]},
    }[session.info.paradigm]
    columns = {"onset": trials["onset"], "confidence": said["confidence"], **decoded}
    return pd.DataFrame({**columns, "attempt": trials["attempt"], "outcome": trials["outcome"]})


def time_course(estimates: Sequence[Floats]) -> pd.DataFrame:
    """Every estimate within a trial, without the columns that this task does not have."""
    rows = np.concatenate([np.empty((0, 1 + len(COLUMNS))), *estimates])
    table = pd.DataFrame(rows, columns=["time", *COLUMNS]).drop(columns="state")
    table = table.astype({"attempt": int})
    return table.dropna(axis="columns", how="all") if len(table) else table
