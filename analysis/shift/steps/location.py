"""The attended side in the stable periods before and after the cue."""

import numpy as np

from sidelong.analysis.methods.statistics import p_text, permutation_p, t_test
from sidelong.analysis.pipeline.results import StepResult
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report.section import Section
from sidelong.analysis.shift.effects import trials_array
from sidelong.analysis.shift.participant import PERIODS, DecodedSignal, ShiftParticipant
from sidelong.analysis.shift.steps.colours import ACCURACY, ShiftGroup, report_colours
from sidelong.analysis.shift.steps.orientation import features_text, new_result
from sidelong.analysis.single_trial.beside_paper import results_of_step

_MOSTLY_UNSHUFFLED = 0.8


def decode_periods(
    participant: ShiftParticipant, signal: DecodedSignal, measure: str
) -> StepResult:
    """Decode the side attended in each stable period, with the real and with shuffled labels."""
    split = participant.split_periods(signal)
    result, correct = new_result(participant, split), split.trial_accuracy()
    for period, values in zip(PERIODS, correct.T, strict=True):
        result.mean(measure, period, values, "proportion")
    real, null = split.accuracy()[0], split.shuffled_accuracy()
    real[1], null[:, 1] = 1 - real[1], 1 - null[:, 1]  # the other side is attended by then
    sides, mixed = split.shift.right, split.shift.shuffles
    if np.mean(sides[mixed.rows] == sides[mixed.labels]) > _MOSTLY_UNSHUFFLED:
        result.notes.append(
            "Most blocks have one side only, so shuffling within blocks changes few labels, and "
            "the permutation tests can detect little. Check the column `block`."
        )
    result.keep(periods_tested=real, periods_shuffled=null.astype(np.float32))
    result.keep(**{trials_array(measure, "all"): correct.mean(axis=1)})
    return result


def compare_periods(
    group: ShiftGroup, section: Section, measure: str, published: tuple[str, str]
) -> None:
    """Test each period's accuracy against chance, and against the group's means in the shuffles."""
    tested = group.stack("periods_tested").mean(axis=0)
    shuffled = group.stack("periods_shuffled").mean(axis=0)
    for period, real, null, theirs in zip(PERIODS, tested, shuffled.T, published, strict=True):
        low, high = np.percentile(null, (2.5, 97.5))
        ours = t_test(group.values(measure, period), 0.5).text()
        ours += f"; 95% of shuffles {low:.3f} to {high:.3f}, {p_text(permutation_p(real, null))}"
        section.compare(f"Accuracy {period} the cue", ours, theirs)
    section.methods("Permutation tests of accuracy used one balanced subset, as each shuffle did.")


def measure_location(participant: ShiftParticipant) -> StepResult:
    """Decode the attended side from power at the flicker's frequency."""
    return decode_periods(participant, participant.flicker, ACCURACY[0])


def report_location(group: ShiftGroup, section: Section) -> None:
    """Report the accuracy in each stable period beside the paper's."""
    before = "0.651 (SD 0.125), t(24) = 5.91, p < 0.001"
    after = "0.708 (SD 0.121), t(24) = 8.44, p < 0.001"
    compare_periods(group, section, ACCURACY[0], (before, after))
    means = " and ".join(f"{group.values(ACCURACY[0], one).mean():.0%}" for one in PERIODS)
    p = permutation_p(
        group.stack("periods_tested").mean(), group.stack("periods_shuffled").mean(axis=(0, 2))
    )
    section.main_result("Side decoded before and after the cue", f"{means}, {p_text(p)}")
    if not group.settings.same_colour:
        section.text(
            "The attended side always holds the participant's target colour, so the decoder may be "
            "reading where that colour is, even if the colours are balanced over participants."
        )
    if not results_of_step(group, "orientation"):  # which would have reported both steps' colours
        report_colours(group, section)
    section.methods(features_text(group.settings))
    section.methods(
        f"A linear support vector machine (C = {group.settings.svm_c:g}, power in µV²) decoded the "
        "attended side."
    )


LOCATION = Step("location", "Attended location", measure_location, report_location)
