"""Each frequency tag's spectrum, signal-to-noise ratio, topography and phase coherence."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import signal

from sidelong.analysis.general.participant import GeneralParticipant
from sidelong.analysis.general.responses import windows as reading
from sidelong.analysis.general.responses.consistency import unit_length
from sidelong.analysis.general.responses.estimates import (
    add_estimate,
    estimate_text,
    mean_text,
    tests_text,
)
from sidelong.analysis.general.responses.peaks import MAINS_HZ, is_mains
from sidelong.analysis.general.responses.windows import FEWEST_TRIALS, TagWindows
from sidelong.analysis.general.settings import GeneralSettings
from sidelong.analysis.methods.spectra import fourier
from sidelong.analysis.pipeline.results import Group, StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section, listed, range_text
from sidelong.session.arrays import Floats
from sidelong.session.design import column_key

_HANN = 1.0
"""Under this taper, a line reaches the adjacent bins and no others."""
_STEP_HZ = 0.05
_FEW_STIMULI = 12
"""With more stimuli than this, their table is folded and their maps are averaged."""


def measure_spectra(participant: GeneralParticipant) -> StepResult:
    """Measure each stimulus while it is the target, or throughout if it never is."""
    result = StepResult()
    if not reading.has_frequency_tags(participant):
        return result
    windows, settings = reading.tag_windows(participant), participant.settings.tags
    if not (flickers := dict(_flickers(participant, windows))):
        raise windows.out_of_band()
    enough = {name: of for name, of in flickers.items() if of["trial"].nunique() >= FEWEST_TRIALS}
    if not enough:
        raise Unavailable(f"No flickering stimulus was the target of {FEWEST_TRIALS} clean trials.")
    tags_hz = np.unique(pd.concat(flickers.values())["hz"])
    lines_hz = np.outer(tags_hz, range(1, settings.harmonics + 1)).ravel()
    maps = [_measure(result, participant, name, rows, lines_hz) for name, rows in enough.items()]
    for measure, unit in dict.fromkeys((row.measure, row.unit) for row in result.measures):
        each = [row.value for row in result.measures if row.measure == measure]
        result.measure(measure, "all", np.mean(each), unit)
    hz = np.arange(0, min(windows.band_hz[1], lines_hz.max() + 5), _STEP_HZ)
    at_sites = windows.epochs.data[:, windows.sites]
    result.keep(
        names=list(enough),
        snr_maps=maps,
        spectra=[_spectrum(windows.cut(at_sites, rows), windows, hz) for rows in enough.values()],
        tags_hz=tags_hz,
        channels=windows.epochs.channels,
        sites=np.array(windows.epochs.channels)[windows.sites],
        length_s=windows.length_s,
    )
    if few := [name for name in flickers if name not in enough]:
        result.notes.append(f"Fewer than {FEWEST_TRIALS} clean trials attended {listed(few)}.")
    return result


def _flickers(
    participant: GeneralParticipant, windows: TagWindows
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each stimulus's windows, with its frequency and its phase at the onset."""
    targets = {span.target for spans in participant.whole.truth.values() for span in spans}
    for number, name in enumerate(participant.design.names):
        rows = windows.table[windows.table["target"] == name] if name in targets else windows.table
        tags = [participant.shown[trial].tags[number] for trial in rows["trial"]]
        rows = rows.assign(hz=[round(t.hz, 3) for t in tags], phase=[t.phase_rad for t in tags])
        if len(rows := rows[rows["hz"].between(*windows.band_hz)]):
            yield name, rows.reset_index(drop=True)


def _measure(
    result: StepResult,
    participant: GeneralParticipant,
    name: str,
    rows: pd.DataFrame,
    lines_hz: Floats,
) -> Floats:
    """Add one stimulus's measures, and return its signal-to-noise ratio at each channel."""
    windows, settings = reading.tag_windows(participant), participant.settings.tags
    shape = (settings.harmonics, len(rows), len(windows.epochs.channels))
    lines, noise = np.full(shape, np.nan, complex), np.full(shape, np.nan)
    for hz in rows["hz"].unique():
        own = rows[rows["hz"] == hz]
        data = windows.cut(windows.epochs.data, own)
        clock_s = windows.cut(reading.clock_s(participant), own)
        for n in range(1, settings.harmonics + 1):
            if not windows.holds(n * hz) or (n > 1 and is_mains(n * hz)):
                continue
            around_hz = _neighbours_hz(n * hz, 1 / windows.length_s, settings.neighbours, lines_hz)
            values = fourier(data, clock_s, np.append(n * hz, around_hz), _HANN)
            lines[n - 1, own.index] = values[..., 0]
            noise[n - 1, own.index] = np.abs(values[..., 1:]).mean(axis=-1)
    for n, pair in enumerate(zip(np.abs(lines), noise, strict=True), 1):
        means = np.mean(pair, axis=-1, where=np.isin(range(shape[2]), windows.sites))
        at_tag, around = pd.DataFrame(means.T).groupby(rows["trial"]).mean().dropna().to_numpy().T
        if len(at_tag):  # each trial's share in the ratio of the means, by the delta method
            ratio = at_tag.mean() / around.mean()
            shares = ratio + (at_tag - ratio * around) / around.mean()
            add_estimate(result, _snr_name(n), name, shares, "ratio")
    if _phase_is_known(participant, name):
        aligned = lines[0][:, windows.sites] * np.exp(-1j * rows["phase"].to_numpy())[:, None]
        trials = pd.DataFrame(aligned).groupby([rows["hz"], rows["trial"]]).sum()
        each = [own.to_numpy() for _, own in trials.groupby("hz") if len(own) >= FEWEST_TRIALS]
        if each:
            coherence = [np.abs(unit_length(own[..., None]).mean(axis=0)).mean() for own in each]
            result.measure("itpc", name, np.mean(coherence))
            result.measure(
                "itpc_chance", name, np.mean([(np.pi / 4 / len(o)) ** 0.5 for o in each])
            )
    return np.asarray(np.abs(lines[0]).mean(axis=0) / noise[0].mean(axis=0))


def _snr_name(harmonic: int) -> str:
    return "snr" if harmonic == 1 else f"snr_{harmonic}f"


def _neighbours_hz(hz: float, bin_hz: float, count: int, lines_hz: Floats) -> Floats:
    """The bins on both sides, beyond the adjacent ones. Those with a tag or mains are avoided."""
    around_hz = hz + bin_hz * np.outer((-1, 1), range(2, count + 2)).ravel()
    around_hz = around_hz[around_hz >= bin_hz]
    free = (np.abs(around_hz[:, None] - np.append(lines_hz, MAINS_HZ)) > 1.5 * bin_hz).all(axis=1)
    return np.asarray(around_hz[free] if free.any() else around_hz)


def _phase_is_known(participant: GeneralParticipant, name: str) -> bool:
    """Whether the design or the table gives the phase, or Sidelong itself showed the flicker."""
    columns = set(map(column_key, map(str, participant.trials)))
    return (
        participant.design.stimuli[name].phase_deg is not None
        or column_key(f"{name}_phase_deg") in columns
        or all(len(session.flips()) for session in participant.sessions)
    )


def _spectrum(data: Floats, windows: TagWindows, hz: Floats) -> Floats:
    """The mean amplitude of (windows, channels, times), at these frequencies."""
    rate, size = windows.epochs.sampling_hz, 4 * windows.length
    at_hz, power = signal.periodogram(data, rate, "hann", size, scaling="spectrum")
    return np.asarray(np.interp(hz, at_hz, np.sqrt(2 * power).mean(axis=(0, 1))))


def report_spectra(group: Group[GeneralSettings], section: Section) -> None:
    """Tabulate the ratios and coherence, and draw the spectra and a map for each stimulus."""
    if not group.has("names"):
        return
    names, sites = reading.union(group, "names"), reading.sites_text(group)
    settings, few = group.settings.tags, len(names) <= _FEW_STIMULI
    titles = {_snr_name(n): f"At {n}f" for n in range(2, settings.harmonics + 1)}
    titles |= {"itpc": "Phase coherence", "itpc_chance": "By chance"}
    titles = {name: title for name, title in titles.items() if len(group.values(name, "all"))}
    rows = [
        (
            "Mean of the tags" if name == "all" else name,
            estimate_text(group, "snr", name, against=1),
            *(mean_text(group.values(measure, name)) for measure in titles),
        )
        for name in ("all", *names)
    ]
    header = ("", "Signal-to-noise ratio", *titles.values())
    caption = (
        f"The amplitude at each stimulus's frequency while it is the target, at {sites}, divided "
        f"by that of neighbouring frequencies. Without a response it is 1. {tests_text(group)}"
    )
    section.table(caption, header, rows[1:] if few else rows[:1])
    section.table("Each stimulus", header, () if few else rows[1:], folded=True)
    section.main_result("Signal-to-noise ratio at the tags", mean_text(group.values("snr", "all")))
    maps = {name: _mean_map(group, name) for name in names}
    maps = maps if few else {"Mean of the tags": pd.DataFrame(maps).mean(axis=1)}
    caption = (
        "Spectra by target, with a line at each tag; and the signal-to-noise ratio at the tag."
    )

    @section.figure("tags", caption, (9.0, 3.0 if len(maps) <= 6 else 4.2))
    def _(figure: Figure) -> None:
        left, right = figure.subfigures(1, 2, width_ratios=(5, 4), squeeze=False)[0]
        _draw_spectra(left.subplots(), group, names)
        style.topographies(right, maps, "Signal-to-noise ratio", floor=1.0)

    section.methods(
        f"The signal-to-noise ratio was the mean amplitude at a tag, over {sites} and Hann windows "
        f"of {range_text(group.stack('length_s'))} s, divided by that of up to "
        f"{settings.neighbours} bins on each side, without the adjacent bins and those of other "
        "tags or mains."
    )


def _of_stimulus(
    group: Group[GeneralSettings], array: str, name: str
) -> Iterator[tuple[Floats, list[str]]]:
    """One stimulus's row of an array, and the channels, for each participant who has it."""
    for arrays in (one.arrays for one in group.results.values()):
        if name in (names := np.ravel(arrays.get("names", ())).tolist()):
            yield arrays[array][names.index(name)], arrays["channels"].tolist()


def _mean_map(group: Group[GeneralSettings], name: str) -> pd.Series:
    return pd.DataFrame([pd.Series(*one) for one in _of_stimulus(group, "snr_maps", name)]).mean()


def _draw_spectra(axes: Axes, group: Group[GeneralSettings], names: list[str]) -> None:
    count = min(one.shape[1] for one in group.each("spectra"))
    hz, tags_hz = np.arange(count) * _STEP_HZ, np.concatenate(list(group.each("tags_hz")))
    drawn = hz >= min(3, tags_hz.min() / 2)
    curves = {
        name: np.mean([one[:count] for one, _ in _of_stimulus(group, "spectra", name)], axis=0)
        for name in names
    }
    if len(names) > len(style.COLOURS):
        curves = {"all targets": np.mean(list(curves.values()), axis=0)}
    for name, curve in curves.items():
        axes.plot(hz[drawn], curve[drawn], label=name, linewidth=1)
    style.marks(axes, np.unique(tags_hz))
    axes.set(xlabel="Frequency (Hz)", ylabel="Amplitude (µV)", ylim=(0, None))
    axes.legend(loc="upper right")


SPECTRA = Step("spectra", "Spectra and topographies", measure_spectra, report_spectra)
