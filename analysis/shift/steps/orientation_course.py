"""The attended orientation over time around the cue (the paper's Figures 5A, 5B and S2)."""

from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sidelong.analysis.methods.statistics import p_text
from sidelong.analysis.pipeline.results import StepResult
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section
from sidelong.analysis.shift.effects import trial_means, weigh
from sidelong.analysis.shift.orientation import OFFSETS_DEG, OrientationModels
from sidelong.analysis.shift.participant import ShiftParticipant
from sidelong.analysis.shift.resampling import Draws
from sidelong.analysis.shift.split import ORIENTATIONS, TrialSet
from sidelong.analysis.shift.steps import courses
from sidelong.analysis.shift.steps.colours import ShiftGroup
from sidelong.analysis.shift.steps.orientation import basis_notes, new_result

_PUBLISHED = {"First": "before the cue, and about 170 to 400 ms", "Second": "from about 170 ms"}


def measure_course(participant: ShiftParticipant) -> StepResult:
    """The tuning function and both slopes at each time, and the slopes of every shuffle."""
    power, times_s = participant.whole.power, participant.lags_s
    split = participant.split_over_time(participant.flicker, power, *ORIENTATIONS)
    result, slopes = new_result(participant, split), split.slopes(split.models.attended)
    result.notes += basis_notes(participant.settings)
    difference = slopes[0] - slopes[1]
    result.keep(
        times_s=times_s,
        offsets_deg=OFFSETS_DEG,
        tuning=split.tuning(split.models.attended).astype(np.float32),
        slopes=slopes.mean(axis=1),
        slopes_shuffled=split.shuffled_slopes(),
        trials_difference=difference.astype(np.float32),
        trials_fall=difference @ courses.fall_weights(times_s),
    )
    crossing_ms = courses.crossing_ms(times_s, difference.mean(axis=0))
    result.measure("orientation_switch_ms", "shift", crossing_ms, "ms")
    alone = ShiftGroup(participant.settings, {participant.name: result})
    result.measure("orientation_switch_p", "shift", _fall_p(alone), "p")
    _add_hold_tuning(participant, split.models.hold, result)
    return result


def _fall_p(group: ShiftGroup) -> float:
    """The p that first − second is higher before the cue than after it."""
    return weigh(trial_means(group, "trials_fall")).p()


def _add_hold_tuning(participant: ShiftParticipant, hold: TrialSet, result: StepResult) -> None:
    """Add the hold trials' tuning. Each half of them is tested on a model of the other half."""
    settings, whole = participant.settings, participant.whole
    cued = hold.trials.index.isin(whole.trials_around_cue(settings.around_cue_s).index)
    hold = replace(hold, trials=hold.trials[cued], features=hold.features[cued])
    scored = hold.trials.index.isin(participant.trials.index)
    odd = np.arange(len(scored)) % 2 == 1
    if min(np.sum(scored & odd), np.sum(scored & ~odd)) < settings.min_trials:
        return
    halves = []
    for half in (odd, ~odd):
        fit, use = np.flatnonzero(~half)[None], half & scored
        models = OrientationModels.train(
            hold.features[..., -1], hold.angles_deg[0], Draws(fit, fit), settings.basis
        )
        test, every = participant.at_cue(whole.power, hold.trials[use]), np.arange(use.sum())[None]
        first, second = hold.angles_deg[:, use]
        halves.append(models.tuning(test, first, second, Draws(every, every)))
    result.keep(tuning_hold=np.mean(halves, axis=0, dtype=np.float32))


def report_course(group: ShiftGroup, section: Section) -> None:
    """Show the tuning function over time, and test when each orientation has the steeper slope."""
    times_s, slopes = group.common("times_s"), 1000 * group.stack("slopes")
    contrast = courses.ContrastCourse.test(group, section, "trials_difference")
    images = {"tuning": "Shift trials", "tuning_hold": "Hold trials, around a mock cue"}
    images = {array: title for array, title in images.items() if group.has(array)}
    caption = (
        "Tuning functions over time, and the shift trials' slopes (the paper's Figures 5A, 5B and "
        f"S2). {group.settings.smoothing_text} {courses.BARS}"
    )

    def image(axes: Axes, array: str) -> None:
        mean = sum(group.each(array), np.zeros(())) / sum(1 for _ in group.each(array))
        style.heat(axes, 1000 * times_s, OFFSETS_DEG * 1.0, mean, "Response")
        axes.set(title=images[array], ylabel="From the first (°)", yticks=range(-60, 120, 60))
        axes.axvline(0, color="white", linewidth=0.8)

    @section.figure("shift", caption, (9.0, 4.4))
    def _(figure: Figure) -> None:
        layout = [[*images, *images][:2], ["slopes", "difference"]]
        panels = figure.subplot_mosaic(layout, sharex=True)  # type: ignore[arg-type]
        for array in images:
            image(panels[array], array)
        both = panels["slopes"]
        style.band(both, 1000 * times_s, slopes[:, 0], style.BLUE, "first")
        style.band(both, 1000 * times_s, slopes[:, 1], style.ORANGE, "second")
        courses.mark_clusters(both, (), 0)
        both.set(title="Each orientation", ylabel="Slope (0.001/°)")
        both.legend(loc="lower center", ncols=2)
        contrast.draw(panels["difference"], 1000)
        panels["difference"].set(title="First − second", ylabel="Slope (0.001/°)")

    contrast.compare(section, ("First above second", "Second above first"))
    crossing_ms, p = courses.crossing_ms(times_s, contrast.mean), _fall_p(group)
    section.measure("orientation_switch_ms", "shift", crossing_ms, "ms")
    section.measure("orientation_switch_p", "shift", p, "p")
    ours = f"{courses.crossing_text(crossing_ms, p, group)} (for a fall, {p_text(p)})"
    section.compare("The slopes cross at", ours, "both are above zero from 170 to 400 ms")
    if len(group) > 1:
        _tabulate_papers_tests(group, section)


def _tabulate_papers_tests(group: ShiftGroup, section: Section) -> None:
    rows = []
    for index, (name, published) in enumerate(_PUBLISHED.items()):
        effect = partial(np.take, indices=index, axis=-2)
        spans = courses.shuffled_clusters(group, section, "slopes", effect)
        rows.append((f"{name} orientation above zero", courses.spans_text(spans), published))
    section.table(
        "Each slope against zero, as in the paper. One slope shows only that a grating is read",
        ("Slope", "These data", "Published"),
        rows,
        folded=True,
    )


ORIENTATION_COURSE = Step(
    "orientation-course", "Orientation around the cue", measure_course, report_course
)
