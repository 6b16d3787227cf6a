"""Checks that the conditions differ only in attention: accuracy, contrast and residual gaze."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

from sidelong.analysis.gain.conditions import ATTEND, condition_names, row_contrasts, row_trials
from sidelong.analysis.gain.gaze import position_effect_p
from sidelong.analysis.gain.participant import GainParticipant
from sidelong.analysis.gain.steps.figures import position_colours, position_legend
from sidelong.analysis.gain.steps.parameters import GainGroup
from sidelong.analysis.methods.statistics import p_text
from sidelong.analysis.pipeline.results import StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section

_CONDITIONS = [
    *ATTEND[:2],
    *condition_names(list(ATTEND[:2]), np.array([6.25, 12.5, 25, 50, 90.6])),
]
_PUBLISHED = {
    "accuracy": (
        *("81.0 (3.7)", "80.0 (2.2)"),
        *("75.4 (0.97)", "75.8 (0.80)", "76.1 (0.96)", "75.5 (0.60)", "76.4 (0.50)"),
        *("76.0 (0.86)", "76.0 (0.97)", "76.0 (0.74)", "76.1 (0.85)", "76.1 (0.31)"),
    ),
    "mean_contrast": (
        *("87.4 (0.97)", "87.5 (0.92)"),
        *("5.81 (0.11)", "11.46 (0.21)", "23.13 (0.48)", "46.87 (0.71)", "87.95 (0.91)"),
        *("5.80 (0.13)", "11.51 (0.15)", "23.14 (0.43)", "46.78 (0.66)", "87.82 (1.01)"),
    ),
}
_TITLES = {"accuracy": "Correct (%)", "mean_contrast": "Shown contrast (%)"}


def measure(participant: GainParticipant) -> StepResult:
    """Take the accuracy in the completed trials, and the mean contrast of the clean epochs."""
    shown, result = participant.shown, StepResult()
    levels = np.unique(row_contrasts(shown))
    try:
        clean = participant.clean.trials
    except Unavailable:
        clean = shown
    trials = shown[~pd.Series(row_trials(shown)).duplicated().to_numpy()]
    for name, column, table in (
        ("accuracy", "correct", trials),
        ("mean_contrast", "shown_contrast", clean),
    ):
        values = pd.to_numeric(table[column], errors="coerce") if column in table else pd.Series()
        if not values.notna().any():
            result.notes.append(f"The table has no {column}, so {name} is not reported.")
            continue
        for attend in ATTEND:
            for condition, level in zip(condition_names([attend], levels), levels, strict=True):
                rows = (table["attend"] == attend) & (row_contrasts(table) == level)
                mine = values[rows].dropna()
                if len(mine):
                    result.mean(name, condition, mine, "%" * (name != "accuracy"))
    if not result.measures:
        raise Unavailable("This needs correct or shown_contrast in the trial table.")
    return result


def report(group: GainGroup, section: Section) -> None:
    """Tabulate accuracy and contrast beside the paper's Tables 1 and 2, or its Experiment 1."""
    taken, rows = group.measures, []
    names = taken["measure"].unique()
    for condition in taken["condition"].unique():
        rows.append([condition])
        for name in names:
            values = group.values(name, condition) * (100 if name == "accuracy" else 1)
            ours = f"{values.mean():.{1 if name == 'accuracy' else 2}f}" if len(values) else "–"
            ours += f" ({values.std(ddof=1):.2f})" if len(values) > 1 else ""
            published = dict(zip(_CONDITIONS, _PUBLISHED[name], strict=True))
            rows[-1] += [ours, published.get(condition, "not reported")]
    header = [title for name in names for title in (_TITLES[name], "Published")]
    caption = "Mean (SD) over participants (the paper's Tables 1 and 2)"
    section.table(caption, ["Attend", *header], rows)


def measure_gaze(participant: GainParticipant) -> StepResult:
    """Mean gaze by position, in the clean epochs."""
    factors, result = participant.conditions, StepResult()
    for attend, bias in zip(factors.attends, participant.gaze_bias_deg, strict=True):
        result.measure("gaze_bias_deg", attend, bias, "deg")
    if "cue_time" not in participant.shown:
        result.notes.append(
            "The table has no cue_time, so gaze is referred to the time before the earliest "
            "possible cue, 1.1 s before each trial's first bullseye."
        )
    result.keep(gaze_deg=participant.residual_gaze, attends=factors.attends)
    epochs = participant.bullseye_gaze, factors.position, factors.trial
    conditions = (factors.attend == index for index in range(len(factors.attends)))
    p = [position_effect_p(*(each[rows] for each in epochs)) for rows in conditions]
    result.keep(positions_deg=factors.positions_deg, p=p)
    return result


def _caution_of_bias(group: GainGroup, section: Section, attends: list[str]) -> None:
    """Name those whom the paper would exclude, unless chance explains it, as with few trials."""
    limits = group.settings.rejection
    for name, result in group.results.items():
        biases = np.array([result.value("gaze_bias_deg", attend) for attend in attends])
        p = result.arrays["p"] * len(attends) * len(group)
        if (biased := (biases >= limits.gaze_bias_deg) & (p < limits.gaze_bias_alpha)).any():
            worst = int((biases * biased).argmax())
            text = (
                f"Mean gaze differs by {biases[worst]:.2f}° between bullseye positions (attend "
                f"{attends[worst]}; corrected {p_text(p[worst])}), and the limit for exclusion is "
                f"{limits.gaze_bias_deg:g}°. The tuning may come partly from the eyes."
            )
            remedy = f" Repeat the analysis with --set exclude={name}." * (len(group) > 1)
            section.caution(text + remedy, "eye_movements", name)


def report_gaze(group: GainGroup, section: Section) -> None:
    """Report how far mean gaze depends on the bullseye's position."""
    attends, places = group.common("attends").tolist(), group.common("positions_deg")
    gaze, limits = group.stack("gaze_deg"), group.settings.rejection
    _caution_of_bias(group, section, attends)
    spreads = zip((pdist(means).max() for means in gaze.mean(axis=0)), attends, strict=True)
    ours = ", ".join(f"{spread:.3f}° ({attend})" for spread, attend in spreads)
    section.compare("Mean gaze varies with position by", ours, "under 0.05°")
    worst = group.paired("gaze_bias_deg", *attends).max()
    section.compare("The most in any participant", f"{worst:.3f}°", "under 0.2°")
    section.methods(
        f"Gaze was referred to its mean over the {limits.drift_s * 1000:g} ms before the cue. "
        f"Participants were flagged if its mean differed by {limits.gaze_bias_deg:g}° or more "
        "between two positions."
    )

    @section.figure("gaze", "Mean gaze while a bullseye showed (the paper's Figure 3).", (7, 2.7))
    def _(figure: Figure) -> None:
        panels = figure.subplots(1, len(attends), squeeze=False, sharey=True)[0]
        reach = max(limits.gaze_bias_deg / 2, 1.3 * np.abs(gaze.mean(axis=0)).max())
        for index, axes in enumerate(panels):
            for at, colour in enumerate(position_colours(places)):
                points = gaze[:, index, at]
                x, y = points.std(axis=0, ddof=min(1, len(points) - 1)) / np.sqrt(len(points))
                mean, label = points.mean(axis=0), f"{places[at]:g}°"
                axes.errorbar(*mean, y, x, "o", color=colour, ms=4, lw=1, label=label)
            style.guides(axes, 0, 0)
            axes.set(title=f"Attend {attends[index]}", xlabel="Horizontal (°)", aspect="equal")
            axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
        panels[0].set_ylabel("Vertical (°)")
        position_legend(figure, panels[0])


MATCHING = Step("matching", "Accuracy and contrast", measure, report)
GAZE = Step("gaze", "Residual gaze", measure_gaze, report_gaze, splits=False)
