"""A group's fitted parameters with their resamplings, and how they are tested and written."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sidelong.analysis.gain import resampling
from sidelong.analysis.gain.conditions import ConditionIndex, condition_names
from sidelong.analysis.gain.settings import GainSettings
from sidelong.analysis.gain.tuning import Tuning, fit_tuning
from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.analysis.report.section import Section
from sidelong.session.arrays import Floats

GainGroup = Group[GainSettings]
PARAMETERS = {"amplitude": "", "width_deg": "deg", "baseline": ""}


def p_text(p: float) -> str:
    """As the paper writes it, down to 0.0001."""
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.{4 if p < 0.001 else 3}f}"


def number(value: float) -> str:
    """Three significant digits, and no exponent."""
    return (
        f"{value:.3f}" if abs(value) < 1 else f"{value:.{1 if abs(value) >= 10 else 2}f}"
    ).replace("-", "−")


@dataclass(frozen=True)
class GroupParameter:
    """One parameter, (attention conditions, ...), fitted to the group's mean."""

    value: Floats
    drawn: Floats | None
    """Fitted to each bootstrap sample; None for one participant."""
    swapped: Floats | None
    """Fitted with the attention conditions swapped in some participants."""

    @property
    def error(self) -> Floats | None:
        """The bootstrapped standard error."""
        return None if self.drawn is None else np.asarray(self.drawn.std(axis=0))

    def text(self, *index: int) -> str:
        """`0.62 (0.05)`."""
        error = self.error
        return number(self.value[index]) + ("" if error is None else f" ({number(error[index])})")

    def test(self, weights: Floats, permute: bool = False) -> tuple[str, dict[str, float]]:
        """A weighted sum of the values, in words; and its p values by the name of their test."""
        text, found = number(float(np.sum(self.value * weights))), {}
        if self.drawn is not None:
            found["p"] = resampling.bootstrap_p(np.tensordot(self.drawn, weights, weights.ndim))
            text += f", {p_text(found['p'])}"
        if self.swapped is not None and permute:
            sums = np.tensordot(self.swapped, weights, weights.ndim)
            found["permutation_p"] = resampling.permutation_p(sums)
            text += f" (permutation {p_text(found['permutation_p'])})"
        return text, found


def report_test(
    section: Section,
    estimate: GroupParameter,
    weights: Floats,
    row: tuple[str, str],
    measure: tuple[str, str],
    permute: bool = True,
) -> None:
    """Test an effect. `row` is its words and published result, `measure` a name and condition."""
    text, found = estimate.test(weights, permute)
    section.compare(row[0], text, row[1])
    for test, p in found.items():
        section.measure(f"{measure[0]}_{test}", measure[1], p)


@dataclass(frozen=True)
class GroupTuning:
    """Tuning functions, (participants, attention conditions, levels, channels), and their fits."""

    ctfs: Floats
    fit: Tuning
    estimates: Mapping[str, GroupParameter]

    @classmethod
    def of(cls, group: GainGroup, ctfs: Floats, tests: bool = True) -> "GroupTuning":
        """Fit the mean and its resamplings. Without `tests`, only enough for error bands."""
        settings, drawn, swapped = group.settings.fits, None, None
        if len(ctfs) > 1:
            samples = settings.bootstrap_samples if tests else settings.band_samples
            weights = resampling.bootstrap_weights(len(ctfs), samples, group.rng("bootstrap"))
            drawn = fit_tuning(np.tensordot(weights, ctfs, 1), settings.concentration)
        if len(ctfs) > 1 and tests and ctfs.shape[1] == 2:
            means = resampling.swapped_means(ctfs, settings.permutations, group.rng("swaps"))
            swapped = fit_tuning(means, settings.concentration)
        fit = fit_tuning(ctfs.mean(axis=0), settings.concentration)
        estimates = {
            name: GroupParameter(
                getattr(fit, name), getattr(drawn, name, None), getattr(swapped, name, None)
            )
            for name in PARAMETERS
        }
        return cls(ctfs, fit, estimates)

    def measures(self, section: Section, prefix: str, conditions: list[str]) -> None:
        """The group's rows of `measures.tsv`."""
        for name, unit in PARAMETERS.items():
            for condition, value in zip(conditions, self.estimates[name].value.flat, strict=True):
                section.measure(f"{prefix}_{name}", condition, value, unit)


def participant_tuning(
    ctfs: Floats,
    design: ConditionIndex,
    settings: GainSettings,
    prefix: str,
    conditions: list[str] | None = None,
) -> StepResult:
    """A participant's tuning functions, (attention conditions, levels, channels), with own fits."""
    result, fit = StepResult(), fit_tuning(ctfs, settings.fits.concentration)
    conditions = conditions or condition_names(design.attends, design.contrasts)
    for name, unit in PARAMETERS.items():
        for condition, value in zip(conditions, getattr(fit, name).flat, strict=True):
            result.measure(f"{prefix}_{name}", condition, value, unit)
    result.keep(
        ctfs=ctfs, attends=design.attends, contrasts=design.contrasts, conditions=conditions
    )
    return result
