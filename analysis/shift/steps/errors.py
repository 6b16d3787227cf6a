"""The mean absolute error of the decoded orientation, which the paper gives beside the slope."""

from contextlib import suppress

import numpy as np
from matplotlib.figure import Figure

from sidelong.analysis.pipeline.results import StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section
from sidelong.analysis.shift.effects import effect_of, keep_trials
from sidelong.analysis.shift.participant import PERIODS, ShiftParticipant
from sidelong.analysis.shift.split import GUESSING_DEG, ORIENTATIONS, attended_minus_ignored
from sidelong.analysis.shift.steps import courses
from sidelong.analysis.shift.steps.colours import ShiftGroup
from sidelong.analysis.shift.steps.orientation import new_result, report_attention

_ADVANTAGE = "mae_advantage_deg"


def measure_errors(participant: ShiftParticipant) -> StepResult:
    """Decode each trial's orientation, and take its distance from each grating's."""
    split = participant.split_periods(participant.flicker, *ORIENTATIONS)
    result, errors_deg = new_result(participant, split), split.errors_deg()
    keep_trials(result, _ADVANTAGE, "all", -attended_minus_ignored(errors_deg), "deg")
    for column, period in enumerate(PERIODS):
        attended, ignored = errors_deg[column, :, column], errors_deg[1 - column, :, column]
        keep_trials(result, "mae_attended_deg", period, attended, "deg")
        keep_trials(result, "mae_ignored_deg", period, ignored, "deg")
    with suppress(Unavailable):  # the step on orientation around the cue says why
        power = participant.whole.power
        course = participant.split_over_time(participant.flicker, power, *ORIENTATIONS).errors_deg()
        result.keep(times_s=participant.lags_s, errors_deg=course.mean(axis=1))
        result.keep(trials_difference=(course[1] - course[0]).astype(np.float32))
    return result


def report_errors(group: ShiftGroup, section: Section) -> None:
    """Test the error about the attended grating against that about the ignored one."""
    timed = {name: one for name, one in group.results.items() if "times_s" in one.arrays}
    contrast = _show_course(ShiftGroup(group.settings, timed), section) if timed else None
    what = "Decoding error, ignored − attended orientation"
    effect = report_attention(group, section, _ADVANTAGE, what, 1, "°")
    section.measure(_ADVANTAGE, "all", float(effect.mean), "deg")
    for period in PERIODS:
        errors = (
            f"{name} {effect_of(group, f'mae_{name}_deg', period).summary(1, '°', 1)}"
            for name in ("attended", "ignored")
        )
        section.compare(f"Error {period} the cue", ", ".join(errors))
    if contrast:
        names = "Closer to the first", "Closer to the second"
        contrast.compare(section, names, "a pattern like the slopes'")
    section.methods(
        "Each trial's orientation was decoded as the centre of the basis function that correlated "
        "best with its reconstruction, and its mean absolute error about the attended grating was "
        "tested against that about the ignored one."
    )


def _show_course(group: ShiftGroup, section: Section) -> courses.ContrastCourse:
    contrast = courses.ContrastCourse.test(group, section, "trials_difference")
    errors_deg = group.stack("errors_deg")
    caption = (
        f"The mean absolute error of shift trials. It can be below guessing ({GUESSING_DEG:g}°) "
        f"for both gratings without any attention. {courses.BARS}"
    )

    @section.figure("course", caption, (9.0, 2.3))
    def _(figure: Figure) -> None:
        both, difference = figure.subplots(1, 2)
        for row, name in enumerate(("first", "second")):
            style.band(both, 1000 * contrast.times_s, errors_deg[:, row], style.COLOURS[row], name)
        courses.mark_clusters(both, (), GUESSING_DEG)
        both.set(title="About each orientation", ylabel="Error (°)")
        both.legend(loc="lower center", ncols=2)
        contrast.draw(difference)
        difference.set(title="Second − first", ylabel="Error (°)")

    return contrast


ERRORS = Step(
    "orientation-error", "Error of the decoded orientation", measure_errors, report_errors
)
