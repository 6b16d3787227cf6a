"""Parameters fitted to the group's mean, with their bootstrap and permutation tests."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sidelong.analysis.gain.conditions import condition_names
from sidelong.analysis.gain.participant import GainParticipant
from sidelong.analysis.gain.settings import GainSettings
from sidelong.analysis.gain.tuning import Tuning, fit_tuning
from sidelong.analysis.methods import statistics
from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.analysis.report.section import Section
from sidelong.session.arrays import Floats

GainGroup = Group[GainSettings]
_LEAST_P = 1e-4
"""The paper writes p values down to this."""
PARAMETERS = {"amplitude": "", "width_deg": "deg", "baseline": ""}


def number_text(value: float) -> str:
    """A number with about three significant digits, and no exponent."""
    decimals = 3 if abs(value) < 1 else 2 if abs(value) < 10 else 1
    return f"{value:.{decimals}f}".replace("-", "−")


@dataclass(frozen=True)
class EffectText:
    """An effect's size and its tests, in words. A test that was not made is empty."""

    size: str
    bootstrap: str = ""
    permutation: str = ""

    def __str__(self) -> str:
        text = ", ".join(filter(None, (self.size, self.bootstrap)))
        return f"{text} ({self.permutation})" if self.permutation else text

    @property
    def brief(self) -> str:
        """The size with one test, which is the permutation test if there is one."""
        test = self.permutation or (self.bootstrap and f"bootstrap {self.bootstrap}")
        return f"{self.size}, {test}" if test else self.size


@dataclass(frozen=True)
class GroupParameter:
    """One parameter, (attention conditions, ...), fitted to the group's mean."""

    value: Floats
    drawn: Floats | None
    """The parameter in each bootstrap sample, or None for one participant."""
    swapped: Floats | None
    """The parameter with the attention conditions swapped in some participants."""

    @classmethod
    def of(cls, name: str, fit: object, drawn: object, swapped: object) -> "GroupParameter":
        """One attribute of the fits to the mean and to its resamplings, which may be None."""
        return cls(getattr(fit, name), getattr(drawn, name, None), getattr(swapped, name, None))

    @cached_property
    def error(self) -> Floats | None:
        """The bootstrapped standard error."""
        return None if self.drawn is None else np.asarray(self.drawn.std(axis=0))

    def text(self, *index: int) -> str:
        """One value with its standard error, such as `0.62 (0.05)`."""
        error = "" if self.error is None else f" ({number_text(self.error[index])})"
        return number_text(self.value[index]) + error

    def test(
        self, section: Section, weights: Floats, name: str, condition: str, permute: bool = True
    ) -> EffectText:
        """Test a weighted sum of the values by bootstrap and, with `permute`, by permutation.

        The p values become the section's measures `NAME_p` and `NAME_permutation_p`.
        """
        text = EffectText(number_text(float(np.sum(self.value * weights))))
        if self.drawn is not None:
            p = statistics.bootstrap_p(np.tensordot(self.drawn, weights, weights.ndim))
            section.measure(f"{name}_p", condition, p)
            words, is_limit = statistics.p_text(p, _LEAST_P), p <= 2 / len(self.drawn)
            text = replace(text, bootstrap=words.replace("=", "≤") if is_limit else words)
        if self.swapped is not None and permute:
            p = statistics.swap_p(np.tensordot(self.swapped, weights, weights.ndim))
            section.measure(f"{name}_permutation_p", condition, p)
            text = replace(text, permutation=f"permutation {statistics.p_text(p, _LEAST_P)}")
        return text


@dataclass(frozen=True)
class GroupTuning:
    """Tuning functions, (participants, attention conditions, levels, channels), and their fits."""

    ctfs: Floats
    attends: list[str]
    levels: Floats
    """The contrasts, the serial positions or the times."""
    fit: Tuning
    parameters: Mapping[str, GroupParameter]

    @classmethod
    def of(cls, group: GainGroup, ctfs: Floats, levels: Floats, tests: bool = True) -> Self:
        """Fit the mean and its resamplings. Without `tests`, draw only enough for error bands."""
        settings, drawn, swapped = group.settings.fits, None, None
        if len(ctfs) > 1:
            samples = settings.bootstrap_samples if tests else settings.band_samples
            weights = statistics.bootstrap_weights(len(ctfs), samples, group.rng("bootstrap"))
            drawn = fit_tuning(np.tensordot(weights, ctfs, 1), settings.concentration)
        if len(ctfs) > 1 and tests and ctfs.shape[1] == 2:
            means = statistics.swapped_means(ctfs, settings.permutations, group.rng("swaps"))
            swapped = fit_tuning(means, settings.concentration)
        fit = fit_tuning(ctfs.mean(axis=0), settings.concentration)
        parameters = {name: GroupParameter.of(name, fit, drawn, swapped) for name in PARAMETERS}
        return cls(ctfs, group.common("attends").tolist(), levels, fit, parameters)


def add_measures(to: Section | StepResult, fit: Tuning, prefix: str, conditions: list[str]) -> None:
    """Add the fitted parameters to the group's or a participant's rows of `measures.tsv`."""
    for name, unit in PARAMETERS.items():
        for condition, value in zip(conditions, getattr(fit, name).flat, strict=True):
            to.measure(f"{prefix}_{name}", condition, value, unit)


def participant_tuning(
    participant: GainParticipant, ctfs: Floats, prefix: str, conditions: list[str] | None = None
) -> StepResult:
    """Fit one participant's tuning functions, (attention conditions, levels, channels)."""
    factors = participant.conditions
    attends, contrasts = factors.attends, factors.contrasts
    conditions = conditions or condition_names(attends, contrasts)
    result, fit = StepResult(), fit_tuning(ctfs, participant.settings.fits.concentration)
    add_measures(result, fit, prefix, conditions)
    result.keep(ctfs=ctfs, attends=attends, contrasts=contrasts, conditions=conditions)
    if len(seen := np.unique(factors.position)) < len(factors.positions_deg):
        places = ", ".join(f"{place:g}°" for place in factors.positions_deg[seen])
        result.notes.append(f"These trials' tuning is that of their positions alone: {places}.")
    return result
