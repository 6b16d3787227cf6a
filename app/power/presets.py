"""The three papers' effects, and what else a power analysis must know about their tasks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sidelong.analysis.gain.contrast import fit_naka_rushton
from sidelong.analysis.gain.settings import CurveFitSettings, GainSettings
from sidelong.analysis.gain.tuning import fit_tuning
from sidelong.analysis.methods.statistics import swap_p, swapped_means
from sidelong.analysis.pipeline.results import StepResult, Unavailable
from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.power.effects import AttentionEffect, Difference, Excess
from sidelong.session.arrays import Floats
from sidelong.session.config.rig import RigSettings
from sidelong.session.errors import InputError
from sidelong.session.storage.folder import SessionInfo

QUICKER_ANALYSIS = {"shift": ["shuffles=20"]}
"""By task. No effect's test reads the shuffles, so they are kept to the fewest allowed."""
PUBLISHED_SIZES = "in tagging and gain the published effects are smaller than size 1"

_LOW_RATE_HZ = 250
_SWAPS = 200
"""How often the attention conditions are swapped in each drawn group's permutation test."""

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
    Excess(
        "latency", "Coherence's lead beyond gain", "Cohen's d over trials", "time-course",
        "lead_beyond_gain_d", "all", 0.0,
    ),
)  # fmt: skip


@dataclass(frozen=True)
class TuningGain(AttentionEffect):
    """A parameter fitted to the group's mean tuning functions: stimulus minus fixation."""

    parameter: Callable[[Floats], Floats]
    """Fits it to (..., contrasts, channels). It must grow in proportion to the tuning functions."""

    test = f"permutation test of up to {_SWAPS} swaps"
    groups = 400
    batch = 50
    smallest_alpha = 2 / _SWAPS
    cycle_blocks = 2

    def data(self, result: StepResult) -> Floats:
        if len(ctfs := np.asarray(result.arrays["ctfs"], float)) < 2:
            raise Unavailable("Blocks alternate between the two tasks, so two are needed.")
        return ctfs

    def size(self, means: Floats) -> Floats:
        return np.asarray(self.parameter(means) @ [1, -1])

    def attentional(self, data: Floats) -> Floats:
        return np.asarray(data - data.mean(axis=-3, keepdims=True))

    def with_size(self, mean: Floats, size: float) -> Floats:
        """Raise one condition's gain, and lower the other's by the same share."""
        stimulus, fixation = self.parameter(mean)
        share = (size - stimulus + fixation) / (stimulus + fixation or np.inf)
        return np.asarray(mean * np.array([1 + share, 1 - share])[:, None, None])

    def p(self, groups: Floats, rng: np.random.Generator) -> Floats:
        sizes = self.size(np.array([swapped_means(group, _SWAPS, rng) for group in groups]))
        return np.array([swap_p(row) for row in sizes])


def at_analysed_rates(rig: RigSettings, task: str, settings: AnalysisSettings) -> RigSettings:
    """The rig that records no more samples than the analysis uses, unless it states its rates.

    `shift` reads only power, far below half of the epochs' rate, so the rest would be filtered out.
    Without triggers, trials are found by time stamps, whose error is larger at a lower rate.
    """
    cleaning = settings.preprocessing
    narrow = 0 < cleaning.low_pass_hz < _LOW_RATE_HZ / 4 and cleaning.sampling_hz <= _LOW_RATE_HZ
    if task != "shift" or not narrow or rig.triggers.kind == "none":
        return rig
    tables = {"simulation": rig.simulation, "tracker": rig.tracker}
    unstated = (name for name, one in tables.items() if "sampling_hz" not in one.model_fields_set)
    return rig.updated({name: {"sampling_hz": _LOW_RATE_HZ} for name in unstated})


def papers_effects(
    info: SessionInfo, rig: RigSettings, settings: AnalysisSettings
) -> Sequence[AttentionEffect]:
    """The effects that a paper reports. A task that only borrows a paper's design is refused."""
    if isinstance(settings, GainSettings):
        return _gain_effects(settings.fits, info.protocol.get("design", {}).get("contrasts", ()))
    if info.task == "tagging":
        return _TAGGING
    if info.task != "shift":
        raise InputError(
            f"The task {info.task} has no published effect to look for. Power can be simulated "
            "for protocols of shift, tagging, gain and flicker, and for a task with its own design."
        )
    if rig.simulation.brain.colour_response:
        raise InputError(
            "With colour_response the side can be decoded without attention, and power is "
            "estimated on the premise that it cannot. To see that confound, analyse the sessions "
            "of `sidelong simulate --null`."
        )
    return _SHIFT


def _gain_effects(fits: CurveFitSettings, contrasts: Sequence[float]) -> list[AttentionEffect]:
    parameters = [("amplitude", partial(_amplitude, fits))]
    if len(contrasts) >= 4:  # the Naka-Rushton function has four parameters
        parameters.append(("rmax", partial(_rmax, fits, np.sort(contrasts))))
    return [
        TuningGain(name, f"{name.title()}, stimulus − fixation", "response", "tuning", parameter)
        for name, parameter in parameters
    ]


def _amplitude(fits: CurveFitSettings, ctfs: Floats) -> Floats:
    return np.asarray(fit_tuning(ctfs, fits.concentration).amplitude.mean(axis=-1))


def _rmax(fits: CurveFitSettings, contrasts: Floats, ctfs: Floats) -> Floats:
    bounds = fits.most_gain, fits.most_semisaturation, fits.exponent
    return fit_naka_rushton(contrasts, fit_tuning(ctfs, fits.concentration).amplitude, *bounds).rmax
