"""The tables that a replay writes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sidelong.session import messages
from sidelong.session.arrays import Floats
from sidelong.session.design import NONE, Design
from sidelong.session.estimates import EstimateRows, decision
from sidelong.session.markers import Marker
from sidelong.session.messages import Decoded
from sidelong.session.presets import SIDES


def decisions(trials: pd.DataFrame, design: Design, reports: Sequence[Marker]) -> pd.DataFrame:
    """The final estimate for each row of the trial table; missing where there was none."""
    rows, final = EstimateRows(design), {}
    for report in map(messages.read, reports):
        if isinstance(report, Decoded):
            for place, (time, *row) in enumerate(np.array(report.estimates, float)):
                estimate = rows.estimate(time, np.array(row))
                fields = {"confidence": estimate.confidence, "decoded_hz": estimate.hz}
                final[report.attempt, place] = fields | decision(estimate)
    keys = zip(trials["attempt"], trials.groupby("attempt").cumcount(), strict=True)
    said = pd.DataFrame([final.get(key, {}) for key in keys], trials.index)
    rates = {stimulus.hz for stimulus in design.stimuli.values()} - {None}
    columns = [
        "confidence",
        *["decoded_side"] * (set(design.names) == set(SIDES)),
        *["decoded_hz"] * (len(rates) > 1),
        *(f"decoded_{feature}" for feature in design.features),
    ]
    named = ["decoded_target", *(f"p_{name}" for name in design.names)]
    if f"p_{NONE}" in said and said[f"p_{NONE}"].max() > 0:
        named.append(f"p_{NONE}")
    parts = trials["onset"], said.reindex(columns=columns), trials[["attempt", "outcome"]]
    return pd.concat([*parts, said.reindex(columns=named)], axis="columns")


def time_course(estimates: Sequence[Floats], design: Design) -> pd.DataFrame:
    """Every estimate within a trial, without the columns that this design does not have."""
    columns = ["time", *EstimateRows(design).columns]
    rows = np.concatenate([np.empty((0, len(columns))), *estimates])
    table = pd.DataFrame(rows, columns=columns).drop(columns="state").astype({"attempt": int})
    return table.dropna(axis="columns", how="all") if len(table) else table
