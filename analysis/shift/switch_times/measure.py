"""Measure each shift trial's switch times, and withhold them if they would be too inexact."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sidelong.analysis.decoding.validation import assign_folds
from sidelong.analysis.pipeline.participant import Participant
from sidelong.analysis.pipeline.results import StepResult, Unavailable, seeded
from sidelong.analysis.pipeline.settings import SingleTrialSettings
from sidelong.analysis.shift.switch_times import changepoint
from sidelong.analysis.shift.switch_times.changepoint import Fall, SwitchTiming, Window
from sidelong.analysis.shift.switch_times.traces import AttentionTraces, traces_of
from sidelong.analysis.single_trial.measure import labelled_trials
from sidelong.analysis.single_trial.tables import TRIAL_KEYS, keep_trial_table
from sidelong.session.arrays import Bools, Floats

FEATURES = ("location", "orientation")
FEWEST_TRIALS = 20
LEAST_T = 5.0
"""The average fall must be this many standard errors, since everything else is scaled by it."""
_LEAST_SHARE_SWITCHED = 0.5
_MOST_ERROR_PER_SD = 0.5**0.5
"""With an error of this much of the true times' SD, the estimates explain half their variance."""


def measure_switch_times(participant: Participant[Any]) -> StepResult:
    """Find when attention moved in each shift trial, if the signal is strong enough to tell."""
    if not (participant.trials_with("condition", "side", "cue_time")["condition"] == "shift").any():
        raise Unavailable("There are no shift trials, so there is no switch to time.")
    examples, settings = labelled_trials(participant), participant.settings.single_trial
    folds = assign_folds(examples, settings.folds)
    traces = traces_of(list(examples.values()), folds, settings.switch_window_s)
    rows = pd.DataFrame([one.rows[0] for one in examples.values()])
    shifts = (rows["condition"] == "shift").to_numpy()
    # The decoder's examples count from the flip, and the cue is seen a display's lag later.
    lags_s = np.array([participant.lags[session].ms / 1000 for session in rows["session"]])
    traces = replace(traces, offsets_s=traces.offsets_s - lags_s)
    result, table = measure_switches(
        traces, shifts, settings, participant.settings.seed, lags_s[shifts].mean()
    )
    if len(table):
        keep_trial_table(result, participant, rows[list(TRIAL_KEYS)].join(table, how="right"))
    return result


def measure_switches(
    traces: AttentionTraces,
    shifts: Bools,
    settings: SingleTrialSettings,
    seed: int,
    lag_s: float = 0.0,
) -> tuple[StepResult, pd.DataFrame]:
    """Time the switches of each feature, or keep the reason why its times are withheld.

    The table has a row for each switch that was timed, indexed by its trial in `traces`. The
    display's mean lag, `lag_s`, is taken off the mean time.
    """
    result, tables, lags_s, search_s = StepResult(), [], traces.lags_s, settings.switch_search_s
    result.keep(lags_s=lags_s)
    for feature, values in features_of(traces).items():
        whole = np.isfinite(values).all(axis=1)
        shifted, held = values[whole & shifts], values[whole & ~shifts]
        try:
            fall = _clear_fall(shifted, held, lags_s, search_s)
            _keep_averages(result, feature, traces.where(whole & shifts), fall.size, search_s)
            rng = seeded(seed, f"switches/{feature}")
            timing = changepoint.time_switches(shifted, held, lags_s, search_s, rng)
            result.measure("switch_error_ms", feature, 1000 * timing.error_s, "ms")
            why = _why_withheld(timing, settings)
            width_ms = round(1000 * (timing.sd_s[2] - timing.sd_s[1]))
            if not why or width_ms <= settings.switch_tolerance_ms:
                _measure_spread(result, feature, timing, lag_s)
            if why:
                raise Unavailable(why)
        except Unavailable as reason:
            result.keep(**{f"{feature}_withheld": str(reason)})
        else:
            tables.append(table_of(timing.times, traces, whole & shifts, feature))
            result.measure("switch_share", feature, len(tables[-1]) / len(shifted), "proportion")
            result.measure("switch_duration_ms", feature, 1000 * timing.duration_s, "ms")
    table = pd.concat(tables).sort_index(kind="stable") if tables else pd.DataFrame()
    if len(tables) == len(FEATURES):
        _measure_relation(result, table)
    return result, table


def table_of(
    times: pd.DataFrame, traces: AttentionTraces, shifted: Bools, feature: str
) -> pd.DataFrame:
    """The times, in ms from the cue, of the trials in which a switch is more likely than not."""
    times, offsets_s = times.set_axis(np.flatnonzero(shifted)), traces.offsets_s[shifted]
    columns = {
        "feature": feature,
        "switch_ms": 1000 * (times.switch_s + offsets_s),
        "sd_ms": 1000 * times.sd_s,
        "low_ms": 1000 * (times.low_s + offsets_s),
        "high_ms": 1000 * (times.high_s + offsets_s),
        "p_switched": times.p_switched,
    }
    return pd.DataFrame(columns)[times.p_switched > 0.5]


def features_of(traces: AttentionTraces) -> dict[str, Floats]:
    """One trace for each feature. Orientation switches when the new one overtakes the old."""
    return {"location": traces.location, "orientation": (traces.old + traces.new) / 2}


def _clear_fall(shifted: Floats, held: Floats, lags_s: Floats, search_s: Window) -> Fall:
    if min(len(shifted), len(held)) < FEWEST_TRIALS:
        raise Unavailable(
            f"{len(shifted)} shift and {len(held)} hold trials have the labels, and whole EEG "
            f"over switch_window_s; {FEWEST_TRIALS} of each are needed"
        )
    fall = Fall.of(shifted, lags_s, search_s)
    if fall.t < LEAST_T:
        raise Unavailable(
            f"even the trials' average shows no clear switch (t = {fall.t:z.1f}, under {LEAST_T:g})"
        )
    return fall


def _why_withheld(timing: SwitchTiming, settings: SingleTrialSettings) -> str:
    """Why single trials' times cannot be given. It is empty if they can."""
    off = f"a trial's time would be off by about {1000 * timing.error_s:.0f} ms"
    if 1000 * timing.error_s > settings.switch_tolerance_ms:
        return f"{off}, and the tolerance is {settings.switch_tolerance_ms:g} ms"
    if timing.error_s > _MOST_ERROR_PER_SD * timing.sd_s[0]:
        return f"{off}, which is little better than guessing the mean time"
    if np.mean(timing.times.p_switched > 0.5) < _LEAST_SHARE_SWITCHED:
        return "most single trials show no switch"
    return ""


def _keep_averages(
    result: StepResult, feature: str, shifted: AttentionTraces, size: float, search_s: Window
) -> None:
    """Keep what needs no single trial's time: the mean traces (0 to 1), and the overlap."""
    for name in ("location",) if feature == "location" else ("old", "new"):
        values = getattr(shifted, name)
        mean = np.average(values, axis=0, weights=changepoint.noise_levels(values) ** -2)
        level = 0.5 + (mean - Fall.of(values, shifted.lags_s, search_s).middle) / size
        result.keep(**{f"mean_{name}": level if name == "old" else 1 - level})
    if feature == "orientation":
        mean_s, error_s = changepoint.overlap_s(shifted.old, shifted.new, shifted.lags_s, search_s)
        result.measure("switch_overlap_ms", feature, 1000 * mean_s, "ms")
        result.measure("switch_overlap_se_ms", feature, 1000 * error_s, "ms")


def _measure_spread(result: StepResult, feature: str, timing: SwitchTiming, lag_s: float) -> None:
    """Measure the times' distribution, which needs less signal than a single trial's time."""
    names = ("mean", "sd", "sd_low", "sd_high")
    for name, value_s in zip(names, (timing.mean_s - lag_s, *timing.sd_s), strict=True):
        result.measure(f"switch_{name}_ms", feature, 1000 * value_s, "ms")


def _measure_relation(result: StepResult, table: pd.DataFrame) -> None:
    """Measure the lag and the correlation between a trial's two switch times."""
    pairs = table.pivot(columns="feature", values="switch_ms")[list(FEATURES)].dropna().to_numpy().T
    if pairs.shape[1] >= FEWEST_TRIALS:
        result.measure("switch_lag_ms", "orientation-location", np.diff(pairs, axis=0).mean(), "ms")
        result.measure("switch_correlation", "orientation-location", np.corrcoef(pairs)[0, 1], "r")
