"""Could gaze, alpha power or the unattended grating explain the results?"""

import numpy as np
from matplotlib.figure import Figure

from sidelong.analysis.methods.statistics import t_test
from sidelong.analysis.pipeline.results import Group, StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report.section import Section
from sidelong.analysis.shift.orientation import OFFSETS_DEG
from sidelong.analysis.shift.participant import (
    ORIENTATIONS,
    PERIODS,
    ShiftParticipant,
    noting_basis_warning,
)
from sidelong.analysis.shift.settings import ShiftSettings
from sidelong.analysis.shift.signals import alpha_power
from sidelong.analysis.shift.steps import stable
from sidelong.analysis.shift.steps.courses import decode_course, report_course


def decode_gaze(participant: ShiftParticipant) -> StepResult:
    """Decode the side from each period's mean horizontal gaze, in the trials with clean EEG."""
    trials, windows = participant.clean.trials, participant.settings.periods_s.values()
    gaze = np.stack([participant.gaze(trials, window)[:, :1] for window in windows], axis=-1)
    seen = np.isfinite(gaze).all(axis=(1, 2))
    if len(trials) and not seen.any():
        raise Unavailable("No trial has gaze in both stable periods.")
    split = participant.split_periods(trials[seen], gaze[seen])
    return stable.decode_periods(split, "gaze_accuracy", standardise=True)


def report_gaze(group: Group[ShiftSettings], section: Section) -> None:
    """Report the accuracy from gaze, which should be at chance."""
    section.text("If gaze revealed the side, eye position could explain the decoding of the EEG.")
    published = ("0.508, not significant", "0.510, not significant")
    stable.compare_periods(group, section, "gaze_accuracy", published, "0.488 to 0.513")
    section.methods("As a control, the side was decoded from standardised mean horizontal gaze.")


def decode_alpha(participant: ShiftParticipant) -> StepResult:
    """Decode the side from alpha power, in the stable periods and over time."""
    epochs, settings = participant.decoded_eeg, participant.settings
    power = alpha_power(epochs.data, epochs.sampling_hz, settings.alpha_hz, settings.padding_s)
    split = participant.split_power(power)
    result = stable.decode_periods(split, "alpha_accuracy", standardise=True)
    try:
        decode_course(participant, power, "alpha", result, standardise=True)
    except Unavailable as reason:
        result.notes.append(f"There is no time course. {reason}")
    return result


def report_alpha(group: Group[ShiftSettings], section: Section) -> None:
    """Report the accuracy from alpha power (the paper's Figure S1)."""
    low, high = group.settings.alpha_hz
    timed = {name: one for name, one in group.results.items() if "accuracy" in one.arrays}
    if timed:
        source = f"power from {low:g} to {high:g} Hz (the paper's Figure S1)"
        published = ("", "", "later than at 40 Hz")
        report_course(Group(group.settings, timed), section, "alpha", source, published)
    weaker = "significant, but below 40 Hz power"
    stable.compare_periods(group, section, "alpha_accuracy", (weaker, weaker))
    section.methods(
        f"For comparison, the side was decoded from standardised power from {low:g} to {high:g} Hz "
        "(two-way least-squares FIR filter, Hilbert transform)."
    )


def measure_unattended(participant: ShiftParticipant) -> StepResult:
    """Train the model on the ignored grating, and test it on the one ignored in each period."""
    split, result = participant.split_power(participant.power, *ORIENTATIONS), StepResult()
    result.notes += split.notes
    with noting_basis_warning(result):
        curves = split.tuning(attended=False)
        slopes = split.slopes(split.subsets, attended=False).mean(axis=0)
    result.measure("ctf_slope_unattended", "before", slopes[1, 0], stable.SLOPE_UNIT)
    result.measure("ctf_slope_unattended", "after", slopes[0, 1], stable.SLOPE_UNIT)
    result.keep(offsets_deg=OFFSETS_DEG, tuning=curves.T, separation_deg=split.separation_deg)
    return result


def report_unattended(group: Group[ShiftSettings], section: Section) -> None:
    """Report the tuning to the ignored grating (the paper's Figure S3)."""
    caption = (
        "Tuning functions from a model trained on the unattended orientation (the paper's Figure "
        "S3). The unattended one is the second (orange) before the cue and the first (blue) after."
    )

    @section.figure("tuning", caption, (9.0, 2.6))
    def _(figure: Figure) -> None:
        stable.draw_tuning(figure.subplots(1, 2, sharey=True), group, "tuning", "")

    for period in PERIODS:
        test = t_test(1000 * group.values("ctf_slope_unattended", period), alternative="greater")
        section.compare(f"Slope {period} the cue (0.001/°)", test.text(digits=2), "not reliable")
    section.caution(
        "The two orientations are always a fixed angle apart, so this model also learns the "
        "attended one. In clean data its slope is positive even if the ignored grating evokes "
        "nothing, and so proves no representation of it."
    )
    section.methods("A further encoding model was trained on the unattended orientation.")


GAZE = Step("gaze", "Control: gaze position", decode_gaze, report_gaze)
ALPHA = Step("alpha", "Control: alpha power", decode_alpha, report_alpha)
UNATTENDED = Step(
    "unattended", "Control: unattended orientation", measure_unattended, report_unattended
)
