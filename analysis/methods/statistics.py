"""Statistics over participants: t tests, ANOVA, bootstrap, permutation and cluster tests."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from math import prod
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sidelong.session.arrays import Floats, Ints
from sidelong.session.errors import InputError

Alternative = Literal["two-sided", "greater", "less"]
LEAST_P = 1e-300
"""No p is taken to be smaller than this, so that its logarithm is finite."""

HELD_OUT_VARIANCE = 2.0
"""Without an effect, a cross-validated mean varies up to this many times as much as one of
independent trials: of any two trials, each is in the model that scores the other."""


def p_text(p: float, least: float = 0.001) -> str:
    """A p value as papers print it: `p = 0.025`, or `p < 0.001` if it is below `least`."""
    return f"p < {least:g}" if p < least else f"p = {p:.{4 if p < 0.001 else 3}f}"


def standard_error(rows: Floats) -> Floats | None:
    """The standard error of the mean of (participants, ...), or None for one participant."""
    return rows.std(axis=0, ddof=1) / np.sqrt(len(rows)) if len(rows) > 1 else None


@dataclass(frozen=True)
class TTest:
    """A one-sample t test. `t` and `p` are None where the values cannot support one."""

    n: int
    mean: float
    sd: float | None
    t: float | None
    p: float | None

    def summary(self, unit: str = "", digits: int = 3) -> str:
        """The mean and SD, such as `0.651 (SD 0.125)`. What cannot be computed is left out."""
        spread = "" if self.sd is None else f" (SD {self.sd:.{digits}f})"
        return f"{self.mean:z.{digits}f}{unit}{spread}".replace("-", "−") if self.n else "no data"

    def text(self, unit: str = "", digits: int = 3) -> str:
        """The summary and the test, such as `0.651 (SD 0.125), t(24) = 5.91, p < 0.001`."""
        text = self.summary(unit, digits)
        if self.t is not None and self.p is not None:
            text += f", t({self.n - 1}) = {self.t:z.2f}, {p_text(self.p)}".replace("-", "−")
        return text


def t_test(values: Floats, against: float = 0.0, alternative: Alternative = "two-sided") -> TTest:
    """Test participants' values against a constant. For a paired test, pass the differences."""
    values = np.asarray(values, float)
    n, mean = len(values), float(values.mean()) if len(values) else 0.0
    if n < 2:
        return TTest(n, mean, None, None, None)
    sd = float(values.std(ddof=1))
    if sd <= 1e-12 * np.abs(values).max():
        return TTest(n, mean, 0.0, None, None)
    t = (mean - against) / sd * n**0.5
    tail = {"two-sided": -abs(t), "greater": -t, "less": t}[alternative]
    p = float(special.stdtr(n - 1, tail)) * (2 if alternative == "two-sided" else 1)
    return TTest(n, mean, sd, t, p)


def held_out_test(participants: Iterable[Floats]) -> TTest:
    """Test whether cross-validated values, one for each trial, are above zero. NaN does not count.

    A group is tested across its participants' means. One participant is tested across trials, with
    an allowance for `HELD_OUT_VARIANCE`.
    """
    each = [known for values in participants if len(known := values[np.isfinite(values)])]
    if len(each) != 1:
        return t_test(np.array([values.mean() for values in each]), alternative="greater")
    test = t_test(each[0])
    if test.t is None:
        return test
    t = test.t / HELD_OUT_VARIANCE**0.5
    return replace(test, sd=None, t=t, p=float(special.stdtr(test.n - 1, -t)))


def dprime(hit_rate: float, false_alarm_rate: float, trials: int) -> float:
    """The sensitivity d′ = z(hit rate) − z(false-alarm rate).

    Parameters
    ----------
    hit_rate, false_alarm_rate : float
        Proportions. Each is kept between 1/N and (N − 1)/N, so that d′ is finite.
    trials : int
        The number of trials, N.

    Returns
    -------
    float
        d′, in standard deviations.
    """
    hit, false_alarm = np.clip((hit_rate, false_alarm_rate), 1 / trials, 1 - 1 / trials)
    return float(special.ndtri(hit) - special.ndtri(false_alarm))


def fisher_p(values: ArrayLike) -> float:
    """The p that none of several independent tests has an effect, by Fisher's method."""
    ps = np.maximum(np.ravel(values), LEAST_P)
    return max(float(special.gammaincc(len(ps), -np.log(ps).sum())), LEAST_P) if len(ps) else 1.0


def any_participant_p(ps: Collection[float]) -> float:
    """The p that no participant has an effect, be it slight in many or clear in one.

    It is the smaller of Fisher's and Bonferroni's, corrected for that choice.
    """
    count = len(ps)
    return min(1.0, min(count, 2) * min(fisher_p(list(ps)), count * min(ps)))


def permutation_p(observed: float, shuffled: Floats) -> float:
    """The share of the shuffled values, counting the observed one too, that are at least it."""
    reaching = np.asarray(shuffled, float) >= observed - 1e-6 * abs(observed)  # ties, if rounded
    return (1 + int(reaching.sum())) / (1 + len(shuffled))


@dataclass(frozen=True)
class Cluster:
    """The adjacent samples from `start` up to `stop`, their sum of t (`mass`), and its p."""

    start: int
    stop: int
    mass: float
    p: float


def cluster_test(
    observed: Floats, shuffled: Iterable[Floats], chance: float = 0.0, alpha: float = 0.05
) -> list[Cluster]:
    """Test when a group's time course is above chance, by a one-sided cluster permutation test.

    Clusters form where the one-sample t exceeds its critical value (Maris & Oostenveld, 2007). Each
    one's p is the share of shuffles, the real labels included, whose largest cluster has at least
    its sum of t.

    Parameters
    ----------
    observed : array, shape (participants, times)
        The time courses of at least two participants.
    shuffled : iterable of array, shape (shuffles, times)
        Each participant's time courses with shuffled labels. They are read one at a time.
    chance : float
        The value that is expected without an effect.
    alpha : float
        The one-sided level at which a sample joins a cluster.

    Returns
    -------
    list of Cluster
        Every cluster, significant or not: its samples from ``start`` up to ``stop``, its sum of t
        as ``mass``, and its ``p``.
    """
    count = len(observed)
    if count < 2:
        raise ValueError("A cluster test needs at least two participants.")
    total = squares = np.zeros(())
    for real, null in zip(observed, shuffled, strict=True):
        effect = np.vstack([real, null]).astype(float) - chance
        total, squares = total + effect, squares + effect**2
    variance = np.maximum(squares - total**2 / count, 0) / (count - 1)
    # Accuracies come in steps, so a small group can agree exactly: t is then large, not infinite.
    error = np.maximum(np.sqrt(variance / count), np.abs(total) / count / 1e3)
    t = np.divide(total / count, error, out=np.zeros_like(error), where=error > 0)
    return clusters_of(t, special.stdtrit(count - 1, 1 - alpha))


def clusters_of(t: Floats, threshold: float) -> list[Cluster]:
    """The clusters in the first row of (1 + shuffles, times), tested against the other rows'."""
    rows, starts, stops, masses = _supra_threshold_runs(t, threshold)
    largest = np.zeros(len(t))
    np.maximum.at(largest, rows, masses)
    return [
        Cluster(int(start), int(stop), float(mass), permutation_p(mass, largest[1:]))
        for start, stop, mass in zip(starts[rows == 0], stops, masses, strict=False)
    ]


def _supra_threshold_runs(t: Floats, threshold: float) -> tuple[Ints, Ints, Ints, Floats]:
    """Row, start, stop and sum of every run of (rows, times) above the threshold."""
    edges = np.diff((t > threshold).astype(np.int8), axis=1, prepend=0, append=0)
    (rows, starts), (_, stops) = np.nonzero(edges > 0), np.nonzero(edges < 0)
    sums = np.pad(t.cumsum(axis=1), ((0, 0), (1, 0)))
    return rows, starts, stops, sums[rows, stops] - sums[rows, starts]


def bootstrap_weights(participants: int, samples: int, rng: np.random.Generator) -> Floats:
    """Draw bootstrap samples of the participants, as weights for averaging their data.

    Parameters
    ----------
    participants : int
        The size of the group.
    samples : int
        The number of bootstrap samples.
    rng : numpy.random.Generator
        The source of the random draws.

    Returns
    -------
    array, shape (samples, participants)
        ``weights @ data`` gives each sample's mean.
    """
    chances = np.full(participants, 1 / participants)
    return rng.multinomial(participants, chances, samples) / participants


def bootstrap_p(differences: Floats) -> float:
    """The two-sided bootstrap p: twice the share of samples on the rarer side of zero.

    Parameters
    ----------
    differences : array, shape (samples,)
        The effect in each bootstrap sample. Exact zeros, as when a parameter is at its bound in
        both conditions, count against the effect.

    Returns
    -------
    float
        The p value, at most 1. It is at least 2 / samples, the smallest that they can show.
    """
    rarer = min(float(np.mean(differences >= 0)), float(np.mean(differences <= 0)))
    return min(1.0, 2 * max(rarer, 1 / len(differences)))


def sign_flips(count: int, samples: int, rng: np.random.Generator) -> Ints:
    """Whose effect is reversed in each permutation, as 0 or 1 in (permutations, participants).

    The first reverses nobody's. If there are no more than `samples` ways, each is used once.
    """
    if 2**count <= samples:
        return (np.arange(2**count)[:, None] >> np.arange(count)) & 1
    flips = rng.integers(2, size=(samples, count))
    flips[0] = 0
    return flips


def swapped_means(pairs: Floats, samples: int, rng: np.random.Generator) -> Floats:
    """The group's means with two conditions swapped in some participants, for a permutation test.

    (participants, 2, ...) gives (samples, 2, ...), and the first sample has no swap. If there are
    no more than `samples` ways to swap, each is used once.
    """
    count = len(pairs)
    swaps = sign_flips(count, samples, rng)
    return np.asarray(pairs.mean(axis=0) + np.tensordot(swaps / count, pairs[:, ::-1] - pairs, 1))


def swap_p(differences: Floats) -> float:
    """The two-sided p of an effect that was computed for each of `swapped_means`."""
    return permutation_p(abs(differences[0]), np.abs(differences[1:]))


class AnovaEffect(NamedTuple):
    """One effect's F test, without a correction for sphericity."""

    f: float
    df: tuple[int, int]
    p: float


def repeated_anova(values: Floats, factors: Sequence[str]) -> dict[str, AnovaEffect]:
    """A repeated-measures ANOVA of all main effects and interactions, uncorrected for sphericity.

    Parameters
    ----------
    values : array, shape (participants, levels, ...)
        One value for each participant and cell, with an axis for each factor.
    factors : list of str
        The factors' names, in the order of the axes. One with a single level is left out.

    Returns
    -------
    dict
        Under names such as ``attention × side``, each effect's ``f``, ``df`` and ``p``. An effect
        that is the same in every participant has no F, and is left out.
    """
    from mne.stats import f_mway_rm

    count, *shape = values.shape
    levels = {name: size for name, size in zip(factors, shape, strict=True) if size > 1}
    if count < 2 or not levels:
        raise InputError("An ANOVA needs two participants, and a factor with two levels.")
    letters, effects = dict(zip(levels, "ABCDEFGH", strict=False)), {}
    for order in range(1, len(levels) + 1):
        for names in combinations(levels, order):
            code = ":".join(letters[name] for name in names)
            with np.errstate(divide="ignore", invalid="ignore"):
                f, p = f_mway_rm(values.reshape(count, -1), list(levels.values()), [code])
            df = prod(levels[name] - 1 for name in names)
            if np.isfinite(f) and 0 <= f < 1e12:
                effects[" × ".join(names)] = AnovaEffect(float(f), (df, df * (count - 1)), float(p))
    return effects
