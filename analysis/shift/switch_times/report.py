"""The report's section on switch times: overlap within trials, or variable timing between them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr

from sidelong.analysis.methods.statistics import p_text, t_test
from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section
from sidelong.analysis.shift.switch_times.changepoint import INTERVAL
from sidelong.analysis.shift.switch_times.measure import FEATURES
from sidelong.analysis.single_trial.tables import trial_table

_COLOURS = {"location": style.GREEN, "orientation": style.PINK}
_MOST_SHOWN = 120
_SMOOTHING_S = 0.03


def report_switches(group: Group[Any], section: Section) -> None:
    """Report single trials' switch times, or why they are withheld, and then the averages."""
    settings = group.settings.single_trial
    section.text(
        "An average over trials shows both orientations at once if attention holds both for a "
        "while (overlap), and also if it jumps, at a different moment in each trial (variable "
        "timing). Single trials tell these apart, but need a strong signal. So switches are first "
        "planted at known times in each participant's hold trials. Times are given only if their "
        f"expected error is within {settings.switch_tolerance_ms:g} ms, and clearly less than that "
        "of guessing the mean."
    )
    for feature in FEATURES:
        _say_withheld(group, section, feature)
    _tabulate_distributions(group, section)
    if group.has("trial_feature"):
        section.tables["switch-times"] = table = trial_table(group.results)
        _report_single_trials(group, section, table)
    if group.has("mean_location") or group.has("mean_old"):
        _plot_averages(group, section)
    _report_overlap(group, section)
    first_s, last_s = settings.switch_search_s
    section.methods(
        f"Switch times were posterior means of a change point between {first_s:g} and {last_s:g} s "
        "after the cue in the size of each grating's response, read with patterns from other "
        "blocks, under a normal prior that was fitted to the participant's trials. They were "
        "withheld where their expected root-mean-square error, from switches planted in hold "
        f"trials, exceeded {settings.switch_tolerance_ms:g} ms or 0.71 of the times' standard "
        "deviation."
    )


def _say_withheld(group: Group[Any], section: Section, feature: str) -> None:
    key = f"{feature}_withheld"
    reasons = {who: str(one.arrays[key]) for who, one in group.results.items() if key in one.arrays}
    if not reasons:
        return
    if len(group) == 1:
        section.caution(f"Switch times for {feature} are withheld: {reasons.popitem()[1]}.")
        return
    whom = "everyone" if len(reasons) == len(group) else f"{len(reasons)} of {len(group)}"
    rest = " Those who remain have the strongest signals, and may not be typical."
    section.caution(
        f"Switch times for {feature} are withheld for {whom}." + rest * (len(reasons) < len(group))
    )
    section.table("Why", ("Participant", "Reason"), reasons.items(), folded=True)


def _tabulate_distributions(group: Group[Any], section: Section) -> None:
    def row(result: StepResult, feature: str) -> tuple[str, ...]:
        names = ("mean", "sd", "sd_low", "sd_high", "error", "duration")
        mean, sd, low, high, *rest = (_ms(result.value(f"switch_{n}_ms", feature)) for n in names)
        share = result.value("switch_share", feature)
        return mean, f"{sd} ({low} to {high})", *rest, f"{share:.0%}" if share else "withheld"

    section.table(
        "In ms. The spread is the standard deviation of the true times over trials, without their "
        "error, with its 95% interval. It needs less signal than a single trial's time.",
        ("", "Of", "Mean time", "Spread", "A trial's error", "A switch lasts", "Trials timed"),
        [
            (who, feature, *row(result, feature))
            for feature in FEATURES
            for who, result in group.results.items()
            if result.value("switch_sd_ms", feature) is not None
        ],
    )


def _report_single_trials(group: Group[Any], section: Section, table: pd.DataFrame) -> None:
    timed = [feature for feature in FEATURES if (table["feature"] == feature).any()]
    if len(lags := group.values("switch_lag_ms", "orientation-location")):
        r = group.values("switch_correlation", "orientation-location")
        section.text(
            f"In the same trial, orientation follows location by {t_test(lags).text(' ms', 0)}. "
            f"The two times correlate at r = {t_test(r).text(digits=2)}; their errors weaken that."
        )
    caption = (
        f"Single trials' switch times with their {INTERVAL:.0%} intervals, in order of time; of "
        f"more than {_MOST_SHOWN} trials, an even selection. tables/switch-times.tsv has them all."
    )

    @section.figure("trials", caption, (4.5 * len(timed), 3.4))
    def _(figure: Figure) -> None:
        grid = figure.subplots(1, len(timed), sharex=True, squeeze=False)[0]
        for axes, feature in zip(grid, timed, strict=True):
            _draw_trials(axes, table, feature)
            axes.set_xlim(*(1000 * np.array(group.settings.single_trial.switch_search_s)))


def _ms(value: float | None) -> str:
    return "–" if value is None else f"{value:z.0f}".replace("-", "−")


def _draw_trials(axes: Axes, table: pd.DataFrame, feature: str) -> None:
    own = table[table["feature"] == feature].sort_values("switch_ms")
    rows = own[["switch_ms", "low_ms", "high_ms"]].to_numpy()
    shown = np.unique(np.linspace(0, len(rows) - 1, _MOST_SHOWN).astype(int))
    time, low, high = rows[shown].T
    axes.hlines(shown + 1, low, high, color=_COLOURS[feature], alpha=0.45, linewidth=0.9)
    axes.plot(time, shown + 1, ".", ms=2.5, color=style.INK)
    axes.set(title=feature.capitalize(), xlabel="Time from the cue (ms)", ylabel="Trial")


def _plot_averages(group: Group[Any], section: Section) -> None:
    lags_s = group.common("lags_s")
    lines = {
        "location": ("new side", style.GREEN),
        "old": ("first orientation", style.BLUE),
        "new": ("second orientation", style.ORANGE),
    }
    caption = (
        "Attention in the average shift trial, from 0 (ignored) to 1 (attended), smoothed with "
        f"σ = {1000 * _SMOOTHING_S:g} ms."
    )
    if group.has("mean_old"):
        caption += " Without overlap the orientations cross at 0.5, however the timing varies."

    @section.figure("average", caption, (9, 2.9))
    def _(figure: Figure) -> None:
        axes = figure.subplots()
        for name, (label, colour) in lines.items():
            if group.has(f"mean_{name}"):
                sigma = _SMOOTHING_S / (lags_s[1] - lags_s[0])
                rows = gaussian_filter1d(group.stack(f"mean_{name}"), sigma)
                style.band(axes, 1000 * lags_s, rows, colour, label)
        style.guides(axes, 0, 0.5)
        axes.set(xlabel="Time from the cue (ms)", ylabel="Attention")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _report_overlap(group: Group[Any], section: Section) -> None:
    """Test the overlap. This needs a switch in the average only, and no single trial's time."""
    values = group.values("switch_overlap_ms", "orientation")
    if not len(values):
        section.text("These data cannot tell overlap from variable timing.")
        return
    if len(values) > 1 and (p := (test := t_test(values)).p) is not None:
        size = test.text(" ms", 0)
    else:
        error = group.values("switch_overlap_se_ms", "orientation")[0]
        p = float(2 * ndtr(-abs(values[0]) / error))
        low, high = values[0] - 1.96 * error, values[0] + 1.96 * error
        size = f"{_ms(values[0])} ms (95% interval {_ms(low)} to {_ms(high)}), {p_text(p)}"
    verdict = (
        "That does not clearly differ from zero, so variable timing could explain the average."
        if p >= 0.05
        else "So both are attended at once, which variable timing alone cannot produce."
        if values.mean() > 0
        else "So there is a gap in which neither is attended, and no overlap."
    )
    section.text(
        "Within a trial, the first orientation stays attended after the second is attended, by "
        f"{size}. {verdict}"
    )
    if len(spread := group.values("switch_sd_ms", "orientation")):
        section.text(
            "Between trials, the orientation's switch varies with a standard deviation of "
            f"{t_test(spread).summary(' ms', 0)}. That, too, widens the transition in an average."
        )
