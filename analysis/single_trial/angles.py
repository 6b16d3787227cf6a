"""Errors of decoded angles, set against the ignored stimuli's angles wherever they have any.

An ignored stimulus is on the screen too, and can be read as well as the attended one. An error
below that of guessing therefore says nothing about attention.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sidelong.analysis.methods.statistics import TTest, held_out_test, p_text, t_test
from sidelong.analysis.pipeline.results import Group
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section
from sidelong.analysis.single_trial.calibration import equal_bins
from sidelong.analysis.single_trial.clusters import LEVEL
from sidelong.session.angles import wrap
from sidelong.session.arrays import Floats
from sidelong.session.design import Span


class AngleLabel(NamedTuple):
    """How the report names and draws a decoded angle."""

    title: str
    period_deg: float
    bins: int = 12
    """The number of bins in the histogram of its errors."""
    guessing_deg: float | None = None
    """The mean error of guesses, if the true angles are not evenly spread."""


def ignored_angles_deg(spans: Sequence[Span], feature: str) -> Floats:
    """The feature of all stimuli but the target, as (spans, stimuli). NaN fills short rows."""
    rows = [
        [deg for name, deg in span.angles_deg.get(feature, {}).items() if name != span.target]
        for span in spans
    ]
    return np.asarray(pd.DataFrame(rows, range(len(rows)), dtype=float))


def error_deg(decoded_deg: Floats, angles_deg: Floats, period_deg: float) -> Floats:
    """Each trial's absolute error about (trials,), or its mean one about (trials, stimuli)."""
    return _mean_of_known(np.abs(wrap(angles_deg.T - decoded_deg, period_deg)).T)


def shuffled_error_deg(decoded_deg: Floats, angles_deg: Floats, period_deg: float) -> Floats:
    """The `error_deg` to expect in each trial if the answers were shuffled."""
    grid_deg, known_deg = np.linspace(0, period_deg, 721), decoded_deg[np.isfinite(decoded_deg)]
    expected_deg = np.abs(wrap(grid_deg[:, None] - known_deg, period_deg)).mean(axis=1)
    return _mean_of_known(np.interp(angles_deg % period_deg, grid_deg, expected_deg))


def _mean_of_known(values: Floats) -> Floats:
    return np.asarray(pd.DataFrame(values).mean(axis=1), float)


def advantage_deg(
    decoded_deg: Floats, attended_deg: Floats, ignored_deg: Floats, period_deg: float
) -> Floats:
    """How much nearer each answer is to the attended angle than to the ignored ones.

    What shuffled answers would gain is taken off, since a decoder learns which angles are attended
    most often. A trial without both kinds of angle gives NaN. `held_out_test` tests the result.
    """
    both = np.isfinite(attended_deg) & np.isfinite(ignored_deg).any(axis=1)
    if not np.isfinite(decoded_deg := np.where(both, decoded_deg, np.nan)).any():
        return decoded_deg
    attended, ignored = (
        error_deg(decoded_deg, deg, period_deg) - shuffled_error_deg(decoded_deg, deg, period_deg)
        for deg in (attended_deg, ignored_deg)
    )
    return np.asarray(ignored - attended)


def report_angles(
    group: Group[Any], section: Section, table: pd.DataFrame, angles: Mapping[str, AngleLabel]
) -> None:
    """Add a table and a figure of the errors of those angles that were decoded."""
    found, summary = {}, []
    for name, angle in angles.items():
        if (error := f"{name}_error_deg") in table and len(rows := table.dropna(subset=error)):
            found[name], guessing_deg = rows, angle.guessing_deg or angle.period_deg / 4
            rms_deg = _rms(rows[error]), _rms(rows[f"{name}_sd_deg"])
            if group.has(f"ignored_errors_{name}"):
                _compare_with_ignored(section, rows, name, angle.title)
            else:
                summary.append((angle.title, rows[error].abs().mean(), guessing_deg, *rms_deg))
    caption = "Angles, over all trials. A calibrated uncertainty equals the root-mean-square error."
    header = ("", "Mean error (°)", "Guessing (°)", "RMS error (°)", "Stated uncertainty (°)")
    section.table(caption, header, summary)
    if not found:
        return
    caption = "Each trial's error"
    caption += "; the grey line is an even spread." if summary else "."
    caption += (
        " Beside it, the error against the uncertainty that the decoder stated, both as root mean "
        "squares in bins of equal size."
    )

    @section.figure("errors", caption, (9, 2.9 * len(found)))
    def _(figure: Figure) -> None:
        grid = figure.subplots(len(found), 2, width_ratios=(2, 1), squeeze=False)
        for (left, right), (name, rows) in zip(grid, found.items(), strict=True):
            ignored_deg = np.concatenate([[], *group.each(f"ignored_errors_{name}")])
            _draw_errors(left, angles[name], rows[f"{name}_error_deg"].to_numpy(), ignored_deg)
            _draw_uncertainty(right, name, rows)


def _compare_with_ignored(section: Section, rows: pd.DataFrame, name: str, title: str) -> None:
    rows = rows.dropna(subset=f"{name}_advantage_deg")
    errors = rows[[f"{name}_error_deg", f"{name}_ignored_error_deg"]].abs()
    attended, ignored = errors.groupby(rows["participant"]).mean().to_numpy().T
    each = rows.groupby("participant")[f"{name}_advantage_deg"]
    test = held_out_test([own.to_numpy() for _, own in each])
    means = [t_test(values).summary("°", 1) for values in (attended, ignored)]
    section.table(
        "An ignored stimulus can be read too, so the test is against it. The advantage is the "
        "difference of the errors, less that of shuffled answers. Its test is one-sided, across "
        f"{'participants' if len(attended) > 1 else 'trials'}.",
        ("", "Error about the attended", "Error about the ignored", "Advantage"),
        [(title, *means, test.text("°", 1))],
    )
    text = error_text(t_test(attended), t_test(ignored), "ignored", test)
    section.main_result(f"{title}: mean error", text)
    if test.p is None or test.p >= LEVEL:
        section.text(
            f"{title}: the answers are not reliably nearer to the attended stimulus than to an "
            "ignored one, so however small their error, it does not show attention."
        )


def error_text(error: TTest, other: TTest, baseline: str, advantage: TTest) -> str:
    """An error beside its baseline, such as `31.2° against 44.0° (ignored), p = 0.002`."""
    text = f"{error.mean:.1f}° against {other.mean:.1f}° ({baseline})"
    return text if advantage.p is None else f"{text}, {p_text(advantage.p)}"


def _rms(values: pd.Series) -> float:
    return float(np.sqrt((values**2).mean()))


def _draw_errors(axes: Axes, angle: AngleLabel, errors_deg: Floats, ignored_deg: Floats) -> None:
    title, period_deg, count, _ = angle
    width_deg = period_deg / count
    centres_deg = (np.arange(count) - count // 2) * width_deg

    def shares(values_deg: Floats) -> Floats:
        places = (np.rint(values_deg / width_deg).astype(int) + count // 2) % count
        return np.bincount(places, minlength=count) / len(places)

    axes.bar(centres_deg, shares(errors_deg), 0.85 * width_deg, color=style.BLUE, label="attended")
    if len(ignored_deg):
        axes.plot(centres_deg, shares(ignored_deg), "o-", ms=4, color=style.ORANGE, label="ignored")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    else:
        axes.axhline(1 / count, color=style.GREY, linewidth=0.8)
    axes.set(title=title, xlabel="Decoded − true (°)", ylabel="Share of trials")
    axes.set_xticks(centres_deg[:: max(count // 6, 1)])


def _draw_uncertainty(axes: Axes, name: str, rows: pd.DataFrame) -> None:
    bins = rows.groupby(equal_bins(rows[f"{name}_sd_deg"], 6))
    stated, real = (bins[f"{name}_{kind}_deg"].agg(_rms) for kind in ("sd", "error"))
    limits = (0, 1.1 * max(stated.max(), real.max(), 1))
    axes.plot(limits, limits, color=style.GREY, linewidth=0.8)
    axes.plot(stated, real, "o", ms=4, color=style.BLUE, clip_on=False)
    axes.set(xlabel="Stated uncertainty (°)", ylabel="Error (°)", xlim=limits, ylim=limits)
