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
SLOPE_UNIT = "response/deg"
SLOPE, ACCURACY = ("ctf_slope_attention", "all"), ("location_accuracy", "all")
"""The measures that are compared between the colours: the means of both stable periods."""
NEUTRAL_SLOPE = ("ctf_slope_attention", "trained-on-both")
"""Its sign says which grating is stronger. That of `SLOPE` need not: if the ignored grating is over
twice as strong, a model of the attended one learns to read the ignored one in its place."""
_ROWS = (
    *(
        ("orientation", "ctf_slope_difference", one, f"First − second slope, {one}")
        for one in PERIODS
    ),
    ("orientation", *NEUTRAL_SLOPE, "Attended − ignored slope, in a model of both gratings"),
    *(("location", "location_accuracy", one, f"Side accuracy, {one}") for one in PERIODS),
)
_COMPARED = (
    ("orientation", SLOPE, "The attended − ignored slope (0.001/°)", 1000),
    (
        "orientation",
        NEUTRAL_SLOPE,
        "In a model of both gratings, attended − ignored (0.001/°)",
        1000,
    ),
    ("location", ACCURACY, "The side's accuracy", 1),
)


def by_colour(group: ShiftGroup) -> dict[str, ShiftGroup]:
    """The participants of each target colour."""
    return {
        colour: replace(group, results={name: group.results[name] for name in names})
        for colour, names in sorted(group.texts("target_colour").items())
    }


def colour_counts(group: ShiftGroup) -> dict[str, int]:
    """How many participants attended each colour."""
    return {colour: len(members) for colour, members in by_colour(group).items()}


def colour_is_ruled_out(group: ShiftGroup) -> bool:
    """Whether the attended grating is the stronger one, whichever colour it has."""
    slopes = results_of_step(group, "orientation")
    if group.settings.same_colour or set(colour_counts(group)) == {MIXED}:
        return True
    effects = _neutral_effects(slopes).values()
    return len(effects) > 1 and all(effect.mean > 0 for effect in effects)


def report_colours(group: ShiftGroup, section: Section) -> None:
    """Show each colour apart, and caution if colour could account for the results."""
    if group.settings.same_colour:
        return
    reasons = [*_imbalances(colour_counts(group)), *_differences(group)]
    if reasons := reasons or list(_unconfirmed(group)):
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
    level = group.settings.significance / (len(_COMPARED) + 1)
    for step, measure, what, scale in _COMPARED:
        own = results_of_step(group, step)
        means = list(trial_means(own, trials_array(*measure)))
        pairs = list(combinations(single_colours(colour_counts(own)), 2))
        for one, other in pairs:
            gap = weigh(means, {one: 1, other: -1})
            if not gap.across_trials and (p := gap.p("two-sided")) < level / len(pairs):
                sizes = (effect_of(by_colour(own)[name], *measure) for name in (one, other))
                first, second = (_number(scale * float(size.mean)) for size in sizes)
                yield f"{what} is {first} for {one} and {second} for {other} ({p_text(p)})."
    effects = _neutral_effects(results_of_step(group, "orientation"))
    for colour, effect in effects.items():
        if (p := effect.p("less")) < level / len(effects):
            yield (
                f"With {colour} as the target, the ignored orientation has the steeper slope, by "
                f"{_number(-1000 * float(effect.mean))} × 0.001/° ({p_text(p)})."
            )


def _unconfirmed(group: ShiftGroup) -> Iterator[str]:
    """A significant slope effect that the model of both gratings does not show for each colour."""
    slopes = results_of_step(group, "orientation")
    against = [name for name, one in _neutral_effects(slopes).items() if one.mean <= 0]
    if against and (p := effect_of(slopes, *SLOPE).p()) < group.settings.significance:
        yield (
            f"The attended slope is above the ignored one ({p_text(p)}), but not in a model of "
            f"both gratings with {' or '.join(against)} as the target."
        )


def _neutral_effects(group: ShiftGroup) -> dict[str, WeightedEffect]:
    """`NEUTRAL_SLOPE` for each colour by itself, with its error across trials."""
    means = list(trial_means(group, trials_array(*NEUTRAL_SLOPE)))
    colours = single_colours(colour_counts(group))
    return {colour: weigh(means, {colour: 1}, across_trials=True) for colour in colours}


def _number(value: float) -> str:
    return f"{value:.3g}".replace("-", "−")


def _tabulate(colours: Mapping[str, ShiftGroup], section: Section) -> None:
    rows = []
    for step, measure, condition, title in _ROWS:
        unit, scale, digits = ("proportion", 1, 3) if step == "location" else (SLOPE_UNIT, 1000, 2)
        values = {
            colour: results_of_step(members, step).values(measure, condition)
            for colour, members in colours.items()
        }
        if all(len(one) for one in values.values()):
            rows.append((title, *(t_test(scale * x).summary("", digits) for x in values.values())))
            for colour, one in values.items():
                section.measure(measure, f"{condition}/{colour}", one.mean(), unit)
    section.table(
        "Each target colour apart. In a model of both gratings, attention gives a positive slope "
        "for each colour, and a response to colour gives opposite signs. Colour raises the side's "
        "accuracy for both, so balancing does not remove it there.",
        ("", *(f"{colour.capitalize()} (n = {len(one)})" for colour, one in colours.items())),
        rows,
    )
