"""Evoked potentials by target, for designs with a stimulus that has no tag."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sidelong.analysis.general.participant import GeneralParticipant
from sidelong.analysis.general.responses import event_eeg as events
from sidelong.analysis.general.responses import windows as reading
from sidelong.analysis.general.responses.estimates import add_estimate, estimate_text, tests_text
from sidelong.analysis.general.responses.windows import FEWEST_TRIALS
from sidelong.analysis.general.settings import GeneralSettings
from sidelong.analysis.pipeline.eeg.trial_eeg import within
from sidelong.analysis.pipeline.results import Group, StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section, listed, span_ms
from sidelong.session.arrays import Floats
from sidelong.session.design import NONE

_REGIONS = (reading.OCCIPITAL, r"[TC]?P(z|\d+)")
_FEW_TARGETS = 12
"""With more targets than this, their maps are averaged."""


def measure_evoked(participant: GeneralParticipant) -> StepResult:
    """Average each target's trials, and test over trials when the targets differ."""
    result, settings = StepResult(), participant.settings.evoked
    shown, design = participant.shown.values(), participant.design
    tagged = {tag.name for one in shown for tag in one.tags if tag.hz or tag.code}
    if tagged >= set(design.targets):
        return result
    eeg = events.event_eeg(participant)
    targets, counts = eeg.targets.to_numpy(str), eeg.targets.value_counts()
    if not (names := [n for n in (*design.names, NONE) if counts.get(n, 0) >= FEWEST_TRIALS]):
        raise Unavailable(f"No stimulus was the target of {FEWEST_TRIALS} clean trials.")
    data = eeg.baselined(eeg.epochs.data)
    sites = reading.site_columns(eeg.epochs, settings.sites, _REGIONS)
    means_uv = data[:, sites, within(eeg.times_s, settings.window_s)].mean(axis=(1, 2), dtype=float)
    for name in names:
        add_estimate(result, "evoked_uv", name, means_uv[targets == name], "µV")
    if len(names) > 1:
        result.keep(clusters=eeg.clusters(participant, data, targets, np.isin(targets, names)))
    result.keep(
        names=names,
        potentials=[data[targets == name].mean(axis=0) for name in names],
        channels=eeg.epochs.channels,
        sites=np.array(eeg.epochs.channels)[sites],
    )
    eeg.describe(result)
    return result


def _shared_potentials(
    group: Group[GeneralSettings],
) -> tuple[list[str], list[str], Floats, Floats]:
    """The targets, channels and times that all have, and (participants, and those three)."""
    times_s, each = events.shared_times(group, "potentials")
    names, channels = (
        [text for text, who in group.texts(array).items() if len(who) == len(each)]
        for array in ("names", "channels")
    )
    if not names or not channels:
        raise Unavailable("The participants have no target, or no channel, in common.")
    own = zip(each, group.each("names"), group.each("channels"), strict=True)
    potentials = [
        one[np.ix_(pd.Index(rows).get_indexer(names), pd.Index(columns).get_indexer(channels))]
        for one, rows, columns in own
    ]
    return names, channels, times_s, np.array(potentials)


def report_evoked(group: Group[GeneralSettings], section: Section) -> None:
    """Draw each target's potential and its map, and say when the targets differ."""
    if not group.has("potentials"):
        return
    names, channels, times_s, potentials = _shared_potentials(group)
    window_s, event = group.settings.evoked.window_s, listed(reading.union(group, "event"))
    sites = [label for label in reading.union(group, "sites") if label in channels] or channels
    spans_ms: list[tuple[float, float]] = []
    if len(names) > 1:
        spans_ms, text = events.group_clusters(group, potentials, times_s, "clusters")
        section.text(
            f"Clusters in which the targets' potentials differ, over all channels: {text}."
        )
        if spans_ms:
            first = "First cluster: {:.0f} to {:.0f} ms".format(*spans_ms[0])
            section.main_result("Evoked potentials differ by target", first)
    means = potentials[..., within(times_s, window_s)].mean(axis=(0, -1))
    maps = {name: pd.Series(one, channels) for name, one in zip(names, means, strict=True)}
    maps = maps if len(maps) <= _FEW_TARGETS else {"All targets": pd.DataFrame(maps).mean(axis=1)}
    caption = f"The potential at {listed(sites, 20)}; and its map from {span_ms(window_s)}."
    caption += " Bars mark the significant clusters." * bool(spans_ms)

    @section.figure("potentials", caption, (9.0, 3.0 if len(maps) <= 6 else 4.2))
    def _(figure: Figure) -> None:
        left, right = figure.subfigures(1, 2, width_ratios=(5, 4), squeeze=False)[0]
        axes, curves = left.subplots(), potentials[:, :, np.isin(channels, sites)].mean(axis=2)
        if len(names) <= len(style.COLOURS):
            for column, name in enumerate(names):
                style.band(axes, 1000 * times_s, curves[:, column], style.COLOURS[column], name)
        else:
            axes.plot(1000 * times_s, curves.mean(axis=0).T, color=style.GREY, linewidth=0.5)
            style.band(axes, 1000 * times_s, curves.mean(axis=1), style.INK, "all targets")
        style.guides(axes, 0, 0)
        style.spans(axes, spans_ms, style.INK)
        axes.set(xlabel=f"Time from the {event} (ms)", ylabel="Voltage (µV)")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0)
        style.topographies(right, maps, "Voltage (µV)")

    rows = [
        (name, estimate_text(group, "evoked_uv", name)) for name in reading.union(group, "names")
    ]
    caption = f"The mean voltage from {span_ms(window_s)}. {tests_text(group)}"
    section.table(caption, ("Target", "Voltage (µV)"), rows, folded=True)
    events.describe(group, section, compared=len(names) > 1)


EVOKED = Step("evoked", "Evoked potentials", measure_evoked, report_evoked)
