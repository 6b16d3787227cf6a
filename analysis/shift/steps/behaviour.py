"""Change detection and the orientation report (the paper's Figure 3A)."""

import numpy as np
from matplotlib.figure import Figure

from sidelong.analysis.methods.statistics import dprime, t_test
from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section
from sidelong.analysis.shift.mixture import fit_mixture, report_errors
from sidelong.analysis.shift.participant import CONDITIONS, ShiftParticipant
from sidelong.analysis.shift.settings import ShiftSettings
from sidelong.analysis.shift.split import ORIENTATIONS, orientations

_EDGES_DEG = np.arange(-90, 91, 4.0)


def measure_detection(participant: ShiftParticipant) -> StepResult:
    """d′ over trials. Any press is a response, and any change of the attended grating a signal."""
    table, result = participant.trials_with("condition", "n_targets", "n_presses"), StepResult()
    for condition in CONDITIONS:
        rows = table[table["condition"] == condition]
        changed, pressed = rows["n_targets"] > 0, rows["n_presses"] > 0
        if len(rows) < participant.settings.min_trials or changed.all() or not changed.any():
            result.notes.append(f"Too few {condition} trials, with and without a change, for d′.")
            continue
        hit_rate, false_alarm_rate = pressed[changed].mean(), pressed[~changed].mean()
        result.measure("dprime", condition, dprime(hit_rate, false_alarm_rate, len(rows)))
        result.mean("hit_rate", condition, pressed[changed], "proportion")
        result.mean("false_alarm_rate", condition, pressed[~changed], "proportion")
    return result.require_measures()


def report_detection(group: Group[ShiftSettings], section: Section) -> None:
    """Test d′ against zero."""
    published = ("2.258, t(24) = 8.99, p < 0.001", "1.269, t(24) = 6.56, p < 0.001")
    for condition, theirs in zip(CONDITIONS, published, strict=True):
        ours = t_test(group.values("dprime", condition)).text()
        section.compare(f"d′, {condition} trials", ours, theirs)
    hit_rate = t_test(group.values("hit_rate", "hold")).summary()
    section.compare("Hit rate, hold trials", hit_rate, "over 0.70")
    section.methods(
        "d′ was computed over trials, with each rate kept between 1/N and (N − 1)/N for the N "
        "trials of its condition."
    )


def measure_errors(participant: ShiftParticipant) -> StepResult:
    """Fit the mixture model to the errors of each condition, and take their mean."""
    table = participant.trials_with("condition", "side", *ORIENTATIONS, "report")
    result = StepResult()
    for condition in CONDITIONS:
        rows = table[table["condition"] == condition]
        if len(rows) < max(3, participant.settings.min_trials):
            result.notes.append(f"Too few {condition} trials have a report to fit: {len(rows)}.")
            continue
        target, other = orientations(rows)[:: 1 if condition == "hold" else -1]
        errors = report_errors(rows["report"].to_numpy(float), target, other)
        fit = fit_mixture(errors)
        result.measure("guess_rate", condition, fit.guess_rate, "proportion")
        result.measure("report_sd_deg", condition, fit.sd_deg, "deg")
        result.measure("report_bias_deg", condition, fit.bias_deg, "deg")
        result.mean("report_error_deg", condition, errors, "deg")
        shares = np.histogram(errors, _EDGES_DEG)[0] / len(errors)
        result.keep(**{f"errors_{condition}_deg": errors, f"shares_{condition}": shares})
    return result.require_measures()


def report_mixture(group: Group[ShiftSettings], section: Section) -> None:
    """Show the distributions of the errors, and test the model's parameters."""
    titles = {
        "guess_rate": "Guess rate",
        "report_sd_deg": "SD (°)",
        "report_bias_deg": "Bias μ (°)",
    }
    caption = (
        "Errors of the report, positive towards the other grating, and the mixture model's "
        "parameters (the paper's Figure 3A)."
    )

    @section.figure("errors", caption, (9.0, 2.3))
    def _(figure: Figure) -> None:
        first, *others = figure.subplots(1, 4, width_ratios=(2.6, 1, 1, 1))
        centres = (_EDGES_DEG[1:] + _EDGES_DEG[:-1]) / 2
        for condition, colour in zip(CONDITIONS, style.COLOURS, strict=False):
            if group.has(f"shares_{condition}"):
                style.band(first, centres, group.stack(f"shares_{condition}"), colour, condition)
        first.set(title="Errors", xlabel="Error (°)", ylabel="Share of trials")
        first.set_xticks(range(-90, 91, 30))
        first.legend()
        for axes, (measure, title) in zip(others, titles.items(), strict=True):
            style.dots(axes, {name: group.values(measure, name) for name in CONDITIONS})
            axes.set_title(title)
        style.guides(others[-1], y=0)

    published = {
        ("report_bias_deg", "hold"): "t(24) = 1.02, p = 0.318",
        ("report_bias_deg", "shift"): "negative, |t(24)| = 2.37, p = 0.025",
        ("report_error_deg", "hold"): "0.14°, t(24) = 0.64, p = 0.527",
        ("report_error_deg", "shift"): "−0.53°, t(24) = −1.93, p = 0.066",
    }
    for (measure, condition), theirs in published.items():
        name = "Bias μ" if measure == "report_bias_deg" else "Mean signed error"
        ours = t_test(group.values(measure, condition)).text("°", 2)
        section.compare(f"{name}, {condition} trials", ours, theirs)
    rows = []
    for measure, title in titles.items():
        each = (t_test(group.values(measure, name)).summary() for name in CONDITIONS)
        pairs = group.paired(measure, "shift", "hold")
        rows.append((title, *each, t_test(pairs[:, 0] - pairs[:, 1]).text()))
    header = ("", "Hold trials", "Shift trials", "Shift − hold")
    section.table("The mixture model's parameters", header, rows, folded=True)
    section.methods(
        "Report errors were signed towards the other grating and fitted by maximum likelihood with "
        "a von Mises distribution of free mean plus a uniform one."
    )


DETECTION = Step("detection", "Change detection", measure_detection, report_detection)
REPORTS = Step("reports", "Orientation reports", measure_errors, report_mixture)
