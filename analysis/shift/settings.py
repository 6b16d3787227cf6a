"""The settings of Chen & Golomb's (2023) analysis."""

import math
from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field, PositiveFloat, model_validator

from sidelong.analysis.methods.encoding import Basis
from sidelong.analysis.pipeline.setting_types import Channels, Window
from sidelong.analysis.pipeline.settings import (
    LEAST_STABLE_S,
    AnalysisSettings,
    SingleTrialSettings,
)

POSTERIOR = (
    "P7", "P5", "P3", "P1", "Pz", "P2", "P4", "P6", "P8",
    "PO7", "PO3", "POz", "PO4", "PO8", "O1", "Oz", "O2",
)  # fmt: skip


class ShiftSettings(AnalysisSettings):
    """The analysis of `shift`, by default as in the paper. The first four follow the protocol."""

    flicker_hz: float = Field(40.0, gt=0)
    """The gratings' reversals a second, which is the frequency whose power is decoded."""
    stimulus_s: float = Field(3.0, gt=0, le=600)
    """How long the gratings flicker. Rejection considers only this time."""
    stable_s: float = Field(1.0, ge=0.05)
    """The length of the stable periods, at the start and at the end of the stimulus."""
    around_cue_s: Window = (-1.3, 1.3)
    """The window of the time courses, from the cue."""
    margin_s: float = Field(0.5, ge=0, le=10)
    """How far an epoch reaches beyond each end of the stimulus."""
    channels: Channels = Field(POSTERIOR, min_length=2)
    """The channels that are decoded. At least two must be good."""
    spectrum_channel: str = "POz"
    """The channel whose spectrum is shown."""
    fwhm_hz: float = Field(3.0, gt=0)
    """The full width at half maximum of the Gaussian filter around `flicker_hz`."""
    sweep_fwhm_hz: tuple[PositiveFloat, ...] = (0.5, 1.0, 2.0, 3.0, 4.0, 5.0)
    """The widths that the step `filter-width` tries in place of `fwhm_hz`."""
    padding_s: float = Field(0.5, ge=0, le=10)
    """The length of the zeros that are added to each end of an epoch while it is filtered."""
    alpha_hz: Window = (8.0, 12.0)
    """The band whose power is decoded in the alpha control."""
    subsets: int = Field(100, ge=1, le=100_000)
    """The number of side-balanced subsets of trials that results are averaged over."""
    shuffles: int = Field(1000, ge=20, le=100_000)
    """The number of shuffles of the labels, for the permutation tests."""
    significance: float = Field(0.05, gt=0, lt=0.5)
    """The level of the tests of attention, of the check for a response to colour, and for forming
    clusters."""
    training_step_s: float = Field(0.04, gt=0, le=1)
    """The step `time-by-time` trains new models at times this far apart."""
    same_colour: bool = False
    """Whether both gratings had the same colour, so that colour cannot be mistaken for attention.
    """
    basis_channels: int = Field(9, ge=2, le=180)
    """The number of orientation channels in the encoding model. The report says if they are not
    independent."""
    basis_power: float = Field(8.0, gt=0, le=200)
    """The exponent of each orientation channel's cosine."""
    svm_c: float = Field(1.0, gt=0)
    """The support vector machine's C, for power in µV²."""
    erp_left: Channels = ("P7", "PO7", "P3", "O1")
    """The left hemisphere's channels for N2pc and CDA."""
    erp_right: Channels = ("P8", "PO8", "P4", "O2")
    """The right hemisphere's channels for N2pc and CDA, in the order of their pairs in `erp_left`.
    """
    erp_baseline_s: Window = (-0.4, 0.0)
    """The baseline window of the N2pc and CDA, from the cue."""
    n2pc_s: Window = (0.2, 0.3)
    """The N2pc's window, from the cue."""
    cda_from_s: float = Field(0.4, ge=0)
    """The CDA runs from this long after the cue to the end of the stimulus."""
    peak_smoothing_s: float = Field(0.02, gt=0, le=0.2)
    """The σ of the Gaussian that removes the flicker's response before the peaks of the N2pc and
    CDA are sought."""
    flag_hit_rate: float = Field(0.1, ge=0, le=1)
    """The report flags participants who detect a smaller share of changes than this on hold trials.
    """
    flag_trials: int = Field(480, ge=0)
    """The report flags participants with fewer completed trials than this."""

    @property
    def basis(self) -> Basis:
        """The encoding model's channels."""
        return Basis(self.basis_channels, self.basis_power)

    @property
    def periods_s(self) -> dict[str, tuple[float, float]]:
        """The stable periods before and after the cue, from the onset."""
        end_s = self.stimulus_s
        return {"before": (0.0, self.stable_s), "after": (end_s - self.stable_s, end_s)}

    @property
    def smoothing_text(self) -> str:
        """The sentence that goes beside every latency of the flicker's power."""
        return (
            f"The filter (σ = {filter_sigma_ms(self.fwhm_hz):.0f} ms) looks ahead as far as back, "
            "so a change shows before it happens."
        )

    @classmethod
    def for_protocol(cls, protocol: Mapping[str, Any]) -> "ShiftSettings":
        """The flicker's rate, and windows that fit the stimulus and the times of the cues."""
        design = protocol.get("design", {})
        end_s, (first_s, last_s) = design.get("duration_s", 3.0), design.get("cue_s", (1.3, 1.7))
        after_s = round(end_s - last_s, 6)
        return cls.model_construct(
            flicker_hz=design.get("reversal_hz", 40.0),
            stimulus_s=end_s,
            stable_s=min(1.0, first_s, after_s),
            around_cue_s=(-first_s, after_s),
            single_trial=_switch_windows(first_s, after_s),
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        filters = self.preprocessing
        top_hz = min(filters.low_pass_hz or filters.sampling_hz, 0.4 * filters.sampling_hz)
        if not filters.high_pass_hz < self.flicker_hz < top_hz:
            raise ValueError(
                f"preprocessing would remove the response at flicker_hz = {self.flicker_hz:g}: "
                "change its high_pass_hz, low_pass_hz or sampling_hz"
            )
        if 2 * self.stable_s > self.stimulus_s + 1e-9:
            raise ValueError("two periods of stable_s do not fit into stimulus_s")
        if not self.around_cue_s[0] < 0 < self.around_cue_s[1]:
            raise ValueError("around_cue_s must begin before the cue and end after it")
        if len(self.erp_left) != len(self.erp_right):
            raise ValueError("erp_left and erp_right must list as many channels")
        if self.alpha_hz[0] < 1:
            raise ValueError("alpha_hz must begin at 1 Hz or more")
        return self


def filter_sigma_ms(fwhm_hz: float) -> float:
    """The σ in time of a Gaussian filter with this width in frequency."""
    return 1000 * math.sqrt(8 * math.log(2)) / (2 * math.pi * fwhm_hz)


def _switch_windows(before_s: float, after_s: float) -> SingleTrialSettings:
    """The default windows, cut to the time that every trial has around its cue, if they can be."""
    default = SingleTrialSettings()
    (start_s, stop_s), (first_s, last_s) = default.switch_window_s, default.switch_search_s
    start_s, stop_s = max(start_s, round(0.1 - before_s, 6)), min(stop_s, round(after_s - 0.1, 6))
    last_s = min(last_s, round(stop_s - LEAST_STABLE_S, 6))
    if min(first_s - start_s, last_s - first_s) < LEAST_STABLE_S:
        return default
    return SingleTrialSettings(switch_window_s=(start_s, stop_s), switch_search_s=(first_s, last_s))
