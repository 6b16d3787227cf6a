"""The figure of eye position and of microsaccades' directions, by target."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sidelong.analysis.general.eyes.sources import GAZE_AXES
from sidelong.analysis.pipeline.results import Group
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section
from sidelong.session.arrays import Floats

_MOST_IN_LEGEND, _MOST_HISTOGRAMS = 12, 3
_LEAST_REACH_DEG = 0.1
_TITLES = {"eog": "EOG", "frontal": "Frontal channels"}


def add_figure(group: Group[Any], section: Section) -> None:
    """Add a panel for each source that any participant has, and one for microsaccades."""
    names, kinds = list(group.texts("groups")), list(group.texts("kinds"))
    polar = any(counts.any() for counts in group.each("microsaccade_counts"))
    drawn = "share in each direction" if len(names) <= _MOST_HISTOGRAMS else "mean unit vector"
    caption = (
        "Eye position late in the trial by target, from its mean over all trials, with standard "
        f"errors over {'participants' if len(group) > 1 else 'trials'}."
    )
    caption += f" For microsaccades, each target has its {drawn}." if polar else ""
    panels = len(kinds) + polar

    @section.figure("eyes", caption, (max(3.0 * panels, min(9, 3 + 0.3 * len(names))), 2.8))
    def _(figure: Figure) -> None:
        count = len(names)
        many = colormaps["turbo"](np.linspace(0.05, 0.95, count))
        colours = list(style.COLOURS[:count] if count <= len(style.COLOURS) else many)
        for place, kind in enumerate(kinds, 1):
            axes = figure.add_subplot(1, panels, place)
            if kind == "gaze":
                _draw_gaze(axes, *_means(group, kind, names, GAZE_AXES), names, colours)
            else:
                _draw_voltage(axes, group, kind, names, colours)
        if polar:
            _draw_directions(
                figure.add_subplot(1, panels, panels, polar=True), group, names, colours
            )
        if "gaze" in kinds and count <= _MOST_IN_LEGEND:
            figure.legend(loc="outside right center", handletextpad=0)


def _by_target(group: Group[Any], array: str, columns: str = "") -> Any:
    """The participants' rows of an array with one for each target, grouped by the target's name."""
    having = (one.arrays for one in group.results.values() if array in one.arrays)
    tables = (pd.DataFrame(one[array], one["groups"], one.get(columns)) for one in having)
    return pd.concat(tables).groupby(level=0)


def _means(
    group: Group[Any], kind: str, names: Sequence[str], channels: Sequence[str]
) -> tuple[Floats, Floats]:
    """Each target's mean and its standard error, as (targets, channels)."""
    means, own = (
        _by_target(group, f"{kind}_{of}", f"{kind}_channels") for of in ("means", "errors")
    )
    tables = means.mean(), means.sem().fillna(own.mean()).fillna(0)
    mean, error = (table.reindex(index=names, columns=channels).to_numpy() for table in tables)
    return mean, error


def _draw_gaze(
    axes: Axes, means: Floats, errors: Floats, names: Sequence[str], colours: Sequence[Any]
) -> None:
    for (x, y), (x_error, y_error), name, colour in zip(means, errors, names, colours, strict=True):
        axes.errorbar(x, y, y_error, x_error, "none", color=colour, lw=1)
        axes.plot(x, y, "o", color=colour, ms=5, label=name)
    reach = max(_LEAST_REACH_DEG, 1.25 * np.nan_to_num(np.abs(means) + errors).max())
    style.guides(axes, 0, 0)
    axes.set(title="Gaze", xlabel="Rightwards (°)", ylabel="Upwards (°)", aspect="equal")
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))


def _draw_voltage(
    axes: Axes, group: Group[Any], kind: str, names: Sequence[str], colours: Sequence[Any]
) -> None:
    """Draw the channel that shows the largest bias in most participants."""
    channel, _ = max(group.texts(f"{kind}_channel").items(), key=lambda pair: len(pair[1]))
    for place, (mean, error) in enumerate(zip(*_means(group, kind, names, [channel]), strict=True)):
        axes.errorbar(place, mean[0], error[0], fmt="o", color=colours[place], ms=5, lw=1)
    style.guides(axes, y=0)
    style.names(axes.xaxis, names)
    axes.set(title=_TITLES[kind], ylabel=f"{channel} (µV)", xlim=(-0.6, len(names) - 0.4))


def _draw_directions(
    axes: Axes, group: Group[Any], names: Sequence[str], colours: Sequence[Any]
) -> None:
    counts = _by_target(group, "microsaccade_counts").sum().reindex(names).fillna(0).to_numpy()
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    angles = np.linspace(0, 2 * np.pi, counts.shape[1] + 1)
    if len(names) <= _MOST_HISTOGRAMS:
        lines = [(angles, np.append(own, own[0])) for own in shares]
    else:
        means = shares @ np.exp(1j * angles[:-1])
        lines = [(np.full(2, np.angle(mean)), np.array([0, abs(mean)])) for mean in means]
    for line, colour in zip(lines, colours, strict=True):
        axes.plot(*line, color=colour)
    ring = max(0.1, *(round(float(radii.max()), 2) for _, radii in lines))
    axes.set_xticks(np.arange(4) * np.pi / 2, ["right", "up", "left", "down"])
    axes.set_yticks([ring], [f"{ring:g}"], color=style.GREY)
    axes.set(title=f"{counts.sum():,.0f} microsaccades", ylim=(0, 1.1 * ring))
    axes.spines["polar"].set_visible(False)
