"""What attention does to the tuning functions: the paper's Figures 5 to 9."""

from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.figure import Figure

from sidelong.analysis.gain.encoding import centred_tuning
from sidelong.analysis.gain.participant import GainParticipant
from sidelong.analysis.gain.steps import figures
from sidelong.analysis.gain.steps.parameters import (
    GainGroup,
    GroupTuning,
    add_measures,
    participant_tuning,
)
from sidelong.analysis.pipeline.results import StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.pipeline.trial_eeg import within
from sidelong.analysis.report.section import Section, span_ms
from sidelong.session.arrays import Bools, Floats

Published = Mapping[tuple[str, str], str]
"""The paper's results, by parameter and effect."""

_EXPERIMENT_1 = {
    ("amplitude", "attention"): "higher, p < 0.0001",
    ("width_deg", "attention"): "broader, p < 0.0001",
    ("baseline", "attention"): "p = 0.974",
    ("amplitude", "prestimulus"): "higher, p = 0.036",
}
_EXPERIMENT_1_HIGH_PASS = {
    ("amplitude", "attention"): "higher, p < 0.0001",
    ("width_deg", "attention"): "broader, p < 0.01",
    ("amplitude", "prestimulus"): "p = 0.458",
}
_EXPERIMENT_2 = {
    ("amplitude", "attention"): "higher, p < 0.0001",
    ("amplitude", "contrast"): "rises, p < 0.0001",
    ("amplitude", "interaction"): "steeper, p < 0.0001",
    ("width_deg", "attention"): "p = 0.851",
    ("width_deg", "contrast"): "p = 0.130",
    ("width_deg", "interaction"): "p = 0.035",
    ("width_deg", "attention/25"): "broader, p = 0.258",
    ("width_deg", "attention/50"): "narrower, p = 0.277",
    ("width_deg", "attention/90.6"): "narrower, p = 0.043",
    ("baseline", "attention"): "higher, p = 0.055",
    ("baseline", "contrast"): "p = 0.708",
    ("baseline", "interaction"): "p = 0.289",
}
_EXPERIMENT_2_ALPHA = {
    ("amplitude", "attention"): "higher, p = 0.0005",
    ("amplitude", "contrast"): "rises, p < 0.0001",
    ("amplitude", "interaction"): "p = 0.438",
    ("width_deg", "attention"): "broader, p = 0.094",
    ("width_deg", "contrast"): "p = 0.869",
    ("width_deg", "interaction"): "p = 0.908",
    ("baseline", "attention"): "lower, p < 0.001",
    ("baseline", "contrast"): "p = 0.080",
    ("baseline", "interaction"): "p = 0.900",
}
_FEW_PARTICIPANTS = 12
_WORDS = {
    "attention": "stimulus minus fixation",
    "contrast": "slope per 100% contrast",
    "interaction": "that slope, stimulus minus fixation",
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
        raise Unavailable("The main analysis above already has the high-pass, as in Experiment 2.")
    return _evoked_tuning(participant, participant.responses("high_pass"), "high_pass_ctf")


def measure_alpha(participant: GainParticipant) -> StepResult:
    """Fit the tuning functions of total alpha power."""
    ctfs = centred_tuning(participant.responses("alpha")).mean(axis=2)
    return participant_tuning(participant, ctfs, "alpha_ctf")


def measure_serial(participant: GainParticipant) -> StepResult:
    """Test each serial position, at the highest contrast, on a model of the others."""
    serials = np.unique(participant.trials_with("serial")["serial"])
    if len(serials) < 2:
        raise Unavailable("This needs at least two values of serial.")
    factors, model = participant.conditions, participant.settings.model
    serial = participant.clean.trials["serial"].to_numpy()
    signal = participant.signals[participant.main_signal][..., participant.reducer.evoked]
    count, ctfs = len(factors.attends), []
    test, train = list(range(count)), list(range(count, 2 * count))
    for tested in serials:
        condition = np.where(factors.strongest, factors.attend + count * (serial != tested), -1)
        rng = participant.rng(f"serial/{tested:g}")
        partitions = factors.split(condition, train, test, model, rng)
        ctfs.append(centred_tuning(participant.fit_responses(signal, partitions)).mean(axis=1))
    names = [f"{attend}/{one:g}" for attend in factors.attends for one in serials]
    result = participant_tuning(participant, np.stack(ctfs, axis=1), "serial_ctf", names)
    result.keep(serials=serials)
    return result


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


def _report_tuning(
    group: GainGroup,
    section: Section,
    prefix: str,
    published: Published,
    caption: str,
    lowest: float,
) -> None:
    """Report the fits, every test and the figure. Widths are tested from contrast `lowest` up."""
    attends, contrasts = group.common("attends").tolist(), group.common("contrasts")
    conditions = group.common("conditions").tolist()
    tuning = GroupTuning.of(group, group.stack("ctfs"), contrasts)
    add_measures(section, tuning.fit, prefix, conditions)
    if len(attends) < 2:
        section.caution(
            "Attention cannot be tested: the column attend needs both stimulus and fixation."
        )
    for name, fitted in tuning.parameters.items():
        tested = contrasts >= (lowest if name == "width_deg" else 0)
        tested = tested if tested.any() else ~tested
        title = figures.TITLES[name] + ("" if tested.all() else f" from {lowest:g}% contrast")
        for effect, weights in effects(len(attends), contrasts, tested):
            row = f"{title}: {_WORDS[effect]}", published.get((name, effect), "")
            measure = f"{prefix}_{name}", effect
            fitted.report_test(section, weights, row, measure, effect == "attention")
        for level in contrasts[tested] if len(attends) == 2 and not tested.all() else ():
            effect, weights = f"attention/{level:g}", np.outer([1, -1], contrasts == level)
            words = f"Width at {level:g}%: {_WORDS['attention']} (α = 0.05/{tested.sum()})"
            row = words, published.get((name, effect), "")
            fitted.report_test(section, weights, row, (f"{prefix}_{name}", effect))
    if group.has("course") and len(attends) == 2:
        before = within(group.common("times_s"), group.settings.signal.baseline_s)
        ctfs = group.stack("course")[:, :, -1:, before].mean(axis=3)
        early = GroupTuning.of(group, ctfs, contrasts[-1:])
        words = f"Amplitude before the bullseye: {_WORDS['attention']}"
        row = words, published.get(("amplitude", "prestimulus"), "")
        measure = f"{prefix}_amplitude", "prestimulus"
        early.parameters["amplitude"].report_test(section, np.array([[1], [-1]]), row, measure)
    cells = zip(conditions, np.ndindex(len(attends), len(contrasts)), strict=True)
    section.table(
        "Fits to the mean" + (" (bootstrapped standard error)" if len(group) > 1 else ""),
        ["Attend", *figures.TITLES.values()],
        ([name, *(one.text(*at) for one in tuning.parameters.values())] for name, at in cells),
        folded=len(contrasts) > 1,
    )
    limited = np.isclose(tuning.fit.concentration[..., None], group.settings.fits.concentration)
    if names := np.array(conditions)[limited.any(axis=-1).ravel()].tolist():
        section.text(
            f"For {', '.join(names)}, the width is at an end of its range (fits.concentration), so "
            "it is a limit and not a measurement."
        )

    @section.figure(section.name, caption, (9, 2.8 if len(contrasts) == 1 else 5.4))
    def _(figure: Figure) -> None:
        figures.tuning_figure(figure, tuning)


def _report_course(group: GainGroup, section: Section, figure_name: str) -> None:
    contrasts, times_s = group.common("contrasts"), group.common("times_s")
    tuning = GroupTuning.of(group, group.stack("course")[:, :, -1], times_s, tests=False)
    section.keep(times_s=times_s, amplitude=tuning.fit.amplitude)
    level = f" at {contrasts[-1]:g}% contrast" if len(contrasts) > 1 else ""
    caption = f"Amplitude over time{level} (as in the paper's Figure {figure_name})."

    @section.figure(f"{section.name}-over-time", caption, (9, 2.6))
    def _(figure: Figure) -> None:
        figures.amplitude_course(figure.subplots(), tuning, group.settings.signal.evoked_s)


def report_evoked(group: GainGroup, section: Section) -> None:
    """Report evoked tuning beside Experiment 1 for one contrast, or Experiment 2 for several."""
    settings, several = group.settings, len(group.common("contrasts")) > 1
    filtered = bool(group.common("high_pass"))
    published = _EXPERIMENT_2 if several else _EXPERIMENT_1_HIGH_PASS if filtered else _EXPERIMENT_1
    if len(group) > 1:
        is_few = len(group) < _FEW_PARTICIPANTS
        few = f" With {len(group)} participants it is far too lenient." if is_few else ""
        (section.caution if few else section.text)(
            "Each p is the paper's percentile bootstrap, which at the paper's group sizes rejects "
            f"a true null in about 7–8% of studies, not 5%.{few} The permutation test beside it "
            "swaps the attention conditions within participants, and keeps its level."
        )
    caption = (
        f"Tuning functions of evoked power at {span_ms(settings.signal.evoked_s)} (the paper's "
        f"Figure {8 if several else 5})."
    )
    _report_tuning(group, section, "ctf", published, caption, settings.fits.width_from_contrast)
    _report_course(group, section, "5c")
    section.methods(
        f"Channel responses at {span_ms(settings.signal.evoked_s)} were centred, averaged and "
        "fitted with a·exp(k(cos(x/2) − 1)) + b; width is that curve's full width at half "
        "maximum."
    )
    if len(group) > 1:
        section.methods(
            f"Effects were tested by refitting the mean of {settings.fits.bootstrap_samples:,} "
            "bootstrap samples of participants and doubling the smaller tail; effects of attention "
            f"also by up to {settings.fits.permutations:,} swaps of its conditions."
        )


def report_high_pass(group: GainGroup, section: Section) -> None:
    """Report the tuning after the high-pass, which is a control in Experiment 1."""
    hz, several = group.settings.signal.high_pass_hz, len(group.common("contrasts")) > 1
    caption = f"Tuning functions after a {hz:g} Hz high-pass (the paper's Figure 7)."
    published = _EXPERIMENT_2 if several else _EXPERIMENT_1_HIGH_PASS
    lowest = group.settings.fits.width_from_contrast
    _report_tuning(group, section, "high_pass_ctf", published, caption, lowest)
    _report_course(group, section, "7c")
    section.methods(f"This was repeated after a two-way least-squares FIR high-pass at {hz:g} Hz.")


def report_alpha(group: GainGroup, section: Section) -> None:
    """Report the tuning of alpha power, which the paper has for Experiment 2 only."""
    signal, several = group.settings.signal, len(group.common("contrasts")) > 1
    band = f"{signal.alpha_hz[0]:g}–{signal.alpha_hz[1]:g} Hz"
    window = span_ms(signal.alpha_s)
    caption = f"Tuning functions of {band} power at {window} (the paper's Figure 9)."
    _report_tuning(group, section, "alpha_ctf", _EXPERIMENT_2_ALPHA if several else {}, caption, 0)
    section.methods(
        f"Alpha power ({band}, two-way least-squares FIR) was squared before averaging, modelled "
        f"in the same way, and averaged over {window}."
    )


def _published_serial(name: str, serial: int) -> str:
    if name == "width_deg":
        return "p = 0.540" if serial == 1 else "broader, p < 0.05"
    return "higher, p < 0.05" if name == "amplitude" else ""


def report_serial(group: GainGroup, section: Section) -> None:
    """Test the effect of attention at each serial position."""
    contrasts, serials = group.common("contrasts"), group.common("serials")
    tuning = GroupTuning.of(group, group.stack("ctfs"), serials)
    add_measures(section, tuning.fit, "serial_ctf", group.common("conditions").tolist())
    if len(contrasts) > 1:
        section.text(f"At {contrasts[-1]:g}% contrast. The paper did this for Experiment 1 only.")
    for name, fitted in tuning.parameters.items() if len(tuning.attends) == 2 else ():
        for serial in serials:
            words = f"{figures.TITLES[name]}, bullseye {serial:g}: stimulus minus fixation"
            row = words, _published_serial(name, serial) if len(contrasts) == 1 else ""
            measure = f"serial_ctf_{name}", f"attention/{serial:g}"
            fitted.report_test(section, np.outer([1, -1], serials == serial), row, measure)
    section.methods("Each serial position was also tested on a model trained on the others.")

    @section.figure("serial", "Tuning by place in the sequence (the paper's Figure 6).", (9, 4.8))
    def _(figure: Figure) -> None:
        figures.serial_figure(figure, tuning)


EVOKED = Step("tuning", "Attention and evoked tuning", measure_evoked, report_evoked)
SERIAL = Step("serial", "Serial positions", measure_serial, report_serial)
HIGH_PASS = Step("high-pass", "After a high-pass", measure_high_pass, report_high_pass)
ALPHA = Step("alpha", "Alpha-band tuning", measure_alpha, report_alpha)
