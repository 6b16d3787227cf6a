"""Test whether a step's measures differ between the levels of a column."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sidelong.analysis.methods.statistics import p_text
from sidelong.analysis.pipeline.levels import count_levels, level_condition
from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report.section import Section, as_text
from sidelong.session.arrays import Floats

_FEW_ROWS = 12
"""A table of contrasts with more rows than this is folded."""


class Contrast(NamedTuple):
    """An F test of the levels' means. With two levels it is a two-sided t test, with t² = F."""

    f: float
    df: tuple[int, int]
    p: float
    over: str
    """What was compared: `participants`, `groups` of different participants, or `trials`."""

    def text(self, difference: float) -> str:
        """The test as papers print it. `difference` gives t its sign."""
        between, within = self.df
        t = f"t({within}) = {np.copysign(self.f**0.5, difference):z.2f}".replace("-", "−")
        statistic = t if between == 1 else f"F({between}, {within}) = {self.f:.2f}"
        return f"{statistic}, {p_text(self.p)}"


def _f_test(effect: float, error: float, df: tuple[int, int], over: str) -> Contrast | None:
    """The test of two sums of squares, or None if nothing is left to estimate the error from."""
    if min(df) < 1 or not error > 1e-20 * effect:
        return None
    f = (effect / df[0]) / (error / df[1])
    return Contrast(f, df, float(special.fdtrc(*df, f)), over)


def within_participants(values: Floats) -> Contrast | None:
    """A repeated-measures test of (participants, levels).

    With more than two levels, p has Greenhouse and Geisser's correction.
    """
    count, levels = values.shape
    centred = values - values.mean(axis=1, keepdims=True)
    means = centred.mean(axis=0)
    errors = centred - means
    if np.abs(errors).max() <= 1e-12 * np.abs(values).max():
        return None
    df, products = (levels - 1, (levels - 1) * (count - 1)), errors.T @ errors
    test = _f_test(count * (means**2).sum(), products.trace(), df, "participants")
    epsilon = products.trace() ** 2 / (df[0] * (products**2).sum())
    return test and test._replace(p=float(special.fdtrc(*(epsilon * np.array(df)), test.f)))


def between_samples(means: Floats, sds: Floats, counts: Floats, over: str) -> Contrast | None:
    """A one-way analysis of variance, from each level's mean, standard deviation and count."""
    effect = float(counts @ (means - np.average(means, weights=counts)) ** 2)
    error = float((counts - 1) @ np.nan_to_num(sds) ** 2)
    return _f_test(effect, error, (len(means) - 1, int(counts.sum()) - len(means)), over)


def report_contrasts(
    section: Section, column: str, by_level: Mapping[str, Mapping[str, StepResult]]
) -> None:
    """Add a table of each measure by level, with its test. Results are by level and participant.

    The tests become the measures `MEASURE_contrast_p` and, for two levels, `MEASURE_difference`.
    """
    cells = [
        (row.measure, row.condition, row.unit, who, level, row.value)
        for level, results in by_level.items()
        for who, result in results.items()
        for row in result.measures
        if not row.measure.endswith("_p")
    ]
    table = pd.DataFrame(cells, columns=["measure", "condition", "unit", "who", "level", "value"])
    rows: list[tuple[str, ...]] = []
    for (measure, condition, unit), own in table.groupby(list(table)[:3], sort=False):
        values = own.pivot_table("value", "who", "level").reindex(columns=list(by_level))
        spreads = [
            result.spread(measure, condition)
            for results in by_level.values()
            for result in results.values()
        ]
        means, test = _compare(values.dropna(axis=1, how="all"), spreads)
        name = level_condition(condition, column)
        if len(means) == len(by_level) == 2:
            section.measure(f"{measure}_difference", name, means.iloc[0] - means.iloc[1], unit)
        if test:
            section.measure(f"{measure}_contrast_p", name, test.p, "p")
        outcome = f"{test.text(means.iloc[0] - means.iloc[-1])}, over {test.over}" if test else "–"
        if test and section.main_results and not rows:
            what = measure if condition == "all" else f"{measure} ({condition})"
            section.main_result(f"{what} by {column}", f"{_means_text(means)}; {p_text(test.p)}")
        rows.append((measure, condition, *map(as_text, means.reindex(list(by_level))), outcome))
    caption = f"By {column}. The tests are not corrected for the number of measures."
    header = ("Measure", "Condition", *by_level, "Do the levels differ?")
    section.table(caption, header, rows, folded=len(rows) > _FEW_ROWS)


def _compare(
    values: pd.DataFrame, spreads: list[tuple[float, float] | None]
) -> tuple[pd.Series, Contrast | None]:
    """The levels' means in (participants, levels), and the test that these data allow."""
    if values.shape[1] < 2:
        return values.mean(), None
    if len(complete := values.dropna()) > 1:
        return complete.mean(), within_participants(complete.to_numpy())
    means = values.mean()
    if len(values) == 1:
        known = [one for one in spreads if one]
        if len(known) != len(means):
            return means, None
        sds, counts = np.transpose(known)
        return means, between_samples(means.to_numpy(), sds, counts, "trials")
    if (values.count(axis=1) > 1).any():
        return means, None
    sds, counts = values.std().to_numpy(), values.count().to_numpy(float)
    return means, between_samples(means.to_numpy(), sds, counts, "groups")


def _means_text(means: pd.Series) -> str:
    return ", ".join(f"{level.partition('=')[2]}: {as_text(mean)}" for level, mean in means.items())


def report_levels(group: Group[Any], section: Section) -> None:
    """Say how the levels are analysed, and how many trials each has."""
    if group.measures.empty:
        return
    section.text(
        "Each step was run again on each level's trials. Its section has the contrast, and each "
        "level's own results folded below it. Models were trained on all levels together."
    )
    counts = group.measures.groupby(["condition", "measure"], sort=False)["value"]
    table = counts.mean().unstack(sort=False).reindex(columns=["trials_total", "trials_kept"])
    table.insert(0, "participants", counts.count().xs("trials_total", level="measure"))
    header = ("Level", "Participants", "Completed", "Kept")
    section.table("Trials of a participant, on average.", header, table.itertuples())
    section.methods(
        f"Trials were split by {' and by '.join(group.settings.by)}, with models trained on all "
        "levels together. Levels were compared by a t test or, if there were more than two, an "
        "analysis of variance (with the Greenhouse–Geisser correction for repeated measures)."
    )


LEVELS = Step("levels", "Levels", count_levels, report_levels, splits=False)
