"""N2pc and CDA (the paper's Figure 3B)."""

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

from sidelong.analysis.methods.statistics import p_text
from sidelong.analysis.pipeline.eeg.trial_eeg import time_axis, within
from sidelong.analysis.pipeline.results import Group, StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section
from sidelong.analysis.shift.effects import effect_of, keep_trials
from sidelong.analysis.shift.participant import CONDITIONS, ShiftParticipant
from sidelong.analysis.shift.settings import ShiftSettings
from sidelong.analysis.shift.signals import around, lateralised
from sidelong.analysis.shift.split import final_sides
from sidelong.session.arrays import Array, Floats

_COLOURS = {"contralateral": style.INK, "ipsilateral": style.SKY}
_PUBLISHED = {
    "n2pc": ("N2pc", "−0.94 µV, |t(24)| = 3.32, p = 0.003", "229 ms"),
    "cda": ("CDA", "−2.29 µV, |t(24)| = 8.89, p < 0.001", "700 ms"),
}
"""Each potential's title, and its size and peak latency in the paper's shift trials."""


def measure_potentials(participant: ShiftParticipant) -> StepResult:
    """Average the potentials contralateral and ipsilateral to the side attended after the cue."""
    settings, result = participant.settings, StepResult()
    window_s = (
        min(settings.erp_baseline_s[0], settings.n2pc_s[0]),
        max(settings.around_cue_s[1], settings.erp_baseline_s[1], settings.n2pc_s[1]),
    )
    known = participant.trials_with("condition", "side").index
    known = known.intersection(participant.trials_around_cue(window_s).index)
    epochs = participant.clean.require(settings.min_trials)
    wanted = list(zip(settings.erp_left, settings.erp_right, strict=True))
    pairs = [pair for pair in wanted if set(pair) <= set(epochs.channels)]
    if not pairs:
        raise Unavailable(
            f"This needs one of the pairs {_pairs_text(wanted)} in good order. Name others in "
            "erp_left and erp_right."
        )
    if pairs != wanted:
        result.notes.append(f"Only {_pairs_text(pairs)} could be used.")
    hemispheres = [epochs.pick(labels) for labels in zip(*pairs, strict=True)]
    times_s, lags_s = epochs.times_s, time_axis(window_s, epochs.sampling_hz)
    table = epochs.trials
    has_delay = table["cue_time"] + settings.cda_from_s < settings.stimulus_s - 0.01
    for condition in reversed(CONDITIONS):  # the summary of `by` shows the first measure
        mask = table.index.isin(known) & (has_delay & (table["condition"] == condition)).to_numpy()
        sides = final_sides(table[mask])
        if mask.sum() < settings.min_trials or len(set(sides)) < 2:
            result.notes.append(f"Too few {condition} trials of both sides are left: {mask.sum()}.")
            continue
        cues_s = table["cue_time"].to_numpy(float)[mask]
        left, right = (one.data[mask] for one in hemispheres)
        pair = lateralised(left, right, times_s, cues_s, sides, settings.erp_baseline_s)
        waves = np.stack(pair, axis=1)
        delay = [
            wave[within(times_s, (cue_s + settings.cda_from_s, settings.stimulus_s))].mean()
            for wave, cue_s in zip(waves[:, 0] - waves[:, 1], cues_s, strict=True)
        ]
        cued = around(waves, times_s, cues_s, lags_s)
        early = (cued[:, 0] - cued[:, 1])[:, within(lags_s, settings.n2pc_s)].mean(axis=1)
        keep_trials(result, "n2pc_uv", condition, _without_side(early, sides), "uV")
        keep_trials(result, "cda_uv", condition, _without_side(np.array(delay), sides), "uV")
        contra, ipsi = _mean_of_sides(cued, sides)
        result.keep(times_s=lags_s, **{f"{condition}_uv": [contra, ipsi]})
        if condition == "shift":
            for name, peak_ms in _peaks_ms(settings, lags_s, contra - ipsi).items():
                result.measure(f"{name}_peak_ms", condition, peak_ms, "ms")
    return result.require_measures()


def _windows_s(settings: ShiftSettings) -> dict[str, tuple[float, float]]:
    """Where each potential's peak is sought."""
    return {"n2pc": settings.n2pc_s, "cda": (settings.cda_from_s, settings.around_cue_s[1])}


def _peaks_ms(settings: ShiftSettings, times_s: Floats, difference: Floats) -> dict[str, float]:
    """When the smoothed difference wave is lowest in each potential's window, if it has one."""
    sigma = settings.peak_smoothing_s / (times_s[1] - times_s[0])
    smooth = gaussian_filter1d(difference, sigma, mode="nearest")
    windows = {
        name: within(times_s, one) for name, one in _windows_s(settings).items() if one[0] < one[1]
    }
    return {name: 1000 * times_s[one][smooth[one].argmin()] for name, one in windows.items()}


def _without_side(values: Floats, sides: Array) -> Floats:
    """Each trial's value about `_mean_of_sides`, with the spread that this mean has."""
    left = sides == "left"
    residuals = values - np.where(left, values[left].mean(), values[~left].mean())
    share = np.where(left, left.mean(), 1 - left.mean())
    return np.asarray(_mean_of_sides(values, sides) + residuals / (2 * share))


def _mean_of_sides(values: Floats, sides: Array) -> Floats:
    """The mean of both sides' means, in which a difference between the hemispheres cancels."""
    means = [values[sides == side].mean(axis=0) for side in ("left", "right")]
    return np.asarray(np.mean(means, axis=0))


def _pairs_text(pairs: list[tuple[str, str]]) -> str:
    return ", ".join("/".join(pair) for pair in pairs)


def report_potentials(group: Group[ShiftSettings], section: Section) -> None:
    """Show the waveforms, and test the N2pc and the CDA against zero."""
    settings, times_s = group.settings, group.common("times_s")
    waves = {name: group.stack(f"{name}_uv") for name in CONDITIONS if group.has(f"{name}_uv")}
    caption = (
        "Potentials around the cue, which is a mock one on hold trials, relative to the side "
        "attended after it (the paper's Figure 3B). The N2pc's window is shaded."
    )

    @section.figure("waves", caption, (9.0, 2.5))
    def _(figure: Figure) -> None:
        *panels, last = figure.subplots(1, len(waves) + 1, sharey=True)
        for axes, (name, pair) in zip(panels, waves.items(), strict=True):
            for wave, (label, colour) in zip(pair.mean(axis=0), _COLOURS.items(), strict=True):
                axes.plot(1000 * times_s, wave, color=colour, linewidth=0.9, label=label)
            axes.set_title(f"{name.capitalize()} trials")
            colour = style.COLOURS[CONDITIONS.index(name)]
            style.band(last, 1000 * times_s, pair[:, 0] - pair[:, 1], colour, name, linewidth=0.9)
        for axes in (*panels, last):
            axes.axvspan(*np.multiply(settings.n2pc_s, 1000), color=style.FAINT, zorder=0)
            axes.set_xlabel("Time from the cue (ms)")
            style.guides(axes, 0, 0)
        panels[0].set_ylabel("µV")
        panels[0].legend(loc="lower right")
        last.set_title("Contralateral − ipsilateral")
        last.legend(loc="lower left")

    if "shift" in waves:
        _report_shift(group, section, (waves["shift"][:, 0] - waves["shift"][:, 1]).mean(axis=0))
    for name, (title, _size, _latency) in _PUBLISHED.items() if "hold" in waves else ():
        ours = effect_of(group, f"{name}_uv", "hold").text(1, " µV", "two-sided")
        section.compare(f"{title}, hold trials", ours, "none")
    pairs = _pairs_text(list(zip(settings.erp_left, settings.erp_right, strict=True)))
    section.methods(
        f"Contralateral minus ipsilateral potentials at {pairs}, less a baseline from "
        f"{settings.erp_baseline_s[0]:g} to {settings.erp_baseline_s[1]:g} s around the cue, were "
        f"averaged from {settings.n2pc_s[0]:g} to {settings.n2pc_s[1]:g} s (N2pc) and from "
        f"{settings.cda_from_s:g} s to the end of the stimulus (CDA). Peaks were the lowest points "
        f"of the mean wave, smoothed with σ = {1000 * settings.peak_smoothing_s:g} ms."
    )


def _report_shift(group: Group[ShiftSettings], section: Section, difference: Floats) -> None:
    """Test both potentials of the shift trials, and find their peaks in the group's mean wave."""
    settings, times_s, sizes = group.settings, group.common("times_s"), []
    peaks_ms = _peaks_ms(settings, times_s, difference)
    for name, (title, size, latency) in _PUBLISHED.items():
        effect = effect_of(group, f"{name}_uv", "shift")
        section.compare(f"{title}, shift trials", effect.text(1, " µV", "two-sided"), size)
        sizes.append(f"{float(effect.mean):z.2f} µV ({p_text(p := effect.p('two-sided'))})")
        if (peak_ms := peaks_ms.get(name)) is not None:
            section.measure(f"{name}_peak_ms", "shift", peak_ms, "ms")
            ends_ms = 1000 * times_s[within(times_s, _windows_s(settings)[name])][[0, -1]]
            doubt = ", the end of its window" * bool(peak_ms in ends_ms)
            doubt += ", which may be noise" * bool(p > settings.significance or effect.mean > 0)
            section.compare("… peaks at", f"{peak_ms:.0f} ms{doubt}", latency)
    section.main_result("N2pc and CDA after a shift", ", ".join(sizes).replace("-", "−"))


POTENTIALS = Step("potentials", "N2pc and CDA", measure_potentials, report_potentials)
