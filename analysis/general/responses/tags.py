"""The response at each stimulus's own frequency, while it is attended and while it is ignored."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sidelong.analysis.general.participant import GeneralParticipant
from sidelong.analysis.general.responses import estimates
from sidelong.analysis.general.responses import windows as reading
from sidelong.analysis.general.responses.windows import FEWEST_TRIALS, TAPER, TagWindows
from sidelong.analysis.general.settings import GeneralSettings
from sidelong.analysis.methods.spectra import fourier
from sidelong.analysis.pipeline.results import Group, StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section, listed, range_text
from sidelong.session.arrays import Floats
from sidelong.session.design import Shown

STATES = ("attended", "ignored")
_DIFFERENCE = "amplitude_difference_uv"
_FEW_STIMULI = 12
"""With more stimuli than this, their table is folded and their bars get a row of their own."""


def own_frequencies(shown: Shown) -> dict[str, float]:
    """The frequency of each stimulus that shares it with no other stimulus in this trial."""
    rates = {tag.name: round(tag.hz, 3) for tag in shown.tags if tag.hz}
    counts = Counter(rates.values())
    return {name: hz for name, hz in rates.items() if counts[hz] == 1}


def measure_tags(participant: GeneralParticipant) -> StepResult:
    """Measure mean single-trial amplitudes. All windows have one length, and so the same noise."""
    result = StepResult()
    own = {index: own_frequencies(shown) for index, shown in participant.shown.items()}
    if not any(own.values()) or participant.has_one_target:
        return result
    windows = reading.tag_windows(participant)
    tags_hz = sorted({hz for one in own.values() for hz in one.values() if windows.holds(hz)})
    if not tags_hz:
        raise windows.out_of_band()
    epochs, frequencies_hz = windows.epochs, _spectrum_axis_hz(tags_hz)
    data = windows.cut(epochs.data[:, windows.sites], windows.table)
    coefficients = fourier(data, epochs.times_s[: windows.length], frequencies_hz, TAPER)
    amplitudes = np.abs(coefficients).mean(axis=1)
    spans = zip(windows.table["trial"], windows.table["target"], amplitudes, strict=True)
    rows = [
        (name, hz, STATES[name != target], trial, spectrum[frequencies_hz == hz][0])
        for trial, target, spectrum in spans
        for name, hz in own[trial].items()
        if hz in tags_hz
    ]
    table = _comparable(pd.DataFrame(rows, columns=["name", "hz", "state", "trial", "value"]))
    _add_means(result, table)
    for name, rows_of_one in table.groupby("name"):
        _add_means(result, rows_of_one, str(name))
    measured = set(table["name"])
    result.keep(
        names=[name for name in participant.design.names if name in measured],
        tags_hz=tags_hz,
        frequencies_hz=frequencies_hz,
        spectrum=amplitudes.mean(axis=0),
        channels=np.array(epochs.channels)[windows.sites],
        length_s=windows.length_s,
        cued=any(span.cued for spans in participant.truth.values() for span in spans),
    )
    result.notes += _limits(participant, measured, tags_hz, windows)
    return result


def _spectrum_axis_hz(tags_hz: list[float]) -> Floats:
    low_hz, high_hz = max(np.floor(tags_hz[0]) - 4, 1), np.ceil(tags_hz[-1]) + 4
    return np.union1d(np.arange(low_hz, high_hz + 0.1, 0.25), tags_hz)


def _comparable(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of each stimulus and frequency that has enough trials in both states."""
    table = table.assign(cell=table.groupby(["name", "hz", "state"]).ngroup())
    table = table[table.groupby("cell")["trial"].transform("nunique") >= FEWEST_TRIALS]
    table = table[table.groupby(["name", "hz"])["state"].transform("nunique") == len(STATES)]
    if table.empty:
        raise Unavailable(
            f"No stimulus with a frequency of its own was attended in {FEWEST_TRIALS} clean "
            "trials and ignored in as many."
        )
    return table


def _add_means(result: StepResult, table: pd.DataFrame, name: str = "") -> None:
    """Measure both states and their difference. Stimuli count equally, as do one's frequencies."""
    weights = 1 / table["name"].nunique() / table.groupby("name")["hz"].transform("nunique")
    for state in STATES:
        each = estimates.weighted_means(table.assign(weight=weights)[table["state"] == state])
        result.mean("amplitude_uv", f"{state}/{name}" if name else state, each, "µV")
    signed = table.assign(weight=weights.where(table["state"] == STATES[0], -weights))
    fewer = int(table.groupby("state")["trial"].nunique().min())
    each = estimates.weighted_means(signed)
    estimates.add_estimate(result, _DIFFERENCE, name or "all", each, "µV", fewer)


def _limits(
    participant: GeneralParticipant, measured: set[str], tags_hz: list[float], windows: TagWindows
) -> Iterator[str]:
    tagged = {tag.name for one in participant.shown.values() for tag in one.tags if tag.hz}
    if missing := [name for name in participant.design.names if name in tagged - measured]:
        low_hz, high_hz = windows.band_hz
        yield (
            f"There is no result for {listed(missing)}. A stimulus needs a frequency that no other "
            f"shares, from {low_hz:.3g} to {high_hz:g} Hz, and {FEWEST_TRIALS} clean trials each "
            "attended and ignored."
        )
    if (closest_hz := np.diff(tags_hz).min(initial=np.inf)) < 1 / windows.length_s:
        yield (
            f"Tags only {closest_hz:.3g} Hz apart leak into each other in windows of "
            f"{windows.length_s:.3g} s, which understates the difference."
        )


def report_tags(group: Group[GeneralSettings], section: Section) -> None:
    """Compare attended with ignored amplitudes, over all stimuli and for each."""
    if not group.has("names"):
        return
    names, sites = reading.union(group, "names"), reading.sites_text(group, "channels")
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
    overall, rows = _row(group), [_row(group, name) for name in names]
    few, caption = len(names) <= _FEW_STIMULI, f"Amplitudes. {estimates.tests_text(group)}"
    section.table(caption, header, [overall, *rows] if few else [overall])
    section.main_result("Amplitude at the tags, attended − ignored (µV)", overall[-1])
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
        f"coefficients of {length} s windows with a {TAPER:.0%} cosine taper."
    )
    if group.stack("cued").any():
        settle_s = group.settings.tags.settle_s
        section.methods(f"Each window lay before the cue, or at least {settle_s:g} s after it.")


def _row(group: Group[GeneralSettings], name: str = "") -> tuple[str, ...]:
    means = (group.values("amplitude_uv", f"{one}/{name}" if name else one) for one in STATES)
    difference = estimates.estimate_text(group, _DIFFERENCE, name or "all")
    return name or "Mean of the tags", *map(estimates.mean_text, means), difference


def _draw_spectrum(axes: Axes, group: Group[GeneralSettings]) -> None:
    each = zip(group.each("spectrum"), group.each("frequencies_hz"), strict=True)
    shared = pd.DataFrame([pd.Series(*pair) for pair in each]).dropna(axis=1).sort_index(axis=1)
    style.band(axes, shared.columns.to_numpy(), shared.to_numpy(), style.INK, linewidth=1.2)
    style.marks(axes, np.unique(np.concatenate(list(group.each("tags_hz")))))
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
