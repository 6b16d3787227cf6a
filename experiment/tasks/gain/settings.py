"""The settings of `gain`. Defaults are those of Foster et al. (2021), Experiment 1."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.settings import Settings

Attend = Literal["stimulus", "fixation"]
ATTEND: tuple[Attend, Attend] = ("stimulus", "fixation")

Percent = Annotated[float, Field(gt=0, le=100)]
Seconds = Annotated[float, Field(gt=0, le=60)]


class StaircaseSettings(Settings):
    """How large the targets' contrast decrements are. Each condition has its own staircase."""

    blocks: int = Field(6, ge=0, le=1000)
    """The number of staircase blocks before the main phase. They are not analysed. With
    `carry_from`, those already done are left out."""
    trials_per_contrast: int = Field(40, ge=1, le=10_000)
    """The number of trials at each contrast in a staircase block."""
    carry_from: str = ""
    """The folder of this participant's previous session. The staircases start where they ended
    there. In a study it is filled in."""
    carry_in_study: bool = True
    """Whether, in a study, the staircases go on from the participant's last session. With false
    they start anew."""
    start_stimulus: tuple[Percent, ...] = Field((50.0,), min_length=1)
    """The bullseye's first decrement, in % of the pedestal. Give one for all contrasts, or one for
    each."""
    start_fixation: tuple[Percent, ...] = Field((50.0,), min_length=1)
    """The fixation dot's first decrement, in % of its contrast. Give one for all contrasts, or one
    for each."""
    run: int = Field(3, ge=1)
    """How many right answers in a row make the decrement smaller."""
    fall: float = Field(2.0, gt=0, lt=100)
    """How much smaller the decrement becomes after `run` right answers, in the unit of `steps`."""
    rise: float = Field(2.0, gt=0)
    """How much larger the decrement becomes after a wrong answer, in the unit of `steps`."""
    steps: Literal["points", "percent"] = "points"
    """Whether `fall` and `rise` are percentage points added to the decrement, or percentages of
    it."""
    lowest: Percent = 1.0
    """The smallest decrement, in %."""
    during_eeg: Literal["nudge", "run", "hold"] = "nudge"
    """What the staircases do in the main phase: `nudge` adjusts them every few blocks, `run` keeps
    them running, and `hold` leaves them as they are."""
    nudge_blocks: int = Field(4, ge=1)
    """The number of main blocks from one adjustment (a nudge) to the next."""
    nudge_accuracy: Percent = 80.0
    """The percentage of right answers that nudges aim at."""
    nudge_band: Percent = 5.0
    """A nudge moves the staircase one step for each whole multiple of this many percentage points
    by which accuracy missed `nudge_accuracy`."""


class GainDesign(Settings):
    """Four bullseyes at a cued place, while attention is on them or on the fixation dot."""

    contrasts: tuple[Percent, ...] = Field((89.1,), min_length=1)
    """The bullseyes' contrasts before any decrement (the pedestals), as Michelson contrasts in
    %."""
    trials_per_contrast: int = Field(40, ge=1, le=10_000)
    """The number of trials at each contrast in a main block. A multiple of 8 balances positions and
    targets."""
    training_trials: int = Field(0, ge=0, le=10_000)
    """The number of further trials in each main block, at the highest contrast, for training the
    encoding model."""
    first_attend: Literal["counterbalanced", "stimulus", "fixation"] = "counterbalanced"
    """What is attended in the first block; blocks then alternate. `counterbalanced` is `stimulus`
    for odd participants and `fixation` for even ones."""
    halfway_break: bool = False
    """Whether blocks of the main phase have a break in the middle."""
    positions: int = Field(8, ge=2)
    """The number of places for the bullseyes. They are equally spaced around fixation, starting on
    the right."""
    eccentricity_deg: float = Field(4.0, gt=0)
    """The distance of the bullseyes' places from fixation, in degrees."""
    bullseyes: int = Field(4, ge=2, le=100)
    """The number of bullseyes in a trial. The first is never a target."""
    diameter_deg: float = Field(1.6, gt=0)
    """The diameter of a bullseye, in degrees."""
    ring_deg: float = Field(0.12, gt=0)
    """The width of each ring of a bullseye, in degrees."""
    background_cd_m2: float = Field(61.0, gt=0)
    """The luminance of the grey background, in cd/m². If half of the display's white is dimmer,
    that is used."""
    dot_deg: float = Field(0.1, gt=0)
    """The diameter of the fixation dot, in degrees."""
    dot_contrast: float = Field(56.3, ge=-100, le=100)
    """The Weber contrast of the fixation dot, in %. A negative one is darker than the
    background."""
    cue_deg: float = Field(0.25, gt=0)
    """The diameter of the cue, in degrees."""
    cue_contrast: float = Field(32.8, ge=-100, le=100)
    """The Weber contrast of the cue, in %. A negative one is darker than the background."""
    fixation_s: Seconds = 0.4
    """The seconds from the start of a trial to the cue."""
    cue_s: Seconds = 0.3
    """How many seconds the cue shows."""
    interval_s: tuple[Seconds, Seconds] = (0.5, 0.8)
    """The shortest and the longest pause before each bullseye, in seconds."""
    bullseye_s: Seconds = 0.1
    """How many seconds a bullseye shows. A dimming of the fixation dot lasts as long."""
    blank_s: float = Field(0.5, ge=0, le=60)
    """The seconds from the end of the last bullseye to the response screen."""
    answer_keys: tuple[str, str] = ("1", "2")
    """The keys for "target present" and "target absent". The answer can be changed until it is
    confirmed."""
    confirm_key: str = "space"
    """The key that confirms the answer."""
    operator_feedback: bool = False
    """Whether the operator can press a key to show "blink" or "eye movement" after the answer."""
    operator_keys: tuple[str, str] = ("b", "e")
    """The operator's keys for "blink" and for "eye movement"."""
    operator_feedback_s: Seconds = 0.5
    """How many seconds the operator's feedback shows."""
    practice_decrement: Percent = 70.0
    """By how many % a target dims in practice and in the instructions' pictures. The staircases
    take no notice of practice."""
    staircase: StaircaseSettings = StaircaseSettings()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.contrasts)) < len(self.contrasts):
            raise ValueError("contrasts must all differ")
        if self.interval_s[0] > self.interval_s[1]:
            raise ValueError("interval_s must have the shorter time first")
        if not self.dot_contrast or not self.cue_contrast:
            raise ValueError("a dot_contrast or cue_contrast of 0 cannot be seen")
        for starts in (self.staircase.start_stimulus, self.staircase.start_fixation):
            if len(starts) not in (1, len(self.contrasts)):
                raise ValueError(
                    "start_stimulus and start_fixation each need one value, or one for each of "
                    f"the {len(self.contrasts)} contrasts"
                )
        return self


class GainProtocol(ProtocolSettings):
    """Foster et al. (2021): attention and the gain of the response to a bullseye."""

    task: str = "gain"
    """The task that this protocol runs."""
    blocks: int = Field(16, ge=0, le=1000)
    """The number of blocks in the main phase. Experiment 1 had 12 to 20. Experiment 2 had 20, over
    two days."""
    design: GainDesign = GainDesign()
