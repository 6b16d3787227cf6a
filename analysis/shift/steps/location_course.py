"""The attended side over time around the cue (the paper's Figure 5C)."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from sidelong.analysis.methods.statistics import p_text, permutation_p
from sidelong.analysis.pipeline.results import StepResult
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section
from sidelong.analysis.shift.participant import ShiftParticipant
from sidelong.analysis.shift.split import HoldShiftSplit
from sidelong.analysis.shift.steps import courses
from sidelong.analysis.shift.steps.colours import ShiftGroup
from sidelong.session.arrays import Floats


def decode_course(split: HoldShiftSplit, times_s: Floats, name: str, result: StepResult) -> None:
    """Add to `result` the accuracy for the first side at each time, and when it crosses chance."""
    subsets = split.accuracy()
    # A shuffle has one subset. The mean over subsets is smoother, and its clusters are longer by
    # chance: tested against the shuffles, it rejected 8% of null groups. So one subset is tested.
    real, tested = subsets.mean(axis=0), subsets[0]
    null = split.shuffled_accuracy().astype(np.float32)
    result.keep(times_s=times_s, accuracy=real, accuracy_tested=tested, accuracy_shuffled=null)
    result.measure(f"{name}_switch_p", "shift", p := _switch_p(times_s, tested, null), "p")
    if np.isnan(crossing_ms := courses.crossing_ms(times_s, real - 0.5)):
        result.notes.append("Decoding never falls through chance, so there is no switch time.")
        return
    result.measure(f"{name}_switch_ms", "shift", crossing_ms, "ms")
    if p > split.shift.settings.significance:
        result.notes.append(
            "Decoding falls no more at the cue than with shuffled labels, so do not trust "
            f"{name}_switch_ms."
        )


def _switch_p(times_s: Floats, real: Floats, null: Floats) -> float:
    """The permutation p that accuracy is higher before the cue than after it."""
    weights = courses.fall_weights(times_s)
    return permutation_p(float(real @ weights), null @ weights)


def _from_chance(sign: int, accuracy: Floats) -> Floats:
    return sign * (accuracy - 0.5)


def report_course(
    group: ShiftGroup, section: Section, name: str, caption: str, published: tuple[str, str, str]
) -> str:
    """Show accuracy over time with its clusters, and return in words when it crosses chance."""
    times_s, accuracy = group.common("times_s"), group.stack("accuracy")
    null = sum(group.each("accuracy_shuffled"), np.zeros(())) / len(group)
    effects = (partial(_from_chance, sign) for sign in (1, -1))
    spans = [courses.shuffled_clusters(group, section, "accuracy", one) for one in effects]
    low, high = np.percentile(null, (2.5, 97.5), axis=0)
    caption += " The pale band holds the middle 95% of shuffles."

    @section.figure("accuracy", caption + f" {courses.BARS}" * any(spans), (9.0, 2.3))
    def _(figure: Figure) -> None:
        axes = figure.subplots()
        axes.fill_between(1000 * times_s, low, high, color=style.FAINT, zorder=-1)
        style.band(axes, 1000 * times_s, accuracy, style.INK)
        courses.mark_clusters(axes, spans, 0.5)
        axes.set_ylabel("Decoded as the first side")

    for side, found, theirs in zip(("First", "Second"), spans, published, strict=False):
        section.compare(f"{side} side above chance", courses.spans_text(found), theirs)
    crossing_ms = courses.crossing_ms(times_s, accuracy.mean(axis=0) - 0.5)
    p = _switch_p(times_s, group.stack("accuracy_tested").mean(axis=0), null)
    section.measure(f"{name}_switch_ms", "shift", crossing_ms, "ms")
    section.measure(f"{name}_switch_p", "shift", p, "p")
    ours = courses.crossing_text(crossing_ms, p, group)
    section.compare("Crosses chance at", f"{ours} (for a fall, {p_text(p)})", published[2])
    return ours


def measure_location(participant: ShiftParticipant) -> StepResult:
    """Decode the side at each time, from power at the flicker's frequency."""
    split = participant.split_over_time(participant.flicker, participant.whole.power)
    decode_course(split, participant.lags_s, "location", result := StepResult())
    return result


def report_location(group: ShiftGroup, section: Section) -> None:
    """Report the decoded side over time."""
    settings, times_s = group.settings, group.common("times_s")
    published = ("until about 150 ms", "from 260 ms", "between 150 and 250 ms")
    caption = (
        f"The side decoded from power at {settings.flicker_hz:g} Hz (the paper's Figure 5C). "
        f"{settings.smoothing_text}"
    )
    crossing = report_course(group, section, "location", caption, published)
    section.main_result("The decoded side switches after", crossing)
    late = group.stack("accuracy").mean(axis=0)[times_s > 0]
    peak = f"{1000 * times_s[times_s > 0][late.argmin()]:.0f} ms" if len(late) else None
    section.compare("Second side is decoded best at", peak, "about 600 ms")


LOCATION_COURSE = Step(
    "location-course", "Location around the cue", measure_location, report_location
)
