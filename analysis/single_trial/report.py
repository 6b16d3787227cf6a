"""The parts of the section on single trials that every design has: accuracy and angles' errors."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section, listed
from sidelong.session.arrays import Floats

_MOST_OVERCONFIDENCE = 0.04
"""The report warns if mean confidence exceeds accuracy by more than this, and significantly."""
_Z_95 = 1.959964


class AngleLabel(NamedTuple):
    """How the report names and draws a decoded angle."""

    title: str
    period_deg: float
    bins: int = 12
    """The number of bins in the histogram of its errors."""
    guessing_deg: float | None = None
    """The mean error of guesses, if the true angles are not evenly spread."""


def trial_table(results: Mapping[str, StepResult]) -> pd.DataFrame:
    """Join all participants' arrays `trial_COLUMN` into one table."""
    tables = []
    for name, result in results.items():
        keys = [key for key in result.arrays if key.startswith("trial_")]
        if columns := {key.removeprefix("trial_"): result.arrays[key] for key in keys}:
            tables.append(pd.DataFrame({"participant": name, **columns}))
    return pd.concat(tables, ignore_index=True)


def introduce(group: Group[Any], section: Section, table: pd.DataFrame, decoded: str) -> None:
    """Say how the trials were decoded, and attach their table. `decoded` is a word like `side`."""
    section.tables["decoded-trials"] = table
    channels = dict.fromkeys(str(name) for own in group.each("channels") for name in own)
    section.text(
        f"Sidelong's decoder named the {decoded} of each of {len(table):,} trials, from "
        f"{listed(list(channels), 20)}, with a model that was not trained on that trial. It is "
        "causal, as in a live session, and rejects no trial for artifacts. "
        "tables/decoded-trials.tsv has each answer with its uncertainty."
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
    caption = (
        f"How often the decoder names the {decoded} that the trial ends on; the grey line is "
        "chance. Beside it, accuracy against the confidence stated at the trial's end, in bins of "
        "equal size over all participants, with 95% intervals. A calibrated decoder lies on the "
        "diagonal."
    )

    @section.figure("accuracy", caption)
    def _(figure: Figure) -> None:
        over_time, by_confidence = figure.subplots(1, 2, width_ratios=(2, 1))
        _draw_courses(over_time, group, labels, chance)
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


def _bins(values: pd.Series, most: int) -> pd.Series:
    """Each value's bin, of at most `most` equally full bins with 20 trials or more in each."""
    count = int(np.clip(len(values) // 20, 1, most))
    return (values.rank(method="first") - 1) * count // len(values)


def _draw_calibration(axes: Axes, table: pd.DataFrame, chance: float) -> None:
    bins = table.groupby(_bins(table["confidence"], 8))
    stated, share = bins["confidence"].mean(), bins["correct"].mean().to_numpy()
    low, high = _wilson_interval(share, bins.size().to_numpy())
    limits = (min(chance, low.min()) - 0.03, 1.03)
    axes.plot(limits, limits, color=style.GREY, linewidth=0.8)
    axes.errorbar(stated, share, (share - low, high - share), fmt="o", ms=4, color=style.BLUE)
    axes.set(xlabel="Confidence", ylabel="Accuracy", xlim=limits, ylim=limits)


def report_angles(section: Section, table: pd.DataFrame, angles: Mapping[str, AngleLabel]) -> None:
    """Add a table and a figure of the errors of those angles that were decoded."""
    found, summary = {}, []
    for name, angle in angles.items():
        if (error := f"{name}_error_deg") in table and len(rows := table.dropna(subset=error)):
            found[name], guessing_deg = rows, angle.guessing_deg or angle.period_deg / 4
            rms_deg = _rms(rows[error]), _rms(rows[f"{name}_sd_deg"])
            summary.append((angle.title, rows[error].abs().mean(), guessing_deg, *rms_deg))
    caption = "Angles, over all trials. A calibrated uncertainty equals the root-mean-square error."
    header = ("", "Mean error (°)", "Guessing (°)", "RMS error (°)", "Stated uncertainty (°)")
    section.table(caption, header, summary)
    if not found:
        return
    caption = (
        "Each trial's error; the grey line is an even spread. Beside it, the error against the "
        "uncertainty that the decoder stated, both as root mean squares in bins of equal size."
    )

    @section.figure("errors", caption, (9, 2.9 * len(found)))
    def _(figure: Figure) -> None:
        grid = figure.subplots(len(found), 2, width_ratios=(2, 1), squeeze=False)
        for (left, right), (name, rows) in zip(grid, found.items(), strict=True):
            _draw_errors(left, right, name, angles[name], rows)


def _rms(values: pd.Series) -> float:
    return float(np.sqrt((values**2).mean()))


def _draw_errors(left: Axes, right: Axes, name: str, angle: AngleLabel, rows: pd.DataFrame) -> None:
    (title, period_deg, count, _), errors_deg = angle, rows[f"{name}_error_deg"]
    width_deg = period_deg / count
    places = (np.rint(errors_deg / width_deg).astype(int) + count // 2) % count
    shares = np.bincount(places, minlength=count) / len(rows)
    centres_deg = (np.arange(count) - count // 2) * width_deg
    left.bar(centres_deg, shares, 0.85 * width_deg, color=style.BLUE)
    left.axhline(1 / count, color=style.GREY, linewidth=0.8)
    left.set(title=title, xlabel="Decoded − true (°)", ylabel="Share of trials")
    left.set_xticks(centres_deg[:: max(count // 6, 1)])
    bins = rows.groupby(_bins(rows[f"{name}_sd_deg"], 6))
    stated, real = (bins[f"{name}_{kind}_deg"].agg(_rms) for kind in ("sd", "error"))
    limits = (0, 1.1 * max(stated.max(), real.max(), 1))
    right.plot(limits, limits, color=style.GREY, linewidth=0.8)
    right.plot(stated, real, "o", ms=4, color=style.BLUE, clip_on=False)
    right.set(xlabel="Stated uncertainty (°)", ylabel="Error (°)", xlim=limits, ylim=limits)
