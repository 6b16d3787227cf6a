"""The settings of `flicker`: a design, and how its trials go."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.settings import Settings
from sidelong.session.design import Design, Feature
from sidelong.session.look import Share

Seconds = Annotated[float, Field(ge=0, le=600)]
Level = dict[str, Any]
"""What a condition's level changes: settings of every stimulus, `stimuli.NAME`'s, and `say`."""

_NUMERIC_LOOKS = ("size_deg", "contrast", "cycles_per_deg", "ori_deg", "depth", "flash_s")


class TrialSettings(Settings):
    """The trials: a cue, a pause, then all stimuli at once."""

    trials_per_block: int | None = Field(None, ge=1, le=5000)
    """By default every target in every condition, repeated until there are 32 or more."""
    none_trials: int = Field(0, ge=0, le=100)
    """Trials with attention on the cross and the target `none`, for each one on any stimulus."""
    conditions: dict[str, dict[str, Level]] = Field(default_factory=dict)
    """Crossed with each other and with the target; each is a column. Either a list of levels, as
    in load = ["low", "high"], or what each changes, as in size.small = { size_deg = 2 }."""
    feature_steps: int = Field(0, ge=0, le=360)
    """How many evenly spaced values a feature takes. With 0 it takes any."""
    background: tuple[Share, Share, Share] = (0.5, 0.5, 0.5)
    """Linear red, green and blue of the screen."""
    cross_deg: float = Field(0.6, gt=0)
    """The size of the fixation cross."""
    line_deg: float = Field(0.08, gt=0)
    """The width of its strokes, and of the cue's."""
    self_paced: bool = True
    """The cue, a ring at the target's place, stays until the start key is pressed."""
    cue_s: float = Field(1.0, gt=0, le=600)
    """How long it shows otherwise."""
    gap_s: tuple[Seconds, Seconds] = (0.6, 0.9)
    """The shortest and the longest pause between the cue and the stimuli."""
    shift_share: Share = 0.0
    """The share of trials in which attention moves to a second place when the cross turns."""
    shift_window: tuple[Share, Share] = (0.4, 0.6)
    """The earliest and the latest time of that turn, as fractions of the trial."""
    dot_probability: Share = 0.5
    """Of a brief dot on each stimulus in a trial. With 0 there is nothing to detect."""
    dot_deg: float = Field(0.3, gt=0)
    """A dot's diameter."""
    dot_colour: tuple[Share, Share, Share] = (1.0, 0.0, 0.0)
    """Its linear red, green and blue."""
    dot_s: float = Field(0.2, gt=0, le=600)
    """How long it shows."""
    detect_key: str = Field("s", min_length=1)
    """The key for a dot on the attended stimulus."""
    response_s: tuple[Seconds, Seconds] = (0.15, 1.0)
    """A press this long after such a dot is a hit. Any other is a false alarm."""
    blank_s: Seconds = 0.3
    """The shortest empty screen after a trial."""

    @field_validator("conditions", mode="before")
    @classmethod
    def _lists_as_tables(cls, conditions: Any) -> Any:
        """A listed level changes nothing, unless it is a number under the name of a look."""
        if not isinstance(conditions, dict):
            return conditions
        tables = dict(conditions)
        for name, levels in conditions.items():
            if isinstance(levels, list | tuple):
                if not all(isinstance(level, str | int | float) for level in levels):
                    raise ValueError(f"the levels of {name} must be words or numbers")
                sets = name in _NUMERIC_LOOKS and not any(isinstance(x, str) for x in levels)
                tables[name] = {str(level): {name: level} if sets else {} for level in levels}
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
    """Blocks of the main phase."""
    features: dict[str, Feature] = Field(default_factory=dict)
    """Circular values that are drawn anew in each trial, each in a table such as [features.tilt]
    with period_deg = 180. A stimulus shows one with ori_deg = "tilt" in its own table."""
    duration_s: float = Field(3.0, gt=0, le=600)
    """How long the stimuli show."""
    picture_folder: str = ""
    """Where the names of pictures and fonts start from. By default, this file's folder."""
    design: TrialSettings = TrialSettings()
