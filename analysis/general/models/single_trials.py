"""Cross-validated decoding of each trial's target, by name."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sidelong.analysis.general.participant import GeneralParticipant
from sidelong.analysis.general.settings import GeneralSettings
from sidelong.analysis.methods.statistics import t_test
from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section, range_text
from sidelong.analysis.single_trial import report
from sidelong.analysis.single_trial.angles import AngleLabel, report_angles
from sidelong.analysis.single_trial.measure import TrialConditions, measure_decoding
from sidelong.analysis.single_trial.tables import measured_table
from sidelong.session.angles import wrap
from sidelong.session.design import NONE

_FEW_TARGETS = 12
"""With more targets than this, the table of targets is folded and the matrix has no numbers."""


def shuffled_accuracy(true: pd.Series, decoded: pd.Series) -> float:
    """The accuracy to expect if the answers were shuffled: Σ p(true = name)·p(decoded = name).

    With equally frequent targets that is one over their number. With unequal ones it is more for
    a decoder that favours the frequent ones.
    """
    shares = true.value_counts(normalize=True) * decoded.value_counts(normalize=True)
    return float(shares.sum())


def _measure_feature(result: StepResult, name: str, period_deg: float) -> None:
    """Measure a feature's mean absolute error, beside that about the ignored stimuli.

    Only if they lack the feature, it is set beside the error to expect from shuffled answers.
    """
    keys = [f"trial_{kind}_{name}" for kind in ("decoded", "true")]
    pairs = pd.DataFrame({key: result.arrays.get(key, []) for key in keys}).dropna().to_numpy()
    if len(pairs):
        errors_deg = np.abs(wrap(np.subtract.outer(*pairs.T), period_deg))
        result.mean(f"{name}_error_deg", "all", errors_deg.diagonal(), "deg")
        if (ignored := f"trial_{name}_ignored_error_deg") in result.arrays:
            result.mean(f"{name}_error_deg", "ignored", result.arrays[ignored], "deg")
        else:
            result.measure(f"{name}_error_deg", "shuffled", errors_deg.mean(), "deg")


def measure_targets(participant: GeneralParticipant) -> StepResult:
    """Decode the trials, and measure chance, each target's accuracy and each feature's error."""
    if participant.has_one_target:
        return StepResult()
    result, design = measure_decoding(participant, TrialConditions()), participant.design
    true, decoded = (pd.Series(result.arrays[f"trial_{key}_target"]) for key in ("true", "decoded"))
    chance, recalls = shuffled_accuracy(true, decoded), (true == decoded).groupby(true).mean()
    result.measure("accuracy_chance", "all", chance, "proportion")
    result.measure("accuracy_above_chance", "all", (true == decoded).mean() - chance, "proportion")
    result.measure("balanced_accuracy", "all", recalls.mean(), "proportion")
    for name, right in (true == decoded).groupby(true):
        result.mean("target_accuracy", name, right, "proportion")
    for name, feature in design.features.items():
        _measure_feature(result, name, feature.period_deg)
    in_blocks = participant.whole.trials["block"].nunique() > 1
    result.keep(
        names=[*design.names, NONE],
        folds_of="whole blocks" if in_blocks else "consecutive trials",
        features=np.array(list(design.features), str),
        periods_deg=[feature.period_deg for feature in design.features.values()],
    )
    return result


def report_targets(group: Group[GeneralSettings], section: Section) -> None:
    """Report the accuracy, its time course and calibration, the confusions and the features."""
    if not group.has("names"):
        return
    table = measured_table(group.results)
    report.introduce(group, section, table, "target")
    units = " or ".join(dict.fromkeys(map(str, group.each("folds_of"))))
    folds = table.groupby("participant")["fold"].nunique()
    section.methods(
        "Each trial's target was decoded from the continuous recording, without rejecting trials, "
        "by Sidelong's Bayesian decoder ('posterior'), in cross-validation over "
        f"{range_text(folds)} folds of {units}. "
        "Chance was the accuracy expected with the decoder's answers shuffled."
    )
    chance = group.values("accuracy_chance", "all")
    report.state_accuracy(group, section, "target", chance)
    _report_accuracy(group, section, len(table))
    report.warn_of_overconfidence(section, table)
    report.plot_accuracy(group, section, table, "target", chance.mean(), {"all": "all trials"})
    _report_confusions(section, table, next(group.each("names")).tolist())
    _report_features(group, section, table)


def _report_accuracy(group: Group[GeneralSettings], section: Section, trials: int) -> None:
    accuracy, chance, balanced, confidence = (
        group.values(name, "all")
        for name in ("accuracy", "accuracy_chance", "balanced_accuracy", "posterior_confidence")
    )
    interval = report.interval_text(accuracy[0], trials) if len(group) == 1 else ""
    rows = [
        ("Accuracy", t_test(accuracy).summary() + interval),
        ("Chance, for these targets and answers", t_test(chance).summary()),
        ("Accuracy − chance", t_test(accuracy - chance).text()),
        ("Balanced accuracy: the mean of each target's", t_test(balanced).summary()),
        ("Mean confidence", t_test(confidence).summary()),
        ("Calibration error", report.calibration_text(group)),
    ]
    section.table("At the end of each trial", ("", "These data"), rows)
    each = zip(group.results, accuracy, chance, balanced, confidence, strict=True)
    header = ("Participant", "Accuracy", "Chance", "Balanced accuracy", "Mean confidence")
    section.table("Each participant", header, each if len(group) > 1 else (), folded=True)


def _report_confusions(section: Section, table: pd.DataFrame, names: list[str]) -> None:
    counts = pd.crosstab(table["true_target"], table["decoded_target"])
    names = [name for name in names if name in counts.index or name in counts.columns]
    counts = counts.reindex(index=names, columns=names, fill_value=0)
    section.keep(confusion_names=names, confusions=counts)
    side_in = float(np.interp(len(names), (2, 40), (3.4, 8.0)))
    caption = "What was decoded for each target, over all trials."
    caption += " The numbers count trials." if len(names) <= _FEW_TARGETS else ""
    draw = partial(_draw_confusions, counts=counts)
    section.figure("confusions", caption, (side_in + 1, side_in))(draw)
    rows = []
    for name, row in counts[counts.sum(axis=1) > 0].iterrows():
        errors = row.drop(name)
        taken_for = f"{errors.idxmax()} ({errors.max()})" if errors.any() else None
        named = table["decoded_target"] == name
        hits = named[table["true_target"] == name].groupby(table["participant"]).mean()
        false_alarms = named[table["true_target"] != name].groupby(table["participant"]).mean()
        test = t_test((hits - false_alarms).dropna().to_numpy()).text()
        rows.append((name, row.sum(), f"{row[name] / row.sum():.3f}", taken_for, test))
    header = ("Target", "Trials", "Accuracy", "Most often taken for", "Hits − false alarms")
    caption = "Each target. A false alarm names it in another target's trial."
    caption += " The t tests are two-sided and uncorrected." * (table["participant"].nunique() > 1)
    section.table(caption, header, rows, folded=len(rows) > _FEW_TARGETS)


def _draw_confusions(figure: Figure, counts: pd.DataFrame) -> None:
    axes, names = figure.subplots(), counts.index.tolist()
    shares = counts.div(counts.sum(axis=1).clip(lower=1), axis=0).to_numpy()
    image = axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, interpolation="none")
    for (row, column), count in np.ndenumerate(counts) if len(names) <= _FEW_TARGETS else ():
        colour = "white" if shares[row, column] > 0.6 else style.INK
        axes.text(column, row, str(count), ha="center", va="center", color=colour)
    for axis in (axes.xaxis, axes.yaxis):
        style.names(axis, names)
    axes.set(xlabel="Decoded", ylabel="Target")
    bar = figure.colorbar(image, ax=axes, label="Share of the target's trials", shrink=0.7)
    bar.outline.set_visible(False)


def _report_features(group: Group[GeneralSettings], section: Section, table: pd.DataFrame) -> None:
    angles, sentences = {}, []
    names, periods_deg = (next(group.each(key)).tolist() for key in ("features", "periods_deg"))
    for name, period_deg in zip(names, periods_deg, strict=True):
        if group.has(f"ignored_errors_{name}"):
            angles[name] = AngleLabel(name, period_deg)
            continue
        errors_deg, guessing_deg = group.paired(f"{name}_error_deg", "all", "shuffled").T
        if not len(errors_deg):
            sentences.append(f"The feature {name} was not decoded.")
            continue
        angles[name] = AngleLabel(name, period_deg, guessing_deg=float(guessing_deg.mean()))
        if len(errors_deg) > 1:
            test = t_test(errors_deg - guessing_deg).text("°", digits=1)
            sentences.append(
                f"The participants' mean error in {name}, minus that of guessing: {test}."
            )
    report_angles(group, section, table, angles)
    if sentences:
        section.text(" ".join(sentences))


SINGLE_TRIALS = Step(
    "posterior", "Single trials", measure_targets, report_targets, own_process=True
)
