"""What the steps on time courses share: cluster tests, crossing times, and their drawing."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from sidelong.analysis.methods.statistics import Cluster, cluster_test, clusters_of, p_text
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section
from sidelong.analysis.shift.effects import trial_means, weigh
from sidelong.analysis.shift.location import switch_time
from sidelong.analysis.shift.steps.colours import ShiftGroup
from sidelong.session.arrays import Floats

Spans = dict[tuple[float, float], float]
"""The p of each significant cluster, by its first and last time in ms."""
BARS = "Bars mark significant clusters, whose edges are not themselves tested."
FROM_CUE = "Time from the cue (ms)"


def _significant(group: ShiftGroup, clusters: Iterable[Cluster]) -> Spans:
    times_ms, level = 1000 * group.common("times_s"), group.settings.significance
    return {(times_ms[c.start], times_ms[c.stop - 1]): c.p for c in clusters if c.p <= level}


def spans_text(spans: Spans | None) -> str:
    """Clusters in words. None stands for a test that could not be made."""
    if spans is None:
        return "the cluster test needs a group"
    texts = (f"{start:z.0f} to {stop:z.0f} ms ({p_text(p)})" for (start, stop), p in spans.items())
    return "; ".join(texts).replace("-", "−") or "no significant cluster"


def shuffled_clusters(
    group: ShiftGroup, section: Section, array: str, effect: Callable[[Floats], Floats]
) -> Spans | None:
    """The paper's test of when `effect` of an array is positive. It needs a group."""
    if len(group) < 2:
        return None
    level, shuffled = group.settings.significance, map(effect, group.each(f"{array}_shuffled"))
    tested = group.stack(f"{array}_tested" if group.has(f"{array}_tested") else array)
    section.methods(
        f"Time courses were tested against chance by one-sided cluster permutation tests (p < "
        f"{level:g} to form clusters, sum of t), refitting the models {group.settings.shuffles} "
        "times on fresh balanced subsets with labels shuffled within blocks."
    )
    return _significant(group, cluster_test(effect(tested), shuffled, alpha=level))


def crossing_text(crossing_ms: float, p: float, group: ShiftGroup) -> str:
    """When a course changes sign, given the p that it falls at all. NaN is never."""
    if np.isnan(crossing_ms):
        return "never"
    doubt = ", which may be noise" * (p > group.settings.significance)
    return f"{crossing_ms:z.0f} ms{doubt}".replace("-", "−")


def fall_weights(times_s: Floats) -> Floats:
    """The weights that give a course's mean before the cue minus its mean after."""
    return np.where(times_s < 0, 1 / np.sum(times_s < 0), -1 / np.sum(times_s >= 0))


def crossing_ms(times_s: Floats, course: Floats) -> float:
    """When a course falls through zero, or NaN if it never does."""
    crossing_s = switch_time(times_s, course + 0.5)
    return np.nan if crossing_s is None else 1000 * crossing_s


@dataclass(frozen=True)
class ContrastCourse:
    """How far the EEG favours the first grating over the second, at each time around the cue."""

    times_s: Floats
    mean: Floats
    error: Floats
    spans: tuple[Spans, Spans]
    """When the first is favoured, and when the second is."""

    @classmethod
    def test(cls, group: ShiftGroup, section: Section, array: str) -> Self:
        """Test an array of (trials, times) against exchanges of each trial's two gratings."""
        settings = group.settings
        effect = weigh(trial_means(group, array, settings.shuffles))
        t, threshold = effect.t(), special.stdtrit(effect.df, 1 - settings.significance)
        first, second = (_significant(group, clusters_of(one, threshold)) for one in (t, -t))
        section.methods(
            "Time courses of the first minus the second grating were tested by one-sided cluster "
            f"permutation tests across {'trials' if effect.across_trials else 'participants'}, "
            f"exchanging the two at random in each trial, {settings.shuffles} times."
        )
        # Copies, so that the figure does not hold on to every exchange.
        mean, error = effect.mean[0].copy(), effect.error[0].copy()
        return cls(group.common("times_s"), mean, error, (first, second))

    def compare(self, section: Section, names: tuple[str, str], published: str = "") -> None:
        """Add a row with the clusters of each direction."""
        for name, spans in zip(names, self.spans, strict=True):
            section.compare(name, spans_text(spans), published)

    def draw(self, axes: Axes, scale: float = 1.0, chance: float = 0.0) -> None:
        """Draw the mean with its standard error, and a bar for each cluster."""
        times_ms, mean, error = 1000 * self.times_s, chance + scale * self.mean, scale * self.error
        axes.plot(times_ms, mean, color=style.INK)
        axes.fill_between(times_ms, mean - error, mean + error, color=style.INK, alpha=0.18, lw=0)
        mark_clusters(axes, self.spans, chance)


def mark_clusters(axes: Axes, pair: Iterable[Spans | None], chance: float) -> None:
    """Finish a course's axes: the cue, chance, and the first's and the second's clusters."""
    style.guides(axes, 0, chance)
    for row, spans in enumerate(pair):
        style.spans(axes, list(spans or ()), style.COLOURS[row], row)
    axes.set(xlabel=FROM_CUE, ymargin=0.2)
