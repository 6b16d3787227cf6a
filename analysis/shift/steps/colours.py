"""The control for colour: the attended grating always has the participant's target colour."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations

from sidelong.analysis.methods.statistics import p_text, t_test
from sidelong.analysis.pipeline.results import Group
from sidelong.analysis.report.section import Section, listed
from sidelong.analysis.shift.effects import (
    MIXED,
    UNKNOWN,
    WeightedEffect,
    effect_of,
    single_colours,
    trial_means,
    trials_array,
    weigh,
)
from sidelong.analysis.shift.participant import PERIODS
from sidelong.analysis.shift.settings import ShiftSettings
from sidelong.analysis.single_trial.beside_paper import results_of_step

ShiftGroup = Group[ShiftSettings]
SLOPE, ACCURACY = ("ctf_slope_attention", "all"), ("location_accuracy", "all")
"""The measures that are compared between the colours: the means of both stable periods."""
_COLUMNS = (
    ("orientation", "ctf_slope_difference", "First − second slope", "response/deg", 1000, 2),
    ("location", "location_accuracy", "Side accuracy", "proportion", 1, 3),
)
_CHECKS = 3
"""The slopes may differ, the accuracies may differ, or a slope may be reversed."""


def by_colour(group: ShiftGroup) -> dict[str, ShiftGroup]:
    """The participants of each target colour."""
    return {
        colour: replace(group, results={name: group.results[name] for name in names})
        for colour, names in sorted(group.texts("target_colour").items())
    }


def colour_counts(group: ShiftGroup) -> dict[str, int]:
    """How many participants attended each colour."""
    return {colour: len(members) for colour, members in by_colour(group).items()}


def is_controlled(group: ShiftGroup) -> bool:
    """Whether a response to one colour could not raise the equally weighted effect by itself."""
    counts = colour_counts(group)
    return group.settings.same_colour or len(single_colours(counts)) > 1 or set(counts) == {MIXED}


def report_colours(group: ShiftGroup, section: Section) -> None:
    """Show each colour apart, and caution if colour could account for the results."""
    if group.settings.same_colour:
        return
    if reasons := [*_imbalances(colour_counts(group)), *_differences(group)]:
        section.caution(
            f"{' '.join(reasons[:2])} The attended grating always has the target colour, so a "
            "response to colour can pass for attention in the slopes and the side's accuracy.",
            code="stimulus_confound",
        )
    if len(colours := by_colour(group)) > 1:
        _tabulate(colours, section)
        section.methods("Tests of the attended orientation weighted the target colours equally.")


def _imbalances(counts: Mapping[str, int]) -> Iterator[str]:
    single = single_colours(counts)
    if UNKNOWN in counts:
        whose = f" for {counts[UNKNOWN]} of {sum(counts.values())}" * (len(counts) > 1)
        yield (
            f"The target colour is unknown{whose}: add the column target_colour to the trial "
            "table, or set same_colour if the gratings had one colour."
        )
    elif len(single) == 1:
        yield f"The only target colour is {next(iter(single))}."
    elif single:
        fewest, most = min(single.values()), max(single.values())
        if most - fewest > (fewest > 1):  # an odd group cannot be divided more evenly
            shares = listed([f"{count} attended {colour}" for colour, count in single.items()])
            yield f"The target colours are not balanced: {shares}."


def _differences(group: ShiftGroup) -> Iterator[str]:
    """What shows that the effect depends on the colour. All checks share `significance`."""
    level = group.settings.significance / _CHECKS
    slopes, sides = (results_of_step(group, step) for step in ("orientation", "location"))
    for own, measure, what, scale in (
        (slopes, SLOPE, "The attended − ignored slope (0.001/°)", 1000),
        (sides, ACCURACY, "The side's accuracy", 1),
    ):
        means = list(trial_means(own, trials_array(*measure)))
        pairs = list(combinations(single_colours(colour_counts(own)), 2))
        for one, other in pairs:
            gap = weigh(means, {one: 1, other: -1})
            if not gap.across_trials and (p := gap.p("two-sided")) < level / len(pairs):
                sizes = (effect_of(by_colour(own)[name], *measure) for name in (one, other))
                first, second = (_number(scale * float(size.mean)) for size in sizes)
                yield f"{what} is {first} for {one} and {second} for {other} ({p_text(p)})."
    effects = slope_effects(slopes, across_trials=True)
    for colour, effect in effects.items():
        if (p := effect.p("less")) < level / len(effects):
            yield (
                f"With {colour} as the target, the ignored orientation has the steeper slope, by "
                f"{_number(-1000 * float(effect.mean))} × 0.001/° ({p_text(p)})."
            )


def slope_effects(group: ShiftGroup, across_trials: bool = False) -> dict[str, WeightedEffect]:
    """The attended minus the ignored slope, for each colour by itself."""
    means = list(trial_means(group, trials_array(*SLOPE)))
    colours = single_colours(colour_counts(group))
    return {colour: weigh(means, {colour: 1}, across_trials) for colour in colours}


def _number(value: float) -> str:
    return f"{value:.3g}".replace("-", "−")


def _tabulate(colours: Mapping[str, ShiftGroup], section: Section) -> None:
    rows = []
    for step, measure, title, unit, scale, digits in _COLUMNS:
        for period in PERIODS:
            values = {
                colour: results_of_step(members, step).values(measure, period)
                for colour, members in colours.items()
            }
            if all(len(one) for one in values.values()):
                cells = (t_test(scale * one).summary(digits=digits) for one in values.values())
                rows.append((f"{title}, {period} the cue", *cells))
                for colour, one in values.items():
                    section.measure(measure, f"{period}/{colour}", one.mean(), unit)
    section.table(
        "Each target colour apart. Attention gives the same signs for each, and a response to "
        "colour gives slopes of opposite signs. Colour raises the side's accuracy for both, so "
        "balancing does not remove it there.",
        ("", *(f"{colour.capitalize()} (n = {len(one)})" for colour, one in colours.items())),
        rows,
    )
