"""The response at each stimulus's own frequency, while it is attended and while it is ignored."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sidelong.analysis.general.participant import GeneralParticipant
from sidelong.analysis.general.settings import GeneralSettings
from sidelong.analysis.methods.spectra import fourier
from sidelong.analysis.methods.statistics import t_test
from sidelong.analysis.pipeline.results import Group, StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.pipeline.trial_eeg import TrialEeg
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section, listed, range_text
from sidelong.session.arrays import Floats
from sidelong.session.design import Shown

STATES = ("attended", "ignored")
_OCCIPITAL = re.compile(r"(P?O|I)(z|\d+)")
_TAPER = 0.2
"""The share of each window that the cosine taper covers."""
_FEWEST_TRIALS = 3
_FEW_STIMULI = 12
"""With more stimuli than this, their table is folded and their bars get a row of their own."""


class _TargetWindow(NamedTuple):
    """A part of a clean epoch during which the target stays the same."""

    epoch: int
    first_sample: int
    target: str


def own_frequencies(shown: Shown) -> dict[str, float]:
    """The frequency of each stimulus that shares it with no other stimulus in this trial."""
    rates = {tag.name: round(tag.hz, 3) for tag in shown.tags if tag.hz}
    counts = Counter(rates.values())
    return {name: hz for name, hz in rates.items() if counts[hz] == 1}


def measure_tags(participant: GeneralParticipant) -> StepResult:
    """Measure mean single-trial amplitudes. All windows have one length, and so the same noise."""
    result = StepResult()
    own = {index: own_frequencies(shown) for index, shown in participant.shown.items()}
    if not any(own.values()):
        return result
    epochs, settings = participant.clean, participant.settings
    occipital = list(filter(_OCCIPITAL.fullmatch, epochs.channels))
    channels = settings.tags.channels or occipital or epochs.channels
    epochs = epochs.pick(channels).require(settings.min_trials)
    windows, length = _windows(participant, epochs)
    length_s = length / epochs.sampling_hz
    low_hz, high_hz = _band_hz(participant, length_s)
    tags_hz = sorted({hz for one in own.values() for hz in one.values() if low_hz <= hz <= high_hz})
    if not tags_hz:
        raise Unavailable(
            f"No tag is within the {low_hz:.3g} to {high_hz:g} Hz that windows of {length_s:.3g} s "
            "hold after preprocessing. For faster tags, raise preprocessing.sampling_hz."
        )
    frequencies_hz = _spectrum_axis_hz(tags_hz)
    data = np.array([epochs.data[one.epoch, :, one.first_sample :][:, :length] for one in windows])
    amplitudes = np.abs(fourier(data, epochs.times_s[:length], frequencies_hz, _TAPER)).mean(axis=1)
    cells = [
        (name, hz, STATES[name != window.target], window.epoch, spectrum[frequencies_hz == hz][0])
        for window, spectrum in zip(windows, amplitudes, strict=True)
        for name, hz in own[epochs.trials.index[window.epoch]].items()
        if hz in tags_hz
    ]
    means = _means(pd.DataFrame(cells, columns=["name", "hz", "state", "epoch", "amplitude"]))
    for state in STATES:
        result.measure("amplitude_uv", state, means[state].mean(), "µV")
        for name, value in means[state].items():
            result.measure("amplitude_uv", f"{state}/{name}", value, "µV")
    result.keep(
        names=[name for name in participant.design.names if name in means.index],
        tags_hz=tags_hz,
        frequencies_hz=frequencies_hz,
        spectrum=amplitudes.mean(axis=0),
        channels=epochs.channels,
        length_s=length_s,
        cued=any(span.cued for spans in participant.truth.values() for span in spans),
    )
    result.notes += _limits(participant, set(means.index), tags_hz, length_s)
    return result


def _windows(participant: GeneralParticipant, epochs: TrialEeg) -> tuple[list[_TargetWindow], int]:
    """Cut each period with one target, from its end, into as many windows as fit.

    Also returns their length in samples: that of the shortest period that is at least half as long
    as the median one.
    """
    periods, settle_s = [], participant.settings.tags.settle_s
    for epoch, index in enumerate(epochs.trials.index):
        for span in participant.truth.get(index, ()):
            edges_s = span.start_s + settle_s * span.cued, span.stop_s
            start, stop = np.minimum(edges_s, participant.lengths_s[index]) * epochs.sampling_hz
            periods.append((epoch, round(start), round(stop), span.target))
    lengths = np.array([stop - start for _, start, stop, _ in periods if stop > start])
    if not len(lengths):
        raise Unavailable(
            "No clean trial names a target, or goes on for longer after its cue than "
            f"tags.settle_s, {settle_s:g} s."
        )
    length = int(lengths[lengths >= np.median(lengths) / 2].min())
    return [
        _TargetWindow(epoch, first, target)
        for epoch, start, stop, target in periods
        for first in range(stop - length, start - 1, -length)
    ], length


def _band_hz(participant: GeneralParticipant, length_s: float) -> tuple[float, float]:
    """The frequencies that the filters pass and of which a window holds at least two cycles."""
    filters = participant.settings.preprocessing
    rates = (one.layout.sampling_hz / 2 for one in participant.sessions if one.eeg_spec)
    top_hz = min(0.4 * filters.sampling_hz, filters.low_pass_hz or np.inf, *rates)
    return max(2 / length_s, filters.high_pass_hz), top_hz


def _spectrum_axis_hz(tags_hz: list[float]) -> Floats:
    low_hz, high_hz = max(np.floor(tags_hz[0]) - 4, 1), np.ceil(tags_hz[-1]) + 4
    return np.union1d(np.arange(low_hz, high_hz + 0.1, 0.25), tags_hz)


def _means(cells: pd.DataFrame) -> pd.DataFrame:
    """Mean amplitudes as (stimuli, states). States are compared only at the same frequency."""
    each = cells.groupby(["name", "hz", "state"])
    enough = each["amplitude"].mean()[each["epoch"].nunique() >= _FEWEST_TRIALS]
    both = enough.unstack("state").reindex(columns=STATES).dropna()
    if both.empty:
        raise Unavailable(
            f"No stimulus with a frequency of its own was attended in {_FEWEST_TRIALS} clean "
            "trials and ignored in as many."
        )
    return both.groupby("name").mean()


def _limits(
    participant: GeneralParticipant, measured: set[str], tags_hz: list[float], length_s: float
) -> Iterator[str]:
    tagged = {tag.name for one in participant.shown.values() for tag in one.tags if tag.hz}
    if missing := [name for name in participant.design.names if name in tagged - measured]:
        low_hz, high_hz = _band_hz(participant, length_s)
        yield (
            f"There is no result for {listed(missing)}. A stimulus needs a frequency that no other "
            f"shares, from {low_hz:.3g} to {high_hz:g} Hz, and {_FEWEST_TRIALS} clean trials each "
            "attended and ignored."
        )
    if (closest_hz := np.diff(tags_hz).min(initial=np.inf)) < 1 / length_s:
        yield (
            f"Tags only {closest_hz:.3g} Hz apart leak into each other in windows of "
            f"{length_s:.3g} s, which understates the difference."
        )


def report_tags(group: Group[GeneralSettings], section: Section) -> None:
    """Compare attended with ignored amplitudes, over all stimuli and for each."""
    if not group.has("names"):
        return
    names = list(dict.fromkeys(str(name) for one in group.each("names") for name in one))
    sites = listed(sorted({str(site) for one in group.each("channels") for site in one}), 20)
    length = range_text(group.stack("length_s"))
    section.text(
        f"The amplitude at each stimulus's own frequency, at {sites}. A stimulus counts as ignored "
        "whenever it is not the target. Amplitudes of single trials include the background EEG, "
        "so only their difference is due to the target."
    )
    values = {
        name: group.paired("amplitude_uv", *(f"{state}/{name}" for state in STATES))
        for name in names
    }
    header = ("", "Attended (µV)", "Ignored (µV)", "Attended − ignored")
    overall = _row("Mean of the tags", group.paired("amplitude_uv", *STATES))
    rows = [_row(name, pairs) for name, pairs in values.items()]
    tests = " The t tests are two-sided and uncorrected." if len(group) > 1 else ""
    few = len(names) <= _FEW_STIMULI
    section.table(f"Amplitudes.{tests}", header, [overall, *rows] if few else [overall])
    section.table("Each stimulus", header, () if few else rows, folded=True)
    caption = "The spectrum of all windows, with a line at each tag; and each stimulus's amplitude"
    caption += ", with standard errors over participants." if len(group) > 1 else "."

    @section.figure("amplitudes", caption, (9.0, 3.2 if few else 5.6))
    def _(figure: Figure) -> None:
        spectrum, each = figure.subplots(1, 2) if few else figure.subplots(2, 1)
        _draw_spectrum(spectrum, group)
        _draw_states(each, values)

    section.methods(
        f"The amplitude at each frequency tag was the mean magnitude, over {sites}, of Fourier "
        f"coefficients of {length} s windows with a {_TAPER:.0%} cosine taper."
    )
    if group.stack("cued").any():
        settle_s = group.settings.tags.settle_s
        section.methods(f"Each window lay before the cue, or at least {settle_s:g} s after it.")


def _row(name: str, pairs: Floats) -> tuple[str, ...]:
    attended, ignored = pairs.T
    digits = int(np.clip(2 - np.floor(np.log10(pairs.mean() or 1)), 0, 12))
    means = (t_test(column).summary(digits=digits) for column in (attended, ignored))
    return name, *means, t_test(attended - ignored).text(digits=digits)


def _draw_spectrum(axes: Axes, group: Group[GeneralSettings]) -> None:
    each = zip(group.each("spectrum"), group.each("frequencies_hz"), strict=True)
    shared = pd.DataFrame([pd.Series(*pair) for pair in each]).dropna(axis=1).sort_index(axis=1)
    style.band(axes, shared.columns.to_numpy(), shared.to_numpy(), style.INK, linewidth=1.2)
    for hz in np.unique(np.concatenate(list(group.each("tags_hz")))):
        axes.axvline(hz, color=style.GOLD, alpha=0.35, linewidth=2.5, zorder=0)
    axes.set(title="Spectrum", xlabel="Frequency (Hz)", ylabel="Amplitude (µV)", ylim=(0, None))


def _draw_states(axes: Axes, values: dict[str, Floats]) -> None:
    for column, (state, colour) in enumerate(zip(STATES, (style.ORANGE, style.BLUE), strict=True)):
        each = [pd.Series(pairs[:, column]) for pairs in values.values()]
        places = np.arange(len(values)) + 0.4 * column - 0.2
        means, errors = [one.mean() for one in each], [one.sem() for one in each]
        axes.bar(places, means, 0.38, yerr=errors, color=colour, ecolor=style.INK, label=state)
    style.names(axes.xaxis, list(values))
    axes.set(title="At its own frequency", ylabel="Amplitude (µV)", xlim=(-0.6, len(values) - 0.4))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)


TAGS = Step("tags", "Frequency tags", measure_tags, report_tags)
