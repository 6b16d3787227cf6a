"""Spectra and signal-to-noise ratios: the paper's Figures 5 and 7."""

import numpy as np
from matplotlib.figure import Figure
from scipy.special import gammaincc

from sidelong.analysis.methods import spectra
from sidelong.analysis.methods.statistics import p_text, t_test
from sidelong.analysis.pipeline.results import StepResult
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section, as_text, range_text, span_ms
from sidelong.analysis.tagging.participant import STATES, TaggingParticipant
from sidelong.analysis.tagging.steps.common import (
    AXIS_LABELS,
    MEASURES,
    STATE_COLOURS,
    TaggingGroup,
    results_table,
)
from sidelong.session.arrays import Floats

_NAMES, _UNITS = ("amplitude_uv", "itpc"), ("µV", "")
_MOST_PANELS = 5


def _shown_hz(participant: TaggingParticipant) -> Floats:
    tags = [one.hz for one in participant.flickers]
    low, high = participant.settings.spectrum.shown_hz
    low, high = max(min(low, np.floor(min(tags)) - 4), 1), max(high, np.ceil(max(tags)) + 4)
    return np.union1d(np.arange(low, high + 0.25, 0.5), tags)


def _by_trial(participant: TaggingParticipant, state: int) -> Floats:
    """What each trial adds to the mean amplitude and coherence, as (2, trials) with means of 0.

    A trial adds to coherence the cosine of its angle to the mean phase. Flickers count equally.
    """
    parts = []
    for one in participant.flickers:
        sites, hz = participant.sites(one.side), np.array([one.hz])
        values = participant.coefficients(one.rows[state], sites, hz, one.side)[..., 0]
        phases = np.angle(values)
        alike = np.cos(phases - np.angle(np.exp(1j * phases).sum(axis=0)))
        own = np.array([np.abs(values), alike]).mean(axis=-1)
        parts.append((own - own.mean(axis=1, keepdims=True)) / len(values))
    shares = np.hstack(parts)
    return np.asarray(shares * shares.shape[1] / len(parts))


def measure(participant: TaggingParticipant) -> StepResult:
    """Measure the amplitude and coherence of each flicker, and of the frequencies near it."""
    flickers, shown_hz = participant.flickers, _shown_hz(participant)
    length_s = participant.window_s[1] - participant.window_s[0]
    curves, values, ratios = [], [], []
    for flicker in flickers:
        sites = participant.sites(flicker.side)
        below = int(np.ceil(flicker.hz * length_s)) - 1  # the bins between it and 0 Hz
        neighbours = min(participant.settings.spectrum.neighbours, below)
        around = spectra.with_neighbours(flicker.hz, 1 / length_s, neighbours)
        both = participant.amplitude_and_itpc(flicker, sites, np.r_[around, shown_hz])
        near, shown = np.split(both, [len(around)], axis=-1)
        occipital = [n for n, site in enumerate(sites) if flicker.side and site in ("O1", "O2")]
        curves.append(shown[:, :, occipital or slice(None)].mean(axis=2))
        values.append(near[..., neighbours].mean(axis=-1))
        ratios.append(spectra.snr(near[:, 0]).mean(axis=-1))
    result = StepResult(notes=list(participant.notes()))
    spreads = [_by_trial(participant, state) for state in range(len(flickers[0].rows))]
    for index, name in enumerate(MEASURES):
        for state, value, spread in zip(
            STATES, np.mean(values, axis=0)[index], spreads, strict=False
        ):
            result.mean(_NAMES[index], state, value + spread[index], _UNITS[index])
        for flicker, own in zip(flickers, values, strict=True) if not participant.cued else ():
            for state, value in zip(STATES, own[index], strict=False):
                result.measure(_NAMES[index], f"{state}/{flicker.hz:g}", value, _UNITS[index])
        result.measure("snr", name.lower(), np.mean(ratios, axis=0)[index])
    result.keep(
        frequencies_hz=shown_hz,
        spectra=curves,  # (flickers, amplitude and ITPC, states, frequencies)
        values=values,
        snr=ratios,
        flicker_hz=[one.hz for one in flickers],
        flicker_side=[one.side for one in flickers],
        sites=sorted({site for one in flickers for site in participant.sites(one.side)}),
        equal_count=participant.equal_count,
        length_s=length_s,
    )
    return result


def report(group: TaggingGroup, section: Section) -> None:
    """Test attended against ignored, and each flicker against the neighbouring frequencies."""
    tags, sides = group.common("flicker_hz"), group.common("flicker_side")
    names = [f"{hz:g} Hz {side}".strip() for hz, side in zip(tags, sides, strict=True)]
    values, ratios = group.stack("values"), group.stack("snr")
    cued, states = bool(sides[0]), STATES[: values.shape[-1]]
    sites, counts = ", ".join(sorted(group.texts("sites"))), group.stack("equal_count")
    section.text(
        f"Measured at {sites}{', opposite each flicker' if cued else ''}. Each coherence (ITPC) is "
        f"over {range_text(counts)} trials, for which noise alone gives about "
        f"{np.mean(np.sqrt(np.pi / 4 / counts)):.2f}."
    )
    if not cued:
        section.text(
            "A frequency counts as ignored in the trials where another was attended, whether or "
            "not it was on show."
            if len(states) > 1
            else "Every trial has the same frequency, so there is no ignored one to compare."
        )
    rayleigh = counts[:, None] * values[:, :, 1, 0] ** 2  # without locking, each is exponential
    unlocked = not cued and gammaincc(rayleigh.size, rayleigh.sum()) >= 0.05
    if unlocked:
        section.text(
            "Coherence is not reliably above what noise gives (Rayleigh test). It means something "
            "only if each flicker has the same phase at every onset, so rely on amplitude here."
        )
    results = []
    for index, (name, unit) in enumerate(zip(AXIS_LABELS, _UNITS, strict=True)):
        means = values[:, :, index].mean(axis=1)
        ours = ", ".join(as_text(mean) for mean in means.mean(axis=0))
        results.append((f"{name}: {', '.join(states)}", ours, "in figures only"))
        if len(states) > 1:
            published = f"attention: F(1, 6) = {('8.77', '50.75')[index]}, p < 0.05"
            test = t_test(means[:, 0] - means[:, 1])
            results.append(("Attended minus ignored", test.text(f" {unit}".rstrip()), published))
            ours = ours.replace(", ", " against ") + (
                "" if test.p is None else f", {p_text(test.p)}"
            )
        if not (index and unlocked):
            section.main_result(f"{name}, {' against '.join(states)}", ours)
        what = f"Signal-to-noise ratio of {MEASURES[index]}, against 1 (one-tailed)"
        ours = t_test(ratios[..., index].mean(axis=1), 1, "greater").text(digits=2)
        results.append((what, ours, f"above 1, t(6) > {('1.96', '3.17')[index]}"))
    results_table(section, results, cued)
    header = [f"{label}, {state}" for label in AXIS_LABELS for state in states]
    rows = []
    for at, name in enumerate(names):
        tests = (t_test(ratio, 1, "greater").text(digits=2) for ratio in ratios[:, at].T)
        rows.append([name, *values[:, at].mean(axis=0).ravel(), *tests])
    section.table("Each flicker", ["", *header, "Amplitude SNR", "ITPC SNR"], rows, folded=True)
    _methods(group, section, cued, sites)
    hz, curves = group.common("frequencies_hz"), group.stack("spectra")
    panels = np.unique(np.linspace(0, len(names) - 1, _MOST_PANELS).round().astype(int))
    where = " at O1 or O2, opposite the flicker" if cued and "O1, O2" in sites else ""

    caption = (
        f"Spectra{where}, and signal-to-noise ratios while attended (the paper's Figures 5 and 7)."
    )

    @section.figure("spectra", caption, (9, 4.2))
    def _(figure: Figure) -> None:
        left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(3, 1))[0]
        grid = left.subplots(2, len(panels), sharex=True, sharey="row", squeeze=False)
        for (index, column), axes in np.ndenumerate(grid):
            for state, label in enumerate(states):
                shown = curves[:, panels[column], index, state]
                style.band(axes, hz, shown, STATE_COLOURS[state], label, linewidth=1.2)
            style.guides(axes, x=tags[panels[column]])
            grid[0, column].set_title(names[panels[column]])
            grid[1, column].set_xlabel("Frequency (Hz)")
            grid[index, 0].set_ylabel(AXIS_LABELS[index])
        left.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
        for index, axes in enumerate(right.subplots(2, sharex=True)):
            columns = dict(zip(names, ratios[..., index].T, strict=True))
            style.dots(axes, columns, colours=[style.ORANGE])
            style.guides(axes, y=1)
            style.names(axes.xaxis, [name.replace(" Hz ", " Hz\n") for name in names])
            axes.tick_params(axis="x", labelsize=7, labelrotation=90 * (len(names) > 4))
            axes.set_title(f"SNR of {MEASURES[index]}")


def _methods(group: TaggingGroup, section: Section, cued: bool, sites: str) -> None:
    settings = group.settings.spectrum
    stretch = (
        f"{span_ms(settings.window_s)} after the cue"
        if cued
        else f"the first {np.median(group.stack('length_s')):g} s of each trial"
    )
    section.methods(
        f"Fourier coefficients of {stretch} were taken with a {settings.taper:.0%} tapered cosine "
        f"window, against the recorded flips where there were any, at {sites}. Amplitude was the "
        "mean of single-trial magnitudes. Intertrial phase coherence (ITPC) was computed within "
        f"each condition, as the mean over {group.settings.subsets} draws of equally many trials. "
        f"Signal-to-noise ratios compared each flicker with {settings.neighbours} bins on either "
        "side."
    )


SPECTRA = Step("spectra", "Amplitude and phase coherence", measure, report)
