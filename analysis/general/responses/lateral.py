"""Contralateral minus ipsilateral potentials and alpha, for targets on both sides of fixation."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import signal

from sidelong.analysis.general.participant import GeneralParticipant
from sidelong.analysis.general.responses import event_eeg as events
from sidelong.analysis.general.responses import windows as reading
from sidelong.analysis.general.responses.estimates import (
    add_estimate,
    estimate_text,
    tests_text,
    weighted_means,
)
from sidelong.analysis.general.responses.windows import FEWEST_TRIALS
from sidelong.analysis.general.settings import GeneralSettings
from sidelong.analysis.pipeline.eeg.trial_eeg import within
from sidelong.analysis.pipeline.results import Group, StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section, listed, span_ms
from sidelong.session.arrays import Floats

_REGIONS = (r"PO[3-8]|P[3-8]|O[12]", r"(PO?|O|I)\d+", r"(TP|CP|T|C)\d+")
"""Where pairs of channels are sought, best first. Frontal ones would show the eyes."""
_CLEARANCE_HZ = 2.0
"""Alpha is not measured with a tag or its second harmonic this close to the band."""
_LEAST_LOW_PASS_HZ = 3.0
_SIGNALS = {"lateral_uv": ("Potential", "µV"), "lateral_alpha_db": ("Alpha power", "dB")}


def mirror_pairs(channels: Sequence[str], asked: Sequence[str]) -> list[tuple[str, str]]:
    """Pairs of a left channel and its mirror image, by the numbers of the 10-20 system."""
    pairs = [
        (label, twin)
        for label in channels
        if (parts := re.fullmatch(r"(\D+)(\d*[13579])(h?)", label))
        and (twin := f"{parts[1]}{int(parts[2]) + 1}{parts[3]}") in channels
    ]
    if asked:
        return [pair for pair in pairs if set(pair) & set(asked)]
    regions = ([pair for pair in pairs if re.fullmatch(one, pair[0])] for one in _REGIONS)
    return next(filter(None, regions), [])


def measure_lateral(participant: GeneralParticipant) -> StepResult:
    """Measure left minus right hemisphere, and halve its difference between the targets' sides.

    Both sides count equally, so that an asymmetry that does not follow the target cancels.
    """
    result, settings, design = StepResult(), participant.settings.evoked, participant.design
    sides = [set(design.on_side(side)) & set(design.targets) for side in ("left", "right")]
    tags = {tag for shown in participant.whole.shown.values() for tag in shown.tags}
    if not all(sides) or any(tag.code for tag in tags):
        return result
    eeg = events.event_eeg(participant)
    signs = eeg.targets.isin(sides[1]).to_numpy(int) - eeg.targets.isin(sides[0]).to_numpy(int)
    if (fewer := min((signs == sign).sum() for sign in (-1, 1))) < FEWEST_TRIALS:
        raise Unavailable(f"This needs {FEWEST_TRIALS} clean trials with the target on each side.")
    if not (pairs := mirror_pairs(eeg.epochs.channels, settings.lateral_sites)):
        raise Unavailable(
            "This needs a channel over each hemisphere, such as PO7 and PO8. Name one of each pair "
            "in evoked.lateral_sites."
        )
    hemispheres = np.array([eeg.epochs.pick(side).data for side in zip(*pairs, strict=True)])
    tags_hz, rate = np.array([tag.hz for tag in tags if tag.hz]), eeg.epochs.sampling_hz
    courses = {}
    if (cutoff_hz := tags_hz.min(initial=np.inf) / 2) >= _LEAST_LOW_PASS_HZ:
        voltage = np.subtract(*hemispheres.mean(axis=2))
        if cutoff_hz < settings.band_hz[1]:
            voltage = signal.sosfiltfilt(
                signal.butter(4, cutoff_hz, fs=rate, output="sos"), voltage
            )
            result.notes.append(f"To remove the flicker, potentials are cut at {cutoff_hz:g} Hz.")
        courses["lateral_uv"] = eeg.baselined(voltage), settings.window_s
    lines_hz, (low_hz, high_hz) = np.append(tags_hz, 2 * tags_hz), settings.alpha_hz
    if ((lines_hz > low_hz - _CLEARANCE_HZ) & (lines_hz < high_hz + _CLEARANCE_HZ)).any():
        result.notes.append("Alpha is not measured, because a tag lies in or near its band.")
    elif eeg.times_s[-1] > settings.alpha_from_s:
        alpha_db = _asymmetry_db(hemispheres, settings.alpha_hz, rate)[:, eeg.kept]
        courses["lateral_alpha_db"] = alpha_db, (settings.alpha_from_s, np.inf)
    for name, (course, window_s) in courses.items():
        values = course[:, within(eeg.times_s, window_s)].mean(axis=1, dtype=float)
        rows = pd.DataFrame({"value": values, "cell": signs, "weight": signs / 2})
        each = weighted_means(rows.reset_index(names="trial").query("cell != 0"))
        add_estimate(result, name, "all", each, _SIGNALS[name][1], fewer)
        clusters = eeg.clusters(participant, course[:, None], signs, signs != 0)
        mean = (course[signs > 0].mean(axis=0) - course[signs < 0].mean(axis=0)) / 2
        result.keep(**{name: mean, f"{name}_clusters": clusters})
    result.keep(pairs=["/".join(pair) for pair in pairs], tagged=len(tags_hz) > 0)
    eeg.describe(result)
    return result


def _asymmetry_db(hemispheres: Floats, band_hz: tuple[float, float], rate: float) -> Floats:
    """Left over right power in a band, from (2, trials, channels, times), as (trials, times)."""
    passed = signal.sosfiltfilt(
        signal.butter(3, band_hz, "band", fs=rate, output="sos"), hemispheres
    )
    left, right = (np.abs(signal.hilbert(passed)) ** 2).mean(axis=2)
    return np.asarray(10 * np.log10(left / right))


def report_lateral(group: Group[GeneralSettings], section: Section) -> None:
    """Draw and test each time course, and test its mean in a window fixed beforehand."""
    if not (names := [name for name in _SIGNALS if group.has(name)]):
        return
    settings, event = group.settings.evoked, listed(reading.union(group, "event"))
    windows = {"lateral_uv": span_ms(settings.window_s)}
    rows, panels, pairs = [], [], reading.sites_text(group, "pairs")
    tagged = any(group.each("tagged"))
    for name in names:
        (title, unit), (times_s, each) = _SIGNALS[name], events.shared_times(group, name)
        curves = np.array(each)
        both = np.stack([curves, -curves], axis=1)[:, :, None]  # swapping them flips the sign
        spans_ms, text = events.group_clusters(group, both, times_s, f"{name}_clusters")
        window = windows.get(name, f"from {1000 * settings.alpha_from_s:g} ms")
        rows.append((f"{title} ({unit}), {window}", estimate_text(group, name, "all"), text))
        if not tagged:
            section.main_result(
                f"Contralateral − ipsilateral {title.lower()} ({unit})", rows[-1][1]
            )
        panels.append((title, unit, 1000 * times_s, curves, spans_ms))
    caption = f"Contralateral minus ipsilateral to the target, at {pairs}. {tests_text(group)}"
    section.table(caption, ("", "Mean", "Significant clusters"), rows)
    caption = "Contralateral minus ipsilateral. Bars mark any significant clusters."

    @section.figure("courses", caption, (4.5 * len(panels), 2.6))
    def _(figure: Figure) -> None:
        for axes, panel in zip(np.ravel(figure.subplots(1, len(panels))), panels, strict=True):
            title, unit, times_ms, curves, spans_ms = panel
            style.band(axes, times_ms, curves, style.BLUE)
            style.guides(axes, 0, 0)
            style.spans(axes, spans_ms, style.INK)
            axes.set(
                title=title, xlabel=f"Time from the {event} (ms)", ylabel=f"Difference ({unit})"
            )

    events.describe(group, section)
    section.methods(
        f"Contralateral minus ipsilateral differences were taken at {pairs}, with equal weight for "
        "targets on either side."
    )
    if "lateral_alpha_db" in names:
        low_hz, high_hz = settings.alpha_hz
        section.methods(f"Alpha power was the squared envelope from {low_hz:g} to {high_hz:g} Hz.")


LATERAL = Step("lateral", "Differences between the hemispheres", measure_lateral, report_lateral)
