"""The settings that every protocol has. A task adds its own `[design]` table."""

from typing import Literal

from pydantic import Field, field_validator

from sidelong.session.config.settings import Settings
from sidelong.session.config.stimulus import Share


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


class GazeSettings(Settings):
    """The rule that aborts a trial when the eyes leave the fixation mark."""

    abort: bool = True
    """False records gaze without acting on it."""
    window_deg: float = Field(1.5, gt=0)
    """How far from the fixation mark any one sample may be."""
    grace_s: float = Field(0.05, ge=0)
    """How long gaze may be lost before that counts as a blink."""
    acquire_s: float = Field(1.0, ge=0)
    """How long a trial's start waits for the eyes to reach the fixation mark."""
    lost_s: float = Field(0.7, gt=0)
    """An eye lost for this long raises an alarm, and trials wait until it is back."""
    pause_after: int = Field(5, ge=1)
    """This many aborts in a row pause the session for the operator."""
    drift_check_every: int = Field(0, ge=0)
    """Trials between drift checks. With 0 there is one only after each break and pause."""
    notice_s: float = Field(1.0, ge=0)
    """How long the participant is told why a trial was aborted."""


class FeedbackSettings(Settings):
    """Closed loop: a disc behind the fixation mark grows as attention is decoded on the target."""

    when: Literal["off", "live", "after"] = "off"
    """`live` follows the decoder frame by frame; `after` shows the trial's mean at its end."""
    diameter_deg: float = Field(1.2, gt=0)
    """The disc when the decoder is sure of the target."""
    colour: tuple[Share, Share, Share] = (0.05, 0.6, 0.2)
    """The disc's linear red, green and blue."""
    steps: int = Field(10, ge=1, le=100)
    """How many sizes the disc has."""
    after_s: float = Field(0.75, gt=0)
    """How long `after` shows it."""


class TriggerRuleSettings(Settings):
    """Closed loop: the cue or probe waits for the decoder."""

    when: Literal["off", "attended", "unattended"] = "off"
    """Wait until attention is on `side`, or until it is not."""
    side: str = "target"
    """`target` is the place that the trial asks, or is about to ask, to be attended. Or `left`,
    `right`, or a stimulus's name."""
    confidence: float = Field(0.8, gt=0, lt=1)
    """The probability that the decoder must reach. It must be above chance."""
    timeout_s: float = Field(2.0, gt=0, le=60)
    """After waiting this long, the cue or probe comes regardless."""

    @field_validator("side")
    @classmethod
    def _in_any_case(cls, side: str) -> str:
        return side.lower() if side.lower() in ("target", "left", "right") else side


class LoopSettings(Settings):
    """What feedback and triggering share."""

    max_age_s: float = Field(0.15, gt=0)
    """An estimate whose last sample is older than this is stale, and decides nothing."""
    from_block: int = Field(2, ge=1)
    """The first main block with the loop closed. Those before it train the decoder."""
    model_wait_s: float = Field(30.0, ge=0)
    """How long a block that needs the decoder waits for its first model."""
    sham: str = ""
    """An earlier session's folder. Its feedback and waits are replayed in the decoder's place."""


class ProtocolSettings(Settings):
    """What is shown and asked."""

    version: Literal[1] = 1
    """The format of this file."""
    task: str
    """The task that this protocol runs."""
    seed: int | None = Field(None, ge=0)
    """Fixes the order of trials. Without it one is drawn, and stored with the session."""
    blocks: int = Field(1, ge=0, le=1000)
    """Blocks of the main phase."""
    max_trials: int | None = Field(None, ge=1)
    """Ends the session after this many trials of the main phase, even within a block."""
    record_eeg: bool = True
    """False for sessions without EEG, such as practice."""
    instructions: bool = True
    """False leaves out the instructions."""
    start_key: str = Field("space", min_length=1)
    """The key that turns a page, ends a break and starts a trial."""
    break_s: float = Field(10.0, ge=0)
    """The shortest break. The participant ends it."""
    gaze: GazeSettings = GazeSettings()
    feedback: FeedbackSettings = FeedbackSettings()
    trigger: TriggerRuleSettings = TriggerRuleSettings()
    loop: LoopSettings = LoopSettings()
    decoder: DecoderSettings = DecoderSettings()

    @property
    def closed_loop(self) -> bool:
        """Whether the decoder, or a sham of it, changes what is shown."""
        return self.feedback.when != "off" or self.trigger.when != "off"
