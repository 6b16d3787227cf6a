"""How long after an event's recorded time the display showed it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sidelong.analysis.pipeline.preprocessing import Preprocessing
from sidelong.session.messages import Event
from sidelong.session.storage.channels import standard_label
from sidelong.session.storage.history import history_of
from sidelong.session.storage.reader import Session

_SEARCH_S = (-0.02, 0.15)
"""When the light may first change, from the onset."""
_MOST_TRIALS, _LEAST_TRIALS = 100, 3
_AGREEMENT_S, _AGREEING_SHARE = 0.005, 0.75
"""A photodiode's lag counts if this share of the trials are this near to it."""


class DisplayLag(NamedTuple):
    """The time by which a session's events are moved, which is a whole number of its samples."""

    ms: float = 0.0
    source: str = ""
    """Where it comes from, in the words of the methods paragraph. It is empty if it is unknown."""


def display_lag(session: Session, settings: Preprocessing) -> DisplayLag:
    """The first that there is of the setting, the session's photodiode and the rig's value."""
    stored_ms = session.info.rig.get("display", {}).get("lag_ms")
    if settings.display_lag_ms is not None:
        lag = DisplayLag(settings.display_lag_ms, "as set for this analysis")
    elif (measured_ms := _photodiode_lag_ms(session)) is not None:
        lag = DisplayLag(measured_ms, "as a photodiode measured it during the session")
    elif isinstance(stored_ms, int | float):
        lag = DisplayLag(stored_ms, "as stored with the session")
    else:
        return DisplayLag()
    step_ms = 1000 / session.layout.sampling_hz if session.eeg_spec else 1.0
    return lag._replace(ms=round(lag.ms / step_ms) * step_ms)


def at_light(rows: pd.DataFrame, session: Session, lag: DisplayLag) -> pd.DataFrame:
    """A session's rows with `onset` at the light. Their other times count from it, and follow."""
    if not lag.ms:
        return rows
    rows = rows.assign(onset=rows["onset"] + lag.ms / 1000)
    if (epoch_s := history_of(session.info).epoch_s) and "duration" in rows:
        rows["duration"] = rows["duration"].clip(upper=epoch_s[1] - lag.ms / 1000)
    return rows


def _photodiode_lag_ms(session: Session) -> float | None:
    """The median time from the stimuli's onset until the photodiode first reaches half height."""
    name = session.eeg_spec and session.info.eeg_settings.photodiode_channel
    if not name:
        return None
    label = name if name in session.layout.labels else standard_label(name)
    rate = session.layout.sampling_hz
    first, last = (round(edge * rate) for edge in _SEARCH_S)
    lags_s = []
    for start_s in _stimulus_onsets_s(session):
        at = round(start_s * rate)
        light = session.eeg([label], at + first, at + last)[0]
        change = np.abs(light - np.median(light[: max(1, -first // 2)]))  # of either polarity
        if (half := change.max() / 2) > 0 and (after := int(np.argmax(change > half))):
            before = (change[after] - half) / (change[after] - change[after - 1])
            lags_s.append((at + first + after - before) / rate - start_s)
    if len(lags_s) < _LEAST_TRIALS:
        return None
    lag_s = float(np.median(lags_s))
    agreeing = np.abs(np.array(lags_s) - lag_s) < max(_AGREEMENT_S, 1 / rate)
    return 1000 * lag_s if lag_s >= 0 and agreeing.mean() >= _AGREEING_SHARE else None


def _stimulus_onsets_s(session: Session) -> list[float]:
    """When the photodiode's square first turned white, in attempts from all over the session.

    That is the onset, except in a design with probes, whose attempts begin before their first row.
    """
    rows = session.completed.dropna(subset="onset").drop_duplicates("attempt")
    rows = rows[:: len(rows) // _MOST_TRIALS + 1]
    if not (session.design.probes and "onset_lsl" in rows):
        return list(rows["onset"])
    markers = (marker for marker in session.markers if marker.event == Event.STIMULUS_ON)
    began_s = {marker.fields.get("attempt"): marker.time for marker in markers}
    return [
        row.onset + began_s[row.attempt] - session.seconds(row.run, np.array([row.onset_lsl]))[0]
        for row in rows[rows["attempt"].isin(began_s)].itertuples()
    ]
