"""What every design's section on single trials shows: accuracy, calibration and angles' errors."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from sidelong.analysis.pipeline.results import Group, Result
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section
from sidelong.session.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MISCALIBRATED = 0.04
_Z = 1.959964


class Angle(NamedTuple):
    """A circular quantity that is decoded."""

    words: str
    period_deg: float
    bins: int = 12
    """Of the histogram of its errors."""
    guessing_deg: float | None = None
    """The mean error of guesses, if the true angles are not evenly spread."""


def trial_table(results: Mapping[str, Result]) -> pd.DataFrame:
    """Everyone's arrays `trial_COLUMN`, as one table."""
    tables = [
        pd.DataFrame(
            {"participant": name}
            | {key[6:]: one.arrays[key] for key in one.arrays if key.startswith("trial_")}
        )
        for name, one in results.items()
        if "trial_attempt" in one.arrays
    ]
    return pd.concat(tables, ignore_index=True)


def wilson(share: Floats, count: Floats) -> tuple[Floats, Floats]:
    """The 95% Wilson score interval of a proportion."""
    centre, room = share + _Z**2 / (2 * count), 1 + _Z**2 / count
    half = _Z * np.sqrt(share * (1 - share) / count + (_Z / (2 * count)) ** 2)
    return np.minimum((centre - half) / room, share), np.maximum((centre + half) / room, share)


def interval_text(share: float, count: int) -> str:
    """To follow one participant's accuracy."""
    low, high = wilson(np.array(share), np.array(count))
    return f" (95% interval {low:.3f} to {high:.3f})"


def warn_of_overconfidence(section: Section, table: pd.DataFrame) -> None:
    """Name those whose mean confidence is clearly above their accuracy."""
    excess = (table["confidence"] - table["correct"]).groupby(table["participant"])
    sure = excess.mean() > np.maximum(_MISCALIBRATED, _Z * excess.sem())
    if sure.any():
        section.caution(
            f"The decoder is surer than it is right for {', '.join(sure.index[sure])}, by up to "
            f"{100 * excess.mean()[sure].max():.0f} points. Do not rely on its confidence."
        )


def draw_courses(axes: "Axes", group: Group[Any], labels: Mapping[str, str], chance: float) -> None:
    """Accuracy over time, in the conditions that have a label."""
    for name, colour in zip(labels, style.COLOURS, strict=False):
        each = zip(group.each(f"course_{name}"), group.each(f"times_{name}_s"), strict=True)
        shared = pd.DataFrame([pd.Series(*pair) for pair in each]).dropna(axis=1)
        style.band(axes, shared.columns.to_numpy(), shared.to_numpy(), colour, labels[name])
    if len(labels) > 1:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)
    zero = str(next(group.each("zero")))
    style.guides(axes, 0 if zero == "cue" else None, chance)
    axes.set(xlabel=f"Time from the {zero} (s)", ylabel="Share of trials", ylim=(-0.02, 1.02))


def _bins(values: pd.Series, most: int) -> pd.Series:
    """Bins of equal size, with 20 trials or more in each."""
    count = int(np.clip(len(values) // 20, 1, most))
    return (values.rank(method="first") - 1) * count // len(values)


def draw_reliability(axes: "Axes", table: pd.DataFrame, chance: float) -> None:
    """Accuracy against confidence."""
    bins = table.groupby(_bins(table["confidence"], 8))
    stated, share = bins["confidence"].mean(), bins["correct"].mean().to_numpy()
    low, high = wilson(share, bins.size().to_numpy())
    limits = (min(chance, low.min()) - 0.03, 1.03)
    axes.plot(limits, limits, color=style.GREY, linewidth=0.8)
    axes.errorbar(stated, share, (share - low, high - share), fmt="o", ms=4, color=style.BLUE)
    axes.set(xlabel="Confidence", ylabel="Accuracy", xlim=limits, ylim=limits)


def report_angles(
    section: Section, table: pd.DataFrame, angles: Mapping[str, Angle], caption: str
) -> None:
    """A table and a figure of the errors of those angles that were decoded."""
    found = {
        name: rows
        for name in angles
        if f"{name}_error_deg" in table and len(rows := table.dropna(subset=f"{name}_error_deg"))
    }
    section.table(
        "Angles, over all trials. An honest uncertainty equals the root-mean-square error.",
        ("", "Mean error (°)", "Guessing (°)", "RMS error (°)", "Stated uncertainty (°)"),
        [
            (
                angles[name].words,
                rows[f"{name}_error_deg"].abs().mean(),
                angles[name].guessing_deg or angles[name].period_deg / 4,
                *(_rms(rows[f"{name}_{kind}_deg"]) for kind in ("error", "sd")),
            )
            for name, rows in found.items()
        ],
    )
    if not found:
        return

    @section.figure("errors", caption, (9, 2.9 * len(found)))
    def _(figure: "Figure") -> None:
        grid = figure.subplots(len(found), 2, width_ratios=(2, 1), squeeze=False)
        for (left, right), (name, rows) in zip(grid, found.items(), strict=True):
            _draw_errors(left, right, name, angles[name], rows)


def _rms(values: pd.Series) -> float:
    return float(np.sqrt((values**2).mean()))


def _draw_errors(left: "Axes", right: "Axes", name: str, angle: Angle, rows: pd.DataFrame) -> None:
    (words, period_deg, count, _), errors_deg = angle, rows[f"{name}_error_deg"]
    width_deg = period_deg / count
    places = (np.rint(errors_deg / width_deg).astype(int) + count // 2) % count
    shares = np.bincount(places, minlength=count) / len(rows)
    centres_deg = (np.arange(count) - count // 2) * width_deg
    left.bar(centres_deg, shares, 0.85 * width_deg, color=style.BLUE)
    left.axhline(1 / count, color=style.GREY, linewidth=0.8)
    left.set(title=words, xlabel="Decoded − true (°)", ylabel="Share of trials")
    left.set_xticks(centres_deg[:: max(count // 6, 1)])
    bins = rows.groupby(_bins(rows[f"{name}_sd_deg"], 6))
    stated, real = (bins[f"{name}_{kind}_deg"].agg(_rms) for kind in ("sd", "error"))
    limits = (0, 1.1 * max(stated.max(), real.max(), 1))
    right.plot(limits, limits, color=style.GREY, linewidth=0.8)
    right.plot(stated, real, "o", ms=4, color=style.BLUE, clip_on=False)
    right.set(xlabel="Stated uncertainty (°)", ylabel="Error (°)", xlim=limits, ylim=limits)
