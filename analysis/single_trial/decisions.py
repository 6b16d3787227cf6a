"""What the decoder says of each held-out trial, beside the truth."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sidelong.analysis.decoding.examples import NEAR_DEG as NEAR_DEG
from sidelong.analysis.decoding.examples import select, steps_of
from sidelong.analysis.decoding.models.tags import Columns, UnknownStimulusError
from sidelong.analysis.decoding.signal.grid import LEAD, STEP_S
from sidelong.analysis.decoding.signal.whitening import NoiseMemory
from sidelong.analysis.pipeline.results import Unavailable
from sidelong.analysis.single_trial.held_out import HeldOut
from sidelong.session.angles import wrap
from sidelong.session.arrays import Floats
from sidelong.session.design import NONE, Design, Span, number
from sidelong.session.presets import SIDES

KEYS = ("session", "attempt", "onset")
"""The columns that name a trial."""
_BEFORE_CUE_S = 1.0
_LONGEST_S = 10.0


@dataclass(frozen=True)
class Decisions:
    """The decoder's reading of a participant's trials."""

    table: pd.DataFrame
    """A row for each trial, at its end. Its index counts the trials that were given."""
    zero: str
    """What `times_s` count from: the cue; without cues, the onset or the first bullseye."""
    times_s: Floats
    right: Floats
    """(rows, times): 1 where the decoder names what the trial ends on, 0 where not, else NaN."""


def decide(trials: Sequence[HeldOut]) -> Decisions:
    """Follow each trial as the live decoder would, in the order of the recording."""
    cued = any(number(trial.row, "cue_time") > 0 for trial in trials)  # gain's cue precedes 0
    longest_s = min(max(trial.example.duration_s for trial in trials), _LONGEST_S)
    lags = np.arange(-round(cued * _BEFORE_CUE_S / STEP_S), round(longest_s / STEP_S))
    rows, courses = {}, []
    for index, columns in _follow(trials):
        trial = trials[index]
        example, right = (
            trial.example,
            _is_right(columns, trial.example.spans[-1], trial.model.design),
        )
        if np.isnan(right[-1]):
            continue
        rows[index] = _row(trial, columns, right)
        zero_s = number(trial.row, "cue_time") if cued else [*example.stimulus.probes_s, 0.0][0]
        steps = lags + (round(zero_s / STEP_S) - 1 if math.isfinite(zero_s) else -len(lags))
        inside = (steps >= 0) & (steps < len(right))
        courses.append(np.where(inside, right.take(steps, mode="clip"), np.nan))
    if not rows:
        raise Unavailable("The models know none of the stimuli in the blocks that they decode.")
    zero = "cue" if cued else "first bullseye" if trials[0].example.stimulus.probes_s else "onset"
    return Decisions(pd.DataFrame.from_dict(rows, "index"), zero, lags * STEP_S, np.array(courses))


def by_condition(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """All rows of `Decisions.table`, then each condition's, by its name in `measures.tsv`."""
    parts = {"all": table}
    for column in {"condition", "attend"} & set(table):
        parts |= {str(name): rows for name, rows in table.groupby(column)}
    if "contrast" in table and table["contrast"].nunique() > 1:
        cells = table.groupby(["attend", "contrast"])
        parts |= {f"{attend}/{contrast:g}": rows for (attend, contrast), rows in cells}
    return parts


def _shifts(trial: HeldOut) -> bool:
    return len(trial.example.spans) > 1


def _follow(trials: Sequence[HeldOut]) -> Iterator[tuple[int, Columns]]:
    memory, session = NoiseMemory(), None
    for index, trial in enumerate(trials):
        example, model = trial.example, trial.model
        if session != (session := trial.row.get("session")):
            memory = NoiseMemory()
        lead, slopes = np.split(example.slopes, [LEAD])
        try:
            tracker = model.tracker(example.stimulus, lead, example.channels, memory.recent())
        except UnknownStimulusError:
            continue
        yield index, tracker.update(select(slopes, example.channels, model.channels))
        memory.add(example.slopes, model.arrays)


def _is_right(columns: Columns, truth: Span, design: Design) -> Floats:
    if design.probes:
        errors_deg = wrap(columns["position_deg"] - truth.angle_deg("position"), 360)
        right = np.abs(errors_deg) <= NEAR_DEG
    else:
        right = (
            np.array([*design.names, NONE])[columns["probabilities"].argmax(axis=1)] == truth.target
        )
    return np.where(np.isfinite(columns["confidence"]), right, np.nan)


def _row(trial: HeldOut, columns: Columns, right: Floats) -> dict[str, object]:
    truth, last = trial.example.spans[-1], {name: one[-1] for name, one in columns.items()}
    design = trial.model.design
    row = {name: trial.row[name] for name in KEYS} | {"fold": trial.fold + 1}
    row |= _papers_cells(trial, last)
    probabilities = dict(zip((*design.names, NONE), last["probabilities"], strict=True))
    row["true_target"] = truth.target
    row["decoded_target"] = max(probabilities, key=probabilities.__getitem__)
    row |= {f"p_{name}": p for name, p in probabilities.items()}
    row |= {"confidence": last["confidence"], "correct": int(right[-1])}
    row["chance"] = _chance(trial, len(last["choices"]))
    for name, feature in design.features.items():
        if f"{name}_deg" in last:
            true_deg = truth.angle_deg(name) % feature.period_deg
            row |= _angle(name, true_deg, last, feature.period_deg)
    if _shifts(trial):
        first = trial.example.spans[0]
        row["correct_at_cue"] = _is_right(columns, first, design)[steps_of(first).stop - 1]
    return row


def _papers_cells(trial: HeldOut, last: Columns) -> dict[str, object]:
    """The conditions and labels that a paper's report has names for."""
    truth, cells = trial.example.spans[-1], dict[str, object]()
    if trial.model.paradigm == "shift":
        cells["condition"] = "shift" if _shifts(trial) else "hold"
    if trial.model.paradigm == "gain":
        cells["attend"] = "stimulus" if truth.attended else "fixation"
        if math.isfinite(contrast := number(trial.row, "contrast")):
            cells["contrast"] = contrast
        if truth.attended and "attended_position_deg" in last:
            cells |= _angle("attended_position", truth.angle_deg("position"), last, 360)
    elif trial.model.paradigm and truth.target in SIDES:
        decoded = "left" if last["p_left"] > last["p_right"] else "right"
        cells |= {"true_side": truth.target, "decoded_side": decoded}
    elif trial.model.paradigm:
        rates = {tag.name: tag.hz for tag in trial.example.stimulus.tags}
        cells |= {"true_hz": rates[truth.target], "decoded_hz": last["hz"]}
    return cells


def _chance(trial: HeldOut, options: int) -> float:
    if not trial.model.design.probes:
        return 1 / options
    truth_deg = trial.example.spans[-1].angle_deg("position")
    errors_deg = wrap(trial.model.arrays["positions_deg"] - truth_deg, 360)
    return float(np.mean(np.abs(errors_deg) <= NEAR_DEG))


def _angle(name: str, true_deg: float, last: Columns, period_deg: float) -> dict[str, object]:
    return {
        f"true_{name}": true_deg,
        f"decoded_{name}": last[f"{name}_deg"],
        f"{name}_sd_deg": last[f"{name}_sd_deg"],
        f"{name}_error_deg": wrap(last[f"{name}_deg"] - true_deg, period_deg),
    }
