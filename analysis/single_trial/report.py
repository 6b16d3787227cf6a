"""A paper's section on single trials: accuracy beside the paper's result, and calibration."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from sidelong.analysis.methods.statistics import t_test
from sidelong.analysis.pipeline.results import Group
from sidelong.analysis.report.section import Section
from sidelong.analysis.single_trial.decisions import by_condition
from sidelong.analysis.single_trial.scores import (
    Angle,
    draw_courses,
    draw_reliability,
    interval_text,
    report_angles,
    trial_table,
    warn_of_overconfidence,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ANGLES = {
    "ori": Angle("Attended orientation", 180, bins=18),
    "position": Angle("Bullseye's position", 360, bins=8),
    "attended_position": Angle("Attended position, from alpha", 360, bins=8),
}
"""By column."""
_CONDITIONS = {
    "all": "all trials",
    "hold": "hold trials",
    "shift": "shift trials",
    "stimulus": "attending the stimulus",
    "fixation": "attending fixation",
}
_AVERAGED = {
    "tagging": (
        "spectra",
        ("attended", "ignored"),
        {"amplitude_uv": "Amplitude (µV)", "itpc": "Phase coherence"},
    ),
    "gain": ("tuning", ("stimulus", "fixation"), {"ctf_amplitude": "Tuning amplitude"}),
}
"""Where a paper decodes no single trials: the step, conditions and measures of its result."""


def report_decoding(group: Group[Any], section: Section) -> None:
    """What was decoded, how well, and whether its uncertainty can be believed."""
    table, paradigm = trial_table(group.results), str(group.common("paradigm"))
    chance = float(table.pop("chance").mean())
    section.tables["decoded-trials"] = table
    what = "position" if paradigm == "gain" else "side" if "true_side" in table else "frequency"
    section.text(
        f"Sidelong's posterior decoder read the {what} of each of {len(table):,} trials, with a "
        "model that was trained on other blocks. It is causal, as in a live session, and rejects "
        "no trial for artifacts. tables/decoded-trials.tsv has each answer with its uncertainty."
    )
    if paradigm == "gain":
        section.text(
            "A trial's bullseyes count together. Their evoked response tells where they were, "
            "attended or not; only alpha tells where attention is."
        )
    _accuracies(group, section, table, chance)
    _beside_paper(group, section, paradigm)
    names = [name for name in _CONDITIONS if group.has(f"course_{name}")]
    courses = {name: _CONDITIONS[name] for name in names[1:] or names}  # all, if there is no other
    caption = (
        f"Left: how often the decoder names the {what} that the trial ends on. Right: accuracy "
        "against the confidence that it stated at the trial's end, in bins of equal size over all "
        "participants, with 95% intervals. An honest decoder lies on the diagonal."
    )

    @section.figure("accuracy", caption)
    def _(figure: "Figure") -> None:
        left, right = figure.subplots(1, 2, width_ratios=(2, 1))
        draw_courses(left, group, courses, chance)
        draw_reliability(right, table, chance)

    caption = (
        "Left: each trial's error; the grey line is guessing. Right: the error against the "
        "uncertainty that the decoder stated, both as root mean squares in bins of equal size."
    )
    report_angles(section, table, ANGLES, caption)
    section.methods(
        f"Beyond the paper, single trials were decoded with Sidelong's posterior decoder, in "
        f"cross-validation over up to {group.settings.beyond.folds} folds of whole blocks."
    )


def _accuracies(group: Group[Any], section: Section, table: pd.DataFrame, chance: float) -> None:
    rows = []
    for condition, own in by_condition(table).items():
        accuracy = group.values("posterior_accuracy", condition)
        if not len(accuracy):  # everyone has one contrast, but not the same
            continue
        text = t_test(accuracy, chance).text()
        text += interval_text(accuracy[0], len(own)) if len(accuracy) == 1 else ""
        confidence = t_test(group.values("posterior_confidence", condition)).summary()
        name, _, contrast = condition.partition("/")
        rows.append((_CONDITIONS[name].capitalize() + _at(contrast), text, confidence))
    header = ("", "Accuracy", "Mean confidence")
    section.table(f"At the end of each trial. Chance is {chance:.3g}.", header, rows)
    warn_of_overconfidence(section, table)


def _at(contrast: str) -> str:
    return f", {contrast}% contrast" if contrast else ""


def _beside_paper(group: Group[Any], section: Section, paradigm: str) -> None:
    """The paper's own analysis of the same participants, if its step was run."""

    def theirs(step: str) -> Group[Any]:
        results = group.steps.get(step, {})
        return Group(group.settings, {who: results[who] for who in group.results if who in results})

    if paradigm == "shift":
        rows = [
            (
                f"{period.capitalize()} the cue",
                t_test(accuracy).summary(),
                t_test(theirs("location").values("location_accuracy", period)).summary(),
                published,
            )
            for period, ours, published in (("before", "before", 0.651), ("after", "shift", 0.708))
            if len(accuracy := group.values("posterior_accuracy", ours))
        ]
        section.table(
            "Accuracy for the side in shift trials. The posterior decoder answers at the cue and "
            "at the end of every trial, from all that came before. The paper's method reads one "
            "stable period of the clean trials, and learns from hold trials only.",
            ("", "Posterior decoder", "The paper's method, these data", "Published"),
            rows,
        )
        return
    step, conditions, measures = _AVERAGED[paradigm]
    own, found = theirs(step), {}
    for name, words in measures.items():
        taken = (row for one in own.results.values() for row in one.measures if row.measure == name)
        for contrast in dict.fromkeys(row.condition.partition("/")[2] for row in taken):
            cells = (f"{one}/{contrast}" if contrast else one for one in conditions)
            found[words + _at(contrast)] = own.paired(name, *cells)
    section.table(
        "The paper decoded no single trials. Its analysis of the same data averages over them:",
        ("", *(_CONDITIONS.get(name, name).capitalize() for name in conditions)),
        [
            (words, *(t_test(column).summary() for column in values.T))
            for words, values in found.items()
            if len(values)
        ],
    )
