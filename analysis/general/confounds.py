"""The control for confounds: columns of the trial table that go with the target.

A decoder that names the target may be reading anything that differs between the targets' trials,
such as a colour, a response key, or the time in the session.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sidelong.analysis.methods.statistics import any_participant_p, p_text
from sidelong.analysis.pipeline.participant import Participant
from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report.section import Section, listed
from sidelong.session.arrays import Ints
from sidelong.session.design import NONE, Design, Row, column_key
from sidelong.session.storage.trials import as_rows

ALPHA = 0.05
"""The chance that a group without any confound gets the caution."""
_SHUFFLES, _BINS, _MOST_NAMED = 400, 4, 4
_LEAST_REPEATS = 8
"""Numbers count as categories if each occurs this often on average, and are else put in bins."""
_NOT_TESTED = re.compile(
    r"attempt|trial|phase|outcome|onset_lsl|sample|run|timed_by|triggered"  # bookkeeping
    r"|target|target_before|attended_hz|cue_report"  # the target, and the participant's word for it
    r"|gate|gate_wait_s|feedback|feedback_steps"  # the closed loop, which follows the decoder
)
_NAME_OF_TARGET = re.compile(
    r"((target|attended|trigger|marker|event|trial|stim|stimulus|class|label|code|value|type|name"
    r"|id|index|number|freq|frequency|hz|codes)[\W_]*)+"
    r"|(t_)?posbin|trialinfo_\d+"  # as imported from MATLAB files
)
"""A column of such a name that matches the target one to one is only its code."""


class Association(NamedTuple):
    """How closely a column goes with the target in one participant."""

    p: float
    guessed: float
    """The share of trials whose target is the most frequent one among those with their value."""
    by_chance: float
    """The same with the targets shuffled."""


def associate(values: Ints, targets: Ints, rng: np.random.Generator) -> Association | None:
    """Test two lists of category numbers with Pearson's χ². None if no order could show anything.

    Small tables are far from the χ² distribution. So p comes from a gamma distribution with the
    mean and variance that the statistic has when the targets are shuffled.
    """
    shape = values.max() + 1, targets.max() + 1
    orders = np.vstack([targets, rng.permuted(np.tile(targets, (_SHUFFLES, 1)), axis=1)])
    cells = (np.arange(len(orders))[:, None] * shape[0] + values) * shape[1] + orders
    counts = np.bincount(cells.ravel(), minlength=len(orders) * np.prod(shape)).reshape(-1, *shape)
    expected = np.outer(counts[0].sum(axis=1), counts[0].sum(axis=0)) / len(values)
    chi2 = ((counts - expected) ** 2 / expected).sum(axis=(1, 2))
    mean, variance = chi2[1:].mean(), chi2[1:].var()
    if variance <= 1e-9 * mean**2:
        return None
    tail = special.gammaincc(mean**2 / variance, chi2[0] * mean / variance)
    reached = np.mean(chi2[1:] >= chi2[0] - 1e-9)  # the gamma's tail is too thin for a rare value
    guessed = counts.max(axis=2).sum(axis=1) / len(values)
    return Association(float(max(tail, reached)), guessed[0], guessed[1:].mean())


def _categories(cells: pd.Series) -> Ints:
    """Number a column's values from 0. An empty cell is a value too."""
    if cells.dtype.kind in "iuf" and cells.nunique() > max(cells.count() / _LEAST_REPEATS, _BINS):
        cells = (cells.rank() - 0.5) * _BINS // cells.count()
    return np.asarray(pd.factorize(cells, use_na_sentinel=False)[0])


def _target(design: Design, row: Row) -> str | None:
    return spans[-1].target if (spans := design.truth(row)) else None


def _states_target(design: Design, rows: list[Row], column: str) -> bool:
    """Whether the design reads the target, or one of the target's features, from this column."""
    if column_key(column) in map(column_key, design.features):
        return True
    return any(_target(design, {**row, column: None}) != _target(design, row) for row in rows)


def candidates(participant: Participant[Any]) -> Iterator[tuple[str, Ints, Ints]]:
    """Each column that could be a confound, with its category and the target's in each trial."""
    design, firsts = participant.design, participant.trials.drop_duplicates(["session", "attempt"])
    table = participant.as_stored.loc[firsts.index]
    if len(participant.sessions) > 1 and "session" not in table:
        table = table.assign(session=firsts["session"])
    rows = as_rows(table)
    targets = pd.Series([_target(design, row) for row in rows], table.index).dropna()
    examples = [
        rows[table.index.get_loc(index)] for index in targets.groupby(targets).head(4).index
    ]
    meant = set(map(column_key, participant.settings.not_confounds))
    for column, cells in table.loc[targets.index].items():
        key = column_key(column)
        if key in meant or _NOT_TESTED.fullmatch(key) or _states_target(design, examples, column):
            continue
        own = cells[cells.notna() | (targets != NONE)]  # a trial without a target has no features
        values, labels = _categories(own), pd.factorize(targets[own.index])[0]
        sizes = {len(set(values)), len(set(labels)), len(set(zip(values, labels, strict=True)))}
        if min(sizes) > 1 and not (len(sizes) == 1 and _NAME_OF_TARGET.fullmatch(key)):
            yield column, values, labels


def measure_confounds(participant: Participant[Any]) -> StepResult:
    """Test each column of the trial table against the target."""
    result, found = StepResult(), {}
    for column, values, targets in candidates(participant):
        if one := associate(values, targets, participant.rng(f"confounds/{column}")):
            found[column] = one
    if found:
        result.keep(columns=list(found), associations=list(found.values()))
    return result


def report_confounds(group: Group[Any], section: Section) -> None:
    """Name each column that goes with the target, with p corrected for the number of columns."""
    tables = {
        who: pd.DataFrame(one.arrays["associations"], one.arrays["columns"], Association._fields)
        for who, one in group.results.items()
        if "columns" in one.arrays
    }
    if not tables:
        return
    columns = pd.concat(tables, names=["participant", "column"]).groupby("column", sort=False)
    summary = columns.mean().assign(p=columns["p"].agg(any_participant_p))
    summary = summary.assign(p=np.minimum(summary["p"] * len(summary), 1)).sort_values("p")
    confounded = summary[summary["p"] < ALPHA]
    for column, (p, guessed, by_chance) in confounded.head(_MOST_NAMED).iterrows():
        own = columns.get_group(column).droplevel("column")["p"]
        some = own.index[own < ALPHA / len(summary)].tolist()
        where = f" in {listed(some)}" if 0 < len(some) < len(group) else ""
        what = "The time in the session (onset)" if column == "onset" else f"The column '{column}'"
        section.caution(
            f"{what} is confounded with the target{where}: alone it names the target in "
            f"{guessed:.0%} of trials, against {by_chance:.0%} by chance ({p_text(p)}). The EEG "
            "may be showing it, and not attention.",
            "stimulus_confound",
        )
    if others := confounded.index[_MOST_NAMED:].tolist():
        text = f"These columns are confounded with the target too: {', '.join(others)}."
        section.caution(text, "stimulus_confound")
    section.text(
        f"Of {len(summary)} columns of the trial table, {len(confounded) or 'none'} "
        f"{'go' if len(confounded) > 1 else 'goes'} with the target. What the table does not "
        "record cannot be checked."
        + " List a column that is only another name for the target in the setting not_confounds."
        * bool(len(confounded))
    )
    rows = [
        (name, guessed, by_chance, p_text(p))
        for name, p, guessed, by_chance in summary.itertuples()
    ]
    header = ("Column", "Targets that it names", "By chance", "Corrected for the number of columns")
    section.table("Each column", header, rows, folded=True)
    section.methods(
        "Each column of the trial table was tested for an association with the target (χ² against "
        f"{_SHUFFLES} shuffles, with the Bonferroni correction over columns)."
    )


CONFOUNDS = Step(
    "confounds", "Control: confounded columns", measure_confounds, report_confounds, splits=False
)
