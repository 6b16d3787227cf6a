"""What one participant's eyes tell of the target: accuracy, bias and microsaccades."""

from typing import Any

import numpy as np
import pandas as pd

from sidelong.analysis.general.eyes.decoding import right_answers, scored
from sidelong.analysis.general.eyes.dependence import Regression, simes, source_ps
from sidelong.analysis.general.eyes.reading import EyeData, Microsaccades, eye_data
from sidelong.analysis.general.eyes.sources import EyeSource
from sidelong.analysis.general.eyes.trials import EyeTrials
from sidelong.analysis.pipeline.control_settings import EyeSettings
from sidelong.analysis.pipeline.participant import Participant
from sidelong.analysis.pipeline.results import StepResult
from sidelong.session.arrays import Array, Bools, Floats

BIAS_MEASURES = {"gaze": "eye_bias_deg", "eog": "eog_bias_uv", "frontal": "frontal_bias_uv"}
Regressions = dict[str, Regression]

DIRECTION_BINS = 12
_EXTREME_SHARE = 0.01
"""This share of the levels at each end is limited for a bias's size, since electrodes may jump."""
_NO_SOURCE = (
    "Eye movements could not be checked, since there is no gaze, no EOG and no usable frontal "
    "channel."
)
_ONLY_VERTICAL = (
    "Horizontal eye movements could not be checked, since there is no gaze, no horizontal EOG and "
    "no pair of frontal channels such as F7 and F8."
)
_TOO_FEW = (
    "Eye movements could not be checked, since fewer than {} trials have a target, a duration, "
    "and no cue after their end."
)
_NO_CHANGE = "Eye movements could not be checked, since the target changes too rarely."


def measure_eyes(participant: Participant[Any]) -> StepResult:
    """Measure this participant's trials, with the decoders of `participant.whole`."""
    data, keys = eye_data(participant.whole), ["session", "attempt"]
    table, least = data.trials.table, participant.settings.min_trials
    rows = pd.MultiIndex.from_frame(table[keys]).isin(
        pd.MultiIndex.from_frame(participant.trials[keys])
    )
    design, varies = participant.design, bool(data.trials.codings)
    if not (varies or design.features or len(design.targets) > 1):
        return StepResult()  # there is nothing that the eyes could follow
    if rows.sum() < least or not varies:
        reason = _TOO_FEW.format(least) if rows.sum() < least else _NO_CHANGE
        return StepResult({"unchecked": np.array(reason)})
    result = measure_trials(data, rows, participant.settings.eyes)
    names = np.array([one.folder.resolve().name for one in participant.sessions])
    result.keep(sessions=names[table["session"][rows]], attempts=table["attempt"][rows])
    return result


def measure_trials(data: EyeData, rows: Bools, settings: EyeSettings) -> StepResult:
    """Measure these trials. The array `unchecked`, if there is one, says what was not and why."""
    result, trials = StepResult(), data.trials
    if not data.sources:
        result.keep(unchecked=_NO_SOURCE)
        return result
    if not any(one.horizontal for one in data.sources):
        result.keep(unchecked=_ONLY_VERTICAL)
    result.keep(kinds=[one.kind for one in data.sources], names=trials.names)
    result.keep(labels=trials.labels[rows], groups=trials.groups[0])
    if len(trials.names) > 1:
        _measure_accuracy(result, data, rows)
    _test(result, data, rows, settings)
    whole = _regressions(trials, np.ones(len(trials), bool))
    # A baseline in the previous trial holds that trial's bias, which would distort the size.
    skipped = trials.windows_in_previous_trial(settings.baseline_s)
    for source in data.sources:
        shifts = source.shifts if source.kind == "gaze" else source.shifts[..., skipped:]
        _measure_bias(result, source, _clearest_shifts(shifts, whole), trials, rows, whole)
    if data.microsaccades:
        _measure_microsaccades(result, data.microsaccades, trials, rows)
    return result


def _measure_accuracy(result: StepResult, data: EyeData, rows: Bools) -> None:
    right = right_answers(data.trials)[rows]
    for kind, scores in data.scores.items():
        correct, chance = scored(scores[rows], right)
        result.mean(f"accuracy_from_{kind}", "all", correct, "proportion")
        if kind == "eyes":
            result.measure("eyes_chance", "all", pd.Series(chance).mean(), "proportion")
            result.keep(scores=scores[rows])


def _regressions(trials: EyeTrials, rows: Bools) -> Regressions:
    blocks = trials.table["block"].to_numpy()[rows]
    return {words: Regression(one[rows], blocks) for words, one in trials.codings.items()}


def _test(result: StepResult, data: EyeData, rows: Bools, settings: EyeSettings) -> None:
    """Measure `eyes_p`, and keep words for the first thing that the eyes clearly follow."""
    ps = {
        words: [
            p
            for source in data.sources
            for p in source_ps(source, rows, regression, settings.posterior_spread)
        ]
        for words, regression in _regressions(data.trials, rows).items()
    }
    if np.isnan(p := simes([p for own in ps.values() for p in own])):
        result.keep(unchecked=_NO_CHANGE)
        return
    result.measure("eyes_p", "all", p, "p")
    result.keep(follows=[words for words, own in ps.items() if simes(own) < settings.alpha][:1])


def _measure_bias(
    result: StepResult,
    source: EyeSource,
    shifts: Floats,
    trials: EyeTrials,
    rows: Bools,
    whole: Regressions,
) -> None:
    """Keep each channel's mean by target, and measure how much of it the target explains."""
    kind, (groups, labels) = source.kind, trials.groups
    by_target = pd.DataFrame(shifts[rows]).groupby(labels[rows])
    for name, values in (("means", by_target.mean()), ("errors", by_target.sem())):
        result.keep(**{f"{kind}_{name}": values.reindex(range(len(groups)))})
    result.keep(**{f"{kind}_channels": source.channels})
    if kind != "gaze":
        shifts = shifts[:, [best := _clearest(shifts, whole)]]
        result.keep(**{f"{kind}_channel": source.channels[best]})
    if not (seen := rows & np.isfinite(shifts).all(axis=1)).any():
        return
    shifts = shifts[seen] - shifts[seen].mean(axis=0)
    size = _size(shifts, whole if seen.all() else _regressions(trials, seen))
    result.measure(BIAS_MEASURES[kind], "all", size, "deg" if kind == "gaze" else "µV")
    if kind == "gaze" and np.isfinite(towards := trials.towards(seen)).all():
        result.mean("gaze_towards_target_deg", "all", np.vecdot(shifts, towards), "deg")


def _clearest_shifts(shifts: Floats, whole: Regressions) -> Floats:
    """Centred shifts as (trials, channels), each from the baseline that shows a bias best."""
    table = pd.DataFrame(shifts.reshape(len(shifts), -1))
    limits = table.quantile([_EXTREME_SHARE, 1 - _EXTREME_SHARE]).to_numpy()
    limited = pd.DataFrame(np.clip(table.to_numpy(), *limits))
    centred = (limited - limited.mean()).to_numpy().reshape(shifts.shape)
    return np.stack([own[:, _clearest(own, whole)] for own in centred.swapaxes(0, 1)], axis=1)


def _clearest(shifts: Floats, whole: Regressions) -> int:
    """The column in which the target explains the largest share of the variance."""
    columns = np.nan_to_num(shifts).T[..., None]
    return int(np.argmax([_size(one, whole) / (one.std() + 1e-12) for one in columns]))


def _size(shifts: Floats, regressions: Regressions) -> float:
    return max(regression.size(shifts) for regression in regressions.values())


def _measure_microsaccades(
    result: StepResult, found: Microsaccades, trials: EyeTrials, rows: Bools
) -> None:
    counts = np.array([len(moves) for moves in found.moves_deg])
    searched_s = np.where(found.searched_s > 0, found.searched_s, np.nan)
    if not np.isfinite(searched_s[rows]).any():
        return
    result.mean("microsaccade_rate_hz", "all", (counts / searched_s)[rows], "Hz")
    trial = np.repeat(np.arange(len(trials)), counts)
    moves_deg, trial = np.concatenate(found.moves_deg)[rows[trial]], trial[rows[trial]]
    groups, labels = trials.groups
    result.keep(microsaccade_counts=_by_direction(moves_deg, labels[trial], len(groups)))
    along = np.vecdot(moves_deg, trials.towards(slice(None))[trial])
    if (known := np.abs(along) > 0).any():
        shares = pd.Series(along[known] > 0).groupby(trial[known]).mean()
        result.mean("microsaccades_towards_target", "all", shares, "proportion")


def _by_direction(moves_deg: Floats, labels: Array, targets: int) -> Floats:
    """Count as (targets, directions). The directions go anticlockwise from the right."""
    turns = np.arctan2(moves_deg[:, 1], moves_deg[:, 0]) / (2 * np.pi)
    counts = np.zeros((targets, DIRECTION_BINS))
    np.add.at(counts, (labels, np.rint(turns * DIRECTION_BINS).astype(int) % DIRECTION_BINS), 1)
    return counts
