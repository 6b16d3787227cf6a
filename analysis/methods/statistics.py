"""Tests that several papers use."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from sidelong.session.arrays import Floats, Ints

Alternative = Literal["two-sided", "greater", "less"]


def p_text(p: float) -> str:
    """`p = 0.025`, or `p < 0.001`."""
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


@dataclass(frozen=True)
class TTest:
    """A one-sample t test. `t` and `p` are None where the values cannot support one."""

    n: int
    mean: float
    sd: float | None
    t: float | None
    p: float | None

    def summary(self, unit: str = "", digits: int = 3) -> str:
        """`0.651 (SD 0.125)`, or as much of that as there is."""
        spread = "" if self.sd is None else f" (SD {self.sd:.{digits}f})"
        return f"{self.mean:z.{digits}f}{unit}{spread}".replace("-", "−") if self.n else "no data"

    def text(self, unit: str = "", digits: int = 3) -> str:
        """`0.651 (SD 0.125), t(24) = 5.91, p < 0.001`, or as much of that as there is."""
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


def dprime(hit_rate: float, false_alarm_rate: float, trials: int) -> float:
    """d′ = z(hit rate) − z(false-alarm rate), each kept between 1/N and (N − 1)/N of N trials."""
    hit, false_alarm = np.clip((hit_rate, false_alarm_rate), 1 / trials, 1 - 1 / trials)
    return float(special.ndtri(hit) - special.ndtri(false_alarm))


def permutation_p(observed: float, shuffled: Floats) -> float:
    """The share of labellings, the real one included, that reach the observed value."""
    reaching = np.asarray(shuffled, float) >= observed - 1e-6 * abs(observed)  # ties, if rounded
    return (1 + int(reaching.sum())) / (1 + len(shuffled))


@dataclass(frozen=True)
class Cluster:
    """Adjacent samples `start` to `stop` (not included), their summed t, and its p."""

    start: int
    stop: int
    mass: float
    p: float


def cluster_test(
    observed: Floats, shuffled: Iterable[Floats], chance: float = 0.0, alpha: float = 0.05
) -> list[Cluster]:
    """Where a group's time course is above chance (Maris & Oostenveld, 2007), one-sided.

    `observed` is (participants, times). `shuffled` gives each participant's (shuffles, times),
    analysed with shuffled labels, and is read one participant at a time. Clusters form where the
    one-sample t exceeds its critical value at `alpha`. Each one's p is the share of shuffles, the
    real labels included, whose largest cluster has at least its sum of t.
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
    rows, starts, stops, masses = _runs(t, special.stdtrit(count - 1, 1 - alpha))
    largest = np.zeros(len(t))
    np.maximum.at(largest, rows, masses)
    return [
        Cluster(int(start), int(stop), float(mass), permutation_p(mass, largest[1:]))
        for start, stop, mass in zip(starts[rows == 0], stops, masses, strict=False)
    ]


def _runs(t: Floats, threshold: float) -> tuple[Ints, Ints, Ints, Floats]:
    """Row, start, stop and sum of every run of (rows, times) above the threshold."""
    edges = np.diff((t > threshold).astype(np.int8), axis=1, prepend=0, append=0)
    (rows, starts), (_, stops) = np.nonzero(edges > 0), np.nonzero(edges < 0)
    sums = np.pad(t.cumsum(axis=1), ((0, 0), (1, 0)))
    return rows, starts, stops, sums[rows, stops] - sums[rows, starts]
