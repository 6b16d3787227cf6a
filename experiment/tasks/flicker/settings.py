"""The settings of `flicker`: a design, and the course of its trials."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.settings import Settings
from sidelong.session.config.stimulus import Proportion
from sidelong.session.design import Design, Feature

Seconds = Annotated[float, Field(ge=0, le=600)]
Level = dict[str, Any]
"""What one level of a condition changes: settings of all stimuli, `stimuli.NAME`, and `say`."""

_NUMERIC_LOOKS = ("size_deg", "contrast", "cycles_per_deg", "ori_deg", "depth", "flash_s")


class TrialSettings(Settings):
    """The course of a trial: a ring marks a place, and after a pause all stimuli appear."""

    trials_per_block: int | None = Field(None, ge=1, le=5000)
    """Trials in a block. By default a block has whole rounds, as many as make 32 trials or more. A
    round has every target in every condition once."""
    none_trials: int = Field(0, ge=0, le=100)
    """How many trials of a round, in each condition, have the ring around the cross and the target
    `none`."""
    conditions: dict[str, dict[str, Level]] = Field(default_factory=dict)
    """Conditions, which are crossed with each other and with the target. Each is a column of the
    trial table. Give a list of levels, as in load = ["low", "high"], or what each level changes, as
    in size.small = { size_deg = 2 }."""
    feature_steps: int = Field(0, ge=0, le=360)
    """How many evenly spaced values a feature can take. With 0 it can take any value."""
    background: tuple[Proportion, Proportion, Proportion] = (0.5, 0.5, 0.5)
    """The colour of the screen, as linear red, green and blue from 0 to 1."""
    cross_deg: float = Field(0.6, gt=0)
    """The size of the fixation cross, in degrees."""
    line_deg: float = Field(0.08, gt=0)
    """The width of the strokes of the cross and of the ring, in degrees."""
    self_paced: bool = True
    """Whether the ring that marks the target's place stays until the start key is pressed."""
    cue_s: float = Field(1.0, gt=0, le=600)
    """How many seconds the ring shows if `self_paced` is false."""
    gap_s: tuple[Seconds, Seconds] = (0.6, 0.9)
    """The shortest and the longest pause between the ring and the stimuli, in seconds. Only the
    cross shows in it."""
    shift_share: Proportion = 0.0
    """The share of trials in which a 2 marks a second place beside the ring. Attention moves there
    when the cross turns."""
    shift_window: tuple[Proportion, Proportion] = (0.4, 0.6)
    """The earliest and the latest time at which the cross turns, as fractions of the trial. If any
    trial has a shift, the cross turns in every trial."""
    dot_probability: Proportion = 0.5
    """The probability that a stimulus gets one brief dot in a trial. With 0 there is nothing to
    detect."""
    dot_deg: float = Field(0.3, gt=0)
    """The diameter of a dot, in degrees."""
    dot_colour: tuple[Proportion, Proportion, Proportion] = (1.0, 0.0, 0.0)
    """The colour of a dot, as linear red, green and blue from 0 to 1."""
    dot_s: float = Field(0.2, gt=0, le=600)
    """How many seconds a dot shows. None comes in a trial's first 0.3 s, or within 0.5 s after the
    cross turns."""
    detect_key: str = Field("s", min_length=1)
    """The key to press for a dot on the attended stimulus."""
    response_s: tuple[Seconds, Seconds] = (0.15, 1.0)
    """The earliest and the latest press that counts as a hit, in seconds after a dot on the
    attended stimulus. Any other press is a false alarm."""
    blank_s: Seconds = 0.3
    """How many seconds the screen is empty after a trial. It is longer while a dot may still be
    answered."""

    @field_validator("conditions", mode="before")
    @classmethod
    def _lists_as_tables(cls, conditions: Any) -> Any:
        """Turn each list of levels into a table. Only numbers for a look change a stimulus."""
        if not isinstance(conditions, dict):
            return conditions
        tables = dict(conditions)
        for name, levels in conditions.items():
            if isinstance(levels, list | tuple):
                if not all(isinstance(level, str | int | float) for level in levels):
                    raise ValueError(f"the levels of {name} must be words or numbers")
                is_look = name in _NUMERIC_LOOKS and not any(isinstance(x, str) for x in levels)
                tables[name] = {str(level): {name: level} if is_look else {} for level in levels}
                if len(tables[name]) < len(levels):
                    raise ValueError(f"{name} lists a level twice")
            if not levels:
                raise ValueError(f'{name} needs levels, as in {name} = ["low", "high"]')
        return tables

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        for name in ("gap_s", "shift_window", "response_s"):
            if (pair := getattr(self, name))[0] > pair[1]:
                raise ValueError(f"{name} must have the smaller number first")
        if not 0 < self.shift_window[0] <= self.shift_window[1] < 1:
            raise ValueError("shift_window must lie between 0 and 1")
        return self


class FlickerProtocol(Design, ProtocolSettings):
    """Attend one of any number of tagged stimuli, and report brief dots on it."""

    task: str = "flicker"
    """The task that this protocol runs."""
    blocks: int = Field(4, ge=0, le=1000)
    """The number of blocks in the main phase."""
    features: dict[str, Feature] = Field(default_factory=dict)
    """Circular values that are drawn anew in each trial, each in a table such as [features.tilt]
    with period_deg = 180. A stimulus shows one with ori_deg = "tilt" in its own table."""
    duration_s: float = Field(3.0, gt=0, le=600)
    """How many seconds the stimuli show in a trial."""
    picture_folder: str = ""
    """The folder that the names of pictures and fonts start from. By default it is the protocol
    file's folder."""
    design: TrialSettings = TrialSettings()
