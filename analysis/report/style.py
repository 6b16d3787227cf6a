"""One look for every figure, in Okabe and Ito's colours, which colour-blind readers tell apart."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import SubFigure

from sidelong.analysis.methods.statistics import standard_error
from sidelong.session.arrays import Floats

BLUE, ORANGE, GREEN, PINK, SKY, GOLD = COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00",
)  # fmt: skip
INK, GREY, FAINT = "#1d2733", "#77828e", "#e9edf1"
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"

RC: dict[Any, Any] = {
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.xmargin": 0.0,
    "axes.formatter.limits": (-5, 6),
    "axes.formatter.useoffset": False,
    "figure.constrained_layout.use": True,
    "font.size": 9,
    "image.cmap": SEQUENTIAL,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "savefig.dpi": 150,
    "svg.hashsalt": "sidelong",
    "text.color": INK,
    "text.hinting": "none",  # as in SVG, so that the layout measures what is drawn
    "text.parse_math": False,  # a participant may be called $1
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
}


def band(axes: Axes, x: Floats, rows: Floats, colour: str, label: str = "", **line: Any) -> None:
    """Plot the mean of (participants, x), with its standard error shaded if there are several."""
    rows = np.atleast_2d(rows)
    mean = rows.mean(axis=0)
    axes.plot(x, mean, color=colour, label=label, **line)
    if (error := standard_error(rows)) is not None:
        axes.fill_between(x, mean - error, mean + error, color=colour, alpha=0.18, linewidth=0)


def dots(
    axes: Axes,
    values: Mapping[str, Floats],
    published: Mapping[str, float] | None = None,
    colours: Sequence[str] = COLOURS,
) -> None:
    """Plot each condition's participants, their mean ± standard error, and the paper's value."""
    for place, (name, column) in enumerate(values.items()):
        colour = colours[place % len(colours)]
        if len(column) > 1:
            spread = np.linspace(-0.26, -0.1, len(column))
            axes.plot(place + spread, column, "o", color=colour, alpha=0.45, ms=3.5, mew=0)
        if len(column):
            axes.errorbar(place, column.mean(), standard_error(column), fmt="o", color=colour, ms=7)
        if published and name in published:
            label = "" if axes.get_legend_handles_labels()[1] else "published"
            axes.plot(place + 0.2, published[name], "D", color=INK, mfc="none", ms=6, label=label)
    axes.set_xticks(range(len(values)), list(values))
    axes.set_xlim(-0.6, len(values) - 0.4)
    axes.margins(y=0.12)


def names(axis: Axis, labels: Sequence[str]) -> None:
    """Label the ticks 0, 1, 2 and so on. Many labels are smaller and upright; at most 64 show."""
    step = -(-len(labels) // 64)
    crowded = axis is axis.axes.xaxis and len(labels) * (max(map(len, labels)) + 1) > 44
    size = float(np.interp(len(labels), (12, 64), (9, 6)))
    axis.set_ticks(range(0, len(labels), step), labels[::step], size=size, rotation=90 * crowded)


def heat(axes: Axes, x: Floats, y: Floats, values: Floats, unit: str) -> None:
    """Draw `values`, (y, x), as an image on evenly spaced axes, with a colour bar."""
    extent = (x[0], x[-1], y[0], y[-1])
    image = axes.imshow(values, aspect="auto", origin="lower", extent=extent)
    axes.figure.colorbar(image, ax=axes, label=unit, pad=0.02).outline.set_visible(False)


def guides(axes: Axes, x: float | None = None, y: float | None = None) -> None:
    """Draw a thin vertical line, as at an event, and a horizontal one, as at chance."""
    if x is not None:
        axes.axvline(x, color=GREY, linewidth=0.8, zorder=0)
    if y is not None:
        axes.axhline(y, color=GREY, linewidth=0.8, zorder=0)


def marks(axes: Axes, places: Iterable[float]) -> None:
    """Draw broad, pale vertical lines behind a curve, as at a spectrum's tags."""
    for x in places:
        axes.axvline(x, color=GOLD, alpha=0.35, linewidth=2.5, zorder=0)


def spans(axes: Axes, ranges: Sequence[tuple[float, float]], colour: str, row: int = 0) -> None:
    """Draw bars along the bottom of the axes that mark significant stretches."""
    for start, stop in ranges:
        axes.axvspan(start, stop, 0.015 + 0.035 * row, 0.035 + 0.035 * row, color=colour, lw=0)


@cache
def _montage() -> Any:
    """The standard places, each moved by 0.01 mm: MNE cannot map channels that lie on a circle."""
    import mne

    places = mne.channels.make_standard_montage("spherical_1005").get_positions()
    rng = np.random.default_rng(0)
    places["ch_pos"] = {name: at + rng.normal(0, 1e-5, 3) for name, at in places["ch_pos"].items()}
    return mne.channels.make_dig_montage(**places)


def topography(
    axes: Axes,
    values: Mapping[str, float],
    unit: str,
    limits: tuple[float, float] | None = None,
    marked: Sequence[str] = (),
) -> None:
    """Draw a scalp map with a colour bar, or a bar chart if too few channels have a known place."""
    values = {name: value for name, value in values.items() if np.isfinite(value)}
    if not (placed := _placed(values)):
        axes.bar(list(values), list(values.values()), color=BLUE)
        axes.set_ylabel(unit)
        axes.tick_params(axis="x", labelrotation=90)
        return
    top = max(abs(values[name]) for name in placed) or 1.0
    limits = limits or (-top if min(values[name] for name in placed) < 0 else 0.0, top)
    image = _scalp_map(axes, {name: values[name] for name in placed}, limits, marked)
    axes.figure.colorbar(image, ax=axes, label=unit, shrink=0.75).outline.set_visible(False)


def topographies(
    figure: SubFigure, maps: Mapping[str, pd.Series], unit: str, floor: float | None = None
) -> None:
    """Draw titled scalp maps on one scale: from `floor` upwards, or else around zero.

    If too few channels have a known place, the values are drawn channel by channel.
    """
    table = pd.DataFrame(maps).replace([np.inf, -np.inf], np.nan).dropna()
    if not (placed := _placed(table.index)):
        axes = figure.subplots()
        axes.plot(table.to_numpy(), "o-", linewidth=0.6, ms=4, label=list(table))
        names(axes.xaxis, list(table.index))
        guides(axes, y=floor or 0)
        axes.set(ylabel=unit, xlim=(-0.5, len(table) - 0.5))
        axes.legend(fontsize=7, ncols=1 + len(maps) // 5)
        return
    table = table.loc[placed]
    top = float(table.abs().max().max()) or 1.0
    limits = (-top, top) if floor is None else (floor, max(top, 1.5 * floor))
    rows = round(len(maps) ** 0.5 - 0.25)
    grid = figure.subplots(rows, -(-len(maps) // rows), squeeze=False).ravel()
    for axes, title in zip_longest(grid, maps):
        axes.set_axis_off()
        if title is not None:
            image = _scalp_map(axes, table[title].to_dict(), limits)
            axes.set_title(title, loc="center", size=9, weight="normal")
    bar = figure.colorbar(image, ax=grid, label=unit, location="bottom", shrink=0.6, aspect=25)
    bar.outline.set_visible(False)


def _placed(labels: Iterable[str]) -> list[str]:
    """The channels with a known place, if they are enough for a map."""
    known = [label for label in labels if label in _montage().ch_names]
    return known if len(known) >= 6 else []


def _scalp_map(
    axes: Axes, values: Mapping[Any, float], limits: tuple[float, float], marked: Sequence[str] = ()
) -> Any:
    import mne

    image, _ = mne.viz.plot_topomap(
        np.array(list(values.values())),
        mne.create_info(list(values), 1.0, "eeg").set_montage(_montage()),
        axes=axes,
        show=False,
        contours=0,
        cmap=DIVERGING if limits[0] < 0 else SEQUENTIAL,
        vlim=limits,
        extrapolate="head" if len(values) >= 19 else "local",
        mask=np.isin(list(values), marked),
        mask_params={"markersize": 3.5, "markeredgewidth": 0.5},
    )
    return image
