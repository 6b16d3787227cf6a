"""The `[decoder]` table of a protocol."""

from typing import Literal

from pydantic import Field

from sidelong.session.config.settings import Settings


class PosteriorDecoderSettings(Settings):
    """The `posterior` decoder. A model keeps the values that it was trained with."""

    harmonics: int = Field(4, ge=1, le=8)
    """Multiples of each flicker frequency to read, as far as they lie below 110 Hz."""
    switches_per_s: float = Field(0.25, ge=0, le=10)
    """How often attention is expected to change sides. Higher follows sooner and errs more."""
    noise_order: int = Field(16, ge=1, le=32)
    """Past samples, at 256 Hz, from which the background EEG is predicted."""
    adapt: bool = True
    """Whether the model of the background EEG follows the last few trials. It uses no labels."""
    alpha_and_erp: bool = True
    """Whether alpha and the slow wave of a shift add to the flicker's evidence of the side."""


class PaperDecoderSettings(Settings):
    """The `paper` decoder. A model keeps the values that it was trained with."""

    filter_fwhm_hz: float = Field(3.0, ge=0.5, le=10)
    """Width of the Gaussian filter around each flicker frequency."""
    power_window_s: float = Field(1.0, gt=0, le=10)
    """Power is averaged over this much of the recent past."""
    svm_c: float = Field(1.0, gt=0)
    """The linear SVM's regularisation parameter."""
    evoked_window_s: tuple[float, float] = (0.08, 0.13)
    """In `gain`: the time after a probe over which evoked power is averaged."""


class DecoderSettings(Settings):
    """The live decoder."""

    name: Literal["posterior", "paper"] = "posterior"
    """`posterior` is Sidelong's own; `paper` is the paper's method, made causal."""
    stale_s: float = Field(0.25, gt=0)
    """With no EEG for this long, the decoder says so in place of an estimate."""
    channels: tuple[str, ...] = ()
    """The channels to read. Empty takes the posterior ones of a full cap, or all of a small one."""
    reference: Literal["auto", "average", "none"] = "auto"
    """`auto` subtracts the average of a full cap, and leaves a small montage as it is."""
    settle_s: float = Field(0.5, ge=0)
    """How long after a cue attention is taken to have arrived, when trials are trained on."""
    retrain_trials: int = Field(0, ge=0)
    """It trains after each block, and also after so many new trials, unless this is 0."""

    posterior: PosteriorDecoderSettings = PosteriorDecoderSettings()
    paper: PaperDecoderSettings = PaperDecoderSettings()
