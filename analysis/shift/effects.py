"""Tests of an effect that is measured in each trial, with the target colours weighted equally.

A group is tested across its participants, against their variance within each colour. Where no two
participants share a colour, as with one participant, the test runs across trials.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sidelong.analysis.methods.statistics import Alternative, p_text
from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.session.arrays import Floats

UNKNOWN, MIXED = "unknown", "mixed"
"""In place of a colour: it is not in the trial table, or the participant attended several."""
_COLUMNS = ("target_colour", "target_color")
_MOST_OF_MIXED = 0.6
"""A participant who attended one colour in a larger share of trials counts as having that one."""


def target_colour(trials: pd.DataFrame) -> str:
    """The colour that a participant attended."""
    column = next((trials[name] for name in _COLUMNS if name in trials), pd.Series())
    named = column.dropna().astype(str).str.strip().str.lower()
    shares = named[named != ""].value_counts() / len(trials)
    if shares.sum() <= _MOST_OF_MIXED:
        return UNKNOWN
    return str(shares.idxmax()) if shares.max() > _MOST_OF_MIXED else MIXED


def keep_trials(
    result: StepResult, name: str, condition: str, values: Floats, unit: str = ""
) -> None:
    """Measure the mean of one value for each trial, and keep the values for `effect_of`."""
    result.mean(name, condition, values, unit)
    result.keep(**{trials_array(name, condition): values})


def trials_array(name: str, condition: str) -> str:
    """The name of the array that holds a measure's value in each trial."""
    return f"trials_{name}_{condition}".replace("/", "_")


class TrialMean(NamedTuple):
    """One participant's mean over trials, and its squared standard error."""

    colour: str
    mean: Floats
    variance: Floats
    trials: int


def trial_means(group: Group[Any], array: str, exchanges: int = 0) -> Iterator[TrialMean]:
    """Each participant's mean of an array of (trials, ...).

    With `exchanges`, it is (1 + exchanges, ...). In all but the first, each trial's sign is
    random, as if its attended and its ignored grating were exchanged.
    """
    rng = group.rng("exchanges")
    for arrays in (one.arrays for one in group.results.values() if array in one.arrays):
        values = np.asarray(arrays[array], float)
        count, signs = len(values), np.ones(len(values))
        if exchanges:
            signs = np.vstack([signs, rng.choice((-1.0, 1.0), (exchanges, count))])
        mean = signs @ values / count
        variance = np.maximum(np.mean(values**2, axis=0) - mean**2, 0) / max(count - 1, 1)
        colour = str(arrays.get("target_colour", UNKNOWN))
        yield TrialMean(colour, mean, variance, count)


@dataclass(frozen=True)
class WeightedEffect:
    """A weighted sum of the colours' means, with its standard error."""

    mean: Floats
    error: Floats
    df: int
    across_trials: bool

    def t(self, against: float = 0.0) -> Floats:
        """The t value. Where all values agree exactly it is large, not infinite."""
        excess = np.asarray(self.mean - against)
        error = np.maximum(self.error, np.abs(excess) / 1e3)
        return np.divide(excess, error, out=np.zeros_like(excess), where=error > 0)

    def p(self, alternative: Alternative = "greater", against: float = 0.0) -> float:
        """The p of a single value."""
        t = float(self.t(against))
        tail = {"two-sided": -abs(t), "greater": -t, "less": t}[alternative]
        return float(special.stdtr(self.df, tail)) * (2 if alternative == "two-sided" else 1)

    def summary(self, scale: float = 1.0, unit: str = "", digits: int = 2) -> str:
        """Such as `8.44 (SE 1.18)`."""
        mean, error = scale * float(self.mean), scale * float(self.error)
        return f"{mean:z.{digits}f}{unit} (SE {error:.{digits}f})".replace("-", "−")

    def text(self, scale: float = 1.0, unit: str = "", alternative: Alternative = "greater") -> str:
        """With the test against zero, such as `8.44 (SE 1.18), t(4) = 7.15, p = 0.001`."""
        t = f"t({self.df}) = {float(self.t()):z.2f}".replace("-", "−")
        over = " across trials" * self.across_trials
        return f"{self.summary(scale, unit)}, {t}{over}, {p_text(self.p(alternative))}"


def weigh(
    means: Iterable[TrialMean],
    weights: Mapping[str, float] | None = None,
    across_trials: bool = False,
) -> WeightedEffect:
    """Combine participants, who are read one at a time, with these weights or `equal_weights`."""
    counts, trial_df = Counter[str](), 0
    sums: dict[str, Floats] = {}
    for one in means:
        if weights is None or one.colour in weights:
            counts[one.colour] += 1
            trial_df += one.trials - 1
            moments = np.array([one.mean, one.mean**2, one.variance])
            sums[one.colour] = sums.get(one.colour, 0) + moments
    weights = weights or equal_weights(counts)
    each = {colour: weights[colour] / count for colour, count in counts.items()}
    mean = sum(each[colour] * sums[colour][0] for colour in counts)
    if across_trials or not (df := counts.total() - len(counts)):
        variance = sum(each[colour] ** 2 * sums[colour][2] for colour in counts)
        return WeightedEffect(np.asarray(mean), np.sqrt(variance), trial_df, True)
    pooled = sum(sums[colour][1] - sums[colour][0] ** 2 / n for colour, n in counts.items()) / df
    variance = np.maximum(pooled, 0) * sum(each[colour] ** 2 * n for colour, n in counts.items())
    return WeightedEffect(np.asarray(mean), np.sqrt(variance), df, False)


def single_colours(counts: Mapping[str, int]) -> dict[str, int]:
    """The counts of participants without those whose colour is unknown or mixed."""
    return {colour: counts[colour] for colour in sorted(counts) if colour not in (UNKNOWN, MIXED)}


def equal_weights(counts: Mapping[str, int]) -> dict[str, float]:
    """The same weight for each colour. Participants without one weigh as in a plain mean."""
    single, total = single_colours(counts), sum(counts.values())
    return {
        colour: (sum(single.values()) / len(single) if colour in single else count) / total
        for colour, count in counts.items()
    }


def effect_of(group: Group[Any], name: str, condition: str) -> WeightedEffect:
    """The group's mean of a measure that `keep_trials` took."""
    return weigh(trial_means(group, trials_array(name, condition)))
