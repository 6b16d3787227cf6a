"""Single trials of Kashiwase et al.'s task, or of any study that names the attended frequency."""

from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.models.readout import Readout
from sidelong.analysis.single_trial import beside_paper
from sidelong.analysis.single_trial.measure import Cells, TrialConditions
from sidelong.session.presets import SIDES


def _cells(trial: Example, readout: Readout) -> Cells:
    if (target := trial.spans[-1].target) in SIDES:
        return beside_paper.side_cells(trial, readout)
    rates = {tag.name: tag.hz for tag in trial.stimulus.tags}
    return {"true_hz": rates[target], "decoded_hz": readout.fields["hz"][-1]}


POSTERIOR = beside_paper.PaperSection(
    TrialConditions(_cells),
    decoded=lambda table: "side" if "true_side" in table else "frequency",
    compare=lambda *_: None,  # the step `spectra` has the paper's result
).step()
