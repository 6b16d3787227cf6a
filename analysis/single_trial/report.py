"""The parts of the section on single trials that every design has: accuracy and calibration."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sidelong.analysis.methods.statistics import p_text, t_test
from sidelong.analysis.pipeline.results import Group
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section, listed
from sidelong.analysis.single_trial.calibration import CONFIDENCE_BINS, equal_bins
from sidelong.analysis.single_trial.clusters import TestedScores, cluster_methods
from sidelong.analysis.single_trial.tables import trial_table
from sidelong.session.arrays import Floats

_MOST_OVERCONFIDENCE = 0.04
"""The report warns if mean confidence exceeds accuracy by more than this, and significantly."""
_Z_95 = 1.959964


def introduce(group: Group[Any], section: Section, table: pd.DataFrame, decoded: str) -> None:
    """Say how the trials were decoded, and attach their table. `decoded` is a word like `side`."""
    section.tables["decoded-trials"] = trial_table(group.results, without=["chance"])
    channels = dict.fromkeys(str(name) for own in group.each("channels") for name in own)
    section.text(
        f"Sidelong's decoder named the {decoded} of each of {len(table):,} trials, from "
        f"{listed(list(channels), 20)}, with a model that was not trained on that trial. It is "
        "causal, as in a live session, and rejects no trial for artifacts. "
        "tables/decoded-trials.tsv has each answer with its uncertainty, beside your columns."
    )


def _wilson_interval(share: Floats, count: Floats) -> tuple[Floats, Floats]:
    """The 95% Wilson score interval of a proportion."""
    centre, scale = share + _Z_95**2 / (2 * count), 1 + _Z_95**2 / count
    half = _Z_95 * np.sqrt(share * (1 - share) / count + (_Z_95 / (2 * count)) ** 2)
    return np.minimum((centre - half) / scale, share), np.maximum((centre + half) / scale, share)


def interval_text(share: float, count: int) -> str:
    """The 95% interval of one participant's accuracy, as text to put after it."""
    low, high = _wilson_interval(np.array(share), np.array(count))
    return f" (95% interval {low:.3f} to {high:.3f})"


def state_accuracy(group: Group[Any], section: Section, decoded: str, chance: Floats) -> None:
    """Put the accuracy in the summary. `chance` is each participant's, or one for all."""
    accuracy = group.values("accuracy", "all")
    text, test = t_test(accuracy).summary(), t_test(accuracy - chance)
    if len(group) == 1:
        text += interval_text(accuracy[0], len(next(group.each("trial_correct"))))
    elif test.p is not None:
        text += f", {p_text(test.p)}"
    section.main_result(f"Accuracy for the {decoded} (chance {chance.mean():.3f})", text)


def calibration_text(group: Group[Any]) -> str:
    """The calibration error, beside that of a calibrated decoder."""
    error, floor = (
        t_test(group.values(f"posterior_calibration_{name}", "all")) for name in ("error", "floor")
    )
    return f"{error.summary()}; a calibrated decoder would have {floor.mean:.3f} in so many trials"


def warn_of_overconfidence(section: Section, table: pd.DataFrame) -> None:
    """Name the participants whose mean confidence is clearly above their accuracy."""
    excess = (table["confidence"] - table["correct"]).groupby(table["participant"])
    sure = excess.mean() > np.maximum(_MOST_OVERCONFIDENCE, _Z_95 * excess.sem())
    if sure.any():
        section.caution(
            f"The decoder is more confident than accurate for {', '.join(sure.index[sure])}, by "
            f"up to {100 * excess.mean()[sure].max():.0f} points. Do not rely on its confidence."
        )


def plot_accuracy(
    group: Group[Any],
    section: Section,
    table: pd.DataFrame,
    decoded: str,
    chance: float,
    labels: Mapping[str, str],
) -> None:
    """Plot accuracy over time in the conditions that have `labels`, and against confidence."""
    tests = {
        name: TestedScores.of(group, f"shuffles_{name}", f"times_{name}_s")
        for name in labels
        if group.has(f"shuffles_{name}")
    }
    if tests:
        each = "; ".join(f"{labels[name]}, {test.text()}" for name, test in tests.items())
        section.text(f"Above chance over time: {each}. A cluster's edges are not latencies.")
        section.keep(**{f"cluster_p_{name}": test.p for name, test in tests.items()})
        section.keep(**{f"times_{name}_s": test.times_s for name, test in tests.items()})
        section.methods(f"Accuracy over time had {cluster_methods(group)}.")
    caption = (
        f"How often the decoder names the {decoded} that the trial ends on; the grey line is "
        "chance, and bars mark significant clusters. Beside it, accuracy against the confidence "
        "stated at the trial's end, in bins of equal size over all participants, with 95% "
        "intervals. A calibrated decoder lies on the diagonal."
    )

    @section.figure("accuracy", caption)
    def _(figure: Figure) -> None:
        over_time, by_confidence = figure.subplots(1, 2, width_ratios=(2, 1))
        _draw_courses(over_time, group, labels, chance)
        for row, (name, colour) in enumerate(zip(labels, style.COLOURS, strict=False)):
            style.spans(over_time, tests[name].spans_s if name in tests else [], colour, row)
        _draw_calibration(by_confidence, table, chance)


def _draw_courses(axes: Axes, group: Group[Any], labels: Mapping[str, str], chance: float) -> None:
    for name, colour in zip(labels, style.COLOURS, strict=False):
        each = zip(group.each(f"course_{name}"), group.each(f"times_{name}_s"), strict=True)
        shared = pd.DataFrame([pd.Series(*pair) for pair in each]).dropna(axis=1)
        style.band(axes, shared.columns.to_numpy(), shared.to_numpy(), colour, labels[name])
    if len(labels) > 1:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)
    zero = str(next(group.each("zero")))
    style.guides(axes, 0 if zero == "cue" else None, chance)
    axes.set(xlabel=f"Time from the {zero} (s)", ylabel="Accuracy", ylim=(-0.02, 1.02))


def _draw_calibration(axes: Axes, table: pd.DataFrame, chance: float) -> None:
    bins = table.groupby(equal_bins(table["confidence"], CONFIDENCE_BINS))
    stated, share = bins["confidence"].mean(), bins["correct"].mean().to_numpy()
    low, high = _wilson_interval(share, bins.size().to_numpy())
    limits = (min(chance, low.min()) - 0.03, 1.03)
    axes.plot(limits, limits, color=style.GREY, linewidth=0.8)
    axes.errorbar(stated, share, (share - low, high - share), fmt="o", ms=4, color=style.BLUE)
    axes.set(xlabel="Confidence", ylabel="Accuracy", xlim=limits, ylim=limits)
