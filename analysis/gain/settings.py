"""The numbers of Foster et al. (2021), and those that the paper leaves to us."""

from typing import Literal, Self

from pydantic import Field, model_validator

from sidelong.analysis.pipeline.settings import AnalysisSettings, Channels, Preprocessing, Window
from sidelong.session.config.settings import Settings

PAPER_ELECTRODES = (
    *("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "FT9", "FC5", "FC1", "FC2", "FC6", "FT10", "T7"),
    *("C3", "Cz", "C4", "T8", "CP5", "CP1", "CP2", "CP6", "P7", "P3", "Pz", "P4", "P8"),
    *("O1", "Oz", "O2"),
)


class PowerSettings(Settings):
    """From epochs to power. Times count from a bullseye's onset."""

    epoch_s: Window = (-1.2, 1.5)
    """What is filtered and transformed."""
    interest_s: Window = (-0.2, 0.5)
    """What is modelled over time, and must be free of artifacts."""
    baseline_s: Window = (-0.2, 0.0)
    """Its mean voltage is subtracted, and its tuning is the prestimulus tuning."""
    evoked_s: Window = (0.08, 0.13)
    """A model is fitted at every sample in here, and their responses are averaged."""
    step_s: float = Field(0.01, gt=0)
    """The spacing of the models elsewhere."""
    high_pass: Literal["auto", "always", "never"] = "auto"
    """Whether the main analysis has the high-pass. `auto`: with several contrasts."""
    high_pass_hz: float = Field(4.0, gt=0)
    """Its cut-off."""
    alpha_hz: Window = (8.0, 12.0)
    """The alpha band."""
    alpha_s: Window = (0.0, 0.5)
    """Alpha's responses are averaged over this."""
    electrodes: Channels = PAPER_ELECTRODES
    """Those that the model reads; empty for all. The default yields to all on another montage."""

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
    """Rules in place of the paper's inspection by eye, beside `preprocessing.peak_to_peak_uv`."""

    noisy_share: float = Field(0.2, gt=0, le=1)
    """An electrode over the peak-to-peak limit in more of the epochs than this is left out."""
    gaze_deg: float = Field(1.5, ge=0)
    """How far gaze may be from where it was before the cue. 0 accepts blinks too."""
    eog_uv: float = Field(100.0, ge=0)
    """The EOG's peak-to-peak limit in epochs without gaze; 0 for no limit."""
    drift_s: float = Field(0.2, gt=0)
    """Mean gaze over this long before the cue is subtracted from the trial's."""
    gaze_bias_deg: float = Field(0.2, gt=0)
    """A participant whose mean gaze differs this much between two positions is flagged."""
    least_epochs: int = Field(800, ge=0)
    """With one contrast, a participant with fewer clean epochs in a condition is flagged."""
    least_test_epochs: int = Field(450, ge=0)
    """The same with several contrasts."""
    least_training_epochs: int = Field(1500, ge=0)
    """The same for the epochs whose role is `train`."""


class EncodingSettings(Settings):
    """The inverted encoding model, with one channel for each position."""

    basis_power: float = Field(25.0, ge=1, le=1000)
    """Each channel is |cos(Δ/2)| to this power."""
    partitions: int = Field(500, ge=1, le=100_000)
    """Random partitions that the responses and F values are averaged over."""
    training_sets: int = Field(2, ge=1, le=100)
    """Sets that train each model. One more tests it."""
    f_sets: int = Field(15, ge=2, le=1000)
    """Sets that are the observations of each electrode's F."""
    f_window_s: float = Field(0.1, gt=0)
    """Power is averaged in windows this long for it, from the onset on."""


class CurveFitSettings(Settings):
    """The fitted curves and their tests."""

    concentration: Window = (1.0, 100.0)
    """The range of the tuning function's k: widths from 288° down to 27°."""
    bootstrap_samples: int = Field(100_000, ge=100, le=1_000_000)
    """Resamplings of the participants for each test."""
    band_samples: int = Field(2000, ge=10, le=100_000)
    """The same for the error bands of time courses, which test nothing."""
    permutations: int = Field(10_000, ge=100, le=1_000_000)
    """Swaps of the attention conditions, for the permutation test beside each of its effects."""
    width_from_contrast: float = Field(25.0, ge=0)
    """Evoked widths at lower contrasts are too noisy to test."""
    most_gain: float = Field(10.0, gt=0)
    """Naka-Rushton: the upper bound of G_r and b."""
    most_semisaturation: float = Field(100.0, ge=1)
    """The upper bound of G_c, in % contrast."""
    exponent: Window = (0.1, 10.0)
    """The bounds of n."""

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


Fits = CurveFitSettings  # old name
