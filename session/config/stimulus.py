"""A design's `[stimuli]` and `[features]`: how each stimulus looks, where it is, and its tag."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from sidelong.session.config.settings import Settings

Point = tuple[float, float]
Proportion = Annotated[float, Field(ge=0, le=1)]
"""A proportion, from 0 to 1."""
ShapeKind = Literal["disc", "rings", "checkerboard", "grating", "gabor", "text", "image"]
Modulation = Literal["luminance", "contrast", "reversal"]


class Look(Settings):
    """The appearance of a stimulus. Only the code that draws it reads this; the decoder does
    not."""

    shape: ShapeKind = "disc"
    """What is drawn. Giving `text` or `images` sets the shape too."""
    size_deg: float = Field(4.0, gt=0)
    """The stimulus's diameter or longer side, in degrees. Unless you set it, it shrinks so that
    close neighbours do not overlap."""
    colour: tuple[Proportion, Proportion, Proportion] = (1.0, 1.0, 1.0)
    """The linear red, green and blue of the stimulus's brightest part at full contrast."""
    contrast: Proportion = 1.0
    """The contrast from 0 to 1, around a mean of half of `colour`. For a pattern this is its
    Michelson contrast."""
    cycles_per_deg: float = Field(1.0, gt=0)
    """The spatial frequency of rings, a grating or a Gabor. A checkerboard has two checks to a
    cycle."""
    ori_deg: float | str = 0.0
    """The orientation in degrees, clockwise from upright. Or the name of a feature, to show that
    feature's value in each trial."""
    text: str = Field("", max_length=200)
    """The text to show: a letter, a word or a few lines."""
    font: str = ""
    """A TrueType or OpenType file for the text. If empty, DejaVu Sans is used."""
    images: tuple[str, ...] = ()
    """Picture files, of which each trial shows one. `*` matches any part of a name."""
    waveform: Literal["sine", "square"] = "sine"
    """The waveform of a frequency tag."""
    modulation: Modulation = "luminance"
    """What the tag does to the stimulus: `luminance` darkens it to black, `contrast` fades it into
    the background, and `reversal` swaps its light and dark parts `hz` times a second."""
    depth: float = Field(1.0, gt=0, le=1)
    """How far the tag lowers the luminance or contrast. 1 lowers it to zero."""
    flash_s: float | None = Field(None, gt=0)
    """A stimulus without a tag disappears this many seconds after the onset. By default it
    stays."""

    @property
    def kind(self) -> ShapeKind:
        """What is drawn, also where `shape` was left out."""
        return "image" if self.images else "text" if self.text else self.shape

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if self.images and self.text:
            raise ValueError("give text or images, not both")
        if self.shape not in ("disc", self.kind):
            raise ValueError(f"a {self.shape} has no text or images. Leave out one or the other")
        if self.kind == "image" and not self.images:
            raise ValueError('an image needs its files, as in images = ["faces/*.png"]')
        if self.kind == "text" and not self.text.strip():
            raise ValueError('text needs its words, as in text = "A"')
        if self.modulation == "reversal" and self.kind in ("disc", "text"):
            raise ValueError(
                f"a {self.kind} has no pattern to reverse. Choose a shape such as checkerboard, "
                'or modulation = "luminance"'
            )
        return self


class Stimulus(Look):
    """Something on the screen that may be attended: one `[stimuli.NAME]` table of a design."""

    at_deg: Point | None = None
    """The stimulus's centre in degrees from the screen's: x rightwards, y upwards. It is needed
    only to draw the stimulus, or to tell apart two that share a tag."""
    hz: float | None = Field(None, gt=0, le=1000)
    """The frequency tag in Hz: cycles of luminance a second, or reversals of contrast."""
    phase_deg: float | None = None
    """The phase of the flicker's sine at the onset, in degrees. Give it only if the flicker starts
    at that phase in every trial."""
    code: str = Field("", max_length=100_000)
    """The code tag: one digit for each level from the onset on, repeated. The largest digit is the
    full level."""
    code_hz: float | None = Field(None, gt=0, le=1000)
    """How many digits of the code are shown in a second."""

    distractor: bool = False
    """True if the stimulus is shown but is never the target. Otherwise training waits until it has
    been the target."""

    @field_validator("code")
    @classmethod
    def _digits(cls, code: str) -> str:
        digits = re.sub(r"[\s,]", "", code)
        if digits and not (re.fullmatch("[0-9]+", digits) and len(set(digits)) > 1):
            raise ValueError('a code is digits that are not all the same, such as "1100101"')
        return digits

    @model_validator(mode="after")
    def _one_tag(self) -> Self:
        if self.hz and self.code:
            raise ValueError("give hz or code, not both")
        if bool(self.code) != bool(self.code_hz):
            raise ValueError("code and code_hz, its digits a second, go together")
        return self


class Feature(Settings):
    """A circular property of the target, such as its orientation."""

    period_deg: float = Field(gt=0, le=360)
    """The angle after which the feature repeats: 180 for an orientation, 360 for a direction or a
    hue."""
