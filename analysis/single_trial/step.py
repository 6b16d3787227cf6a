"""Single trials, decoded with the live decoder. These steps follow every paper's own."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from sidelong.analysis.pipeline.participant import Participant
from sidelong.analysis.pipeline.results import Result, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.shift.switch_times.measure import measure_switches
from sidelong.analysis.shift.switch_times.report import report_switches
from sidelong.analysis.shift.switch_times.traces import traces_of
from sidelong.analysis.single_trial.decisions import KEYS, Decisions, by_condition, decide
from sidelong.analysis.single_trial.held_out import HeldOut, hold_out, labelled
from sidelong.analysis.single_trial.report import ANGLES, report_decoding


def measure_decoding(participant: Participant[Any]) -> Result:
    """Each trial's decision, and their accuracy and calibration."""
    trials, result = hold_out(participant), Result()
    decisions = decide(trials)
    table = decisions.table
    _keep_rows(result, participant, table.drop(columns="correct_at_cue", errors="ignore"))
    _keep_courses(result, decisions)
    result.measure("accuracy", "all", table["correct"].mean(), "proportion")
    for condition, rows in by_condition(table).items():
        result.measure("posterior_accuracy", condition, rows["correct"].mean(), "proportion")
        result.measure("posterior_confidence", condition, rows["confidence"].mean(), "proportion")
        for name in (f"{angle}_error_deg" for angle in {**participant.design.features, **ANGLES}):
            if name in rows and rows[name].notna().any():
                result.measure(f"posterior_{name}", condition, rows[name].abs().mean(), "deg")
    if "correct_at_cue" in table:
        result.measure("posterior_accuracy", "before", table["correct_at_cue"].mean(), "proportion")
    result.keep(paradigm=participant.design.paradigm or "", channels=trials[0].model.channels)
    _note_limits(result, participant, trials, len(table))
    return result


def _keep_rows(result: Result, participant: Participant[Any], table: pd.DataFrame) -> None:
    """As arrays `trial_COLUMN`, with each session under its folder's name."""
    names = [participant.sessions[index].folder.resolve().name for index in table["session"]]
    result.keep(**{f"trial_{name}": one for name, one in table.assign(session=names).items()})


def _keep_courses(result: Result, decisions: Decisions) -> None:
    """Each condition's accuracy, at the times that half of its trials reach."""
    right = pd.DataFrame(decisions.right, decisions.table.index, decisions.times_s)
    for condition, rows in by_condition(decisions.table).items():
        own = right.loc[rows.index]
        course = own.loc[:, own.notna().mean() >= 0.5].mean()
        if "/" not in condition and len(course):
            result.keep(**{f"course_{condition}": course, f"times_{condition}_s": course.index})
    result.keep(zero=decisions.zero)


def _note_limits(
    result: Result, participant: Participant[Any], trials: Sequence[HeldOut], decoded: int
) -> None:
    folds = len({trial.fold for trial in trials})
    if len({trial.row["block"] for trial in trials}) == 1:
        result.notes.append(
            f"There is only one block, so it was cut into {folds} consecutive parts. Neighbouring "
            "parts are more alike than separate blocks, which can flatter a decoder."
        )
    elif folds < participant.settings.beyond.folds:
        result.notes.append(f"With only {folds} blocks, each model was trained on the others.")
    total = len(participant.trials.drop_duplicates(["session", "attempt"]))
    if decoded < total:
        result.notes.append(
            f"{total - decoded} of {total} trials were not decoded: they lack labels or EEG, or "
            "show a stimulus that the other blocks do not."
        )


def measure_switch_times(participant: Participant[Any]) -> Result:
    """When attention moved in each shift trial, if the signal can tell."""
    if not (participant.need("condition", "side", "cue_time")["condition"] == "shift").any():
        raise Unavailable("There are no shift trials, so there is no switch to time.")
    (examples, folds), settings = labelled(participant), participant.settings
    traces = traces_of(examples, folds, settings.beyond.switch_window_s)
    about = pd.DataFrame([one.rows[0] for one in examples])
    shifts = (about["condition"] == "shift").to_numpy()
    result, table = measure_switches(traces, shifts, settings.beyond, settings.seed)
    if len(table):
        _keep_rows(result, participant, about[list(KEYS)].join(table, how="right"))
    return result


POSTERIOR = Step(
    "posterior", "Beyond the paper: single trials", measure_decoding, report_decoding, apart=True
)
SWITCHES = Step(
    "switches", "Beyond the paper: switch times", measure_switch_times, report_switches, apart=True
)
