"""For each trial: the flicker's own clock, and whether the eyes moved or the cue was missed."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sidelong.analysis.pipeline.results import Unavailable
from sidelong.analysis.pipeline.trial_eeg import TrialEeg
from sidelong.session.arrays import Bools, Floats
from sidelong.session.messages import Event
from sidelong.session.storage.reader import Session

_VERTICAL = re.compile(r"(?i)v.?eog|eog.?v|vert")


def stimulus_clock(epochs: TrialEeg, sessions: Sequence[Session], zero_s: Floats) -> Floats:
    """The flicker's own time at each sample, as (trials, times), from `zero_s` after the onset.

    Where flips were recorded it counts frames at the nominal rate, as the flicker did.
    """
    table, clock = epochs.trials, np.empty((len(epochs), len(epochs.times_s)))
    for index in table["session"].unique():
        session, rows = sessions[index], np.flatnonzero(table["session"] == index)
        rate = session.layout.sampling_hz
        places = (table["onset"].to_numpy(float) + zero_s)[rows] * rate
        clock[rows] = epochs.times_s + ((np.rint(places) - places) / rate)[:, None]
        refresh_hz = {
            marker.fields.get("attempt"): marker.fields.get("refresh_hz")
            for marker in session.markers
            if marker.event == Event.STIMULUS_ON
        }
        flips = dict(iter(session.flips().dropna().groupby("attempt")))
        for row, attempt in zip(rows, table["attempt"].to_numpy()[rows], strict=True):
            if attempt in flips and refresh_hz.get(attempt):
                times, frames = flips[attempt][["time", "frame"]].to_numpy(float).T
                since_onset = times - times[0] + frames[0] / refresh_hz[attempt]
                behind = since_onset - frames / refresh_hz[attempt]
                since_zero = since_onset - zero_s[row]
                behind_at_zero = np.interp(0, since_zero, behind)
                clock[row] -= np.interp(clock[row], since_zero, behind) - behind_at_zero
    return clock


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
