"""Draw tuning functions and their parameters."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sidelong.analysis.gain.steps.parameters import GroupTuning
from sidelong.analysis.gain.tuning import channel_offsets_deg
from sidelong.analysis.methods.statistics import standard_error
from sidelong.analysis.report import style
from sidelong.session.arrays import Floats

COLOURS = {"stimulus": style.BLUE, "fixation": style.ORANGE, "unstated": style.INK}
TITLES = {"amplitude": "Amplitude", "width_deg": "Width (°)", "baseline": "Baseline"}
BESIDE: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
"""The arguments that put a legend beside its axes, where it covers no data."""
TIME_LABEL = "Time from the bullseye (ms)"


def draw_curve(
    axes: Axes, tuning: GroupTuning, index: tuple[int, int], colour: object, label: str
) -> None:
    """Draw one condition's channel responses ± standard error, and their fitted function."""
    rows, fine = tuning.ctfs[:, index[0], index[1]], np.linspace(-180, 180, 145)
    offsets, error = channel_offsets_deg(rows.shape[1]), standard_error(rows)
    axes.errorbar(offsets, rows.mean(axis=0), error, fmt="o", ms=3, color=colour, elinewidth=1)
    axes.plot(fine, tuning.fit(fine)[index], color=colour, linewidth=1.2, label=label)
    axes.set(xlabel="Channel offset (°)", xticks=[-180, -90, 0, 90, 180], xlim=(-195, 195))


def draw_parameter(axes: Axes, tuning: GroupTuning, name: str, joined: bool = True) -> None:
    """Draw a parameter ± its bootstrapped error, against contrast or serial position."""
    fitted, attends, levels = tuning.parameters[name], tuning.attends, tuning.levels
    for index, attend in enumerate(attends):
        axes.errorbar(
            levels if len(levels) > 1 else [index],
            fitted.value[index],
            None if fitted.error is None else fitted.error[index],
            fmt="o-" if joined else "o",
            color=COLOURS[attend],
            ms=4.5,
            linewidth=1.2,
            label=attend,
        )
    axes.margins(x=0.08 if len(levels) > 1 else 0.6, y=0.15)
    if len(levels) == 1:
        axes.set_xticks(range(len(attends)), attends)


def contrast_axis(axes: Axes, contrasts: Floats) -> None:
    """Make the x axis logarithmic, with a tick at each contrast."""
    axes.set_xscale("symlog", linthresh=max(contrasts[contrasts > 0].min(), 1) / 2)
    axes.set_xticks(contrasts, [f"{contrast:g}" for contrast in contrasts])
    axes.minorticks_off()
    axes.set_xlabel("Contrast (%)")


def draw_curves(axes: Axes, tuning: GroupTuning) -> None:
    """Draw each attention condition's tuning function at the last of the levels."""
    for index, attend in enumerate(tuning.attends):
        draw_curve(axes, tuning, (index, -1), COLOURS[attend], attend)
    axes.set_ylabel("Channel response")
    axes.legend(loc="upper left")


def tuning_figure(figure: Figure, tuning: GroupTuning) -> None:
    """Draw the tuning functions and their three parameters, in two rows for several contrasts."""
    attends, contrasts = tuning.attends, tuning.levels
    if len(contrasts) == 1:
        first, *panels = figure.subplots(1, 4, width_ratios=(2, 1, 1, 1))
        draw_curves(first, tuning)
    else:
        top, bottom = figure.subfigures(2, 1, squeeze=False).flat
        row = top.subplots(1, len(attends), sharey=True, squeeze=False)[0]
        panels = bottom.subplots(1, 3)
        shades = colormaps[style.SEQUENTIAL](np.linspace(0.85, 0, len(contrasts)))
        for index, level in np.ndindex(len(attends), len(contrasts)):
            draw_curve(row[index], tuning, (index, level), shades[level], f"{contrasts[level]:g}%")
            row[index].set_title(f"Attend {attends[index]}")
        row[0].set_ylabel("Channel response")
        row[-1].legend(title="Contrast", **BESIDE)
    for axes, (name, title) in zip(panels, TITLES.items(), strict=True):
        draw_parameter(axes, tuning, name)
        axes.set_title(title)
        if len(contrasts) > 1:
            contrast_axis(axes, contrasts)
    if len(contrasts) > 1:
        panels[-1].legend(**BESIDE)


def serial_figure(figure: Figure, tuning: GroupTuning) -> None:
    """Draw the tuning functions at each serial position, and below them their three parameters."""
    attends, serials = tuning.attends, tuning.levels
    top, bottom = figure.subfigures(2, 1, squeeze=False).flat
    row = top.subplots(1, len(serials), sharey=True)
    for index, level in np.ndindex(len(attends), len(serials)):
        colour = COLOURS[attends[index]]
        draw_curve(row[level], tuning, (index, level), colour, attends[index])
        row[level].set_title(f"Bullseye {serials[level]:g}")
    row[0].set_ylabel("Channel response")
    panels = bottom.subplots(1, 3)
    for axes, (name, title) in zip(panels, TITLES.items(), strict=True):
        draw_parameter(axes, tuning, name)
        axes.set(title=title, xticks=serials, xlabel="Bullseye")
    panels[-1].legend(**BESIDE)


def amplitude_course(axes: Axes, tuning: GroupTuning, window_s: tuple[float, float]) -> None:
    """Draw the tuning's amplitude over time ± its bootstrapped error, with a window shaded."""
    times_ms, error = tuning.levels * 1000, tuning.parameters["amplitude"].error
    for index, values in enumerate(tuning.fit.amplitude):
        attend = tuning.attends[index]
        axes.plot(times_ms, values, color=COLOURS[attend], label=attend)
        if error is not None:
            edges = values - error[index], values + error[index]
            axes.fill_between(times_ms, *edges, color=COLOURS[attend], alpha=0.18, lw=0)
    axes.axvspan(*np.multiply(window_s, 1000), color=style.FAINT, zorder=-1)
    style.guides(axes, 0, 0)
    axes.set(xlabel=TIME_LABEL, ylabel="Amplitude")
    axes.legend(loc="upper left")


def position_colours(positions_deg: Floats) -> list[str]:
    """A colour for each position; the paper's eight all differ."""
    palette = (*style.COLOURS, style.INK, style.GREY)
    return [palette[index % len(palette)] for index in range(len(positions_deg))]


def position_legend(figure: Figure, axes: Axes) -> None:
    """Put the legend of the bullseye's positions beside the whole figure."""
    figure.legend(*axes.get_legend_handles_labels(), title="Bullseye", loc="outside right center")
