"""The attended orientation in the stable periods before and after the cue (Figure 4)."""

import warnings
from collections.abc import Iterable, Mapping
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sidelong.analysis.methods.statistics import Alternative, p_text, t_test
from sidelong.analysis.pipeline.results import StepResult
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section
from sidelong.analysis.shift.effects import WeightedEffect, effect_of, keep_trials, target_colour
from sidelong.analysis.shift.orientation import OFFSETS_DEG
from sidelong.analysis.shift.participant import PERIODS, ShiftParticipant
from sidelong.analysis.shift.settings import ShiftSettings
from sidelong.analysis.shift.split import ORIENTATIONS, HoldShiftSplit, attended_minus_ignored
from sidelong.analysis.shift.steps import colours
from sidelong.analysis.shift.steps.colours import NEUTRAL_SLOPE, SLOPE, SLOPE_UNIT, ShiftGroup

_TRAININGS = {"last": "", "first": "/trained-first"}
"""Which stable period of the hold trials is trained on, and the suffix of its measures' conditions.
"""
_TAILS: dict[str, Alternative] = {"before": "greater", "after": "less"}
"""How first − second differs from zero in each period, if the attended one is greater."""


def new_result(participant: ShiftParticipant, split: HoldShiftSplit) -> StepResult:
    """A result with the split's notes, and the target colour that the group's tests weigh by."""
    result = StepResult(notes=list(split.notes))
    if not participant.settings.same_colour:
        result.keep(target_colour=target_colour(participant.whole.trials))
    return result


def measure_orientation(participant: ShiftParticipant) -> StepResult:
    """The tuning function and its slopes in both periods, for a model trained on each period."""
    split = participant.split_periods(participant.flicker, *ORIENTATIONS)
    result = new_result(participant, split)
    _note_limits(participant, split, result)
    trained = split.models.attended, split.models.attended_in_first_period
    for models, (training, mark) in zip(trained, _TRAININGS.items(), strict=True):
        result.keep(**{f"tuning_trained_{training}": split.tuning(models).T})
        slopes = split.slopes(models)
        if not mark:
            keep_trials(result, *SLOPE, attended_minus_ignored(slopes), SLOPE_UNIT)
        for name, (one, two) in zip(PERIODS, np.moveaxis(slopes, -1, 0), strict=True):
            result.mean("ctf_slope_first", name + mark, one, SLOPE_UNIT)
            result.mean("ctf_slope_second", name + mark, two, SLOPE_UNIT)
            keep_trials(result, "ctf_slope_difference", name + mark, one - two, SLOPE_UNIT)
    neutral = attended_minus_ignored(split.slopes(split.models.both))
    keep_trials(result, *NEUTRAL_SLOPE, neutral, SLOPE_UNIT)
    result.keep(offsets_deg=OFFSETS_DEG, separation_deg=split.separation_deg)
    return result


def _note_limits(participant: ShiftParticipant, split: HoldShiftSplit, result: StepResult) -> None:
    settings, channels = participant.settings, participant.whole.decoded_eeg.channels
    if missing := [label for label in settings.channels if label not in channels]:
        result.notes.append(f"Decoded without {', '.join(missing)}: missing or bad.")
    if len(channels) < settings.basis_channels:
        result.notes.append(
            f"{len(channels)} electrodes cannot separate {settings.basis_channels} orientation "
            "channels, so the tuning functions are the smallest that fit."
        )
    if len(np.unique(np.rint(split.models.hold.angles_deg[0]) % 180)) < settings.basis_channels:
        result.notes.append(
            f"The hold trials have fewer orientations than the {settings.basis_channels} channels "
            "of the model. Lower basis_channels."
        )
    result.notes += basis_notes(settings)


def basis_notes(settings: ShiftSettings) -> list[str]:
    """The warning about a rank-deficient basis, for the report."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        settings.basis.warn_if_deficient()
    return [str(warning.message) for warning in caught or ()]


def draw_tuning(pair: Iterable[Axes], group: ShiftGroup, arrays: Mapping[str, str]) -> None:
    """Draw each period's tuning functions by their labels, and a line at both orientations."""
    separation_deg = group.stack("separation_deg").mean()
    for column, axes in enumerate(pair):
        for (label, array), colour in zip(arrays.items(), (style.INK, style.SKY), strict=False):
            style.band(axes, OFFSETS_DEG * 1.0, group.stack(array)[:, column], colour, label)
        for place, colour in ((0, style.BLUE), (separation_deg, style.ORANGE)):
            axes.axvline(place, color=colour, linestyle="--", linewidth=0.9, zorder=0)
        axes.set_xticks(range(-60, 121, 30))
        axes.set(xlabel="From the first orientation (°)", ylabel="Channel response")
        axes.set_title(f"{PERIODS[column].capitalize()} the cue")
        axes.label_outer()


def verdict(group: ShiftGroup, name: str, condition: str) -> str:
    """What an attended − ignored measure shows. Only `attention` says that it shows attention."""
    if effect_of(group, name, condition).p() >= group.settings.significance:
        return "not significant"
    each = (effect_of(own, name, condition).mean for own in colours.by_colour(group).values())
    shown = colours.colour_is_ruled_out(group) and all(mean > 0 for mean in each)
    return "attention" if shown else "attention or colour"


def report_attention(
    group: ShiftGroup, section: Section, name: str, what: str, scale: float, unit: str
) -> WeightedEffect:
    """Test an attended − ignored measure over both periods, and add it to the summary."""
    effect, found = effect_of(group, name, "all"), verdict(group, name, "all")
    section.measure(f"{name.removesuffix('_deg')}_p", "all", effect.p(), "p")
    size = f"{scale * float(effect.mean):z.1f}{unit}".replace("-", "−")
    section.main_result(what, f"{size}, {p_text(effect.p())}: {found}")
    section.compare(what, f"{effect.text(scale, unit)}: {found}")
    return effect


def report_orientation(group: ShiftGroup, section: Section) -> None:
    """Show the tuning functions, and test the attended orientation against the ignored one."""
    settings = group.settings
    caption = (
        "Channel tuning functions of shift trials (the paper's Figure 4), with the orientation "
        "attended first (blue) and second (orange). Both gratings are on the screen, so only the "
        "difference between their slopes shows attention. Slopes are in 0.001/°; tests are "
        "one-sided."
    )

    @section.figure("tuning", caption, (9.0, 2.6))
    def _(figure: Figure) -> None:
        *pair, last = figure.subplots(1, 3, width_ratios=(1, 1, 0.7))
        pair[1].sharey(pair[0])
        arrays = {f"trained on the {one} period": f"tuning_trained_{one}" for one in _TRAININGS}
        draw_tuning(pair, group, arrays)
        figure.legend(handles=pair[0].lines[:2], loc="outside upper left", ncols=2)
        parts = colours.by_colour(group) or {"all": group}
        style.dots(last, {name: 1000 * one.values(*SLOPE) for name, one in parts.items()})
        style.guides(last, y=0)
        last.set(title="Attended − ignored", xlabel="Target colour", ylabel="Slope (0.001/°)")

    what = "Slope, attended − ignored (0.001/°)"
    effect = report_attention(group, section, SLOPE[0], what, 1000, "")
    section.measure(*SLOPE, float(effect.mean), SLOPE_UNIT)
    for (period, tail), peak in zip(_TAILS.items(), ("first", "second"), strict=True):
        ours = effect_of(group, "ctf_slope_difference", period).text(1000, alternative=tail)
        section.compare(f"First − second, {period} the cue", ours, f"the {peak} has the main peak")
    colours.report_colours(group, section)
    _tabulate_slopes(group, section)
    section.methods(features_text(settings))
    section.methods(
        f"An inverted encoding model with {settings.basis_channels} channels, each a cosine raised "
        f"to the power {settings.basis_power:g} and shifted in steps of 1°, reconstructed the "
        "orientation. Its slope is the regression of the aligned tuning function on −|offset|, and "
        "the attended orientation's was tested against the ignored one's."
    )


def _tabulate_slopes(group: ShiftGroup, section: Section) -> None:
    rows = []
    for period, slope in product(PERIODS, ("first", "second", "difference")):
        both = (group.values(f"ctf_slope_{slope}", period + one) for one in _TRAININGS.values())
        tail = _TAILS[period] if slope == "difference" else "greater"
        name = "First − second" if slope == "difference" else f"{slope.capitalize()} orientation"
        texts = (t_test(1000 * one, 0, tail).text(digits=2) for one in both)
        rows.append((f"{name}, {period} the cue", *texts))
    section.table(
        "Each slope against zero, as in the paper. One slope shows only that a grating is read",
        ("", *(f"Trained on the {period} period" for period in _TRAININGS)),
        rows,
        folded=True,
    )


def features_text(settings: ShiftSettings) -> str:
    """The methods' sentences on what is decoded, for orientation and location alike."""
    return (
        f"Power at {settings.flicker_hz:g} Hz (Gaussian filter of {settings.fwhm_hz:g} Hz FWHM, "
        f"Hilbert transform) was taken from {', '.join(settings.channels)}. Models were trained on "
        f"the last {settings.stable_s:g} s of hold trials and tested on shift trials, and results "
        f"were averaged over {settings.subsets} side-balanced subsets."
    )


ORIENTATION = Step("orientation", "Attended orientation", measure_orientation, report_orientation)
