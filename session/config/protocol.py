"""The settings that every protocol has, with the decoder's. A task adds a `[design]` table."""

from typing import Literal

from pydantic import Field, field_validator

from sidelong.session.config.settings import Settings
from sidelong.session.config.stimulus import Proportion

REPEAT_PRACTICE_KEY, SKIP_PRACTICE_KEY = "f3", "f4"
"""The operator's keys while a failed practice waits for a decision."""


class PosteriorDecoderSettings(Settings):
    """The settings of the `posterior` decoder. A model keeps those that it was trained with."""

    harmonics: int = Field(4, ge=1, le=8)
    """How many multiples of each flicker frequency are read, as far as they lie below 110 Hz. Those
    above the first are left out at 50, 60 and 100 Hz, because of the mains."""
    switches_per_s: float = Field(0.25, ge=0, le=10)
    """How often a second attention is expected to move. A higher value follows sooner and errs
    more. A tenth of it applies if no training trial has a cue, unless there is one stimulus on each
    side. With two gratings on one frequency, training on shifts raises it by up to 2.25 times."""
    noise_order: int = Field(16, ge=1, le=32)
    """The number of past samples, at 256 Hz, from which the background EEG is predicted. Fewer are
    used with many channels or little data."""
    adapt: bool = True
    """Whether the model of the background EEG follows the last few trials. This uses no labels.
    False makes each trial's estimates independent of the trials before it."""
    alpha_and_erp: bool = True
    """Whether alpha and the slow wave after a shift count as evidence, beside the flicker."""


class PaperDecoderSettings(Settings):
    """The settings of the `paper` decoder. A model keeps those that it was trained with."""

    filter_fwhm_hz: float = Field(3.0, ge=0.5, le=10)
    """The width at half height of the Gaussian filter around each flicker frequency, in Hz."""
    power_window_s: float = Field(1.0, gt=0, le=10)
    """The seconds of the recent past over which power is averaged."""
    svm_c: float = Field(1.0, gt=0)
    """The linear support vector machine's regularisation parameter, `C`."""
    evoked_window_s: tuple[float, float] = (0.08, 0.13)
    """In `gain`: from when to when after a probe evoked power is averaged, in seconds."""


class DecoderSettings(Settings):
    """The settings of the decoder: the `[decoder]` table of a protocol or a design file."""

    name: Literal["posterior", "paper"] = "posterior"
    """Which decoder runs: `posterior` is Sidelong's own, and `paper` is the paper's method, made
    causal."""
    stale_s: float = Field(0.25, gt=0)
    """After this many seconds without EEG, beyond the amplifier's recent delays, the decoder
    reports the state `STALE` instead of an estimate."""
    channels: tuple[str, ...] = ()
    """The channels that the decoder reads. If empty, it takes 17 posterior electrodes of a full cap
    (with an untagged stimulus, all from CP backwards), or every channel of a montage that has up to
    16 or lacks such names."""
    reference: Literal["auto", "average", "none"] = "auto"
    """Whether the average of the channels is subtracted. `auto` does so if there are over 16
    channels and the decoder reads only some of them."""
    settle_s: float = Field(0.5, ge=0)
    """The seconds after a cue that training leaves out, because attention is still moving."""
    retrain_trials: int = Field(0, ge=0)
    """The decoder trains after each block, and also after this many new trials unless it is 0. In
    `listen` the default is 5."""
    cold_start: bool = False
    """Whether there are estimates before any training. They improve with every trial, even without
    labels, and a trained model takes over once it does better. Each possible target needs a tag of
    its own. In `listen` without `--train`, the default is true where the design allows."""
    judged_trials: int = Field(48, ge=1, le=1000)
    """How many of the latest scored trials decide whether the live views call the decoder not
    reliable. That changes no estimate, and not the closed loop."""
    judged_after: int = Field(12, ge=1)
    """The fewest scored trials on which the decoder is called not reliable."""
    guessing_p: float = Field(0.2, gt=0, le=1)
    """The decoder is called not reliable once a one-sided binomial test of those trials against
    guessing has a p above this. With 1 it never is."""
    recovered_p: float = Field(0.01, gt=0, le=1)
    """It is believed again once its latest trials reach this p, as 7 right of 7 do with two
    stimuli."""

    posterior: PosteriorDecoderSettings = PosteriorDecoderSettings()
    paper: PaperDecoderSettings = PaperDecoderSettings()


class GazeSettings(Settings):
    """The rule that aborts a trial when the eyes leave the fixation mark."""

    abort: bool = True
    """Whether a trial is aborted when gaze leaves the window. False only records gaze."""
    window_deg: float = Field(1.5, gt=0)
    """How far from the fixation mark any one gaze sample may be, in degrees."""
    grace_s: float = Field(0.05, ge=0)
    """How many seconds gaze may be lost before that counts as a blink."""
    acquire_s: float = Field(1.0, ge=0)
    """How many seconds the start of a trial waits for the eyes to reach the fixation mark."""
    lost_s: float = Field(0.7, gt=0)
    """An eye that is lost for this many seconds raises an alarm, and trials wait until it is
    back."""
    pause_after: int = Field(5, ge=1)
    """After this many aborted attempts in a row, the session pauses for the operator."""
    drift_check_every: int = Field(0, ge=0)
    """The number of trials between drift checks. With 0 there is one only after each break and
    pause."""
    notice_s: float = Field(1.0, ge=0)
    """How many seconds the participant is told why a trial was aborted."""


class FeedbackSettings(Settings):
    """Closed loop: a disc behind the fixation mark grows as attention is decoded on the target."""

    when: Literal["off", "live", "after"] = "off"
    """When the disc is shown: `live` follows the decoder frame by frame, and `after` shows the
    trial's mean at its end."""
    diameter_deg: float = Field(1.2, gt=0)
    """The disc's diameter when the decoder is sure of the target, in degrees."""
    colour: tuple[Proportion, Proportion, Proportion] = (0.05, 0.6, 0.2)
    """The disc's linear red, green and blue, each from 0 to 1."""
    steps: int = Field(10, ge=1, le=100)
    """The number of steps in which the disc grows from its smallest size."""
    after_s: float = Field(0.75, gt=0)
    """How many seconds the disc is shown with `when = "after"`."""


class TriggerRuleSettings(Settings):
    """Closed loop: the cue waits for the decoder. In `gain` the first bullseye waits, and in
    `flicker` without shifts the dots do."""

    when: Literal["off", "attended", "unattended"] = "off"
    """`attended` waits until attention is on `side`, and `unattended` until it is not."""
    side: str = "target"
    """Where attention is looked for: a stimulus's name, `none`, `left` or `right` for all stimuli
    on that side, or `target` for the one that the trial asks to be attended. In `shift` and
    `flicker` the target is the one attended before the cue."""
    confidence: float = Field(0.8, gt=0, lt=1)
    """The probability that the decoder must reach. It must be above chance: with four stimuli, 0.25
    for `attended` and 0.75 for `unattended`."""
    timeout_s: float = Field(2.0, gt=0, le=60)
    """After waiting this many seconds, the cue or probe comes whatever the decoder says."""

    @field_validator("side")
    @classmethod
    def _ignore_case(cls, side: str) -> str:
        return side.lower() if side.lower() in ("target", "left", "right") else side


class LoopSettings(Settings):
    """Closed loop: the settings that `[feedback]` and `[trigger]` share."""

    max_age_s: float = Field(0.15, gt=0)
    """An estimate whose last sample is more than this many seconds old is stale: it triggers
    nothing, and the feedback disc disappears. Raise it for an amplifier that sends in bursts."""
    from_block: int = Field(2, ge=1)
    """The first main block that has the closed loop. The blocks before it train the decoder. With
    `decoder.cold_start`, none is needed."""
    model_wait_s: float = Field(30.0, ge=0)
    """How many seconds a block that needs the decoder waits for the first model, before it goes on
    without one."""
    sham: str = ""
    """An earlier session's folder, for a sham control. That session's feedback and waits are
    replayed instead of the decoder's."""


class PracticeSettings(Settings):
    """Practice, with feedback after each trial and a criterion for each block. A limit applies only
    if the task asks for that kind of answer."""

    trials: int = Field(0, ge=0, le=1000)
    """The number of trials in a block of practice, which comes before the task's first block. With
    0 there is only the practice that the task plans itself, which any other number replaces."""
    practice_only: bool = False
    """Whether all but the practice is left out, as with `--practice`. A protocol without practice
    then gets 20 trials."""
    trial_feedback: bool = True
    """Whether the participant is told after each practice trial what was right and wrong."""
    must_pass: bool = True
    """Whether a block of practice is repeated until it meets the limits below."""
    min_hit_rate: Proportion = 0.4
    """The least share of the targets that must be detected."""
    max_false_alarm_share: Proportion = 0.5
    """The largest share of false alarms among hits and false alarms."""
    min_accuracy: Proportion = 0.75
    """The least share of the questions that must be answered correctly."""
    max_report_error_deg: float = Field(25.0, gt=0, le=180)
    """The largest mean error of the reported angles, in degrees. Guessing an orientation gives
    45."""
    call_operator_after: int = Field(2, ge=1)
    """After this many failures in a row, the operator decides: repeat, go on or stop."""


class BreakSettings(Settings):
    """What the participant is told in a break."""

    show_progress: bool = True
    """Whether a break says how many blocks are done, and how many there are."""
    show_time_left: bool = False
    """Whether a break says about how many minutes are left, at the pace so far."""
    show_performance: bool = False
    """Whether a break gives the hits, false alarms, right answers and report error since the last
    break."""


class NoAnswerSettings(Settings):
    """The alarms for a participant who has stopped answering. They hold up and abort no trial."""

    unanswered_trials: int = Field(6, ge=0)
    """The least number of trials in a row without a due answer that raises the alarm, or 0 for no
    such alarm."""
    unanswered_chance: float = Field(0.0001, gt=0, le=1)
    """A participant who often gives no answer, as in a hard task, is allowed more such trials:
    until so many in a row have at most this probability at their own rate. With 1, none are."""
    answer_wait_s: float = Field(30.0, ge=0)
    """How many seconds a question or a trial's start screen may wait, or 0 for no limit."""
    page_wait_s: float = Field(120.0, ge=0)
    """How many seconds a page of text or the end of a break may wait, or 0 for no limit."""


class ProtocolSettings(Settings):
    """The settings that every protocol has. A task subclasses it, and adds its own."""

    version: Literal[1] = 1
    """The version of this file's format."""
    task: str
    """The task that this protocol runs."""
    seed: int | None = Field(None, ge=0)
    """The seed that fixes the order of trials. Without it, one is drawn and stored with the
    session."""
    blocks: int = Field(1, ge=0, le=1000)
    """The number of blocks in the main phase."""
    max_trials: int | None = Field(None, ge=1)
    """The session ends after this many trials of the main phase, even if that leaves a block
    unbalanced."""
    record_eeg: bool = True
    """Whether EEG is recorded. Set it to false for a practice session."""
    instructions: bool = True
    """Whether the participant is shown the instructions."""
    language: str = Field("en", min_length=1)
    """The language of all that the participant reads: `en`, `de`, or the name or path of a
    language file. A file NAME.toml is looked for beside the protocol, and in `languages` there."""
    language_texts: dict[str, str] = Field(default_factory=dict)
    """Texts by name, such as `runner.thanks`, that replace the language file's. A session stores
    all its texts here."""
    language_gaps: tuple[str, ...] = ()
    """Filled in by Sidelong: the texts that the language file lacks, which are shown in English."""
    start_key: str = Field("space", min_length=1)
    """The key that turns a page, ends a break and starts a trial."""
    break_s: float = Field(10.0, ge=0)
    """The shortest break between blocks, in seconds. The participant ends the break."""
    breaks: BreakSettings = BreakSettings()
    practice: PracticeSettings = PracticeSettings()
    no_answer: NoAnswerSettings = NoAnswerSettings()
    gaze: GazeSettings = GazeSettings()
    feedback: FeedbackSettings = FeedbackSettings()
    trigger: TriggerRuleSettings = TriggerRuleSettings()
    loop: LoopSettings = LoopSettings()
    decoder: DecoderSettings = DecoderSettings()

    @property
    def closed_loop(self) -> bool:
        """Whether the decoder, or a sham of it, changes what is shown."""
        return self.feedback.when != "off" or self.trigger.when != "off"


OPEN_LOOP = {"feedback": {"when": "off"}, "trigger": {"when": "off"}, "loop": {"sham": ""}}
"""The changes to a protocol that switch its closed loop off."""
PLAIN_PRACTICE = PracticeSettings(trial_feedback=False, must_pass=False)
"""Practice for a session or a task that is older than the table `[practice]`."""
_STAND_INS = {
    "practice": PLAIN_PRACTICE,
    "breaks": BreakSettings(),
    "no_answer": NoAnswerSettings(),
}


def common_tables(protocol: ProtocolSettings) -> ProtocolSettings:
    """Return a protocol from which to read `practice`, `breaks` and `no_answer`.

    A lab's task may have a setting of its own by such a name. A fixed table then stands in.
    """
    taken = {
        name: table
        for name, table in _STAND_INS.items()
        if not isinstance(getattr(protocol, name), type(table))
    }
    return protocol.model_copy(update=taken)
