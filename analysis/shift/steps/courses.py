"""Orientation and location over time around the cue (the paper's Figure 5)."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sidelong.analysis.methods.statistics import cluster_test, p_text, permutation_p
from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section
from sidelong.analysis.shift.location import switch_time
from sidelong.analysis.shift.orientation import OFFSETS_DEG, tuning_functions
from sidelong.analysis.shift.participant import (
    ORIENTATIONS,
    HoldShiftSplit,
    ShiftParticipant,
    noting_basis_warning,
    orientations,
)
from sidelong.analysis.shift.settings import ShiftSettings
from sidelong.session.arrays import Floats

Spans = list[tuple[float, float]]
_BARS = " Bars mark significant clusters: blue for the first, orange for the second."
_FROM_CUE = "Time from the cue (ms)"


def report_clusters(
    group: Group[ShiftSettings],
    section: Section,
    array: str,
    effect: Callable[[Floats], Floats],
    name: str,
    published: str = "",
) -> Spans:
    """Test when `effect` of an array is positive, and return the significant clusters in ms."""
    if len(group) < 2:
        section.compare(name, "the cluster test needs a group", published)
        return []
    times_ms, level = 1000 * group.common("times_s"), group.settings.significance
    shuffled = map(effect, group.each(f"{array}_shuffled"))
    tested = group.stack(f"{array}_tested" if group.has(f"{array}_tested") else array)
    clusters = cluster_test(effect(tested), shuffled, alpha=level)
    found = {
        (times_ms[one.start], times_ms[one.stop - 1]): one.p for one in clusters if one.p <= level
    }
    spans = [f"{start:.0f} to {stop:.0f} ms ({p_text(p)})" for (start, stop), p in found.items()]
    section.compare(name, "; ".join(spans).replace("-", "−") or "no significant cluster", published)
    section.methods(
        f"Time courses were tested by one-sided cluster permutation tests (t({len(group) - 1}) at "
        f"p < {level:g} to form clusters, sum of t), refitting the models "
        f"{group.settings.shuffles} times on fresh balanced subsets with labels shuffled within "
        "blocks."
    )
    return list(found)


def _warn_of_smoothing(group: Group[ShiftSettings], section: Section) -> None:
    sigma_ms = 1000 * np.sqrt(8 * np.log(2)) / (2 * np.pi * group.settings.fwhm_hz)
    section.caution(
        f"The filter smooths with σ = {sigma_ms:.0f} ms and looks ahead as far as back, so a "
        "change shows before it happens. A cluster's edges are not themselves tested."
    )


def measure_orientation(participant: ShiftParticipant) -> StepResult:
    """The tuning function and both slopes at each time, and the slopes of every shuffle."""
    split, result = participant.split_over_time(participant.power, *ORIENTATIONS), StepResult()
    with noting_basis_warning(result):
        result.keep(
            times_s=participant.lags_s,
            offsets_deg=OFFSETS_DEG,
            tuning=split.tuning().astype(np.float32),
            slopes=split.slopes(split.subsets).mean(axis=0),
            slopes_shuffled=split.slopes(split.shuffles),
        )
        _add_hold_tuning(participant, split, result)
    return result


def _add_hold_tuning(
    participant: ShiftParticipant, split: HoldShiftSplit, result: StepResult
) -> None:
    """Add the hold trials' tuning. Each half of them is tested on a model of the other half."""
    usable = participant.trials_around_cue(participant.settings.around_cue_s)
    cued = split.hold.index.isin(usable.index)
    hold, train = split.hold[cued], split.train[cued, :, -1]
    if len(hold) < 2 * participant.settings.min_trials:
        return
    test, (first, second) = participant.at_cue(participant.power, hold), orientations(hold)
    odd, basis = np.arange(len(hold)) % 2 == 1, participant.settings.basis
    halves = [
        tuning_functions(train[~use], first[~use], test[use], first[use], second[use], basis=basis)
        for use in (odd, ~odd)
    ]
    result.keep(tuning_hold=np.mean(halves, axis=0, dtype=np.float32))


def report_orientation(group: Group[ShiftSettings], section: Section) -> None:
    """Show the tuning function over time and its slopes, with their significant clusters."""
    times_ms, slopes = 1000 * group.common("times_s"), 1000 * group.stack("slopes")
    spans: list[Spans] = []  # filled below, before the figure is drawn
    caption = (
        "The tuning function of shift trials over time, its slopes about each orientation, and "
        f"their difference (the paper's Figure 5A and B).{_BARS * (len(group) > 1)}"
    )

    def image(place: Axes, array: str) -> None:
        count = sum(1 for _ in group.each(array))
        mean = sum(group.each(array), np.zeros(())) / count
        style.heat(place, times_ms, OFFSETS_DEG.astype(float), mean, "Channel response")
        place.set(ylabel="From the first orientation (°)", yticks=range(-60, 120, 60))
        place.axvline(0, color="white", linewidth=0.8)

    @section.figure("shift", caption, (9.0, 6.4))
    def _(figure: Figure) -> None:
        top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=(1.3, 1, 0.8))
        image(top, "tuning")
        style.band(middle, times_ms, slopes[:, 0], style.BLUE, "first orientation")
        style.band(middle, times_ms, slopes[:, 1], style.ORANGE, "second orientation")
        style.band(bottom, times_ms, slopes[:, 0] - slopes[:, 1], style.INK)
        for axes, pair in ((middle, spans[:2]), (bottom, spans[2:])):
            axes.margins(y=0.2)
            style.guides(axes, 0, 0)
            for row, found in enumerate(pair):
                style.spans(axes, found, style.COLOURS[row], row)
        middle.set_ylabel("Slope (0.001/°)")
        middle.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)
        bottom.set(xlabel=_FROM_CUE, ylabel="First − second")

    tests: tuple[tuple[str, tuple[int, int], str], ...] = (
        ("First orientation above zero", (1, 0), "before the cue, and about 170 to 400 ms"),
        ("Second orientation above zero", (0, 1), "from about 170 ms"),
        ("First above second", (1, -1), ""),
        ("Second above first", (-1, 1), ""),
    )
    for name, weights, published in tests:
        effect = partial(np.matmul, np.array(weights, np.float32))
        spans.append(report_clusters(group, section, "slopes", effect, name, published))
    _warn_of_smoothing(group, section)
    if group.has("tuning_hold"):
        caption = (
            "Hold trials around their mock cue (the paper's Figure S2). Unlike there, no trial is "
            "reconstructed by a model that was trained on it."
        )

        @section.figure("hold", caption, (9.0, 2.6))
        def _(figure: Figure) -> None:
            image(axes := figure.subplots(), "tuning_hold")
            axes.set_xlabel(_FROM_CUE)


def decode_course(
    participant: ShiftParticipant,
    power: Floats,
    name: str,
    result: StepResult,
    standardise: bool = False,
) -> StepResult:
    """Add to `result` the accuracy for the first side at each time, and when it crosses chance."""
    split, times_s = participant.split_over_time(power), participant.lags_s
    subsets = split.accuracy(split.subsets, standardise)
    # A shuffle has one subset. The mean over subsets is smoother, and its clusters are longer by
    # chance: tested against the shuffles, it rejected 8% of null groups. So one subset is tested.
    real, tested = subsets.mean(axis=0), subsets[0]
    null = split.accuracy(split.shuffles, standardise).astype(np.float32)
    result.keep(times_s=times_s, accuracy=real, accuracy_tested=tested, accuracy_shuffled=null)
    result.measure(f"{name}_switch_p", "shift", p := _switch_p(times_s, tested, null), "p")
    if (crossing_s := switch_time(times_s, real)) is None:
        result.notes.append("Decoding never falls through chance, so there is no switch time.")
        return result
    result.measure(f"{name}_switch_ms", "shift", 1000 * crossing_s, "ms")
    if p > participant.settings.significance:
        result.notes.append(
            "Decoding falls no more at the cue than with shuffled labels, so do not trust "
            f"{name}_switch_ms."
        )
    return result


def _switch_p(times_s: Floats, real: Floats, null: Floats) -> float:
    """The permutation p that accuracy is higher before the cue than after it."""
    step = np.where(times_s < 0, 1 / np.sum(times_s < 0), -1 / np.sum(times_s >= 0))
    return permutation_p(float(real @ step), null @ step)


def _from_chance(sign: int, accuracy: Floats) -> Floats:
    return sign * (accuracy - 0.5)


def report_course(
    group: Group[ShiftSettings],
    section: Section,
    name: str,
    source: str,
    published: tuple[str, str, str],
) -> None:
    """Show accuracy over time with its significant clusters, and when the mean crosses chance."""
    times_s, accuracy = group.common("times_s"), group.stack("accuracy")
    null = sum(group.each("accuracy_shuffled"), np.zeros(())) / len(group)
    spans: list[Spans] = []  # filled below, before the figure is drawn
    caption = (
        f"How often the side attended first is decoded from {source}. Below 0.5 the decoder "
        "favours the second side. The pale band holds the middle 95% of shuffles."
    )

    @section.figure("accuracy", caption + _BARS * (len(group) > 1), (9.0, 2.9))
    def _(figure: Figure) -> None:
        axes = figure.subplots()
        low, high = np.percentile(null, (2.5, 97.5), axis=0)
        axes.fill_between(1000 * times_s, low, high, color=style.FAINT, zorder=-1)
        style.band(axes, 1000 * times_s, accuracy, style.INK)
        style.guides(axes, 0, 0.5)
        for row, found in enumerate(spans):
            style.spans(axes, found, style.COLOURS[row], row)
        axes.set(xlabel=_FROM_CUE, ylabel="Decoded as the first side", ymargin=0.15)

    for side, sign, theirs in (("First", 1, published[0]), ("Second", -1, published[1])):
        effect, row = partial(_from_chance, sign), f"{side} side above chance"
        spans.append(report_clusters(group, section, "accuracy", effect, row, theirs))
    crossing_s = switch_time(times_s, accuracy.mean(axis=0))
    p = _switch_p(times_s, group.stack("accuracy_tested").mean(axis=0), null)
    crossing_ms = np.nan if crossing_s is None else 1000 * crossing_s
    section.measure(f"{name}_switch_ms", "shift", crossing_ms, "ms")
    section.measure(f"{name}_switch_p", "shift", p, "p")
    ours = "never" if crossing_s is None else f"{crossing_ms:z.0f} ms".replace("-", "−")
    doubt = ", which may be noise" if crossing_s and p > group.settings.significance else ""
    section.compare("Falls at the cue, against shuffles", p_text(p))
    section.compare("Crosses chance at", ours + doubt, published[2])


def measure_location(participant: ShiftParticipant) -> StepResult:
    """Decode the side at each time, from power at the flicker's frequency."""
    return decode_course(participant, participant.power, "location", StepResult())


def report_location(group: Group[ShiftSettings], section: Section) -> None:
    """Report the decoded side over time (the paper's Figure 5C)."""
    published = ("until about 150 ms", "from 260 ms", "between 150 and 250 ms")
    source = f"power at {group.settings.flicker_hz:g} Hz (the paper's Figure 5C)"
    report_course(group, section, "location", source, published)
    _warn_of_smoothing(group, section)


ORIENTATION_COURSE = Step(
    "orientation-course", "Orientation around the cue", measure_orientation, report_orientation
)
LOCATION_COURSE = Step(
    "location-course", "Location around the cue", measure_location, report_location
)
