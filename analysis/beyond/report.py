"""The report's section on single trials: accuracy beside the paper's result, and calibration."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sidelong.analysis.beyond.decisions import by_condition
from sidelong.analysis.frame.results import Group, Result
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section
from sidelong.analysis.statistics import t_test
from sidelong.session.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ANGLES = {
    "ori": ("Attended orientation", 180),
    "position": ("Bullseye's position", 360),
    "attended_position": ("Attended position, from alpha", 360),
}
"""By column: the words for it, and its period in degrees."""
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
_MISCALIBRATED = 0.04
_Z = 1.959964


def trial_table(results: Mapping[str, Result]) -> pd.DataFrame:
    """Everyone's arrays `trial_COLUMN`, as one table."""
    tables = [
        pd.DataFrame(
            {"participant": name}
            | {key[6:]: one.arrays[key] for key in one.arrays if key.startswith("trial_")}
        )
        for name, one in results.items()
        if "trial_attempt" in one.arrays
    ]
    return pd.concat(tables, ignore_index=True)


def wilson(share: Floats, count: Floats) -> tuple[Floats, Floats]:
    """The 95% Wilson score interval of a proportion."""
    centre, room = share + _Z**2 / (2 * count), 1 + _Z**2 / count
    half = _Z * np.sqrt(share * (1 - share) / count + (_Z / (2 * count)) ** 2)
    return np.minimum((centre - half) / room, share), np.maximum((centre + half) / room, share)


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
    start = str(next(group.each("zero")))
    caption = (
        f"Left: how often the decoder names the {what} that the trial ends on. Right: accuracy "
        "against the confidence that it stated at the trial's end, in bins of equal size over all "
        "participants, with 95% intervals. An honest decoder lies on the diagonal."
    )

    @section.figure("accuracy", caption)
    def _(figure: "Figure") -> None:
        left, right = figure.subplots(1, 2, width_ratios=(2, 1))
        _draw_courses(left, group)
        style.guides(left, 0 if start == "cue" else None, chance)
        left.set(xlabel=f"Time from the {start} (s)", ylabel="Share of trials", ylim=(-0.02, 1.02))
        _draw_reliability(right, table, chance)

    _angles(section, table)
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
        if len(accuracy) == 1:
            low, high = wilson(accuracy, np.array([len(own)]))
            text += f" (95% interval {low[0]:.3f} to {high[0]:.3f})"
        confidence = t_test(group.values("posterior_confidence", condition)).summary()
        name, _, contrast = condition.partition("/")
        rows.append((_CONDITIONS[name].capitalize() + _at(contrast), text, confidence))
    header = ("", "Accuracy", "Mean confidence")
    section.table(f"At the end of each trial. Chance is {chance:.3g}.", header, rows)
    excess = (table["confidence"] - table["correct"]).groupby(table["participant"])
    sure = excess.mean() > np.maximum(_MISCALIBRATED, _Z * excess.sem())
    if sure.any():
        section.caution(
            f"The decoder is surer than it is right for {', '.join(sure.index[sure])}, by up to "
            f"{100 * excess.mean()[sure].max():.0f} points. Do not rely on its confidence."
        )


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


def _draw_courses(axes: "Axes", group: Group[Any]) -> None:
    names = [name for name in _CONDITIONS if group.has(f"course_{name}")]
    names = names[1:] or names  # all trials, only where there are no conditions
    for name, colour in zip(names, style.COLOURS, strict=False):
        each = zip(group.each(f"course_{name}"), group.each(f"times_{name}_s"), strict=True)
        shared = pd.DataFrame([pd.Series(*pair) for pair in each]).dropna(axis=1)
        style.band(axes, shared.columns.to_numpy(), shared.to_numpy(), colour, _CONDITIONS[name])
    if len(names) > 1:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)


def _bins(values: pd.Series, most: int) -> pd.Series:
    """Bins of equal size, with 20 trials or more in each."""
    count = int(np.clip(len(values) // 20, 1, most))
    return (values.rank(method="first") - 1) * count // len(values)


def _draw_reliability(axes: "Axes", table: pd.DataFrame, chance: float) -> None:
    bins = table.groupby(_bins(table["confidence"], 8))
    stated, share = bins["confidence"].mean(), bins["correct"].mean().to_numpy()
    low, high = wilson(share, bins.size().to_numpy())
    limits = (min(chance, low.min()) - 0.03, 1.03)
    axes.plot(limits, limits, color=style.GREY, linewidth=0.8)
    axes.errorbar(stated, share, (share - low, high - share), fmt="o", ms=4, color=style.BLUE)
    axes.set(xlabel="Confidence", ylabel="Accuracy", xlim=limits, ylim=limits)


def _angles(section: Section, table: pd.DataFrame) -> None:
    found = {
        name: rows
        for name in ANGLES
        if f"{name}_error_deg" in table and len(rows := table.dropna(subset=f"{name}_error_deg"))
    }
    section.table(
        "Angles, over all trials. An honest uncertainty equals the root-mean-square error.",
        ("", "Mean error (°)", "Guessing (°)", "RMS error (°)", "Stated uncertainty (°)"),
        [
            (
                ANGLES[name][0],
                rows[f"{name}_error_deg"].abs().mean(),
                ANGLES[name][1] // 4,
                *(_rms(rows[f"{name}_{kind}_deg"]) for kind in ("error", "sd")),
            )
            for name, rows in found.items()
        ],
    )
    if not found:
        return
    caption = (
        "Left: each trial's error; the grey line is guessing. Right: the error against the "
        "uncertainty that the decoder stated, both as root mean squares in bins of equal size."
    )

    @section.figure("errors", caption, (9, 2.9 * len(found)))
    def _(figure: "Figure") -> None:
        grid = figure.subplots(len(found), 2, width_ratios=(2, 1), squeeze=False)
        for (left, right), (name, rows) in zip(grid, found.items(), strict=True):
            _draw_errors(left, right, name, rows)


def _rms(values: pd.Series) -> float:
    return float(np.sqrt((values**2).mean()))


def _draw_errors(left: "Axes", right: "Axes", name: str, rows: pd.DataFrame) -> None:
    (words, period_deg), errors_deg = ANGLES[name], rows[f"{name}_error_deg"]
    count = 18 if name == "ori" else 8
    width_deg = period_deg / count
    places = (np.rint(errors_deg / width_deg).astype(int) + count // 2) % count
    shares = np.bincount(places, minlength=count) / len(rows)
    centres_deg = (np.arange(count) - count // 2) * width_deg
    left.bar(centres_deg, shares, 0.85 * width_deg, color=style.BLUE)
    left.axhline(1 / count, color=style.GREY, linewidth=0.8)
    left.set(title=words, xlabel="Decoded − true (°)", ylabel="Share of trials")
    left.set_xticks(centres_deg[:: 3 if name == "ori" else 1])
    bins = rows.groupby(_bins(rows[f"{name}_sd_deg"], 6))
    stated, real = (bins[f"{name}_{kind}_deg"].agg(_rms) for kind in ("sd", "error"))
    limits = (0, 1.1 * max(stated.max(), real.max(), 1))
    right.plot(limits, limits, color=style.GREY, linewidth=0.8)
    right.plot(stated, real, "o", ms=4, color=style.BLUE, clip_on=False)
    right.set(xlabel="Stated uncertainty (°)", ylabel="Error (°)", xlim=limits, ylim=limits)
