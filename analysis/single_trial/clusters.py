"""When a cross-validated score is above chance: its shuffles, their test, and the words for it."""

from dataclasses import dataclass
from functools import reduce
from itertools import groupby
from typing import Any, Self

import numpy as np
import pandas as pd

from sidelong.analysis.methods.shuffles import FEWEST_FOR_SIGN_FLIPS, cluster_p, shuffle_orders
from sidelong.analysis.methods.statistics import p_text
from sidelong.analysis.pipeline.participant import Participant
from sidelong.analysis.pipeline.results import Group, Unavailable
from sidelong.analysis.report.section import listed
from sidelong.session.arrays import Array, Floats, Ints

LEVEL, _SHUFFLES = 0.05, 500


def label_orders(participant: Participant[Any], labels: Array, trials: pd.DataFrame) -> Ints:
    """`shuffle_orders` for trials with a `block` and a `fold`. No label leaves either."""
    parts = trials.groupby(["block", "fold"]).ngroup().to_numpy()
    return shuffle_orders(labels, parts, _SHUFFLES, participant.rng("cluster shuffles"))


@dataclass(frozen=True)
class TestedScores:
    """A group's scores at the times that all its participants have, and their cluster test."""

    times_s: Floats
    real: Floats
    """(participants, times), or (participants, times, times)."""
    shuffled: Floats
    """The mean of each participant's shuffles, in the same shape."""
    p: Floats
    """The p of each sample's cluster."""

    @classmethod
    def of(cls, group: Group[Any], scores: str, times: str) -> Self:
        """Test the array named `scores`, (1 + shuffles, ...), whose further axes are `times`."""
        having = [one.arrays for one in group.results.values() if scores in one.arrays]
        times_s = reduce(np.intersect1d, (one[times] for one in having))
        if not len(times_s):
            raise Unavailable("The participants' trials share no time. Analyse each by itself.")
        each = []
        for one in having:
            own, shared = one[scores], np.flatnonzero(np.isin(one[times], times_s))
            each.append(own[np.ix_(np.arange(len(own)), *[shared] * (own.ndim - 1))])
        real = np.array([one[0] for one in each])
        shuffled = np.array([one[1:].mean(axis=0) for one in each])
        return cls(times_s, real, shuffled, cluster_p(each, group.rng(scores)))

    @property
    def spans_s(self) -> list[tuple[float, float]]:
        """The first and last time of each significant cluster of a time course."""
        runs = groupby(range(len(self.p)), lambda index: self.p[index] < LEVEL)
        inside = (self.times_s[list(run)] for significant, run in runs if significant)
        return [(float(run[0]), float(run[-1])) for run in inside]

    def text(self) -> str:
        """A time course's significant clusters, such as `0.25 to 2 s (p = 0.002)`."""
        each = [
            f"{start_s:.3g} to {stop_s:.3g} s ({p_text(self.p[self.times_s == start_s][0])})"
            for start_s, stop_s in self.spans_s
        ]
        return listed(each).replace("-", "−") if each else "no significant cluster"


def cluster_methods(group: Group[Any]) -> str:
    """How `TestedScores` tests this group, as the end of a sentence."""
    against = f"{_SHUFFLES} shuffles of the held-out labels within blocks"
    if len(group) >= FEWEST_FOR_SIGN_FLIPS:
        against += ", and also against flips of the signs of the participants' effects"
    return f"a one-sided cluster permutation test (threshold p < {LEVEL:g}) against {against}"
