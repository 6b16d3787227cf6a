"""How soon after the cue attention acts: the paper's Figures 8 and 9."""

import numpy as np
from matplotlib.figure import Figure

from sidelong.analysis.methods import spectra
from sidelong.analysis.methods.statistics import t_test
from sidelong.analysis.pipeline.eeg.trial_eeg import subtract_baseline, within
from sidelong.analysis.pipeline.results import StepResult
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section, span_ms
from sidelong.analysis.tagging.latency import Modulation
from sidelong.analysis.tagging.participant import STATES, TaggingParticipant
from sidelong.analysis.tagging.steps import common, lead
from sidelong.analysis.tagging.steps.common import AXIS_LABELS, TIME_LABEL, TaggingGroup

_MEASURES = ("amplitude", "itpc", "averaged")
_WORDS = ("amplitude", "ITPC", "amplitude of averaged trials")
_PUBLISHED_FITS = (
    Modulation(800.8, 175.1, 1.12e-2, 0.313, 2.15 / 3.15),
    Modulation(549.3, 123.5, -1.95e-4, 0.087, 1.0),
)
_PUBLISHED_MU = ("μ = 800.8 ms, σ = 175.1 ms", "μ = 549.3 ms, σ = 123.5 ms", "μ = 633.7 ms")
_PUBLISHED_SLOPE_MS = (749.7, 618.6, 687.3)


def measure(participant: TaggingParticipant) -> StepResult:
    """Demodulate each flicker at its sites, and find when the attended curves rise fastest."""
    participant.require_cue()
    settings, curves = participant.settings.course, []
    for flicker in participant.flickers:
        sites, states = participant.sites(flicker.side), []
        for rows in flicker.rows:
            values = participant.demodulated(rows, sites, flicker.hz, flicker.side)
            states.append(spectra.over_trials(values, participant.subsets(rows)).mean(axis=1))
        curves.append(np.swapaxes(states, 0, 1))
    times_s, result = participant.times_s, StepResult()
    courses = subtract_baseline(np.mean(curves, axis=0, dtype=float), times_s, settings.baseline_s)
    for condition, attended in zip(_MEASURES, courses[:, 0], strict=True):
        latency = common.slope_latency_ms(times_s, attended, settings)
        result.measure("latency_slope_ms", condition, latency, "ms")
    result.keep(times_s=times_s, courses=courses)  # (_MEASURES, attended and ignored, times)
    lead.measure(participant, result)
    return result


def report(group: TaggingGroup, section: Section) -> None:
    """Fit equation 12 to the mean modulation, and compare the participants' steepest slopes."""
    settings, times_s = group.settings.course, group.common("times_s")
    times_ms, courses = times_s * 1000, group.stack("courses")
    effects, fitted = courses[:, :, 0] - courses[:, :, 1], within(times_s, settings.fit_s)
    alone = settings.fitted_curve == "attended"
    effects, effect = (courses[:, :, 0], "attended") if alone else (effects, "attended − ignored")
    section.text(
        f"The low-pass is {settings.fwhm_s * 1000:g} ms wide and looks as far ahead as back, so a "
        "curve begins to rise before its cause. No latency here has the 150 ms that the paper's "
        "Discussion subtracts for conduction. Where a fit overshoots and falls back, its μ comes "
        "later than its rise."
    )
    if len(group) == 1:
        section.caution(
            "Equation 12 is fitted to one participant here. The paper found single participants "
            "too noisy for it, and fitted the group's mean."
        )
    rows = zip(_MEASURES, _WORDS, effects.mean(axis=0), _PUBLISHED_MU, strict=True)
    fits = [
        common.report_fit(section, condition, words, times_ms[fitted], curve[fitted], published)
        for condition, words, curve, published in rows
    ]
    slopes = group.paired("latency_slope_ms", *_MEASURES)
    for words, column, value in zip(_WORDS, slopes.T, _PUBLISHED_SLOPE_MS, strict=True):
        section.compare(f"Steepest slope, {words}", f"{column.mean():.0f} ms", f"{value} ms")
    ours = t_test(slopes[:, 2] - slopes[:, 1]).text(" ms", 0)
    section.compare("ITPC's lead over averaged trials", ours, "69 ms, t(6) = 0.73, p > 0.1")
    section.methods(
        "Each flicker was demodulated with phase zero at the cue and a Gaussian low-pass of "
        f"{settings.fwhm_s * 1000:g} ms FWHM, and the mean of {span_ms(settings.baseline_s)} was "
        "subtracted. A cumulative Gaussian with a dissipating part (the paper's equation 12) was "
        f"fitted to the mean curve of {effect} over {span_ms(settings.fit_s)}. Each "
        f"participant's latency was the centre of the steepest {settings.slope_width_s * 1000:g} "
        f"ms of the attended curve within {span_ms(settings.slope_search_s)}."
    )
    if lead.response_rises(group):
        found = (f"{_WORDS[index]} {slopes[:, index].mean():.0f} ms" for index in (1, 0))
        section.main_result("Latency, by steepest slope", ", ".join(found))
    lead.report(group, section)

    @section.figure(
        "time-course",
        f"Change from the baseline, and {effect} with its fit and latency (the "
        "paper's Figure 8). The dotted curve is the published fit. Near the end the low-pass "
        "already sees the flicker stop.",
        (9, 4.6),
    )
    def _(figure: Figure) -> None:
        grid = figure.subplots(2, 2, sharex=True)
        for index, (left, right) in enumerate(grid):
            for state, colour in enumerate(common.STATE_COLOURS):
                style.band(left, times_ms, courses[:, index, state], colour, STATES[state])
            style.band(right, times_ms, effects[:, index], style.GREEN, effect)
            shown, theirs = times_ms[fitted], _PUBLISHED_FITS[index]
            right.plot(shown, theirs(shown), ":", color=style.INK, label="published")
            if fit := fits[index]:
                right.plot(shown, fit(shown), color=style.INK, linewidth=1, label="equation 12")
                right.axvline(fit.mu_ms, color=style.INK, linewidth=0.8, linestyle="--")
            left.set_ylabel(AXIS_LABELS[index])
            grid[1, index].set_xlabel(TIME_LABEL)
        averaged = effects[:, 2].mean(axis=0)
        grid[0, 1].plot(times_ms, averaged, color=style.GREY, linewidth=1, label="averaged trials")
        for axes in grid.flat:
            style.guides(axes, 0, 0)
        for axes in grid[0]:
            axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)

    @section.figure(
        "latency",
        "The attended curves, each scaled to its peak, and the time of their steepest slope (the "
        "paper's Figure 9). Dashed: ITPC if only the gain had changed. Grey bars span equation "
        "12's μ ± σ.",
    )
    def _(figure: Figure) -> None:
        left, right = figure.subplots(1, 2, width_ratios=(3, 2))
        colours, names = (style.PINK, style.GREEN, style.GOLD), ("amplitude", "ITPC", "averaged")
        lines = [(names[index], courses[:, index, 0], colours[index], "-") for index in range(2)]
        if group.has("gain_surrogates"):
            lines.append(
                ("ITPC, gain alone", group.stack("gain_surrogates")[:, 1], style.INK, "--")
            )
        for label, curves, colour, dashes in lines:
            curve = curves.mean(axis=0)[fitted]
            scaled = curve / (np.abs(curve).max() or 1)
            left.plot(times_ms[fitted], scaled, dashes, color=colour, label=label)
        style.guides(left, 0, 0)
        left.set(xlabel=TIME_LABEL, ylabel="Share of the peak")
        published = dict(zip(names, _PUBLISHED_SLOPE_MS, strict=True))
        style.dots(right, dict(zip(names, slopes.T, strict=True)), published, colours)
        for place, fit in enumerate(fits):
            if fit:
                right.errorbar(place + 0.36, fit.mu_ms, fit.sigma_ms, fmt="_", color=style.GREY)
        right.set_ylabel("Latency (ms)")
        left.legend()
        right.legend()


COURSES = Step("time-course", "Time course and latency", measure, report)
