"""Single trials of Chen & Golomb's task: the side and the orientation, and the switch times."""

from typing import Any

from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.models.readout import Readout
from sidelong.analysis.methods.statistics import t_test
from sidelong.analysis.pipeline.results import Group
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report.section import Section
from sidelong.analysis.shift.switch_times.measure import measure_switch_times
from sidelong.analysis.shift.switch_times.report import report_switches
from sidelong.analysis.single_trial.angles import AngleLabel
from sidelong.analysis.single_trial.beside_paper import PaperSection, results_of_step, side_cells
from sidelong.analysis.single_trial.measure import Cells, TrialConditions

_CONDITIONS = ("hold", "shift")
_PERIODS = (("before", "before", 0.651), ("after", "shift", 0.708))
"""Each period around the cue, the decoder's condition that matches it, and the paper's accuracy."""


def _cells(trial: Example, readout: Readout) -> Cells:
    condition = "shift" if len(trial.spans) > 1 else "hold"
    return {"condition": condition, **side_cells(trial, readout)}


def _compare(group: Group[Any], section: Section) -> None:
    papers_method, rows = results_of_step(group, "location"), []
    for period, condition, published in _PERIODS:
        if len(accuracy := group.values("posterior_accuracy", condition)):
            both = accuracy, papers_method.values("location_accuracy", period)
            texts = (t_test(values).summary() for values in both)
            rows.append((f"{period.capitalize()} the cue", *texts, published))
    section.table(
        "Accuracy for the side in shift trials. Sidelong's decoder answers at the cue and "
        "at the end of every trial, from all that came before. The paper's method reads one "
        "stable period of the clean trials, and learns from hold trials only.",
        ("", "Sidelong's decoder", "The paper's method, these data", "Published"),
        rows,
    )


POSTERIOR = PaperSection(
    TrialConditions(_cells, lambda table: dict(list(table.groupby("condition"))), _CONDITIONS),
    decoded=lambda table: "side",
    compare=_compare,
    angles={"ori": AngleLabel("Attended orientation", 180, bins=18)},
).step()
SWITCHES = Step(
    "switches",
    "Beyond the paper: switch times",
    measure_switch_times,
    report_switches,
    own_process=True,
    splits=False,
)
