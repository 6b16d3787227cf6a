"""The settings of Foster et al.'s (2021) analysis, and our choices where it is silent."""

from typing import Literal, Self

from pydantic import Field, model_validator

from sidelong.analysis.pipeline.preprocessing import Preprocessing
from sidelong.analysis.pipeline.setting_types import Channels, Window
from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.session.config.settings import Settings

PAPER_ELECTRODES = (
    *("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "FT9", "FC5", "FC1", "FC2", "FC6", "FT10", "T7"),
    *("C3", "Cz", "C4", "T8", "CP5", "CP1", "CP2", "CP6", "P7", "P3", "Pz", "P4", "P8"),
    *("O1", "Oz", "O2"),
)


class PowerSettings(Settings):
    """How power is taken from the epochs. Times are from a bullseye's onset."""

    epoch_s: Window = (-1.2, 1.5)
    """The window around each bullseye that is filtered and Hilbert-transformed."""
    interest_s: Window = (-0.2, 0.5)
    """The window that is modelled over time, and that must be free of artifacts."""
    baseline_s: Window = (-0.2, 0.0)
    """The baseline window. Its mean voltage is subtracted, and it gives the prestimulus tuning."""
    evoked_s: Window = (0.08, 0.13)
    """The window of the evoked response. A model is fitted at every sample of it, and their
    responses are averaged."""
    step_s: float = Field(0.01, gt=0)
    """The time between the models that are fitted outside `evoked_s`."""
    high_pass: Literal["auto", "always", "never"] = "auto"
    """Whether the main analysis is high-pass filtered. With `auto` it is if there are several
    contrasts."""
    high_pass_hz: float = Field(4.0, gt=0)
    """The cut-off of the high-pass filter."""
    alpha_hz: Window = (8.0, 12.0)
    """The band whose total power is modelled in the alpha analysis."""
    alpha_s: Window = (0.0, 0.5)
    """The window over which the responses to alpha power are averaged."""
    electrodes: Channels = PAPER_ELECTRODES
    """The electrodes that the model reads; `[]` for all. The default is the paper's 30, or all if
    the recording has under 80% of those. A denser cap has more signal at PO7 and PO8."""
    left_out_with_contrasts: Channels = ("Fp1", "Fp2")
    """Those of the paper's 30 electrodes that are left out if there are several contrasts, as in
    Experiment 2; `[]` for none. It has no effect on other `electrodes`."""

    @model_validator(mode="after")
    def _nested(self) -> Self:
        for inner, outer in (
            ("interest_s", "epoch_s"),
            *((name, "interest_s") for name in ("baseline_s", "evoked_s", "alpha_s")),
        ):
            (start, stop), (first, last) = getattr(self, inner), getattr(self, outer)
            if start < first or stop > last:
                raise ValueError(f"{inner} must lie within {outer}")
        if self.alpha_hz[0] <= 0:
            raise ValueError("alpha_hz must be above zero")
        return self


class EpochRejectionSettings(Settings):
    """Rules that, with `preprocessing.peak_to_peak_uv`, replace the paper's rejection by eye."""

    noisy_share: float = Field(0.2, gt=0, le=1)
    """An electrode is left out if it is over the peak-to-peak limit in a larger share of the epochs
    than this."""
    gaze_deg: float = Field(1.5, ge=0)
    """An epoch is rejected if gaze is lost, or is further than this from where it was before the
    cue. With 0, gaze rejects nothing, not even blinks and saccades."""
    saccade_deg: float = Field(0.5, ge=0)
    """An epoch is rejected if gaze steps further than this within `saccade_s`, as in Foster's
    public pipeline; 0 for no limit. A noisy tracker needs a higher limit."""
    saccade_s: float = Field(0.06, gt=0)
    """The length of the sliding window whose two halves' mean gaze is compared for a step."""
    eog_uv: float = Field(100.0, ge=0)
    """An epoch without gaze is rejected if the EOG spans more than this; 0 for no limit."""
    drift_s: float = Field(0.2, gt=0)
    """Mean gaze over this long before the cue is subtracted from the trial's."""
    gaze_bias_deg: float = Field(0.2, gt=0)
    """A participant whose mean gaze differs this much between two positions is flagged."""
    gaze_bias_alpha: float = Field(0.05, gt=0, lt=1)
    """That flag becomes a caution if the difference is also significant at this level, corrected
    for the number of participants and conditions."""
    least_epochs: int = Field(800, ge=0)
    """With one contrast, a participant with fewer clean epochs in a condition is flagged."""
    least_test_epochs: int = Field(450, ge=0)
    """With several contrasts, a participant with fewer clean epochs in a condition is flagged."""
    least_training_epochs: int = Field(1500, ge=0)
    """A participant with fewer clean epochs whose `role` is `train` is flagged, if there are any.
    """


class EncodingSettings(Settings):
    """The inverted encoding model, with one channel for each position."""

    basis_power: float = Field(25.0, ge=1, le=1000)
    """The exponent of each channel's tuning curve, |cos(Δ/2)|."""
    partitions: int = Field(500, ge=1, le=100_000)
    """The number of random partitions that the responses and F values are averaged over."""
    training_sets: int = Field(2, ge=1, le=100)
    """The number of sets of epochs that train each model. One more set tests it."""
    f_sets: int = Field(15, ge=2, le=1000)
    """The number of sets at each position that are the observations for an electrode's F."""
    f_window_s: float = Field(0.1, gt=0)
    """The length of the consecutive windows, from the onset, in which each electrode's F is taken.
    """


class CurveFitSettings(Settings):
    """The fitted curves and their tests."""

    concentration: Window = (1.0, 100.0)
    """The bounds of the tuning function's k. The default allows widths from 288° down to 27°."""
    bootstrap_samples: int = Field(100_000, ge=100, le=1_000_000)
    """The number of bootstrap samples of the participants for each test."""
    band_samples: int = Field(2000, ge=10, le=100_000)
    """The number of bootstrap samples for the error bands of time courses, which test nothing."""
    permutations: int = Field(10_000, ge=100, le=1_000_000)
    """The number of swaps of the attention conditions in each permutation test of attention."""
    width_from_contrast: float = Field(25.0, ge=0)
    """The lowest contrast, in %, at which the evoked tuning's width is tested. Lower ones are too
    noisy."""
    most_gain: float = Field(10.0, gt=0)
    """The upper bound of the Naka-Rushton function's response gain G_r and baseline b."""
    most_semisaturation: float = Field(100.0, ge=1)
    """The upper bound of the Naka-Rushton function's semi-saturation G_c, in % contrast."""
    exponent: Window = (0.1, 10.0)
    """The bounds of the Naka-Rushton function's exponent n."""

    @model_validator(mode="after")
    def _positive(self) -> Self:
        if self.concentration[0] < 0.7 or self.exponent[0] <= 0:
            raise ValueError("concentration must start at 0.7 or more, and exponent above zero")
        return self


class GainSettings(AnalysisSettings):
    """The analysis of `gain` and `gain-contrast`."""

    preprocessing: Preprocessing = Preprocessing(
        sampling_hz=500, reference="mastoids", high_pass_hz=0, low_pass_hz=80, peak_to_peak_uv=150
    )
    signal: PowerSettings = PowerSettings()
    rejection: EpochRejectionSettings = EpochRejectionSettings()
    model: EncodingSettings = EncodingSettings()
    fits: CurveFitSettings = CurveFitSettings()
