"""Tuning for each place in a trial's sequence of bullseyes: the paper's Figure 6."""

import numpy as np
from matplotlib.figure import Figure

from sidelong.analysis.gain.encoding import centred_tuning
from sidelong.analysis.gain.participant import GainParticipant
from sidelong.analysis.gain.steps import figures
from sidelong.analysis.gain.steps.parameters import GainGroup, GroupTuning, participant_tuning
from sidelong.analysis.pipeline.results import StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report.section import Section


def measure(participant: GainParticipant) -> StepResult:
    """Test each serial position, at the highest contrast, on a model of the others."""
    serials = np.unique(participant.trials_with("serial")["serial"])
    if len(serials) < 2:
        raise Unavailable("This needs at least two values of serial.")
    factors, settings = participant.conditions, participant.settings
    serial = participant.clean.trials["serial"].to_numpy()
    signal = participant.signals[participant.main_signal][..., participant.reducer.evoked]
    count, ctfs = len(factors.attends), []
    test, train = list(range(count)), list(range(count, 2 * count))
    for tested in serials:
        condition = np.where(factors.strongest, factors.attend + count * (serial != tested), -1)
        rng = participant.rng(f"serial/{tested:g}")
        partitions = factors.split(condition, train, test, settings.model, rng)
        ctfs.append(centred_tuning(participant.fit_responses(signal, partitions)).mean(axis=1))
    names = [f"{attend}/{one:g}" for attend in factors.attends for one in serials]
    result = participant_tuning(np.stack(ctfs, axis=1), factors, settings, "serial_ctf", names)
    result.keep(serials=serials)
    return result


def _published(name: str, serial: int) -> str:
    if name == "width_deg":
        return "p = 0.540" if serial == 1 else "broader, p < 0.05"
    return "higher, p < 0.05" if name == "amplitude" else ""


def report(group: GainGroup, section: Section) -> None:
    """Test the effect of attention at each serial position."""
    attends, serials = group.common("attends").tolist(), group.common("serials")
    contrasts, tuning = group.common("contrasts"), GroupTuning.of(group, group.stack("ctfs"))
    tuning.measures(section, "serial_ctf", group.common("conditions").tolist())
    if len(contrasts) > 1:
        section.text(f"At {contrasts[-1]:g}% contrast. The paper did this for Experiment 1 only.")
    for name, fitted in tuning.parameters.items() if len(attends) == 2 else ():
        for serial in serials:
            words = f"{figures.TITLES[name]}, bullseye {serial:g}: stimulus minus fixation"
            row = words, _published(name, serial) if len(contrasts) == 1 else ""
            measure = f"serial_ctf_{name}", f"attention/{serial:g}"
            fitted.report_test(section, np.outer([1, -1], serials == serial), row, measure)
    section.methods("Each serial position was also tested on a model trained on the others.")

    @section.figure("serial", "Tuning by place in the sequence (the paper's Figure 6).", (9, 4.8))
    def _(figure: Figure) -> None:
        top, bottom = figure.subfigures(2, 1, squeeze=False).flat
        row = top.subplots(1, len(serials), sharey=True)
        for index, level in np.ndindex(len(attends), len(serials)):
            colour = figures.COLOURS[attends[index]]
            figures.draw_curve(row[level], tuning, (index, level), colour, attends[index])
            row[level].set_title(f"Bullseye {serials[level]:g}")
        row[0].set_ylabel("Channel response")
        panels = bottom.subplots(1, 3)
        for axes, (name, title) in zip(panels, figures.TITLES.items(), strict=True):
            figures.draw_parameter(axes, tuning.parameters[name], attends, serials)
            axes.set(title=title, xticks=serials, xlabel="Bullseye")
        panels[-1].legend(**figures.BESIDE)


SERIAL = Step("serial", "Serial positions", measure, report)
