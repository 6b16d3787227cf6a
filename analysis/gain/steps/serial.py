"""Whether the bullseye before explains the effect of attention: the paper's Figure 6."""

import numpy as np
from matplotlib.figure import Figure

from sidelong.analysis.gain.encoding import centred_tuning
from sidelong.analysis.gain.participant import GainParticipant
from sidelong.analysis.gain.steps import figures
from sidelong.analysis.gain.steps.parameters import (
    GainGroup,
    GroupTuning,
    add_measures,
    participant_tuning,
)
from sidelong.analysis.pipeline.results import StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report.section import Section

_PUBLISHED = (
    "In the paper's Experiment 1, attention raised the amplitude for every bullseye (p < 0.05), "
    "and the width for all but the first (p = 0.540)."
)


def measure(participant: GainParticipant) -> StepResult:
    """Test each serial position, at the highest contrast, on a model of the others."""
    serials = np.unique(participant.trials_with("serial")["serial"])
    if len(serials) < 2:
        raise Unavailable("This needs at least two values of serial.")
    factors, model = participant.conditions, participant.settings.model
    serial = participant.clean.trials["serial"].to_numpy()
    signal = participant.signals[participant.main_signal][..., participant.reducer.evoked]
    count, ctfs = len(factors.attends), []
    test, train = list(range(count)), list(range(count, 2 * count))
    for tested in serials:
        condition = np.where(factors.strongest, factors.attend + count * (serial != tested), -1)
        rng = participant.rng(f"serial/{tested:g}")
        partitions = factors.split(condition, train, test, model, rng)
        ctfs.append(centred_tuning(participant.fit_responses(signal, partitions)).mean(axis=1))
    names = [f"{attend}/{one:g}" for attend in factors.attends for one in serials]
    result = participant_tuning(participant, np.stack(ctfs, axis=1), "serial_ctf", names)
    result.keep(serials=serials)
    return result


def report(group: GainGroup, section: Section) -> None:
    """Test the effect of attention at each serial position."""
    contrasts, serials = group.common("contrasts"), group.common("serials")
    tuning = GroupTuning.of(group, group.stack("ctfs"), serials)
    add_measures(section, tuning.fit, "serial_ctf", group.common("conditions").tolist())
    level = f" at {contrasts[-1]:g}% contrast" if len(contrasts) > 1 else ""
    rows = []
    for serial in serials if len(tuning.attends) == 2 else ():
        weights, condition = np.outer([1, -1], serials == serial), f"attention/{serial:g}"
        fits = tuning.parameters.items()
        tests = [fit.test(section, weights, f"serial_ctf_{name}", condition) for name, fit in fits]
        rows.append((f"{serial:g}", *tests))
    header = ("Bullseye", *figures.TITLES.values())
    section.table(f"Stimulus minus fixation{level}. {_PUBLISHED}", header, rows)
    section.methods(f"Each serial position{level} was tested on a model trained on the others.")
    caption = f"Tuning by place in the sequence{level} (the paper's Figure 6)."

    @section.figure("serial", caption, (9, 4.0))
    def _(figure: Figure) -> None:
        figures.serial_figure(figure, tuning)


SERIAL = Step("serial", "Serial positions", measure, report, splits=False)
