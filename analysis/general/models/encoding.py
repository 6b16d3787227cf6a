"""An inverted encoding model of each circular feature, and a decoder without a basis beside it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sidelong.analysis.general.model_settings import VOLTAGE
from sidelong.analysis.general.models.signals import (
    aligned_eeg,
    each_signal,
    keep_inputs,
    suitable_signals,
)
from sidelong.analysis.general.participant import GeneralParticipant
from sidelong.analysis.methods import circular
from sidelong.analysis.methods.encoding import Basis
from sidelong.analysis.methods.held_out import reconstruct
from sidelong.analysis.methods.shuffles import shuffled_scores
from sidelong.analysis.pipeline.participant import shared
from sidelong.analysis.pipeline.results import StepResult, Unavailable
from sidelong.analysis.single_trial import angles
from sidelong.analysis.single_trial.clusters import label_orders
from sidelong.analysis.single_trial.tables import TRIAL_KEYS, keep_trial_table
from sidelong.session.angles import wrap
from sidelong.session.arrays import Floats
from sidelong.session.design import NONE, Span, cell_number

OFFSETS = np.arange(-12, 12) / 24
"""Where a tuning function is given: distances from the true angle, as shares of the period."""
_CHANNELS = 8


@dataclass(frozen=True)
class _HeldOutAngles:
    """What the models of one feature and one signal read in held-out trials.

    On the axis of times, the last entry is the model of the whole `encoding_window_s`.
    """

    feature: str
    signal: str
    basis: Basis
    origin_deg: float
    """The centre of the first channel, which is one of the feature's values."""
    times_s: Floats
    trials: pd.DataFrame
    true_deg: Floats
    ignored_deg: Floats
    """(trials, ignored stimuli)"""
    responses: Floats
    """(trials, times + 1, channels)"""
    ridge_deg: Floats
    """(trials, times + 1)"""

    def only(self, rows: pd.Index) -> "_HeldOutAngles":
        """The trials that have these indices in the table."""
        own = self.trials.index.isin(rows)
        parts = ("trials", "true_deg", "ignored_deg", "responses", "ridge_deg")
        return replace(self, **{name: getattr(self, name)[own] for name in parts})

    def aligning(self, angles_deg: Floats) -> Floats:
        """The (trials, offsets, channels) weights that centre responses on each trial's angles.

        `angles_deg` is (trials, stimuli), and the weights are the mean over those that are known.
        """
        offsets_deg, known = OFFSETS * self.basis.period_deg, np.isfinite(angles_deg)
        each = (
            self.basis.between(one[:, None] - self.origin_deg + offsets_deg) for one in angles_deg.T
        )
        total = sum(map(np.nan_to_num, each))
        return np.asarray(total / known.sum(axis=1)[:, None, None])


@shared
def _reconstructions(participant: GeneralParticipant) -> tuple[list[_HeldOutAngles], list[str]]:
    """The models of all features and signals, and sentences on those that cannot be trained."""
    settings, trials = participant.settings.models, aligned_eeg(participant).trials
    found, notes = list[_HeldOutAngles](), list[str]()
    labels = {}
    for feature in participant.design.features:
        try:
            labels[feature] = _labels(participant, trials, feature)
        except Unavailable as reason:
            notes.append(str(reason))
    names = settings.signals or suitable_signals(participant)
    for signal, times_s, inputs in each_signal(participant, names if labels else (), notes):
        first_s, last_s = settings.encoding_window_s
        if not (inside := inputs[:, (times_s >= first_s) & (times_s <= last_s)]).size:
            raise Unavailable(
                f"models.encoding_window_s holds none of the models' times, {times_s[0]:g} to "
                f"{times_s[-1]:g} s."
            )
        overall = (
            inside.reshape(len(inside), 1, -1) if signal == VOLTAGE else inside.mean(1)[:, None]
        )
        for feature, (true_deg, ignored_deg) in labels.items():
            own, origin_deg = np.isfinite(true_deg), float(np.nanmin(true_deg))
            basis = _basis(participant, feature, true_deg[own], inputs.shape[2], notes)
            given = true_deg[own] - origin_deg, trials["fold"].to_numpy()[own], basis
            both = [reconstruct(x[own], *given, settings.ridge_penalty) for x in (inputs, overall)]
            responses, ridge_deg = (np.hstack(parts) for parts in zip(*both, strict=True))
            ridge_deg = (ridge_deg + origin_deg) % basis.period_deg
            about = feature, signal, basis, origin_deg, times_s, trials[own]
            found.append(
                _HeldOutAngles(*about, true_deg[own], ignored_deg[own], responses, ridge_deg)
            )
    return found, notes


def _labels(
    participant: GeneralParticipant, trials: pd.DataFrame, feature: str
) -> tuple[Floats, Floats]:
    """The feature of each trial's target and of its ignored stimuli. NaN where it is unknown.

    In a trial that names no target, the feature's own column counts.
    """
    spans = [
        participant.truth[index][-1]
        if index in participant.truth
        else Span(0.0, np.inf, NONE, {feature: {NONE: cell_number(row, feature)}})
        for index, row in trials.to_dict("index").items()
    ]
    period_deg, least = (
        participant.design.features[feature].period_deg,
        participant.settings.min_trials,
    )
    true_deg = np.round([span.angle_deg(feature) for span in spans], 6) % period_deg
    known, folds = np.isfinite(true_deg), trials["fold"].to_numpy()
    values = (len(set(true_deg[known & (folds != fold)])) for fold in set(folds[known]))
    if known.sum() < least or min(values) < 2:
        raise Unavailable(
            f"There is no model of {feature}. It needs {least} clean trials with a value "
            "(min_trials), and two different values outside each fold of blocks."
        )
    return true_deg, angles.ignored_angles_deg(spans, feature)


def _basis(
    participant: GeneralParticipant, feature: str, true_deg: Floats, inputs: int, notes: list[str]
) -> Basis:
    """The basis of the settings. By default it has no more channels than the data can tell apart.

    The inverse amplifies noise if there are nearly as many channels as inputs.
    """
    settings, values = participant.settings.models, len(set(true_deg))
    channels = settings.basis_channels or min(_CHANNELS, values, max(3, inputs // 2 + 1))
    period_deg = participant.design.features[feature].period_deg
    basis = Basis(channels, settings.basis_power or channels - 1, period_deg)
    if (rank := min(basis.rank, values, inputs + 1)) < channels:
        notes.append(
            f"Only {rank} of the {channels} channels for {feature} are independent, given the "
            "basis, the feature's values and the electrodes. Do not interpret the tuning "
            "function's shape, or lower models.basis_channels."
        )
    return basis


def measure_encoding(participant: GeneralParticipant) -> StepResult:
    """Measure each model's tuning, slope and errors on this participant's trials."""
    result = StepResult()
    if not participant.design.features:
        return result
    found, notes = _reconstructions(participant.whole)
    result.notes += notes
    models = [own for one in found if len((own := one.only(participant.trials.index)).trials)]
    if not models:
        raise Unavailable(" ".join(notes) or "None of these trials is clean and has a feature.")
    columns = {}
    for model in models:
        values = _score(result, participant, model)
        columns[f"true_{model.feature}"] = pd.Series(model.true_deg, model.trials.index)
        for name, value in values.items():
            columns[f"{model.feature}_{model.signal}_{name}"] = pd.Series(value, model.trials.index)
    table = aligned_eeg(participant.whole).trials[[*TRIAL_KEYS, "fold"]]
    keep_trial_table(result, participant, table.join(pd.DataFrame(columns), how="inner"))
    result.keep(models=[(model.feature, model.signal) for model in models])
    keep_inputs(result, participant)
    return result


def _score(
    result: StepResult, participant: GeneralParticipant, model: _HeldOutAngles
) -> dict[str, Floats]:
    """Add one model's measures and arrays, and return its values for each trial.

    The baseline is the ignored stimuli's angle where they have one, and else shuffled labels. Only
    trials that have the baseline are scored.
    """
    rows, has_ignored = model.trials.index, np.isfinite(model.ignored_deg).any(axis=1)
    baseline = "ignored" if has_ignored.any() else "shuffled"
    model = model.only(rows[has_ignored]) if has_ignored.any() else model
    curves, slopes = _slopes(participant, model, baseline)
    courses, errors = _errors(model, baseline)
    arrays, values = curves | courses, slopes | errors
    basis, condition = model.basis, f"{model.feature}/{model.signal}"
    arrays |= {"times_s": model.times_s, "offsets_deg": OFFSETS * basis.period_deg}
    arrays |= {"baseline": np.array(baseline), "basis": np.array([basis.channels, basis.power])}
    result.keep(**{f"{model.feature}_{model.signal}_{name}": one for name, one in arrays.items()})
    for name, each in values.items():
        if "slope" in name:
            result.mean(name, condition, each, "per deg")
        elif "error" in name or "advantage" in name:
            result.mean(name, condition, np.abs(each) if "error" in name else each, "deg")
    scored = pd.DataFrame(values, model.trials.index).reindex(rows)
    return {name: column.to_numpy() for name, column in scored.items()}


_Scores = tuple[dict[str, Floats], dict[str, Floats]]
"""Arrays to keep, and values for each trial, by name."""


def _slopes(participant: GeneralParticipant, model: _HeldOutAngles, baseline: str) -> _Scores:
    """Tuning functions, and their slopes against the distance from the true angle."""
    nearness_deg = -np.abs(OFFSETS) * model.basis.period_deg
    line = (nearness_deg - nearness_deg.mean()) / (nearness_deg.var() * len(OFFSETS))
    aligning, overall = model.aligning(model.true_deg[:, None]), model.responses[:, -1]
    orders = label_orders(participant, model.true_deg, model.trials)
    if baseline == "ignored":
        other = model.aligning(model.ignored_deg)
    else:
        other = np.broadcast_to(aligning.mean(axis=0), aligning.shape)
    weights, other_weights = line @ aligning, line @ other
    tested = weights - other_weights if baseline == "ignored" else weights
    tuning = np.einsum("noc,ntc->to", aligning, model.responses, optimize=True) / len(overall)
    arrays = {
        "tuning": tuning[-1],
        "tuning_over_time": tuning[:-1],
        "baseline_tuning": np.einsum("noc,nc->o", other, overall) / len(overall),
        "slopes": shuffled_scores(np.moveaxis(model.responses[:, :-1], 2, 0), tested, orders),
    }
    slope, other_slope = np.vecdot(weights, overall), np.vecdot(other_weights, overall)
    values = {"iem_slope": slope, f"iem_{baseline}_slope": other_slope}
    return arrays, values | {"iem_slope_advantage": slope - other_slope}


def _errors(model: _HeldOutAngles, baseline: str) -> _Scores:
    """The angles that the channels and the ridge regression give, and their errors."""
    period_deg, true_deg, ridge_deg = model.basis.period_deg, model.true_deg, model.ridge_deg[:, -1]
    centres = circular.waves(model.basis.centres_deg + model.origin_deg, period_deg, 1)
    iem_deg = circular.angle_of(model.responses[:, -1] @ centres, period_deg)
    if baseline == "ignored":
        other_deg = [
            angles.error_deg(one, model.ignored_deg, period_deg) for one in model.ridge_deg.T
        ]
        advantage_deg = angles.advantage_deg(ridge_deg, true_deg, model.ignored_deg, period_deg)
    else:
        other_deg = [
            angles.shuffled_error_deg(one, true_deg, period_deg) for one in model.ridge_deg.T
        ]
        advantage_deg = other_deg[-1] - angles.error_deg(ridge_deg, true_deg, period_deg)
    errors_deg = wrap(model.ridge_deg - true_deg[:, None], period_deg)
    arrays = {
        "errors_deg": np.abs(errors_deg[:, :-1]).mean(axis=0),
        "baseline_errors_deg": np.mean(other_deg[:-1], axis=1),
    }
    return arrays, {
        "iem_deg": iem_deg,
        "iem_error_deg": wrap(iem_deg - true_deg, period_deg),
        "ridge_deg": ridge_deg,
        "ridge_error_deg": errors_deg[:, -1],
        f"ridge_{baseline}_error_deg": other_deg[-1],
        "ridge_advantage_deg": advantage_deg,
    }
