"""The settings of `shift`. The defaults are the paper's, except where it gives none."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sidelong.session.behaviour import RESPONSE_S
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.settings import Settings
from sidelong.session.design import Point

Lab = tuple[Annotated[float, Field(ge=0, le=100)], float, float]
Seconds = Annotated[float, Field(ge=0, le=600)]
Condition = Literal["hold", "shift"]


class GratingSettings(Settings):
    """Two reversing gratings above a cross."""

    background_cd_m2: float = Field(37.5, ge=0)
    """The luminance of the grey background, in cd/m²."""
    fixation_deg: Point = (0.0, -2.0)
    """The place of the cross, in degrees to the right of and above the screen's centre."""
    cross_deg: float = Field(1.0, gt=0)
    """The size of the cross, and of the arrow above it, in degrees."""
    line_deg: float = Field(0.1, gt=0)
    """The width of the strokes of the cross, the arrow and the report's bar, in degrees. The paper
    does not give it."""
    grating_x_deg: float = Field(6.0, gt=0)
    """How many degrees each grating's centre is to the side of the screen's centre."""
    grating_y_deg: float = 2.0
    """How many degrees each grating's centre is above the screen's centre."""
    diameter_deg: float = Field(8.0, gt=0)
    """The diameter of each grating, in degrees."""
    cycles_per_deg: float = Field(4.0, gt=0)
    """The spatial frequency of the gratings' bars, in cycles a degree."""
    reversal_hz: float = Field(40.0, gt=0)
    """How many times a second the coloured and the white bars swap."""
    purple_lab: Lab = (70.0, 28.4, -21.4)
    """The purple of the bars, in CIELAB relative to the display's white."""
    orientations: int = Field(9, ge=1, le=180)
    """How many orientations there are, evenly spaced from vertical."""
    separation_deg: float = Field(60.0, ge=0, le=90)
    """The angle between the two gratings, in degrees, clockwise or anticlockwise."""
    jitter_deg: float = Field(5.0, ge=0)
    """Each orientation is changed at random by up to this many degrees."""
    duration_s: float = Field(3.0, gt=0, le=600)
    """How many seconds the gratings flicker."""
    cue_s: tuple[float, float] = (1.3, 1.7)
    """The earliest and the latest time of the shift cue, in seconds from the onset. Hold trials log
    such a time too, but show no cue."""
    change_deg: float = Field(10.0, gt=0, le=90)
    """The size, in degrees, of the brief turns of a grating that are to be detected."""
    change_probability: float = Field(0.5, ge=0, le=1)
    """The probability that a grating turns before the earliest cue, and again that it turns after
    the latest."""
    change_s: float = Field(0.2, gt=0)
    """How many seconds a turn lasts. The paper does not give it."""
    change_margin_s: float = Field(0.1, ge=0.05)
    """The least time, in seconds, between a turn and the trial's onset, its end or the range
    `cue_s`. The paper does not give it."""
    detect_key: str = Field("s", min_length=1)
    """The key to press when the attended grating turns."""
    response_s: tuple[Seconds, Seconds] = RESPONSE_S
    """The earliest and the latest press that counts as a hit in feedback and `info`, in seconds
    after a turn. The paper's d′ counts any press in the trial."""
    blank_s: float = Field(0.3, ge=0)
    """How many seconds the screen is empty at the end of a trial. The paper does not give it."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        first, last = self.cue_s
        if not 0 < first <= last < self.duration_s:
            raise ValueError("cue_s must be two times in order, between 0 and duration_s")
        if self.response_s[0] > self.response_s[1]:
            raise ValueError("response_s must have the smaller number first")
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
    """The gold of the bars, in CIELAB. Outside the display's gamut a colour keeps its lightness and
    hue, and loses chroma."""
    target_colour: Literal["counterbalanced", "purple", "gold"] = "counterbalanced"
    """The colour to attend. `counterbalanced` is purple for odd participants and gold for even."""
    conditions: tuple[Condition, ...] = Field(("hold", "shift"), min_length=1)
    """The conditions, `hold` and `shift`. Each has an equal share of a block; list one twice to
    double its share."""
    trials_per_block: int = Field(48, ge=1, le=2000)
    """The number of trials in a block. It must be a multiple of twice the number of conditions."""
    practice_blocks: int = Field(0, ge=0, le=100)
    """The number of practice blocks before the main phase. They are not analysed."""
    report_keys: tuple[str, str] = ("left", "right")
    """The keys that turn the report's bar anticlockwise and clockwise. The paper does not give
    them."""
    bar_deg: float = Field(4.0, gt=0)
    """The length of the report's bar, in degrees. The paper does not give it."""
    bar_step_deg: float = Field(1.0, gt=0)
    """How many degrees one tap of a key turns the report's bar. The paper does not give it."""
    bar_speed_deg_s: float = Field(90.0, gt=0)
    """How many degrees a second a held key turns the report's bar. The paper does not give it."""

    @model_validator(mode="after")
    def _balances(self) -> Self:
        if self.trials_per_block % (kinds := 2 * len(self.conditions)):
            raise ValueError(
                f"trials_per_block must be a multiple of {kinds}, to balance condition and side"
            )
        return self


class ShiftProtocol(ProtocolSettings):
    """Hold or shift attention between two flickering gratings (Chen & Golomb, 2023)."""

    task: str = "shift"
    """The task that this protocol runs."""
    blocks: int = Field(12, ge=0, le=1000)
    """The number of blocks in the main phase."""
    design: ShiftDesign = ShiftDesign()
