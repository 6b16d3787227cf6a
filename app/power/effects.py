"""A design's main effects: what a participant contributes, and the report's test of a group."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import stdtr

from sidelong.analysis.gain.contrast import fit_naka_rushton
from sidelong.analysis.gain.resampling import permutation_p, swapped_means
from sidelong.analysis.gain.settings import Fits, GainSettings
from sidelong.analysis.gain.tuning import fit_tuning
from sidelong.analysis.general.tags import own_frequencies
from sidelong.analysis.pipeline.results import Result, Unavailable
from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.session.arrays import Floats
from sidelong.session.storage.folder import SessionInfo

SWAPS = 200
"""Of the attention conditions, in each drawn group's permutation test."""


@dataclass(frozen=True)
class Effect(ABC):
    """A difference that attention makes, and that is zero without it."""

    name: str
    title: str
    unit: str
    step: str
    """The step of the analysis that measures it."""

    test = "two-sided t test"
    groups = 10_000
    """Drawn for each estimate of power."""

    @abstractmethod
    def data(self, result: Result) -> Floats:
        """What one participant contributes."""

    def size(self, means: Floats) -> Floats:
        """The effect in groups' mean data, with any leading axes."""
        return means

    def attentional(self, data: Floats) -> Floats:
        """The part of the data that is zero on average without attention."""
        return data

    def moved(self, mean: Floats, size: float) -> Floats:
        """The same mean data, with an effect of this size."""
        return np.asarray(size)

    def p(self, groups: Floats, rng: np.random.Generator) -> Floats:
        """Test each of (groups, participants, ...). Values that are all alike support no test."""
        count, sd = groups.shape[1], groups.std(axis=1, ddof=1)
        t = groups.mean(axis=1) / np.where(sd > 0, sd, np.inf) * np.sqrt(count)
        return np.asarray(2 * stdtr(count - 1, -np.abs(t)))


@dataclass(frozen=True)
class Difference(Effect):
    """A measure in one condition, less a constant or the same measure in another condition."""

    measure: str
    condition: str
    against: str | float

    def data(self, result: Result) -> Floats:
        value, other = result.value(self.measure, self.condition), self.against
        against = result.value(self.measure, other) if isinstance(other, str) else other
        if value is None or against is None:
            raise Unavailable(f"These trials do not determine {self.measure}.")
        return np.asarray(value - against)


@dataclass(frozen=True)
class Gain(Effect):
    """A parameter fitted to the group's mean tuning functions: stimulus minus fixation."""

    parameter: Callable[[Floats], Floats]
    """Of (..., contrasts, channels). It must grow in proportion to the tuning functions."""

    test = f"permutation test of up to {SWAPS} swaps"
    groups = 400

    def data(self, result: Result) -> Floats:
        if len(ctfs := np.asarray(result.arrays["ctfs"], float)) < 2:
            raise Unavailable("Blocks alternate between the two tasks, so two are needed.")
        return ctfs

    def size(self, means: Floats) -> Floats:
        return np.asarray(self.parameter(means) @ [1, -1])

    def attentional(self, data: Floats) -> Floats:
        return np.asarray(data - data.mean(axis=-3, keepdims=True))

    def moved(self, mean: Floats, size: float) -> Floats:
        """Raise one condition's gain, and lower the other's by the same share."""
        stimulus, fixation = self.parameter(mean)
        share = (size - stimulus + fixation) / (stimulus + fixation or np.inf)
        return np.asarray(mean * np.array([1 + share, 1 - share])[:, None, None])

    def p(self, groups: Floats, rng: np.random.Generator) -> Floats:
        sizes = self.size(np.array([swapped_means(group, SWAPS, rng) for group in groups]))
        return np.array([permutation_p(row) for row in sizes])


def _amplitude(fits: Fits, ctfs: Floats) -> Floats:
    return np.asarray(fit_tuning(ctfs, fits.concentration).amplitude.mean(axis=-1))


def _rmax(fits: Fits, contrasts: Floats, ctfs: Floats) -> Floats:
    bounds = fits.most_gain, fits.most_semisaturation, fits.exponent
    return fit_naka_rushton(contrasts, fit_tuning(ctfs, fits.concentration).amplitude, *bounds).rmax


_SHIFT = (
    Difference(
        "location", "Side decoded after the cue", "accuracy − 0.5", "location",
        "location_accuracy", "after", 0.5,
    ),
    Difference(
        "orientation_before", "First − second orientation, before", "response/deg", "orientation",
        "ctf_slope_difference", "before", 0.0,
    ),
    Difference(
        "orientation_after", "First − second orientation, after", "response/deg", "orientation",
        "ctf_slope_difference", "after", 0.0,
    ),
)  # fmt: skip
_TAGGING = (
    Difference(
        "amplitude", "Amplitude, attended − ignored", "µV", "spectra",
        "amplitude_uv", "attended", "ignored",
    ),
    Difference(
        "itpc", "Coherence, attended − ignored", "ITPC", "spectra", "itpc", "attended", "ignored"
    ),
    Difference(
        "latency", "Latency, amplitude − coherence", "ms", "time-course",
        "latency_slope_ms", "amplitude", "itpc",
    ),
)  # fmt: skip
_ACCURACY = Difference(
    "accuracy", "Target decoded", "accuracy − chance", "posterior",
    "accuracy_above_chance", "all", 0.0,
)  # fmt: skip
_TAGS = replace(_TAGGING[0], step="tags")


def effects_of(info: SessionInfo, settings: AnalysisSettings) -> Sequence[Effect]:
    """A paper's own, or the general ones; none for a task that only borrows a paper's design."""
    if info.paradigm is None:
        return (_ACCURACY, _TAGS) if own_frequencies(info.design.shown()) else (_ACCURACY,)
    if not isinstance(settings, GainSettings):
        return {"shift": _SHIFT, "tagging": _TAGGING}.get(info.task, ())
    contrasts = info.protocol.get("design", {}).get("contrasts", ())
    title, fits = "Amplitude, stimulus − fixation", settings.fits
    effects = [Gain("amplitude", title, "response", "tuning", partial(_amplitude, fits))]
    if len(contrasts) >= 4:
        rmax = partial(_rmax, fits, np.sort(contrasts))
        effects.append(Gain("rmax", "Rmax, stimulus − fixation", "response", "tuning", rmax))
    return effects
