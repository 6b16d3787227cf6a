"""What attention does to the tuning functions: the paper's Figures 5 and 7 to 9."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from sidelong.analysis.gain.encoding import centred_tuning
from sidelong.analysis.gain.participant import GainParticipant
from sidelong.analysis.gain.steps import figures
from sidelong.analysis.gain.steps.parameters import (
    EffectText,
    GainGroup,
    GroupTuning,
    add_measures,
    participant_tuning,
)
from sidelong.analysis.gain.steps.published import (
    EXPERIMENT_1,
    EXPERIMENT_1_HIGH_PASS,
    EXPERIMENT_2,
    EXPERIMENT_2_ALPHA,
    Published,
)
from sidelong.analysis.pipeline.eeg.trial_eeg import within
from sidelong.analysis.pipeline.results import StepResult
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report.section import Section, span_ms
from sidelong.session.arrays import Bools, Floats

_FEW_PARTICIPANTS = 12
_WORDS = {
    "attention": "stimulus minus fixation",
    "contrast": "slope per 100% contrast",
    "interaction": "that slope, stimulus minus fixation",
}
_AMPLITUDE = "amplitude", "attention"
_MAIN_RESULTS = {
    ("width_deg", "attention"): "Evoked tuning width (°): stimulus minus fixation",
    ("amplitude", "interaction"): "Growth of that effect per 100% contrast",
}


def _evoked_tuning(participant: GainParticipant, responses: Floats, prefix: str) -> StepResult:
    reducer, ctfs = participant.reducer, centred_tuning(responses)
    window = ctfs[:, :, reducer.evoked].mean(axis=2)
    result = participant_tuning(participant, window, prefix)
    result.keep(times_s=reducer.times_s[reducer.course], course=ctfs[:, :, reducer.course])
    return result


def measure_evoked(participant: GainParticipant) -> StepResult:
    """Fit the tuning functions of evoked power: the main analysis."""
    result = _evoked_tuning(participant, participant.main_responses, "ctf")
    result.keep(high_pass=participant.main_signal == "high_pass")
    return result


def measure_high_pass(participant: GainParticipant) -> StepResult:
    """Fit the tuning after a high-pass, which removes the slow response to the bullseye before."""
    if participant.main_signal == "high_pass":
        return StepResult()
    return _evoked_tuning(participant, participant.responses("high_pass"), "high_pass_ctf")


def measure_alpha(participant: GainParticipant) -> StepResult:
    """Fit the tuning functions of total alpha power."""
    ctfs = centred_tuning(participant.responses("alpha")).mean(axis=2)
    return participant_tuning(participant, ctfs, "alpha_ctf")


def effects(attends: int, contrasts: Floats, tested: Bools) -> Iterator[tuple[str, Floats]]:
    """The weights, (attention conditions, contrasts), of each effect that the design allows."""
    difference = np.array([1.0, -1.0])
    if attends == 2:
        yield "attention", np.outer(difference, tested / tested.sum())
    if tested.sum() > 1:
        centred = (contrasts - contrasts[tested].mean()) * tested / 100
        slope = centred / (centred @ centred)
        yield "contrast", np.outer(np.ones(attends) / attends, slope)
        if attends == 2:
            yield "interaction", np.outer(difference, slope)


def _report_tests(
    group: GainGroup, section: Section, prefix: str, paper: Published, lowest: float
) -> tuple[GroupTuning, dict[tuple[str, str], EffectText]]:
    """Report the fits and every test. Widths are tested from contrast `lowest` up.

    Return the fits, and the tests by parameter and effect.
    """
    attends, contrasts = group.common("attends").tolist(), group.common("contrasts")
    conditions, found = group.common("conditions").tolist(), {}
    tuning = GroupTuning.of(group, group.stack("ctfs"), contrasts)
    add_measures(section, tuning.fit, prefix, conditions)

    def test(fits: GroupTuning, name: str, effect: str, weights: Floats, words: str) -> None:
        permute = effect not in ("contrast", "interaction")
        text = fits.parameters[name].test(section, weights, f"{prefix}_{name}", effect, permute)
        section.compare(words, text, paper.get((name, effect), ""))
        found[name, effect] = text

    for name, title in figures.TITLES.items():
        tested = contrasts >= (lowest if name == "width_deg" else 0)
        tested = tested if tested.any() else ~tested
        title += "" if tested.all() else f" from {lowest:g}% contrast"
        for effect, weights in effects(len(attends), contrasts, tested):
            test(tuning, name, effect, weights, f"{title}: {_WORDS[effect]}")
        for level in contrasts[tested] if len(attends) == 2 and not tested.all() else ():
            words = f"Width at {level:g}%: {_WORDS['attention']} (α = 0.05/{tested.sum()})"
            test(tuning, name, f"attention/{level:g}", np.outer([1, -1], contrasts == level), words)
    if group.has("course") and len(attends) == 2:
        before = within(group.common("times_s"), group.settings.signal.baseline_s)
        ctfs = group.stack("course")[:, :, -1:, before].mean(axis=3)
        early = GroupTuning.of(group, ctfs, contrasts[-1:])
        words = f"Amplitude before the bullseye: {_WORDS['attention']}"
        test(early, "amplitude", "prestimulus", np.array([[1], [-1]]), words)
    _report_fits(group, section, tuning)
    return tuning, found


def _report_fits(group: GainGroup, section: Section, tuning: GroupTuning) -> None:
    conditions = group.common("conditions")
    cells = zip(conditions, np.ndindex(tuning.fit.amplitude.shape), strict=True)
    section.table(
        "Fits to the mean" + (" (bootstrapped standard error)" if len(group) > 1 else ""),
        ["Attend", *figures.TITLES.values()],
        ([name, *(one.text(*at) for one in tuning.parameters.values())] for name, at in cells),
        folded=True,
    )
    limited = np.isclose(tuning.fit.concentration[..., None], group.settings.fits.concentration)
    if names := conditions[limited.any(axis=-1).ravel()].tolist():
        section.text(
            f"For {', '.join(names)}, the width is at an end of its range (fits.concentration), so "
            "it is a limit and not a measurement."
        )


def _main_result(section: Section, what: str, effect: EffectText | None) -> None:
    if effect:
        section.main_result(what, effect.brief)


def _fit_course(group: GainGroup, section: Section) -> GroupTuning:
    """Fit the tuning at each time, at the highest contrast."""
    times_s = group.common("times_s")
    course = GroupTuning.of(group, group.stack("course")[:, :, -1], times_s, tests=False)
    section.keep(times_s=times_s, amplitude=course.fit.amplitude)
    return course


def _top_contrast_text(tuning: GroupTuning) -> str:
    return f" at {tuning.levels[-1]:g}% contrast" if len(tuning.levels) > 1 else ""


def _add_tuning_figure(section: Section, tuning: GroupTuning, caption: str) -> None:
    @section.figure(section.name, caption, (9, 2.5 if len(tuning.levels) == 1 else 4.6))
    def _(figure: Figure) -> None:
        figures.tuning_figure(figure, tuning)


def report_evoked(group: GainGroup, section: Section) -> None:
    """Report evoked tuning beside Experiment 1 for one contrast, or Experiment 2 for several."""
    settings, several = group.settings, len(group.common("contrasts")) > 1
    filtered, attention = bool(group.common("high_pass")), len(group.common("attends")) == 2
    paper = EXPERIMENT_2 if several else EXPERIMENT_1_HIGH_PASS if filtered else EXPERIMENT_1
    if not attention:
        section.caution(
            "Attention cannot be tested: the column attend needs both stimulus and fixation."
        )
    if bootstrapped := len(group) > 1 and (attention or several):
        is_few = len(group) < _FEW_PARTICIPANTS
        few = f" With {len(group)} participants it is far too lenient." if is_few else ""
        (section.caution if few else section.text)(
            "Each p is the paper's percentile bootstrap, which at the paper's group sizes rejects "
            f"a true null in about 7–8% of studies, not 5%.{few} The permutation test beside it "
            "swaps the attention conditions within participants, and keeps its level."
        )
    tuning, found = _report_tests(group, section, "ctf", paper, settings.fits.width_from_contrast)
    second = ("amplitude", "interaction") if several else ("width_deg", "attention")
    _main_result(section, f"Evoked tuning amplitude: {_WORDS['attention']}", found.get(_AMPLITUDE))
    _main_result(section, _MAIN_RESULTS[second], found.get(second))
    window, course = span_ms(settings.signal.evoked_s), _fit_course(group, section)
    number = 8 if several else 5
    caption = f"Tuning functions of evoked power at {window} (the paper's Figure {number})."
    _add_tuning_figure(section, tuning, caption)
    caption = f"Amplitude over time{_top_contrast_text(tuning)} (as in the paper's Figure 5c)."

    @section.figure(f"{section.name}-over-time", caption, (9, 2.2))
    def _(figure: Figure) -> None:
        figures.amplitude_course(figure.subplots(), course, settings.signal.evoked_s)

    section.methods(
        f"Channel responses at {window} were centred, averaged and fitted with "
        "a·exp(k(cos(x/2) − 1)) + b; width is that curve's full width at half maximum."
    )
    if bootstrapped:
        swaps = min(2 ** len(group), settings.fits.permutations)
        section.methods(
            f"Effects were tested by refitting the mean of {settings.fits.bootstrap_samples:,} "
            "bootstrap samples of participants and doubling the smaller tail"
            + f"; effects of attention also by {swaps:,} swaps of its conditions" * attention
            + "."
        )


def report_high_pass(group: GainGroup, section: Section) -> None:
    """Report the tuning after the high-pass, which is a control in Experiment 1."""
    if not group.has("ctfs"):
        return
    signal, lowest = group.settings.signal, group.settings.fits.width_from_contrast
    paper = EXPERIMENT_2 if len(group.common("contrasts")) > 1 else EXPERIMENT_1_HIGH_PASS
    tuning, found = _report_tests(group, section, "high_pass_ctf", paper, lowest)
    what = f"Amplitude after a high-pass: {_WORDS['attention']}"
    _main_result(section, what, found.get(_AMPLITUDE))
    course = _fit_course(group, section)
    caption = (
        f"Tuning functions and their amplitude over time{_top_contrast_text(tuning)}, after a "
        f"{signal.high_pass_hz:g} Hz high-pass (the paper's Figure 7)."
    )

    @section.figure(section.name, caption, (9, 2.4))
    def _(figure: Figure) -> None:
        left, right = figure.subplots(1, 2, width_ratios=(2, 3))
        figures.draw_curves(left, tuning)
        figures.amplitude_course(right, course, signal.evoked_s)

    section.methods(
        "The analysis of evoked power was repeated after a two-way least-squares FIR high-pass at "
        f"{signal.high_pass_hz:g} Hz."
    )


def report_alpha(group: GainGroup, section: Section) -> None:
    """Report the tuning of alpha power, which the paper has for Experiment 2 only."""
    signal, several = group.settings.signal, len(group.common("contrasts")) > 1
    band, window = f"{signal.alpha_hz[0]:g}–{signal.alpha_hz[1]:g} Hz", span_ms(signal.alpha_s)
    paper = EXPERIMENT_2_ALPHA if several else {}
    tuning, found = _report_tests(group, section, "alpha_ctf", paper, 0)
    _main_result(section, f"Alpha tuning amplitude: {_WORDS['attention']}", found.get(_AMPLITUDE))
    caption = f"Tuning functions of {band} power at {window} (the paper's Figure 9)."
    _add_tuning_figure(section, tuning, caption)
    section.methods(
        f"Alpha power ({band}, two-way least-squares FIR) was squared before averaging, modelled "
        f"in the same way, and averaged over {window}."
    )


EVOKED = Step("tuning", "Attention and evoked tuning", measure_evoked, report_evoked)
HIGH_PASS = Step("high-pass", "After a high-pass", measure_high_pass, report_high_pass)
ALPHA = Step("alpha", "Alpha-band tuning", measure_alpha, report_alpha)
