"""Measures with a standard error over trials, so that one participant gets a test too."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sidelong.analysis.methods.statistics import p_text, t_test
from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.session.arrays import Floats


def weighted_means(rows: pd.DataFrame) -> Floats:
    """A value for each trial, whose mean is a weighted sum of the means of several cells.

    `rows` has a `value`, the `trial` that it is from, its `cell`, and that cell's `weight`. A trial
    may have several rows. The values' standard error is the sum's, with trials as the unit.
    """
    cells = rows.groupby("cell")
    shares, trials = rows["weight"] / cells["value"].transform("size"), cells["trial"].nunique()
    unbiased = rows["cell"].map(np.sqrt(trials / np.maximum(trials - 1, 1)))
    residuals = (rows["value"] - cells["value"].transform("mean")) * shares * unbiased
    influence = residuals.groupby(rows["trial"]).sum().to_numpy(float)
    return np.asarray((rows["value"] * shares).sum() + len(influence) * influence)


def add_estimate(
    result: StepResult, name: str, condition: str, values: Floats, unit: str, trials: int = 0
) -> None:
    """Add the mean of one value for each trial.

    `trials` is the size of the smaller side of a contrast, which sets the degrees of freedom.
    """
    result.mean(name, condition, values, unit)
    if len(values) > 1:
        error = values.std(ddof=1) / np.sqrt(len(values))
        result.keep(**{f"error_and_df.{name}.{condition}": (error, (trials or len(values)) - 1)})


def estimate_text(group: Group[Any], name: str, condition: str, against: float = 0.0) -> str:
    """A measure and its two-sided t test: over participants, or over the trials of the only one."""
    values, key = group.values(name, condition), f"error_and_df.{name}.{condition}"
    if not len(values):
        return "–"
    digits = digits_for(values)
    if len(group) > 1 or not group.has(key):
        return t_test(values, against).text(digits=digits)
    error, df = next(group.each(key))
    text = f"{values[0]:z.{digits}f} (SE {error:.{digits}f})"
    if error > 0 and df > 0:
        t = (values[0] - against) / error
        text += f", t({df:g}) = {t:z.2f}, {p_text(2 * special.stdtr(df, -abs(t)))}"
    return text.replace("-", "−")


def mean_text(values: Floats) -> str:
    """The participants' mean, and their SD if there are several."""
    return t_test(values).summary(digits=digits_for(values)) if len(values) else "–"


def digits_for(values: Floats) -> int:
    """The number of decimals that shows three digits of these values."""
    return int(np.clip(2 - np.floor(np.log10(np.abs(values).mean() or 1)), 0, 12))


def tests_text(group: Group[Any]) -> str:
    """A caption's sentence on what `estimate_text` tests."""
    over = "participants" if len(group) > 1 else "trials"
    return f"The t tests are over {over}, two-sided and uncorrected."
