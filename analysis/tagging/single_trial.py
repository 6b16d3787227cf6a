"""Single trials of Kashiwase et al.'s task, or of any study that names the attended frequency."""

from typing import Any

from sidelong.analysis.decoding.models.readout import Readout
from sidelong.analysis.decoding.validation import HeldOutTrial
from sidelong.analysis.pipeline.results import Group
from sidelong.analysis.report.section import Section
from sidelong.analysis.single_trial.beside_paper import (
    PaperSection,
    report_averages,
    results_of_step,
    side_cells,
)
from sidelong.analysis.single_trial.measure import Cells, TrialConditions
from sidelong.session.presets import SIDES

_MEASURES = {"Amplitude (µV)": "amplitude_uv", "Phase coherence": "itpc"}


def _cells(trial: HeldOutTrial, readout: Readout) -> Cells:
    if (target := trial.example.spans[-1].target) in SIDES:
        return side_cells(trial, readout)
    rates = {tag.name: tag.hz for tag in trial.example.stimulus.tags}
    return {"true_hz": rates[target], "decoded_hz": readout.columns()["hz"][-1]}


def _compare(group: Group[Any], section: Section) -> None:
    spectra = results_of_step(group, "spectra")
    values = {
        title: spectra.paired(name, "attended", "ignored") for title, name in _MEASURES.items()
    }
    report_averages(section, ("Attended", "Ignored"), values)


POSTERIOR = PaperSection(
    TrialConditions(_cells),
    decoded=lambda table: "side" if "true_side" in table else "frequency",
    compare=_compare,
).step()
