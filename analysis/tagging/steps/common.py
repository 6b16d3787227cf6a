"""The labels, colours and latency estimates that the steps of `tagging` share."""

from collections.abc import Iterable

import numpy as np
from scipy.interpolate import CubicSpline

from sidelong.analysis.pipeline.results import Group
from sidelong.analysis.report import style
from sidelong.analysis.report.section import COMPARISON, Section
from sidelong.analysis.tagging.latency import Modulation, fit_modulation, steepest_slope_ms
from sidelong.analysis.tagging.settings import TaggingSettings, TimeCourseSettings
from sidelong.session.arrays import Floats

TaggingGroup = Group[TaggingSettings]

MEASURES = ("amplitude", "ITPC")
AXIS_LABELS = ("Amplitude (µV)", "ITPC")
STATE_COLOURS = (style.ORANGE, style.BLUE)
TIME_LABEL = "Time from the cue (ms)"

_POOR_FIT = 0.5


def results_table(
    section: Section, rows: Iterable[tuple[str, str, str]], cued: bool, folded_as: str = ""
) -> None:
    """Add rows of what, ours and published. A study without the paper's cue is not compared."""
    header = COMPARISON if cued else COMPARISON[:2]
    cells = [(what, ours, theirs or "not reported")[: len(header)] for what, ours, theirs in rows]
    section.table(folded_as, header, cells, folded=bool(folded_as))


def at_each_ms(times_s: Floats, curve: Floats) -> tuple[Floats, Floats]:
    """Interpolate a smooth curve to every millisecond, as in the paper: its times and values."""
    times_ms = np.arange(np.ceil(times_s[0] * 1000), np.floor(times_s[-1] * 1000) + 1)
    return times_ms, CubicSpline(times_s * 1000, curve)(times_ms)


def slope_latency_ms(times_s: Floats, curve: Floats, settings: TimeCourseSettings) -> float:
    """The time at which a curve rises fastest."""
    first, last = settings.slope_search_s
    search_ms, width_ms = (first * 1000, last * 1000), settings.slope_width_s * 1000
    return steepest_slope_ms(*at_each_ms(times_s, curve), search_ms, width_ms)


def is_sound(fit: Modulation, times_ms: Floats) -> bool:
    """Whether a fit explains most of its curve, with a latency that is not at a bound."""
    return bool(fit.r_squared >= _POOR_FIT and 1 < fit.mu_ms < times_ms[-1] - 1)


def report_fit(
    section: Section, condition: str, what: str, times_ms: Floats, curve: Floats, published: str
) -> Modulation | None:
    """Fit equation 12 and report its μ, unless the curve does not rise."""
    fit, row = fit_modulation(times_ms, curve), f"Equation 12, {what}"
    if not fit.amplitude or fit.r_squared <= 0:
        section.compare(row, "no latency: the curve does not rise", published)
        return None
    text = f"μ = {fit.mu_ms:.0f} ms, σ = {fit.sigma_ms:.0f} ms, R² = {fit.r_squared:.2f}"
    if not is_sound(fit, times_ms):
        text += " (a poor fit: do not rely on this latency)"
    section.compare(row, text, published)
    section.measure("latency_mu_ms", condition, fit.mu_ms, "ms")
    section.measure("latency_sigma_ms", condition, fit.sigma_ms, "ms")
    section.measure("latency_r_squared", condition, fit.r_squared)
    section.measure("fit_alpha_per_ms", condition, fit.alpha_per_ms, "1/ms")
    section.measure("fit_amplitude", condition, fit.amplitude)
    section.measure("fit_fading_share", condition, fit.transient)
    return fit
