"""The single-trial step of a paper's pipeline: the decoder's accuracy beside the paper's result.

Each paper's `single_trial.py` supplies its own conditions, words and comparison.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.models.readout import Readout
from sidelong.analysis.methods.statistics import t_test
from sidelong.analysis.pipeline.results import Group
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report.section import Section
from sidelong.analysis.single_trial import report
from sidelong.analysis.single_trial.angles import AngleLabel, report_angles
from sidelong.analysis.single_trial.measure import Cells, TrialConditions, measure_decoding
from sidelong.analysis.single_trial.tables import measured_table
from sidelong.session.arrays import Floats


@dataclass(frozen=True)
class PaperSection:
    """What one paper contributes to the section on single trials."""

    conditions: TrialConditions
    decoded: Callable[[pd.DataFrame], str]
    """Says what was decoded in a table of trials, such as `side`."""
    compare: Callable[[Group[Any], Section], None]
    """Adds the result of the paper's own method."""
    label: Callable[[str], str] = "{} trials".format
    """Turns a condition's name into words for the report."""
    angles: Mapping[str, AngleLabel] = field(default_factory=dict)
    """The decoded angles, by their names in the table."""
    remark: str = ""
    """A paragraph that follows the introduction."""

    def step(self) -> Step:
        """The step for the paper's pipeline."""
        measure = partial(measure_decoding, conditions=self.conditions)
        title = "Beyond the paper: single trials"
        return Step("posterior", title, measure, self._report, own_process=True)

    def _report(self, group: Group[Any], section: Section) -> None:
        table = measured_table(group.results)
        chance, decoded = float(table.pop("chance").mean()), self.decoded(table)
        report.introduce(group, section, table, decoded)
        if self.remark:
            section.text(self.remark)
        header, rows = ("", "Accuracy", "Mean confidence"), self._accuracies(group, table, chance)
        section.table(f"At the end of each trial. Chance is {chance:.3g}.", header, rows)
        report.state_accuracy(group, section, decoded, np.array(chance))
        section.text(f"Calibration error: {report.calibration_text(group)}.")
        report.warn_of_overconfidence(section, table)
        self.compare(group, section)
        drawn = [name for name in self.conditions.with_course if group.has(f"course_{name}")]
        courses = {name: self.label(name) for name in drawn or ["all"]}
        folds = group.settings.single_trial.folds
        section.methods(
            "Beyond the paper, single trials were decoded with Sidelong's Bayesian decoder "
            f"('posterior'), in cross-validation over up to {folds} folds of whole blocks."
        )
        report.plot_accuracy(group, section, table, decoded, chance, courses)
        report_angles(group, section, table, self.angles)

    def _accuracies(self, group: Group[Any], table: pd.DataFrame, chance: float) -> Iterator[Any]:
        for condition, own in self.conditions.of(table).items():
            accuracy = group.values("posterior_accuracy", condition)
            if not len(accuracy):  # the condition exists only across participants
                continue
            text = t_test(accuracy, chance).text()
            text += report.interval_text(accuracy[0], len(own)) if len(accuracy) == 1 else ""
            confidence = t_test(group.values("posterior_confidence", condition)).summary()
            yield self.label(condition).capitalize(), text, confidence


def side_cells(trial: Example, readout: Readout) -> Cells:
    """The true and the decoded side, for a design whose stimuli are `left` and `right`."""
    decoded = "left" if readout.fields["p_left"][-1] > readout.fields["p_right"][-1] else "right"
    return {"true_side": trial.spans[-1].target, "decoded_side": decoded}


def results_of_step(group: Group[Any], step: str) -> Group[Any]:
    """Another step's results for the same participants. It is empty if that step was not run."""
    results = group.steps.get(step, {})
    return Group(group.settings, {who: results[who] for who in group.results if who in results})


def report_averages(section: Section, header: Iterable[str], values: Mapping[str, Floats]) -> None:
    """Add a paper's result that averages over trials: (participants, conditions) by row title."""
    rows = [
        (title, *(t_test(column).summary() for column in each.T))
        for title, each in values.items()
        if len(each)
    ]
    caption = (
        "The paper decoded no single trials. Its analysis of the same data averages over them:"
    )
    section.table(caption, ("", *header), rows)
