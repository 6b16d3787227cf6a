"""The stimuli's own time in each trial, which follows a slow display or a dropped frame."""

from collections.abc import Sequence

import numpy as np

from sidelong.analysis.pipeline.eeg.trial_eeg import TrialEeg
from sidelong.session.arrays import Floats
from sidelong.session.messages import Event
from sidelong.session.storage.reader import Session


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
