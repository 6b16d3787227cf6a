"""Rejection rates, response times and d′ over time: the paper's Figure 4."""

import json
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sidelong.analysis.methods.statistics import t_test
from sidelong.analysis.pipeline.results import StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section, span_ms
from sidelong.analysis.tagging.behaviour import (
    TrialEvents,
    detection,
    fit_response_times,
    response_histogram,
)
from sidelong.analysis.tagging.latency import Modulation
from sidelong.analysis.tagging.participant import EYES, TaggingParticipant
from sidelong.analysis.tagging.settings import ResponseScoringSettings
from sidelong.analysis.tagging.steps.common import TaggingGroup, is_sound, report_fit, results_table
from sidelong.analysis.tagging.trials import missed_cue
from sidelong.session.arrays import Array, Floats

_KINDS = ("target", "distractor", "press")
_PUBLISHED_DPRIME = Modulation(386.3, 139.3, 2.11e-4, 1.85, 1.0)


def measure_rejections(participant: TaggingParticipant) -> StepResult:
    """The shares of trials with an eye movement, with the cue seen, and kept."""
    epochs, table, result = participant.clean, participant.completed, StepResult()
    attempts = len(table) + participant.aborted_by_gaze
    moved = participant.aborted_by_gaze + sum(reason == EYES for reason in epochs.lost.values())
    result.keep(cued=participant.cued)
    result.measure("valid_rate", "all", len(epochs) / attempts)
    gaze = participant.gaze(participant.trials, (0, 1)) if participant.has_gaze else np.nan
    if epochs.eog or np.isfinite(gaze).any():
        result.measure("eye_movement_rate", "all", moved / attempts)
    else:
        result.notes.append("There is neither EOG nor gaze, so eye movements went unchecked.")
    if {"cue_correct", "cue_report"} & set(table):
        result.measure("cue_detection_rate", "all", 1 - missed_cue(table).mean())
    elif participant.cued:
        result.notes.append("The table has no cue_correct, so every cue counts as seen.")
    return result


def report_rejections(group: TaggingGroup, section: Section) -> None:
    """Report each share beside the paper's."""
    limits, cued, rows = group.settings.rejection, group.stack("cued").all(), []
    for name, what, published in (
        ("eye_movement_rate", "Trials with an eye movement", "5.4% (1.5–10.8%)"),
        ("cue_detection_rate", "Cues reported correctly", "90.7% (79.0–97.3%)"),
        ("valid_rate", "Valid trials", "86.5% (74.5–95.8%)"),
    ):
        if len(values := group.values(name, "all")):
            spread = f" ({100 * values.min():.1f}–{values.max():.1%})" if np.ptp(values) else ""
            rows.append((what, f"{values.mean():.1%}{spread}", published))
    results_table(section, rows, bool(cued))
    conditions = ["the cue was reported wrongly"] if cued else []
    if limits.eog_uv:
        conditions.append(f"the EOG strayed over {limits.eog_uv:g} µV from its mean in the trial")
    if limits.gaze_deg:
        conditions.append(f"(without EOG) gaze strayed over {limits.gaze_deg:g}° from its mean")
    if rules := ", or if ".join(conditions):
        section.methods(f"Where these were recorded, trials were removed if {rules}.")


def collect_events(participant: TaggingParticipant) -> StepResult:
    """List each target, distractor and press as (trial, ms from the cue).

    They are scored only in `report`, because the window for hits is fitted to the whole group.
    """
    if not participant.cued:
        return StepResult()
    result = _events(participant)
    whole = result if participant.whole is participant else _events(participant.whole)
    result.keep(whole_histogram=_histogram(whole.arrays, participant.settings.behaviour))
    return result


def _edges_ms(settings: ResponseScoringSettings) -> Floats:
    return np.linspace(0, settings.longest_s * 1000, settings.bins + 1)


def _histogram(arrays: Mapping[str, Array], settings: ResponseScoringSettings) -> Floats:
    late_ms = (settings.targets_s[0] * 1000, settings.targets_s[1] * 1000)
    return response_histogram(list(_trial_events(arrays)), _edges_ms(settings), late_ms)


def _events(participant: TaggingParticipant) -> StepResult:
    table = participant.trials_with("cue_time", "target_times", "press_times")
    try:
        table = table[table.index.isin(participant.clean.trials.index)]
    except Unavailable:
        table = table[~missed_cue(table)]
    if len(table) < participant.settings.min_trials:
        raise Unavailable(
            f"Too few trials are left: {len(table)}, and min_trials asks for "
            f"{participant.settings.min_trials}."
        )
    step_hz = participant.settings.behaviour.step_hz
    steps = max(1, round(step_hz * participant.settings.course.window_s[1]))
    events: dict[str, list[tuple[int, float]]] = {kind: [] for kind in _KINDS}
    for trial, (_, row) in enumerate(table.iterrows()):
        targets, presses = _times_ms(row, "target_times"), _times_ms(row, "press_times")
        others = np.setdiff1d(np.arange(steps), np.rint(targets * step_hz / 1000)) * 1000 / step_hz
        for kind, times in zip(_KINDS, (targets, others, presses), strict=True):
            events[kind] += [(trial, time) for time in times]
    result = StepResult()
    result.keep(steps_ms=np.arange(steps) * 1000 / step_hz, step_ms=1000 / step_hz)
    result.keep(trials=len(table), **{kind: np.reshape(events[kind], (-1, 2)) for kind in _KINDS})
    return result


def _times_ms(row: pd.Series, column: str) -> Floats:
    try:
        times = np.array(json.loads(str(row[column])), float).ravel()
    except (ValueError, TypeError, RecursionError):
        raise Unavailable(
            f"{column} of attempt {row['attempt']} is not a list of seconds, such as [1.9, 2.6]."
        ) from None
    return np.asarray((times[np.isfinite(times)] - row["cue_time"]) * 1000)


def _trial_events(arrays: Mapping[str, Array]) -> Iterator[TrialEvents]:
    events = [arrays[kind] for kind in _KINDS]
    for trial in range(int(arrays["trials"])):
        yield TrialEvents(*(one[one[:, 0] == trial, 1] for one in events))


def report(group: TaggingGroup, section: Section) -> None:
    """Fit the group's response times, and score every participant with that window for hits."""
    if not group.has("press"):
        return
    settings, edges = group.settings.behaviour, _edges_ms(group.settings.behaviour)
    events = [one.arrays for one in group.results.values() if one.arrays]
    people = [list(_trial_events(arrays)) for arrays in events]
    histograms = np.array([_histogram(arrays, settings) for arrays in events])

    times = fit_response_times(edges, histograms.mean(axis=0))
    hits = fit_response_times(edges, group.stack("whole_histogram").mean(axis=0))
    window = hits.mu_ms + settings.hit_sigmas * hits.sigma_ms * np.array([-1, 1])
    ours = f"μ = {times.mu_ms:.0f} ms, σ = {times.sigma_ms:.0f} ms"
    section.compare("Response time", ours, "μ = 392.0 ms, σ = 64.2 ms")
    section.compare("Window for hits", f"{window[0]:.0f}–{window[1]:.0f} ms", "199.5–584.6 ms")
    section.measure("response_time_mu_ms", "all", times.mu_ms, "ms")
    section.measure("response_time_sigma_ms", "all", times.sigma_ms, "ms")
    section.methods(
        f"A Gaussian on a baseline was fitted to the mean histogram of response times to targets "
        f"{span_ms(settings.targets_s)} after the cue. Presses within μ ± {settings.hit_sigmas:g}σ "
        "of a target were hits, and others false alarms to the distractor shown μ earlier. d′ was "
        "computed for each colour step, with rates of 0 and 1 moved in by half a count."
    )

    steps_ms, step_ms = group.common("steps_ms"), float(group.common("step_ms"))
    scores = [detection(one, hits, len(steps_ms), step_ms, settings.hit_sigmas) for one in people]
    rates = np.array([[one.dprime, one.hit_rate, one.false_alarm_rate] for one in scores])
    known = np.isfinite(rates).all(axis=(0, 1))
    steps_ms, rates = steps_ms[known], rates[..., known]
    fitted = steps_ms <= group.settings.course.fit_s[1] * 1000
    fit = None
    if known[0] and fitted.sum() >= 6:
        gains = rates[:, 0] - rates[:, 0, :1]
        if len(group) > 1:
            ours = _first_rise_text(steps_ms, gains)
            section.compare("d′ above the first step's", ours, "from 292 ms on")
        published = "μ = 386.3 ms, σ = 139.3 ms"
        curve = gains.mean(axis=0)[fitted]
        fit = report_fit(section, "behaviour", "d′", steps_ms[fitted], curve, published)
        if fit and is_sound(fit, steps_ms[fitted]):
            section.main_result("Latency of d′, by equation 12", f"{fit.mu_ms:.0f} ms")
    else:
        section.caution(
            "There are too few trials for a latency of d′: everyone needs a target at the cue "
            "itself, and in five later steps."
        )
    if not known.all():
        section.text(f"{(~known).sum()} steps in which somebody had no target are left out.")
    section.keep(steps_ms=steps_ms, dprime=rates[:, 0], hit_rate=rates[:, 1])
    section.keep(false_alarm_rate=rates[:, 2], histogram=histograms, histogram_edges_ms=edges)

    @section.figure(
        "detection",
        "Response times, and detection by the time of the target (the paper's Figure 4). The "
        "dotted curve is the published fit, on our first step.",
    )
    def _(figure: Figure) -> None:
        first, *others = figure.subplots(1, 3 if len(steps_ms) > 1 else 1, squeeze=False)[0]
        fine = np.linspace(0, edges[-1], 200)
        first.stairs(histograms.mean(axis=0), edges, fill=True, color=style.SKY)
        first.plot(fine, times(fine), color=style.INK)
        for edge in window:
            style.guides(first, x=edge)
        first.set(title="Response times", xlabel="From the target (ms)", ylabel="Share of presses")
        if others:
            _draw_rates(others, steps_ms, rates, fit)


def _first_rise_text(steps_ms: Floats, gains: Floats) -> str:
    """Say from which colour step on d′ is above its first value, by one-tailed t tests."""
    tests = [t_test(column, alternative="greater").p for column in gains.T]
    above = np.array([p is not None and p < 0.05 for p in tests])
    if not above.any():
        return "in no step (one-tailed p < 0.05)"
    later = above[above.argmax() :]
    return (
        f"from {steps_ms[above.argmax()]:.0f} ms, in {later.sum()} of those {len(later)} steps "
        "(one-tailed p < 0.05)"
    )


def _draw_rates(pair: list[Axes], steps_ms: Floats, rates: Floats, fit: Modulation | None) -> None:
    """Draw d′ in the first panel, and hits and false alarms in the second."""
    fine, start = np.linspace(0, steps_ms[-1], 200), rates[:, 0, 0].mean()
    style.band(pair[0], steps_ms, rates[:, 0], style.BLUE, marker="o", ms=3, linewidth=0)
    pair[0].plot(fine, start + _PUBLISHED_DPRIME(fine), ":", color=style.GREY, label="published")
    if fit:
        pair[0].plot(fine, start + fit(fine), color=style.INK, label="equation 12")
        style.guides(pair[0], x=fit.mu_ms)
    style.band(pair[1], steps_ms, rates[:, 1], style.GREEN, "hits")
    style.band(pair[1], steps_ms, rates[:, 2], style.PINK, "false alarms")
    for axes, title, label in zip(pair, ("Sensitivity", "Rates"), ("d′", "Rate"), strict=True):
        axes.set(title=title, xlabel="Target's time from the cue (ms)", ylabel=label)
        axes.legend()


REJECTION = Step(
    "rejection",
    "Eye movements and cue reports",
    measure_rejections,
    report_rejections,
    splits=False,
)
BEHAVIOUR = Step("behaviour", "Target detection", collect_events, report)
