"""Temporal generalisation: whether a classifier of one time names the target at another."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from sidelong.analysis.general.models.signals import (
    aligned_eeg,
    describe_inputs,
    each_signal,
    keep_inputs,
    signal_title,
    suitable_signals,
)
from sidelong.analysis.general.participant import GeneralParticipant
from sidelong.analysis.general.settings import GeneralSettings
from sidelong.analysis.methods.held_out import generalise
from sidelong.analysis.methods.shuffles import shuffled_scores
from sidelong.analysis.methods.statistics import held_out_test, p_text
from sidelong.analysis.pipeline.participant import shared
from sidelong.analysis.pipeline.results import Group, StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section
from sidelong.analysis.single_trial.clusters import (
    LEVEL,
    TestedScores,
    cluster_methods,
    label_orders,
)
from sidelong.session.arrays import Floats, Ints

_APART_S = 0.2
"""Times count as different if they are this far apart, and at least a quarter of the trial."""


class _NamedClasses(NamedTuple):
    """What the classifiers of all times named, for all of a participant's trials with a target."""

    trials: pd.DataFrame
    """Their rows, with `fold` and the target's number as `class`."""
    signals: dict[str, tuple[Floats, Ints]]
    """Each signal's times, and the named classes as (trials, training times, test times)."""
    notes: list[str]


@shared
def _classify(participant: GeneralParticipant) -> _NamedClasses:
    settings, trials = participant.settings, aligned_eeg(participant).trials
    labelled = trials.index.isin(list(participant.truth))
    targets = [participant.truth[index][-1].target for index in trials.index[labelled]]
    classes = np.unique(targets, return_inverse=True)[1]
    trials = trials[labelled].assign(**{"class": classes})
    folds = trials["fold"].to_numpy()
    fewest = min((len(set(classes[folds != fold])) for fold in set(folds)), default=0)
    if len(trials) < settings.min_trials or fewest < 2:
        raise Unavailable(
            f"This needs {settings.min_trials} clean trials with a target (min_trials), and two "
            "different targets outside each fold of blocks."
        )
    found = _NamedClasses(trials, {}, [])
    names = settings.models.signals or suitable_signals(participant)
    for name, times_s, inputs in each_signal(participant, names, found.notes):
        named = generalise(inputs[labelled], classes, folds, settings.models.ridge_penalty)
        found.signals[name] = times_s, named
    return found


def measure_generalisation(participant: GeneralParticipant) -> StepResult:
    """Score each pair of times by balanced accuracy, with the real and with shuffled targets."""
    result = StepResult()
    if participant.has_one_target:
        return result
    found = _classify(participant.whole)
    own = found.trials.index.isin(participant.trials.index)
    if not own.any():
        raise Unavailable("None of these trials is clean and has a target.")
    true = found.trials["class"].to_numpy()[own]
    classes, counts = np.unique(true, return_counts=True)
    weights = (true[:, None] == classes) * len(true) / (counts * len(classes))
    orders, chance = (
        label_orders(participant, true, found.trials[own]),
        1 / len(set(found.trials["class"])),
    )
    for signal, (times_s, named) in found.signals.items():
        scores = shuffled_scores((named[own] == one for one in classes), weights, orders)
        result.keep(**{f"scores_{signal}": scores, f"times_{signal}_s": times_s})
        right, trial_weights = named[own] == true[:, None, None], weights.sum(axis=1)
        for kind, pairs in _pairs_of_times(times_s).items():
            if pairs.any():
                above = (right[:, pairs].mean(axis=1) - chance) * trial_weights
                result.mean(f"accuracy_{kind}_time", signal, chance + above, "proportion")
                result.keep(**{f"above_chance_{kind}_{signal}": above})
    result.keep(signals=np.array(list(found.signals), str), chance=chance)
    keep_inputs(result, participant)
    result.notes += found.notes
    return result.require_measures()


def _pairs_of_times(times_s: Floats) -> dict[str, Floats]:
    """From time zero on, the pairs of equal times, and those of clearly different ones."""
    after, apart_s = np.outer(times_s >= 0, times_s >= 0), np.abs(times_s[:, None] - times_s)
    least_s = max(_APART_S, times_s[-1] / 4)
    return {"same": after & (apart_s == 0), "other": after & (apart_s >= least_s - 1e-9)}


def report_generalisation(group: Group[GeneralSettings], section: Section) -> None:
    """Draw each signal's matrix with its significant clusters, and give its means."""
    if not group.has("signals"):
        return
    tests = {
        name: TestedScores.of(group, f"scores_{name}", f"times_{name}_s")
        for name in group.texts("signals")
    }
    chance, zero = float(group.stack("chance").mean()), str(next(group.each("zero")))
    section.text(
        "A classifier that is trained at one time names the target at another only if the pattern "
        f"has stayed the same. {describe_inputs(group)}"
    )
    rows = []
    for name, test in tests.items():
        kinds = (group.each(f"above_chance_{kind}_{name}") for kind in ("same", "other"))
        cluster = p_text(test.p.min()) if test.p.min() < LEVEL else "none is significant"
        title = signal_title(name).capitalize()
        rows.append((title, *(held_out_test(each).text() for each in kinds), cluster))
        arrays = {"accuracy": test.real.mean(axis=0), "cluster_p": test.p, "times_s": test.times_s}
        section.keep(**{f"{name}_{key}": array for key, array in arrays.items()})
    section.table(
        f"Balanced accuracy minus chance ({chance:.3g}), from the {zero} on. The tests are "
        f"one-sided, across {'participants' if len(group) > 1 else 'trials'}.",
        ("", "At the training time", "At other times", "Largest cluster"),
        rows,
    )
    caption = "Balanced accuracy for each pair of times. Lines enclose significant clusters."

    @section.figure("matrix", caption, (min(4.2 * len(tests), 11), 3.3))
    def _(figure: Figure) -> None:
        for axes, name in zip(figure.subplots(1, len(tests), squeeze=False)[0], tests, strict=True):
            _draw_matrix(axes, tests[name], chance)
            axes.set(title=signal_title(name).capitalize(), ylabel="Training time (s)")
            axes.set_xlabel(f"Test time from the {zero} (s)")

    section.methods(
        "For temporal generalisation, a ridge classifier with equally weighted classes was trained "
        "at each time and tested at all times on held-out trials. Its balanced accuracy had "
        f"{cluster_methods(group)}."
    )


def _draw_matrix(axes: Axes, test: TestedScores, chance: float) -> None:
    accuracy, times_s = test.real.mean(axis=0), test.times_s
    step_s = float(np.diff(times_s).min(initial=times_s[-1] - times_s[0])) or 0.1
    extent = (times_s[0] - step_s / 2, times_s[-1] + step_s / 2) * 2
    reach = max(np.abs(accuracy - chance).max(), 0.05)
    colours = CenteredNorm(chance, reach)
    image = axes.imshow(accuracy, style.DIVERGING, colours, origin="lower", extent=extent)
    bar = axes.figure.colorbar(image, ax=axes, label="Balanced accuracy", shrink=0.85)
    bar.ax.set_ylim(max(chance - reach, 0), min(chance + reach, 1))
    bar.outline.set_visible(False)
    if (inside := test.p < LEVEL).any():
        fine = np.pad(np.kron(inside, np.ones((8, 8))), 1)
        edges_s = np.linspace(extent[0] - step_s / 16, extent[1] + step_s / 16, len(fine))
        axes.contour(edges_s, edges_s, fine, [0.5], colors=style.INK, linewidths=1)
    if times_s[0] < 0:
        axes.axvline(0, color=style.GREY, linewidth=0.8)
        axes.axhline(0, color=style.GREY, linewidth=0.8)


GENERALISATION = Step(
    "generalisation", "Temporal generalisation", measure_generalisation, report_generalisation
)
