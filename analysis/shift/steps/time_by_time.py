"""The paper's preliminary analysis: a new model of the hold trials at each time around the cue."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from sidelong.analysis.pipeline.participant import shared
from sidelong.analysis.pipeline.results import StepResult
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section
from sidelong.analysis.shift.effects import effect_of, keep_trials
from sidelong.analysis.shift.location import SideDecoders
from sidelong.analysis.shift.orientation import OrientationModels
from sidelong.analysis.shift.participant import ShiftParticipant
from sidelong.analysis.shift.resampling import Draws
from sidelong.analysis.shift.split import ORIENTATIONS
from sidelong.analysis.shift.steps import courses
from sidelong.analysis.shift.steps.colours import SLOPE_UNIT, ShiftGroup
from sidelong.analysis.shift.steps.orientation import new_result, verdict
from sidelong.analysis.single_trial.beside_paper import results_of_step

_SLOPE = ("ctf_slope_attention", "time-by-time")


@dataclass(frozen=True)
class TimedModels:
    """One model of each kind for each of some times, in place of one for each subset."""

    times: slice
    """Which of `lags_s` they are."""
    orientation: OrientationModels
    side: SideDecoders


@shared
def _train(participant: ShiftParticipant) -> TimedModels:
    """Train at each time on one side-balanced subset of the hold trials, all in one batch."""
    settings, hold = participant.settings, participant.hold_over_time(*ORIENTATIONS)
    stride = max(1, round(settings.training_step_s * settings.preprocessing.sampling_hz))
    times = slice(None, None, stride)
    power = np.moveaxis(hold.features[..., times], -1, 0).astype(float)
    count = len(power)
    rows = hold.subsets.rows[0] + len(hold.trials) * np.arange(count)[:, None]
    features, draws = np.vstack(list(power)), Draws(rows, rows)
    angles_deg, right = np.tile(hold.angles_deg[0], count), np.tile(hold.right, count)
    return TimedModels(
        times,
        OrientationModels.train(features, angles_deg, draws, settings.basis),
        SideDecoders.train(features, right, draws, settings.svm_c),
    )


def measure_time_by_time(participant: ShiftParticipant) -> StepResult:
    """Test the shift trials at each time on the models of that time."""
    split = participant.split_over_time(participant.flicker, participant.whole.power, *ORIENTATIONS)
    result, models, shift = new_result(participant, split), _train(participant.whole), split.shift
    times_s, power = participant.lags_s[models.times], shift.features[..., models.times]
    first, second = models.orientation.slopes_in_turn(power, shift.angles_deg)
    difference = shift.weighted(first - second)
    first_side = (models.side.scores_in_turn(power) > 0) == shift.right[:, None]
    accuracy = shift.weighted(first_side * 1.0, 0.5)
    result.keep(times_s=times_s, trials_difference=difference, trials_side=accuracy - 0.5)
    keep_trials(result, *_SLOPE, difference @ courses.fall_weights(times_s) / 2, SLOPE_UNIT)
    return result


def report_time_by_time(group: ShiftGroup, section: Section) -> None:
    """Show both time courses beside those of the common model."""
    slopes = courses.ContrastCourse.test(group, section, "trials_difference")
    sides = courses.ContrastCourse.test(group, section, "trials_side")
    common = [results_of_step(group, f"{name}-course") for name in ("orientation", "location")]
    caption = (
        "Each time of the shift trials, read by a model of the same time in hold trials. Green is "
        f"the one model of the last period, as above. {courses.BARS}"
    )

    @section.figure("courses", caption, (9.0, 2.3))
    def _(figure: Figure) -> None:
        left, right = figure.subplots(1, 2)
        slopes.draw(left, 1000)
        sides.draw(right, chance=0.5)
        if common[0]:
            mean = [1000, -1000] @ common[0].stack("slopes").mean(axis=0)
            left.plot(1000 * common[0].common("times_s"), mean, color=style.GREEN, lw=1)
        if common[1]:
            mean = common[1].stack("accuracy").mean(axis=0)
            right.plot(1000 * common[1].common("times_s"), mean, color=style.GREEN, lw=1)
        left.set(title="Orientation: first − second", ylabel="Slope (0.001/°)")
        right.set(title="Location", ylabel="Decoded as the first side")

    effect = effect_of(group, *_SLOPE)
    section.measure(*_SLOPE, float(effect.mean), SLOPE_UNIT)
    ours = f"{effect.text(1000)}: {verdict(group, *_SLOPE)}"
    section.compare("Slope, attended − ignored (0.001/°)", ours, "similar, though noisier")
    section.methods(
        f"Models were also trained anew every {1000 * group.settings.training_step_s:g} ms around "
        "the hold trials' mock cue, on one balanced subset, and tested at the same time."
    )


TIME_BY_TIME = Step(
    "time-by-time", "Training time by time", measure_time_by_time, report_time_by_time
)
