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
    """Blocks before the main phase, not analysed. `carry_from` leaves out those already done."""
    trials_per_contrast: int = Field(40, ge=1, le=10_000)
    """In each of those blocks."""
    carry_from: str = ""
    """The folder of this participant's previous session: go on where its staircases ended."""
    start_stimulus: tuple[Percent, ...] = Field((50.0,), min_length=1)
    """The bullseye's first decrement, in % of the pedestal: one for all contrasts, or one each."""
    start_fixation: tuple[Percent, ...] = Field((50.0,), min_length=1)
    """The same for the fixation dot, in % of its contrast."""
    run: int = Field(3, ge=1)
    """Right answers in a row that make the decrement smaller."""
    fall: float = Field(2.0, gt=0, lt=100)
    """By how much."""
    rise: float = Field(2.0, gt=0)
    """By how much a wrong answer makes it larger."""
    steps: Literal["points", "percent"] = "points"
    """Whether those are points added to the decrement, or percentages of it."""
    lowest: Percent = 1.0
    """The decrement never goes below this."""
    during_eeg: Literal["nudge", "run", "hold"] = "nudge"
    """In the main phase it is nudged every few blocks, keeps running, or stays as it is."""
    nudge_blocks: int = Field(4, ge=1)
    """Blocks between nudges."""
    nudge_accuracy: Percent = 80.0
    """The percentage correct that nudges aim at."""
    nudge_band: Percent = 5.0
    """A nudge is one step for each whole band, of this many points, by which accuracy was off."""


class GainDesign(Settings):
    """Four bullseyes at a cued place, while attention is on them or on the fixation dot."""

    contrasts: tuple[Percent, ...] = Field((89.1,), min_length=1)
    """The pedestals: Michelson contrasts in %."""
    trials_per_contrast: int = Field(40, ge=1, le=10_000)
    """In each block of the main phase. A multiple of 8 balances positions and targets."""
    training_trials: int = Field(0, ge=0, le=10_000)
    """Further trials in each block, at the highest contrast, for training the encoding model."""
    first_attend: Literal["counterbalanced", "stimulus", "fixation"] = "counterbalanced"
    """The first block's task; blocks alternate. `counterbalanced` goes by the participant's ID."""
    halfway_break: bool = False
    """Whether blocks of the main phase have a break in the middle."""
    positions: int = Field(8, ge=2)
    """Places, equally spaced around fixation from the right."""
    eccentricity_deg: float = Field(4.0, gt=0)
    """Their distance from fixation."""
    bullseyes: int = Field(4, ge=2, le=100)
    """In a trial. The first is never a target."""
    diameter_deg: float = Field(1.6, gt=0)
    """Of a bullseye."""
    ring_deg: float = Field(0.12, gt=0)
    """Width of each of its rings."""
    background_cd_m2: float = Field(61.0, gt=0)
    """The grey background, or half of the display's white if that is dimmer."""
    dot_deg: float = Field(0.1, gt=0)
    """Diameter of the fixation dot."""
    dot_contrast: float = Field(56.3, ge=-100, le=100)
    """Its Weber contrast in %; negative is darker than the background."""
    cue_deg: float = Field(0.25, gt=0)
    """Diameter of the cue."""
    cue_contrast: float = Field(32.8, ge=-100, le=100)
    """Its Weber contrast in %."""
    fixation_s: Seconds = 0.4
    """From the start of a trial to the cue."""
    cue_s: Seconds = 0.3
    """How long the cue shows."""
    interval_s: tuple[Seconds, Seconds] = (0.5, 0.8)
    """The shortest and longest gap before each bullseye."""
    bullseye_s: Seconds = 0.1
    """How long a bullseye shows, and a fixation target lasts."""
    blank_s: float = Field(0.5, ge=0, le=60)
    """From the last bullseye to the response screen."""
    answer_keys: tuple[str, str] = ("1", "2")
    """Target present, target absent. Either may be corrected by the other."""
    confirm_key: str = "space"
    """Confirms the answer."""
    operator_feedback: bool = False
    """Whether the operator's keys show "blink" or "eye movement" after the answer."""
    operator_keys: tuple[str, str] = ("b", "e")
    """Those keys: for a blink, for an eye movement."""
    operator_feedback_s: Seconds = 0.5
    """How long the words show."""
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
    """Blocks of the main phase. Experiment 1 had 12 to 20; Experiment 2 had 20, over two days."""
    design: GainDesign = GainDesign()
