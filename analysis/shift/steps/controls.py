"""Could gaze, alpha power or the unattended grating explain the results?"""

import numpy as np
from matplotlib.figure import Figure

from sidelong.analysis.methods.statistics import t_test
from sidelong.analysis.pipeline.participant import shared
from sidelong.analysis.pipeline.results import Group, StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report.section import Section
from sidelong.analysis.shift.effects import trials_array
from sidelong.analysis.shift.orientation import OFFSETS_DEG
from sidelong.analysis.shift.participant import PERIODS, DecodedSignal, ShiftParticipant
from sidelong.analysis.shift.settings import ShiftSettings
from sidelong.analysis.shift.signals import alpha_power
from sidelong.analysis.shift.split import ORIENTATIONS
from sidelong.analysis.shift.steps.colours import SLOPE_UNIT
from sidelong.analysis.shift.steps.location import compare_periods, decode_periods
from sidelong.analysis.shift.steps.location_course import decode_course, report_course
from sidelong.analysis.shift.steps.orientation import draw_tuning
from sidelong.analysis.single_trial.beside_paper import results_of_step
from sidelong.session.arrays import Floats


@shared
def _gaze(participant: ShiftParticipant) -> DecodedSignal:
    trials, windows = participant.clean.trials, participant.settings.periods_s.values()
    gaze = np.stack([participant.gaze(trials, window)[:, :1] for window in windows], axis=-1)
    seen = np.isfinite(gaze).all(axis=(1, 2))
    if len(trials) and not seen.any():
        raise Unavailable("No trial has gaze in both stable periods.")
    return DecodedSignal(trials[seen], gaze[seen], standardise=True)


def decode_gaze(participant: ShiftParticipant) -> StepResult:
    """Decode the side from each period's mean horizontal gaze, in the trials with clean EEG."""
    return decode_periods(participant, _gaze(participant.whole), "gaze_accuracy")


def report_gaze(group: Group[ShiftSettings], section: Section) -> None:
    """Report the accuracy from gaze, which should be at chance."""
    shuffles = "95% of shuffles 0.488 to 0.513"
    compare_periods(group, section, "gaze_accuracy", (f"0.508; {shuffles}", f"0.510; {shuffles}"))
    section.methods("As a control, the side was decoded from standardised mean horizontal gaze.")


@shared
def _alpha(participant: ShiftParticipant) -> tuple[DecodedSignal, Floats]:
    epochs, settings = participant.decoded_eeg, participant.settings
    power = alpha_power(epochs.data, epochs.sampling_hz, settings.alpha_hz, settings.padding_s)
    return participant.signal_of(power, standardise=True), power


def decode_alpha(participant: ShiftParticipant) -> StepResult:
    """Decode the side from alpha power, in the stable periods and over time."""
    signal, power = _alpha(participant.whole)
    result = decode_periods(participant, signal, "alpha_accuracy")
    try:
        split = participant.split_over_time(signal, power)
        decode_course(split, participant.lags_s, "alpha", result)
    except Unavailable as reason:
        result.notes.append(f"There is no time course. {reason}")
    return result


def report_alpha(group: Group[ShiftSettings], section: Section) -> None:
    """Report the accuracy from alpha power (the paper's Figure S1)."""
    low, high = group.settings.alpha_hz
    timed = {name: one for name, one in group.results.items() if "accuracy" in one.arrays}
    if timed:
        caption = (
            f"The side decoded from power from {low:g} to {high:g} Hz (the paper's Figure S1)."
        )
        published = ("", "", "later than at 40 Hz")
        report_course(Group(group.settings, timed), section, "alpha", caption, published)
    compare_periods(group, section, "alpha_accuracy", ("significant", "significant"))
    gaps = [
        group.results[who].arrays[trials_array("alpha_accuracy", "all")].mean()
        - flicker.arrays[trials_array("location_accuracy", "all")].mean()
        for who, flicker in results_of_step(group, "location").results.items()
    ]
    if gaps:
        section.compare("Accuracy, alpha − flicker", t_test(np.array(gaps)).text(), "negative")
    section.methods(
        f"For comparison, the side was decoded from standardised power from {low:g} to {high:g} Hz "
        "(two-way least-squares FIR filter, Hilbert transform)."
    )


def measure_unattended(participant: ShiftParticipant) -> StepResult:
    """Train the model on the ignored grating, and test it on the one ignored in each period."""
    split = participant.split_periods(participant.flicker, *ORIENTATIONS)
    result, models = StepResult(notes=list(split.notes)), split.models.ignored
    curves, (first, second) = split.tuning(models), split.slopes(models)
    result.mean("ctf_slope_unattended", "before", second[:, 0], SLOPE_UNIT)
    result.mean("ctf_slope_unattended", "after", first[:, 1], SLOPE_UNIT)
    result.keep(offsets_deg=OFFSETS_DEG, tuning=curves.T, separation_deg=split.separation_deg)
    return result


def report_unattended(group: Group[ShiftSettings], section: Section) -> None:
    """Report the tuning to the ignored grating (the paper's Figure S3)."""
    caption = (
        "Tuning functions from a model trained on the unattended orientation (the paper's Figure "
        "S3). The unattended one is the second (orange) before the cue and the first (blue) after."
    )

    @section.figure("tuning", caption, (9.0, 2.1))
    def _(figure: Figure) -> None:
        draw_tuning(figure.subplots(1, 2, sharey=True), group, {"": "tuning"})

    for period in PERIODS:
        test = t_test(1000 * group.values("ctf_slope_unattended", period), alternative="greater")
        section.compare(f"Slope {period} the cue (0.001/°)", test.text(digits=2), "not reliable")
    section.text(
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
