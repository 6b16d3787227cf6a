"""Decode one participant's trials in cross-validation, and score each against the truth."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from sidelong.analysis.decoding.examples import Example, steps_of
from sidelong.analysis.decoding.models.readout import DecodedAngle, Readout
from sidelong.analysis.decoding.scoring import is_near, right_at_each_step
from sidelong.analysis.decoding.sessions import check_compatible, examples_by_attempt
from sidelong.analysis.decoding.signal.grid import STEP_S
from sidelong.analysis.decoding.validation import Examples, HeldOutTrial, decode_held_out
from sidelong.analysis.methods.shuffles import shuffled_scores
from sidelong.analysis.pipeline.participant import Participant, shared
from sidelong.analysis.pipeline.results import StepResult, Unavailable
from sidelong.analysis.single_trial import angles
from sidelong.analysis.single_trial.calibration import calibration_error, calibration_floor
from sidelong.analysis.single_trial.clusters import label_orders
from sidelong.analysis.single_trial.tables import TRIAL_KEYS, attempts_of, keep_trial_table
from sidelong.session.angles import wrap
from sidelong.session.arrays import Floats, Ints
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import NONE, Design, Span, cell_number
from sidelong.session.errors import InputError
from sidelong.session.storage.channels import standard_label

_COURSE_BEFORE_CUE_S, _LONGEST_COURSE_S = 1.0, 10.0
_UNWRITTEN = ["correct_at_cue", "block", "target_index"]

Cells = dict[str, object]


@dataclass(frozen=True)
class TrialConditions:
    """What a pipeline adds to the table of decoded trials, and how it divides that table."""

    cells: Callable[[Example, Readout], Cells] = lambda trial, readout: {}
    """Gives more cells for a trial's row."""
    split: Callable[[pd.DataFrame], dict[str, pd.DataFrame]] = lambda table: {}
    """Gives each condition's rows, by the condition's name in `measures.tsv`."""
    with_course: tuple[str, ...] = ()
    """The conditions that get a time course of their own, in the order of the figure's colours."""
    start: str = "onset"
    """What the report calls time 0 in trials without a cue: the onset, or the first probe."""

    def of(self, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """All trials as the condition `all`, and then each condition's."""
        return {"all": table, **self.split(table)}


@shared
def labelled_trials(participant: Participant[Any]) -> Examples:
    """The trials that have EEG and labels. Each has its first row of `participant.trials`."""
    settings, examples = _decoder_settings(participant), {}
    rows = participant.trials_with().drop_duplicates(["session", "attempt"]).to_dict("records")
    for index, session in enumerate(participant.sessions):
        row_of = {row["attempt"]: row for row in rows if row["session"] == index}
        if not (session.eeg_spec and row_of):
            continue
        bad = participant.listed(participant.settings.bad_channels, session)
        found = examples_by_attempt(session, settings, {*bad, *map(standard_label, bad)})
        for attempt in filter(row_of.__contains__, found):
            examples[index, attempt] = replace(found[attempt], rows=(row_of[attempt],))
    if len(examples) < (least := participant.settings.min_trials):
        cut = participant.design.probes and math.isfinite(participant.epoch_s[0])
        why = " The decoder reads whole trials, which epochs of single probes do not hold." * cut
        raise Unavailable(
            f"{len(examples)} trials have EEG and the labels to score a decoder by, and min_trials "
            f"asks for {least}.{why}"
        )
    return examples


def _decoder_settings(participant: Participant[Any]) -> DecoderSettings:
    """The protocol's settings, but always for the `posterior` decoder, whichever one ran live."""
    settings = participant.sessions[-1].info.decoder_settings
    channels = participant.settings.single_trial.decoder_channels or settings.channels
    return settings.updated({"name": "posterior", "channels": channels})


@dataclass(frozen=True)
class _DecodedTrials:
    """Trials that were each decoded by a model that was not trained on them."""

    table: pd.DataFrame
    spans: pd.Series
    """The span that each row of the table ends on."""
    right: pd.DataFrame
    """Whether each row was decoded rightly, with a column for each time in seconds."""
    named: pd.DataFrame
    """The index of the most probable target, at the same times."""
    zero: str
    """What those times count from."""
    channels: tuple[str, ...]
    folds: int

    def only(self, rows: pd.Index) -> "_DecodedTrials":
        """These rows of the table."""
        parts = ("table", "spans", "right", "named")
        return replace(self, **{name: getattr(self, name).loc[rows] for name in parts})


def measure_decoding(participant: Participant[Any], conditions: TrialConditions) -> StepResult:
    """Keep each trial's decision, and measure accuracy, confidence and errors by condition.

    The models are those of `participant.whole`, and only this participant's trials are scored.
    """
    whole, result = _decoding(conditions)(participant.whole), StepResult()
    rows = whole.table.index[attempts_of(whole.table).isin(attempts_of(participant.trials))]
    if rows.empty:
        raise Unavailable("None of these trials has EEG and the labels to score a decoder by.")
    decoded, design = whole.only(rows), participant.design
    table = _with_ignored(result, decoded.table, decoded.spans.tolist(), design)
    keep_trial_table(result, participant, table.drop(columns=_UNWRITTEN, errors="ignore"))
    by_condition = {
        name: own
        for name, members in conditions.of(whole.table).items()
        if len(own := table[rows.isin(members.index)])
    }
    for name, own in by_condition.items():
        if name in ("all", *conditions.with_course):
            _keep_course(result, participant, name, decoded.only(own.index))
    result.keep(zero=decoded.zero, paradigm=design.paradigm or "", channels=decoded.channels)
    _measure_scores(result, by_condition, design)
    result.notes += _limits(participant, decoded.folds, len(table))
    return result


@cache
def _decoding(conditions: TrialConditions) -> shared[_DecodedTrials]:
    """`_decode` for these conditions, computed once for each participant."""
    return shared(partial(_decode, conditions=conditions))


def _decode(participant: Participant[Any], conditions: TrialConditions) -> _DecodedTrials:
    examples = labelled_trials(participant).values()
    cued = any(cell_number(one.rows[0], "cue_time") > 0 for one in examples)
    longest_s = min(max(one.duration_s for one in examples), _LONGEST_COURSE_S)
    lags = np.arange(-round(cued * _COURSE_BEFORE_CUE_S / STEP_S), round(longest_s / STEP_S))
    rows, spans, courses, models = [], [], [], {}
    for trial in _held_out_trials(participant):
        example, readout, models[trial.fold] = trial.example, trial.readout, trial.model
        if readout is None:
            continue
        right = right_at_each_step(readout, example.spans[-1], trial.model.design)
        if np.isfinite(right[-1]):
            rows.append(_row(trial, readout, bool(right[-1]), conditions))
            spans.append(example.spans[-1])
            named = np.where(np.isnan(right), np.nan, readout.probabilities.argmax(axis=1))
            courses.append([_around(one, _zero_s(example, cued), lags) for one in (right, named)])
    if not rows:
        raise Unavailable("The models know none of the stimuli in the blocks that they decode.")
    rights, names = (pd.DataFrame(one, columns=lags * STEP_S) for one in np.swapaxes(courses, 0, 1))
    return _DecodedTrials(
        pd.DataFrame(rows),
        pd.Series(spans),
        rights,
        names,
        "cue" if cued else conditions.start,
        next(iter(models.values())).channels,
        len(models),
    )


def _held_out_trials(participant: Participant[Any]) -> Iterator[HeldOutTrial]:
    examples, settings = labelled_trials(participant), _decoder_settings(participant)
    sessions, folds = participant.sessions, participant.settings.single_trial.folds
    check_compatible([sessions[index] for index in sorted({n for n, _ in examples})], settings)
    try:
        return decode_held_out(sessions, examples, settings, folds)
    except InputError as error:
        blocks = _block_count(participant)
        raise Unavailable(
            f"Each trial is decoded by a model of the other blocks, and with {blocks} "
            f"block{'s' * (blocks > 1)} one such model could not be trained. {error}"
        ) from None


def _block_count(participant: Participant[Any]) -> int:
    return len({one.rows[0]["block"] for one in labelled_trials(participant).values()})


def _zero_s(example: Example, cued: bool) -> float:
    """When a trial's time course counts from: its cue, or else its first probe or its onset."""
    probes_s = example.stimulus.probes_s or [0.0]
    return cell_number(example.rows[0], "cue_time") if cued else probes_s[0]


def _around(values: Floats, zero_s: float, lags: Ints) -> Floats:
    """The values at `lags` time steps from `zero_s`; NaN outside the trial."""
    steps = lags + (round(zero_s / STEP_S) - 1 if math.isfinite(zero_s) else -len(lags))
    inside = (steps >= 0) & (steps < len(values))
    return np.where(inside, values.take(steps, mode="clip"), np.nan)


def _row(trial: HeldOutTrial, readout: Readout, right: bool, conditions: TrialConditions) -> Cells:
    """A trial's row of `decoded-trials.tsv`, from the estimate at its end."""
    spans, design = trial.example.spans, trial.model.design
    probabilities = dict(zip((*design.names, NONE), readout.probabilities[-1], strict=True))
    row = {name: trial.example.rows[0][name] for name in (*TRIAL_KEYS, "block")}
    row |= {"fold": trial.fold + 1, "target_index": list(probabilities).index(spans[-1].target)}
    row |= conditions.cells(trial.example, readout)
    row["true_target"] = spans[-1].target
    row["decoded_target"] = max(probabilities, key=probabilities.__getitem__)
    row |= {f"p_{name}": p for name, p in probabilities.items()}
    row |= {"confidence": readout.confidence[-1], "correct": int(right)}
    if design.probes:
        row["chance"] = is_near(trial.model.positions_deg, spans[-1]).mean()
    else:
        row["chance"] = 1 / readout.choices.shape[1]
    for name, feature in design.features.items():
        if name in readout.angles:
            true_deg = spans[-1].angle_deg(name) % feature.period_deg
            row |= angle_cells(name, true_deg, readout.angles[name], feature.period_deg)
    if len(spans) > 1:
        before_cue = right_at_each_step(readout, spans[0], design)
        row["correct_at_cue"] = before_cue[steps_of(spans[0]).stop - 1]
    return row


def angle_cells(name: str, true_deg: float, decoded: DecodedAngle, period_deg: float) -> Cells:
    """An angle at a trial's end: its true and decoded values, stated uncertainty and error."""
    return {
        f"true_{name}": true_deg,
        f"decoded_{name}": decoded.deg[-1],
        f"{name}_sd_deg": decoded.sd_deg[-1],
        f"{name}_error_deg": wrap(decoded.deg[-1] - true_deg, period_deg),
    }


def _with_ignored(
    result: StepResult, table: pd.DataFrame, spans: Sequence[Span], design: Design
) -> pd.DataFrame:
    """Add each feature's error about the ignored stimuli, if they have that feature."""
    for name, feature in design.features.items():
        if f"decoded_{name}" not in table:
            continue
        decoded_deg, true_deg = table[[f"decoded_{name}", f"true_{name}"]].to_numpy(float).T
        ignored_deg, period_deg = angles.ignored_angles_deg(spans, name), feature.period_deg
        advantage_deg = angles.advantage_deg(decoded_deg, true_deg, ignored_deg, period_deg)
        if not (both := np.isfinite(advantage_deg)).any():
            continue
        errors_deg = wrap(decoded_deg[both, None] - ignored_deg[both], period_deg)
        result.keep(**{f"ignored_errors_{name}": errors_deg[np.isfinite(errors_deg)]})
        cells = {f"ignored_{name}": ignored_deg[:, 0] % period_deg}
        cells = cells if ignored_deg.shape[1] == 1 else {}
        error_deg = angles.error_deg(decoded_deg, ignored_deg, period_deg)
        cells[f"{name}_ignored_error_deg"] = np.where(both, error_deg, np.nan)
        table = table.assign(**cells, **{f"{name}_advantage_deg": advantage_deg})
    return table


def _keep_course(
    result: StepResult, participant: Participant[Any], name: str, decoded: _DecodedTrials
) -> None:
    """Keep accuracy over time and its shuffles, at the times that half of these trials reach."""
    reached = decoded.right.notna().mean() >= 0.5
    if not len(course := decoded.right.loc[:, reached].mean()):
        return
    result.keep(**{f"course_{name}": course, f"times_{name}_s": course.index})
    true, named = decoded.table["target_index"].to_numpy(), decoded.named.loc[:, reached].to_numpy()
    orders, targets = label_orders(participant, true, decoded.table), np.unique(true)
    scores = shuffled_scores((named == one for one in targets), true[:, None] == targets, orders)
    result.keep(**{f"shuffles_{name}": scores})


def _measure_scores(result: StepResult, tables: dict[str, pd.DataFrame], design: Design) -> None:
    """Measure accuracy, confidence and the angles' errors in each condition's table."""
    table, features = tables["all"], [f"{name}_error_deg" for name in design.features]
    errors = dict.fromkeys([*features, *table.filter(regex=r"^(?!p_).*_error_deg$")])
    result.mean("accuracy", "all", table["correct"], "proportion")
    error = calibration_error(table["confidence"], table["correct"])
    result.measure("posterior_calibration_error", "all", error, "proportion")
    floor = calibration_floor(table["confidence"])
    result.measure("posterior_calibration_floor", "all", floor, "proportion")
    for condition, rows in tables.items():
        result.mean("posterior_accuracy", condition, rows["correct"], "proportion")
        result.mean("posterior_confidence", condition, rows["confidence"], "proportion")
        for name in errors:
            if name in rows and rows[name].notna().any():
                result.mean(f"posterior_{name}", condition, rows[name].abs(), "deg")
        for name in (f"{feature}_advantage_deg" for feature in design.features):
            if name in rows and rows[name].notna().any():
                result.mean(f"posterior_{name}", condition, rows[name], "deg")
    if "correct_at_cue" in table and table["correct_at_cue"].notna().any():
        result.mean("posterior_accuracy", "before", table["correct_at_cue"], "proportion")


def _limits(participant: Participant[Any], folds: int, decoded: int) -> Iterator[str]:
    """Sentences on what weakens the result."""
    if _block_count(participant.whole) == 1:
        yield (
            f"There is only one block, so it was cut into {folds} consecutive parts. Neighbouring "
            "parts are more alike than separate blocks, which can make a decoder look better."
        )
    elif folds < participant.settings.single_trial.folds:
        yield f"With only {folds} blocks, each model was trained on the others."
    total = len(participant.trials.drop_duplicates(["session", "attempt"]))
    if decoded < total:
        yield (
            f"{total - decoded} of {total} trials were not decoded: they lack labels or EEG, or "
            "show a stimulus that the other blocks do not."
        )
