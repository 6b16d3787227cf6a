"""For each trial: whether the eyes moved or the cue was missed."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sidelong.analysis.pipeline.eeg.trial_eeg import TrialEeg
from sidelong.analysis.pipeline.results import Unavailable
from sidelong.session.arrays import Bools, Floats

_VERTICAL = re.compile(r"(?i)v.?eog|eog.?v|vert")


def eog_labels(epochs: TrialEeg, named: Sequence[str]) -> list[str]:
    """The EOG channels to reject by: those named, or else the horizontal ones, or else all."""
    if missing := [label for label in named if label not in epochs.eog]:
        raise Unavailable(
            f"rejection.eog_channels names {', '.join(missing)}, and the recording's working EOG "
            f"channels are: {', '.join(epochs.eog) or 'none'}."
        )
    horizontal = [label for label in epochs.eog if not _VERTICAL.search(label)]
    return list(named) or horizontal or list(epochs.eog)


def deflected(traces: Floats, during: Bools, limit: float) -> Bools:
    """Whether each of the traces, (trials, times, axes), strays over `limit` from its own mean."""
    weights = (during & np.isfinite(traces).all(axis=-1))[..., None]
    values = np.where(weights, traces, 0)
    mean = values.sum(axis=1, keepdims=True) / np.maximum(weights.sum(axis=1, keepdims=True), 1)
    return np.asarray(np.linalg.norm((values - mean) * weights, axis=-1).max(axis=1) > limit)


def missed_cue(table: pd.DataFrame) -> Bools:
    """Whether the cue was reported wrongly or not seen. Without a report, a trial passes."""
    missed = np.zeros(len(table), bool)
    if "cue_correct" in table:
        missed |= table["cue_correct"].isin([0, False]).to_numpy()
    if "cue_report" in table and "side" in table:
        report = table["cue_report"].astype(str).str.lower()
        missed |= (report.isin(["left", "right", "none"]) & (report != table["side"])).to_numpy()
    return missed
