"""The settings of `shift`. The defaults are the paper's, except those marked as ours."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.settings import Settings

Point = tuple[float, float]
Lab = tuple[Annotated[float, Field(ge=0, le=100)], float, float]
Condition = Literal["hold", "shift"]


class GratingSettings(Settings):
    """Two reversing gratings above a cross."""

    background_cd_m2: float = Field(37.5, ge=0)
    """The grey behind everything."""
    fixation_deg: Point = (0.0, -2.0)
    """Where the cross is: right of and above the screen's centre."""
    cross_deg: float = Field(1.0, gt=0)
    """The size of the cross, and of the arrow above it."""
    line_deg: float = Field(0.1, gt=0)
    """The width of their strokes, and of the report's bar (ours)."""
    grating_x_deg: float = Field(6.0, gt=0)
    """How far each grating's centre is to the side of the screen's."""
    grating_y_deg: float = 2.0
    """How far it is above."""
    diameter_deg: float = Field(8.0, gt=0)
    """Each grating's diameter."""
    cycles_per_deg: float = Field(4.0, gt=0)
    """The bars' spatial frequency."""
    reversal_hz: float = Field(40.0, gt=0)
    """How often a second the coloured and the white bars swap."""
    purple_lab: Lab = (70.0, 28.4, -21.4)
    """CIELAB, relative to the display's white."""
    orientations: int = Field(9, ge=1, le=180)
    """How many orientations there are, evenly spaced from vertical."""
    separation_deg: float = Field(60.0, ge=0, le=90)
    """The angle between the two gratings, one way or the other."""
    jitter_deg: float = Field(5.0, ge=0)
    """Each orientation is moved at random by up to this much."""
    duration_s: float = Field(3.0, gt=0, le=600)
    """How long the gratings flicker."""
    cue_s: tuple[float, float] = (1.3, 1.7)
    """The earliest and the latest time of the shift cue. Hold trials log a mock one."""
    change_deg: float = Field(10.0, gt=0, le=90)
    """The size of the brief turns that are to be detected."""
    change_probability: float = Field(0.5, ge=0, le=1)
    """Of a turn, for each grating, once before the earliest cue and once after the latest."""
    change_s: float = Field(0.2, gt=0)
    """How long a turn lasts (ours)."""
    change_margin_s: float = Field(0.1, ge=0.05)
    """How far a turn keeps from the ends of its period (ours)."""
    detect_key: str = Field("s", min_length=1)
    """The key for a turn of the attended grating."""
    blank_s: float = Field(0.3, ge=0)
    """The empty screen that ends a trial (ours)."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        first, last = self.cue_s
        if not 0 < first <= last < self.duration_s:
            raise ValueError("cue_s must be two times in order, between 0 and duration_s")
        needed_s = self.change_s + 2 * self.change_margin_s
        if self.change_probability and min(first, self.duration_s - last) < needed_s - 1e-9:
            raise ValueError(
                f"a change and its margins need {needed_s:g} s before the earliest cue and after "
                "the latest: change cue_s or duration_s, or set change_probability to 0"
            )
        if self.diameter_deg > 2 * self.grating_x_deg:
            raise ValueError(
                "the gratings overlap: grating_x_deg must be half diameter_deg or more"
            )
        return self


class ShiftDesign(GratingSettings):
    """The stimuli and trials of Chen & Golomb (2023)."""

    gold_lab: Lab = (70.0, 11.6, 97.4)
    """CIELAB. Outside the display's gamut a colour keeps lightness and hue, and loses chroma."""
    target_colour: Literal["counterbalanced", "purple", "gold"] = "counterbalanced"
    """The colour to attend. `counterbalanced` is purple for odd participants and gold for even."""
    conditions: tuple[Condition, ...] = Field(("hold", "shift"), min_length=1)
    """Each has an equal share of a block. List one twice to double its share."""
    trials_per_block: int = Field(48, ge=1, le=2000)
    """A multiple of twice the number of conditions."""
    practice_blocks: int = Field(0, ge=0, le=100)
    """Blocks before the main phase, which are not analysed."""
    report_keys: tuple[str, str] = ("left", "right")
    """The keys that turn the report's bar anticlockwise and clockwise (ours)."""
    bar_deg: float = Field(4.0, gt=0)
    """The length of that bar (ours)."""
    bar_step_deg: float = Field(1.0, gt=0)
    """How far a tap turns it (ours)."""
    bar_speed_deg_s: float = Field(90.0, gt=0)
    """How fast a held key turns it (ours)."""

    @model_validator(mode="after")
    def _balances(self) -> Self:
        if self.trials_per_block % (cells := 2 * len(self.conditions)):
            raise ValueError(
                f"trials_per_block must be a multiple of {cells}, to balance condition and side"
            )
        return self


class ShiftProtocol(ProtocolSettings):
    """Hold or shift attention between two flickering gratings (Chen & Golomb, 2023)."""

    task: str = "shift"
    """The task that this protocol runs."""
    blocks: int = Field(12, ge=0, le=1000)
    """Blocks of the main phase."""
    design: ShiftDesign = ShiftDesign()
