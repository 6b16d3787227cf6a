"""Single trials of Foster et al.'s task: where the bullseyes were, and where attention was."""

import math
from typing import Any

import pandas as pd

from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.models.readout import Readout
from sidelong.analysis.pipeline.results import Group
from sidelong.analysis.report.section import Section
from sidelong.analysis.single_trial import beside_paper
from sidelong.analysis.single_trial.angles import AngleLabel
from sidelong.analysis.single_trial.measure import Cells, TrialConditions, angle_cells
from sidelong.session.design import cell_number

_ATTENDING = {"stimulus": "attending the stimulus", "fixation": "attending fixation"}


def _cells(trial: Example, readout: Readout) -> Cells:
    truth = trial.spans[-1]
    cells: Cells = {"attend": "stimulus" if truth.attended else "fixation"}
    if math.isfinite(contrast := cell_number(trial.rows[0], "contrast")):
        cells["contrast"] = contrast
    if truth.attended and (decoded := readout.angles.get("attended_position")):
        cells |= angle_cells("attended_position", truth.angle_deg("position"), decoded, 360)
    return cells


def _split(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """By what was attended, and also by contrast if there are several, as in `stimulus/6.25`."""
    parts = dict(list(table.groupby("attend")))
    if "contrast" in table and table["contrast"].nunique() > 1:
        cells = table.groupby(["attend", "contrast"])
        parts |= {f"{attend}/{contrast:g}": rows for (attend, contrast), rows in cells}
    return parts


def _with_contrast(words: str, contrast: str) -> str:
    return f"{words}, {contrast}% contrast" if contrast else words


def _label(condition: str) -> str:
    attend, _, contrast = condition.partition("/")
    return _with_contrast(_ATTENDING.get(attend, "all trials"), contrast)


def _compare(group: Group[Any], section: Section) -> None:
    tuning, values = beside_paper.results_of_step(group, "tuning"), {}
    measures = (row for result in tuning.results.values() for row in result.measures)
    conditions = (row.condition for row in measures if row.measure == "ctf_amplitude")
    for contrast in dict.fromkeys(condition.partition("/")[2] for condition in conditions):
        pair = (f"{attend}/{contrast}" if contrast else attend for attend in _ATTENDING)
        values[_with_contrast("Tuning amplitude", contrast)] = tuning.paired("ctf_amplitude", *pair)
    beside_paper.report_averages(section, map(str.capitalize, _ATTENDING.values()), values)


POSTERIOR = beside_paper.PaperSection(
    TrialConditions(_cells, _split, tuple(_ATTENDING), start="first bullseye"),
    decoded=lambda table: "position",
    compare=_compare,
    label=_label,
    angles={
        "position": AngleLabel("Bullseye's position", 360, bins=8),
        "attended_position": AngleLabel("Attended position, from alpha", 360, bins=8),
    },
    remark="A trial's bullseyes count together. Their evoked response tells where they were, "
    "attended or not; only alpha tells where attention is.",
).step()
