"""How the results depend on the width of the filter around the flicker's frequency."""

from sidelong.analysis.methods.statistics import p_text, t_test
from sidelong.analysis.pipeline.participant import shared
from sidelong.analysis.pipeline.results import StepResult
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report.section import Section
from sidelong.analysis.shift.effects import effect_of, keep_trials
from sidelong.analysis.shift.participant import DecodedSignal, ShiftParticipant
from sidelong.analysis.shift.settings import filter_sigma_ms
from sidelong.analysis.shift.split import ORIENTATIONS, attended_minus_ignored
from sidelong.analysis.shift.steps.colours import SLOPE_UNIT, ShiftGroup
from sidelong.analysis.shift.steps.orientation import new_result

_SLOPE, _ACCURACY = "sweep_slope_attention", "sweep_side_accuracy"


def _condition(fwhm_hz: float) -> str:
    return f"{fwhm_hz:g}Hz"


@shared
def _signals(participant: ShiftParticipant) -> dict[float, DecodedSignal]:
    widths_hz, usual_hz = participant.settings.sweep_fwhm_hz, participant.settings.fwhm_hz
    signals = dict(zip(widths_hz, participant.flicker_through(widths_hz), strict=True))
    if usual_hz in signals:  # its models are trained already
        signals[usual_hz] = participant.flicker
    return signals


def measure_widths(participant: ShiftParticipant) -> StepResult:
    """Repeat the analyses of the stable periods with each width, and average both periods."""
    if not participant.settings.sweep_fwhm_hz:
        return StepResult()
    result = new_result(participant, participant.split_periods(participant.flicker, *ORIENTATIONS))
    for fwhm_hz, signal in _signals(participant.whole).items():
        split, condition = participant.split_periods(signal, *ORIENTATIONS), _condition(fwhm_hz)
        effects = attended_minus_ignored(split.slopes(split.models.attended))
        keep_trials(result, _SLOPE, condition, effects, SLOPE_UNIT)
        result.mean(_ACCURACY, condition, split.trial_accuracy().mean(axis=1), "proportion")
    return result


def report_widths(group: ShiftGroup, section: Section) -> None:
    """Tabulate both results for each width."""
    widths_hz = sorted(set(group.settings.sweep_fwhm_hz))
    if not widths_hz:
        return
    rows, reliable = [], []
    for fwhm_hz, condition in zip(widths_hz, map(_condition, widths_hz), strict=True):
        effect = effect_of(group, _SLOPE, condition)
        section.measure(_SLOPE, condition, float(effect.mean), SLOPE_UNIT)
        if (p := min(1.0, effect.p() * len(widths_hz))) < group.settings.significance:
            reliable.append(f"{fwhm_hz:g}")
        accuracy = t_test(group.values(_ACCURACY, condition)).summary()
        slope = f"{effect.summary(1000)}, {p_text(p)}"
        rows.append((f"{fwhm_hz:g}", f"{filter_sigma_ms(fwhm_hz):.0f}", slope, accuracy))
    ours = f"{', '.join(reliable)} Hz" if reliable else "none"
    section.compare("Widths with the attended slope above the ignored", ours, "reliable from 3 Hz")
    section.table(
        "Each width. A narrow filter mixes the periods before and after the cue",
        ("FWHM (Hz)", "σ (ms)", "Attended − ignored slope (0.001/°), corrected p", "Side accuracy"),
        rows,
        folded=True,
    )
    section.methods(
        f"The stable periods were analysed again with filters of {widths_hz[0]:g} to "
        f"{widths_hz[-1]:g} Hz FWHM, with Bonferroni's correction for {len(widths_hz)} widths."
    )


FILTER_WIDTH = Step("filter-width", "Width of the filter", measure_widths, report_widths)
