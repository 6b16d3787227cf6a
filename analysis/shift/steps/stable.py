"""Orientation and location in the stable periods before and after the cue (Figure 4)."""

from collections.abc import Iterable
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sidelong.analysis.methods.statistics import Alternative, p_text, permutation_p, t_test
from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section
from sidelong.analysis.shift.orientation import OFFSETS_DEG
from sidelong.analysis.shift.participant import (
    ORIENTATIONS,
    PERIODS,
    HoldShiftSplit,
    ShiftParticipant,
    noting_basis_warning,
    orientations,
)
from sidelong.analysis.shift.settings import ShiftSettings

SLOPE_UNIT = "response/deg"
_MOSTLY_UNSHUFFLED = 0.8
_TRAININGS = {"last": "", "first": "/trained-first"}
"""Which stable period of the hold trials is trained on, and the suffix of its measures' conditions.
"""


def measure_orientation(participant: ShiftParticipant) -> StepResult:
    """The tuning function and its slopes in both periods, for a model trained on each period."""
    split, result = participant.split_power(participant.power, *ORIENTATIONS), StepResult()
    _note_limits(participant, split, result)
    with noting_basis_warning(result):
        for period, (training, mark) in zip((-1, 0), _TRAININGS.items(), strict=True):
            result.keep(**{f"tuning_trained_{training}": split.tuning(period).T})
            slopes = split.slopes(split.subsets, period).mean(axis=0)
            for name, (one, two) in zip(PERIODS, slopes.T, strict=True):
                result.measure("ctf_slope_first", name + mark, one, SLOPE_UNIT)
                result.measure("ctf_slope_second", name + mark, two, SLOPE_UNIT)
                result.measure("ctf_slope_difference", name + mark, one - two, SLOPE_UNIT)
    result.keep(offsets_deg=OFFSETS_DEG, separation_deg=split.separation_deg)
    return result


def _note_limits(participant: ShiftParticipant, split: HoldShiftSplit, result: StepResult) -> None:
    settings, channels = participant.settings, participant.decoded_eeg.channels
    result.notes += split.notes
    if missing := [label for label in settings.channels if label not in channels]:
        result.notes.append(f"Decoded without {', '.join(missing)}: missing or bad.")
    if len(channels) < settings.basis_channels:
        result.notes.append(
            f"{len(channels)} electrodes cannot separate {settings.basis_channels} orientation "
            "channels, so the tuning functions are the smallest that fit."
        )
    if len(np.unique(np.rint(orientations(split.hold)[0]) % 180)) < settings.basis_channels:
        result.notes.append(
            f"The hold trials have fewer orientations than the {settings.basis_channels} channels "
            "of the model. Lower basis_channels."
        )


def draw_tuning(pair: Iterable[Axes], group: Group[ShiftSettings], array: str, title: str) -> None:
    """Draw the tuning function of each stable period, with dashed lines at both orientations."""
    separation_deg = group.stack("separation_deg").mean()
    for column, axes in enumerate(pair):
        style.band(axes, OFFSETS_DEG.astype(float), group.stack(array)[:, column], style.INK)
        for place, colour in ((0, style.BLUE), (separation_deg, style.ORANGE)):
            axes.axvline(place, color=colour, linestyle="--", linewidth=0.9, zorder=0)
        axes.set_xticks(range(-60, 121, 30))
        axes.set(xlabel="Channel, from the first orientation (°)", ylabel="Channel response")
        axes.set_title(f"{PERIODS[column].capitalize()} the cue{title}")
        axes.label_outer()


def report_orientation(group: Group[ShiftSettings], section: Section) -> None:
    """Show the four tuning functions, and test each slope against zero."""
    settings = group.settings
    caption = (
        "Channel tuning functions of shift trials (the paper's Figure 4). The dashed lines mark "
        "the orientation attended first (blue) and second (orange)."
    )

    @section.figure("tuning", caption, (9.0, 4.6))
    def _(figure: Figure) -> None:
        grid = figure.subplots(2, 2, sharex=True, sharey=True)
        for pair, period in zip(grid, ("first", "last"), strict=True):
            title = f", trained on the {period} period"
            draw_tuning(pair, group, f"tuning_trained_{period}", title)

    section.text(
        "Slopes are in thousandths of the response per degree, and their tests are one-sided. A "
        "positive slope alone does not show attention, since both gratings are on the screen: the "
        "difference between the slopes does, and its test is two-sided."
    )
    main, smaller = "the main peak", "a smaller peak"
    published = {"before": (main, smaller, ""), "after": (smaller, main, "")}
    names = ("First orientation", "Second orientation", "First − second")
    others = []
    for period, (index, slope) in product(PERIODS, enumerate(("first", "second", "difference"))):
        tail: Alternative = "two-sided" if slope == "difference" else "greater"
        slopes = (group.values(f"ctf_slope_{slope}", period + one) for one in _TRAININGS.values())
        trained_last, trained_first = (t_test(1000 * one, 0, tail).text(digits=2) for one in slopes)
        row = f"{names[index]}, {period} the cue"
        section.compare(row, trained_last, published[period][index])
        others.append((row, trained_first))
    section.table("The same, trained on the first period", ("", "These data"), others, folded=True)
    section.methods(_features_text(settings))
    section.methods(
        f"An inverted encoding model with {settings.basis_channels} channels, each a cosine raised "
        f"to the power {settings.basis_power:g} and shifted in steps of 1°, reconstructed the "
        "orientation. Its slope is the regression of the aligned tuning function on −|offset|."
    )


def _features_text(settings: ShiftSettings) -> str:
    return (
        f"Power at {settings.flicker_hz:g} Hz (Gaussian filter of {settings.fwhm_hz:g} Hz FWHM, "
        f"Hilbert transform) was taken from {', '.join(settings.channels)}. Models were trained on "
        f"the last {settings.stable_s:g} s of hold trials and tested on shift trials, and results "
        f"were averaged over {settings.subsets} side-balanced subsets."
    )


def decode_periods(split: HoldShiftSplit, measure: str, standardise: bool = False) -> StepResult:
    """Decode the side attended in each stable period, with the real and with shuffled labels."""
    result = StepResult(notes=list(split.notes))
    real, null = (split.accuracy(draws, standardise) for draws in (split.subsets, split.shuffles))
    real[:, 1], null[:, 1] = 1 - real[:, 1], 1 - null[:, 1]  # the other side is attended by then
    for period, accuracy in zip(PERIODS, real.mean(axis=0), strict=True):
        result.measure(measure, period, accuracy, "proportion")
    sides, mixed = split.shift["side"].to_numpy(str), split.shuffles[1]
    if np.mean(sides[mixed.rows] == sides[mixed.labels]) > _MOSTLY_UNSHUFFLED:
        result.notes.append(
            "Most blocks have one side only, so shuffling within blocks changes few labels, and "
            "the permutation tests can detect little. Check the column `block`."
        )
    result.keep(periods_tested=real[0], periods_shuffled=null.astype(np.float32))
    return result


def compare_periods(
    group: Group[ShiftSettings],
    section: Section,
    measure: str,
    published: tuple[str, str],
    published_range: str = "",
) -> None:
    """Test each period's accuracy against chance, and against the group's means in the shuffles."""
    tested = group.stack("periods_tested").mean(axis=0)
    shuffled = group.stack("periods_shuffled").mean(axis=0)
    for period, real, null, theirs in zip(PERIODS, tested, shuffled.T, published, strict=True):
        values = group.values(measure, period)
        low, high = np.percentile(null, (2.5, 97.5))
        shuffles = f"{low:.3f} to {high:.3f}, {p_text(permutation_p(real, null))}"
        section.compare(f"Accuracy {period} the cue", t_test(values, 0.5).text(), theirs)
        section.compare("… with shuffled labels (middle 95%)", shuffles, published_range)
    section.methods("Permutation tests of accuracy used one balanced subset, as each shuffle did.")


def report_location(group: Group[ShiftSettings], section: Section) -> None:
    """Report the accuracy in each stable period beside the paper's."""
    caption = "Accuracy for the attended side of shift trials. Chance is 0.5."

    @section.figure("accuracy", caption, (4.2, 2.8))
    def _(figure: Figure) -> None:
        axes = figure.subplots()
        values = {period: group.values("location_accuracy", period) for period in PERIODS}
        style.dots(axes, values, {"before": 0.651, "after": 0.708})
        style.guides(axes, y=0.5)
        axes.set_ylabel("Accuracy")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))

    before = "0.651 (SD 0.125), t(24) = 5.91, p < 0.001"
    after = "0.708 (SD 0.121), t(24) = 8.44, p < 0.001"
    compare_periods(group, section, "location_accuracy", (before, after))
    section.caution(
        "The attended side always holds the participant's target colour, so the decoder may be "
        "reading where that colour is, and not attention."
    )
    section.methods(_features_text(group.settings))
    section.methods(
        f"A linear support vector machine (C = {group.settings.svm_c:g}, power in µV²) decoded the "
        "attended side."
    )


def measure_location(participant: ShiftParticipant) -> StepResult:
    """Decode the attended side from power at the flicker's frequency."""
    return decode_periods(participant.split_power(participant.power), "location_accuracy")


ORIENTATION = Step("orientation", "Attended orientation", measure_orientation, report_orientation)
LOCATION = Step("location", "Attended location", measure_location, report_location)
