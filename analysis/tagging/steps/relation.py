"""The relation between amplitude and coherence: the paper's Figures 11 and 12."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import linregress

from sidelong.analysis.methods.statistics import p_text, t_test
from sidelong.analysis.pipeline.results import StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section
from sidelong.analysis.tagging.participant import STATES, TaggingParticipant
from sidelong.analysis.tagging.steps.common import (
    AXIS_LABELS,
    STATE_COLOURS,
    TaggingGroup,
    results_table,
)
from sidelong.session.arrays import Floats

_PUBLISHED_R = {21.0: "r = 0.57, p < 0.05", 28.0: "r = 0.65, p < 0.05"}
_MOST_PARTICIPANTS, _COLUMNS = 11, 4


def _varies(points: Floats) -> bool:
    """Whether there are enough distinct points, (amplitude and ITPC, points), to fit a line."""
    return points.shape[1] > 2 and bool((np.ptp(points, axis=1) > 1e-6).all())


def measure(participant: TaggingParticipant) -> StepResult:
    """Take a point for each flicker, site and state, and fit a line to each state's points."""
    flickers, result = participant.flickers, StepResult()
    if len(flickers[0].rows) < 2:
        raise Unavailable("Every trial has the same frequency, so none is ever ignored.")
    parts = [
        participant.amplitude_and_itpc(one, participant.sites(one.side), np.array([one.hz]))[..., 0]
        for one in flickers
    ]
    points = np.concatenate(parts, axis=-1)  # (amplitude and ITPC, states, points)
    for state, cloud in zip(STATES, points.swapaxes(0, 1), strict=True):
        slope = linregress(cloud[1], cloud[0]).slope if _varies(cloud) else np.nan
        result.measure("amplitude_itpc_slope", state, slope, "µV")
    hz = np.repeat([one.hz for one in flickers], [part.shape[-1] for part in parts])
    result.keep(points=points, hz=hz, cued=participant.cued)
    return result


def report(group: TaggingGroup, section: Section) -> None:
    """Correlate the points of everyone together, and compare the slopes within participants."""
    points, hz = (np.concatenate(list(group.each(name)), axis=-1) for name in ("points", "hz"))
    clouds = {one: points[..., hz == one].reshape(2, -1) for one in np.unique(hz).tolist()}
    modulation = points[:, 0] - points[:, 1]
    rows = [(f"{one:g} Hz", cloud, _PUBLISHED_R.get(one, "")) for one, cloud in clouds.items()]
    table = []
    for name, cloud, published in [*rows, ("modulation", modulation, "r = 0.43, p < 0.05")]:
        ours = "too few distinct points"
        if _varies(cloud):
            line = linregress(*cloud)
            ours = f"r = {line.rvalue:.2f}, {p_text(line.pvalue)}".replace("-", "−")
            section.measure("amplitude_itpc_r", name, line.rvalue)
        words = name.replace("modulation", "attended minus ignored")
        table.append((f"Correlation, {words}", ours, published))
    slopes = group.paired("amplitude_itpc_slope", *STATES)
    ours = t_test(slopes[:, 0] - slopes[:, 1], alternative="greater").text(" µV", 2)
    table.append(("Slope, attended minus ignored (one-tailed)", ours, "t(6) = 1.93, p = 0.051"))
    results_table(section, table, bool(group.stack("cued").all()))
    section.text(
        "As in the paper, the correlations count each site and condition of each participant as a "
        "point. Those are not independent, so their p values are too small."
    )
    section.methods(
        "Amplitude was correlated with ITPC over sites, conditions and participants, and regressed "
        "on it within each participant for attended and for ignored flickers."
    )

    caption = (
        "Amplitude against coherence (the paper's Figure 11), and the slope of that line within "
        "each participant (12D)."
    )

    @section.figure("correlation", caption, (9, 2.7))
    def _(figure: Figure) -> None:
        panels = figure.subplots(1, 3 if len(slopes) else 2)
        for index, (name, cloud, _) in enumerate(rows):
            _scatter(panels[0], cloud, style.COLOURS[(index + 2) % len(style.COLOURS)], name)
        if len(rows) <= len(style.COLOURS):
            panels[0].legend()
        _scatter(panels[1], modulation, style.INK, "")
        for axes, title in zip(panels, ("By frequency", "Attended − ignored"), strict=False):
            axes.set(title=title, xlabel=AXIS_LABELS[1], ylabel=AXIS_LABELS[0], xmargin=0.05)
        if len(slopes):
            style.dots(panels[2], dict(zip(STATES, slopes.T, strict=True)), colours=STATE_COLOURS)
            panels[2].set(title="Participants' slopes", ylabel="µV per unit of ITPC")

    _plot_participants(group, section)


def _plot_participants(group: TaggingGroup, section: Section) -> None:
    names = list(group.results)[:_MOST_PARTICIPANTS]
    rows = -(-(len(names) + 1) // _COLUMNS)  # the last panel holds the legend
    whose = "each participant" if len(names) == len(group) else f"the first {len(names)}"
    caption = f"The same points and their regression lines in {whose} (the paper's Figure 12C)."

    @section.figure("regressions", caption, (9, 1.5 * rows + 0.4))
    def _(figure: Figure) -> None:
        for place, name in enumerate(names, 1):
            axes, points = (
                figure.add_subplot(rows, _COLUMNS, place),
                group.results[name].arrays["points"],
            )
            for state, colour in enumerate(STATE_COLOURS):
                _scatter(axes, points[:, state], colour, STATES[state])
            axes.set(title=name, xmargin=0.05)
        key = figure.add_subplot(rows, _COLUMNS, len(names) + 1)
        key.legend(*axes.get_legend_handles_labels(), loc="center")
        key.set_axis_off()
        figure.supxlabel(AXIS_LABELS[1], size="medium")
        figure.supylabel(AXIS_LABELS[0], size="medium")


def _scatter(axes: Axes, cloud: Floats, colour: str, label: str) -> None:
    amplitude, itpc = cloud
    axes.plot(itpc, amplitude, "o", color=colour, ms=3.5, mew=0, alpha=0.6, label=label)
    if _varies(cloud):
        line, ends = linregress(itpc, amplitude), np.array([itpc.min(), itpc.max()])
        axes.plot(ends, line.intercept + line.slope * ends, color=colour, linewidth=1)


RELATION = Step("correlation", "Amplitude against coherence", measure, report)
