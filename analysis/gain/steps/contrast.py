"""Whether attention acts as response gain or contrast gain: the paper's Figure 8c and Table 3."""

import numpy as np
from matplotlib.figure import Figure

from sidelong.analysis.gain.contrast import NakaRushton, fit_naka_rushton
from sidelong.analysis.gain.encoding import centred_tuning
from sidelong.analysis.gain.participant import GainParticipant
from sidelong.analysis.gain.settings import CurveFitSettings
from sidelong.analysis.gain.steps import figures
from sidelong.analysis.gain.steps.parameters import GainGroup, GroupParameter, GroupTuning
from sidelong.analysis.gain.tuning import fit_tuning
from sidelong.analysis.pipeline.results import StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report.section import Section
from sidelong.session.arrays import Floats

# By attribute: the measure, its title, and the paper's two conditions and test.
_TABLE_3 = {
    "rmax": ("rmax", "Rmax", "0.62 (0.05)", "0.51 (0.04)", "p = 0.036"),
    "c50": ("c50", "C50 (%)", "26.18 (1.27)", "30.79 (3.73)", "p = 0.104"),
    "baseline": ("crf_baseline", "b", "0.06 (0.02)", "0.01 (0.02)", "p = 0.126"),
    "exponent": ("crf_exponent", "n", "3.35 (1.66)", "2.27 (1.23)", "p = 0.376"),
}
_MAIN_RESULTS = {"rmax": "Response gain, Rmax", "c50": "Contrast gain, C50 (%)"}


def _fit(contrasts: Floats, amplitudes: Floats, settings: CurveFitSettings) -> NakaRushton:
    bounds = settings.most_gain, settings.most_semisaturation, settings.exponent
    return fit_naka_rushton(contrasts, amplitudes, *bounds)


def _value(fit: NakaRushton, name: str, index: int) -> float:
    """One fitted parameter. It is NaN for the C50 and the exponent of a flat function."""
    shapeless = name in ("c50", "exponent") and not fit.response_gain[index]
    return np.nan if shapeless else float(getattr(fit, name)[index])


def measure(participant: GainParticipant) -> StepResult:
    """Fit the Naka-Rushton function to the participant's own tuning amplitudes."""
    factors, settings = participant.conditions, participant.settings.fits
    if len(participant.whole.conditions.contrasts) == 1:
        return StepResult()
    if len(factors.contrasts) < 4:
        raise Unavailable(
            "A contrast-response function needs at least four contrasts, as in gain-contrast "
            f"(Experiment 2), and these trials have {len(factors.contrasts)}."
        )
    ctfs = centred_tuning(participant.main_responses)[:, :, participant.reducer.evoked].mean(axis=2)
    fit = _fit(factors.contrasts, fit_tuning(ctfs, settings.concentration).amplitude, settings)
    result = StepResult()
    for name, (measure, *_) in _TABLE_3.items():
        for index, attend in enumerate(factors.attends):
            result.measure(measure, attend, _value(fit, name, index), "%" * (name == "c50"))
    result.keep(ctfs=ctfs, attends=factors.attends, contrasts=factors.contrasts)
    return result


def report(group: GainGroup, section: Section) -> None:
    """Fit the Naka-Rushton function to the group's tuning amplitudes, and test attention."""
    if not group.has("ctfs"):
        return
    contrasts, settings = group.common("contrasts"), group.settings.fits
    tuning = GroupTuning.of(group, group.stack("ctfs"), contrasts)
    attends, amplitude = tuning.attends, tuning.parameters["amplitude"]
    fit = _fit(contrasts, amplitude.value, settings)
    drawn, swapped = (
        None if values is None else _fit(contrasts, values, settings)
        for values in (amplitude.drawn, amplitude.swapped)
    )
    rows = []
    for name, (measure, title, *published) in _TABLE_3.items():
        fitted = GroupParameter.of(name, fit, drawn, swapped)
        values = [_value(fit, name, index) for index in range(len(attends))]
        cells, effect = [], None
        for index, attend in enumerate(attends):
            cells.append(fitted.text(index) if np.isfinite(values[index]) else "none: no rise")
            section.measure(measure, attend, values[index], "%" * (name == "c50"))
        if len(attends) == 2 and np.isfinite(values).all():
            effect = fitted.test(section, np.array([1, -1]), measure, "attention")
        if effect and name in _MAIN_RESULTS:
            section.main_result(f"{_MAIN_RESULTS[name]}: stimulus minus fixation", effect.brief)
        rows.append((title, *cells, effect, "{} and {}, {}".format(*published)))
    header = ("", *(f"Attend {attend}" for attend in attends), "Difference", "Published")
    section.table("", header, rows)
    section.methods(
        f"Amplitudes were fitted with a Naka-Rushton function (G_r and b from 0 to "
        f"{settings.most_gain:g}, G_c up to {settings.most_semisaturation:g}%, n from "
        f"{settings.exponent[0]:g} to {settings.exponent[1]:g}). Rmax is its rise at 100% "
        "contrast, and C50 the contrast at half of that rise."
    )

    caption = "Amplitude against contrast, with its fit (the paper's Figure 8c)."

    @section.figure("contrast-response", caption, (6, 2.8))
    def _(figure: Figure) -> None:
        axes = figure.subplots()
        figures.draw_parameter(axes, tuning, "amplitude", joined=False)
        fine = np.geomspace(contrasts[contrasts > 0].min() * 0.8, 100, 100)
        for attend, values in zip(attends, fit(fine), strict=True):
            axes.plot(fine, values, color=figures.COLOURS[attend], linewidth=1.2)
        figures.contrast_axis(axes, contrasts)
        axes.set_ylabel("Amplitude")
        axes.legend(loc="upper left")


CONTRAST = Step("contrast-response", "Contrast-response functions", measure, report)
