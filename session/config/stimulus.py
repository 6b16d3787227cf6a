"""How a design's stimulus looks. Only what draws it reads this; the decoder does not."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from sidelong.session.config.settings import Settings

Point = tuple[float, float]
Share = Annotated[float, Field(ge=0, le=1)]
Kind = Literal["disc", "rings", "checkerboard", "grating", "gabor", "text", "image"]
Modulation = Literal["luminance", "contrast", "reversal"]


class Look(Settings):
    """The appearance of a stimulus."""

    shape: Kind = "disc"
    """What is drawn. `text` or `images` below makes it that."""
    size_deg: float = Field(4.0, gt=0)
    """Its diameter, or its longer side. Unless it is set, close neighbours make it smaller."""
    colour: tuple[Share, Share, Share] = (1.0, 1.0, 1.0)
    """Linear red, green and blue of its brightest part at full contrast."""
    contrast: Share = 1.0
    """About half of `colour`. For a pattern this is its Michelson contrast."""
    cycles_per_deg: float = Field(1.0, gt=0)
    """Of rings, a grating or a Gabor. A checkerboard has two checks to a cycle."""
    ori_deg: float | str = 0.0
    """Clockwise from upright. Or the name of a feature, to show its value in each trial."""
    text: str = Field("", max_length=200)
    """A letter, a word or a few lines."""
    font: str = ""
    """A TrueType or OpenType file for the text. Empty is DejaVu Sans."""
    images: tuple[str, ...] = ()
    """Picture files, of which each trial shows one. `*` matches any part of a name."""
    waveform: Literal["sine", "square"] = "sine"
    """Of a frequency tag."""
    modulation: Modulation = "luminance"
    """What the tag does: darken it to black, fade it into the background, or swap its light and
    dark `hz` times a second."""
    depth: float = Field(1.0, gt=0, le=1)
    """How far the tag lowers luminance or contrast: 1 is down to nothing."""
    flash_s: float | None = Field(None, gt=0)
    """A stimulus without a tag goes this long after the onset. By default it stays."""

    @property
    def kind(self) -> Kind:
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
    """Something on the screen that may be attended."""

    at_deg: Point | None = None
    """Its centre, from the screen's: x rightwards, y upwards. Needed only to draw it."""
    hz: float | None = Field(None, gt=0, le=1000)
    """Its frequency tag: cycles of luminance a second, or reversals of contrast."""
    phase_deg: float | None = None
    """Of a sine at the onset. Give it only if the flicker starts there on every trial."""
    code: str = Field("", max_length=100_000)
    """Its code tag: a digit for each level from the onset, repeated. The largest is full."""
    code_hz: float | None = Field(None, gt=0, le=1000)
    """Digits of the code a second."""

    distractor: bool = False
    """True if it is shown but is never the target."""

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
    """180 for an orientation, 360 for a direction or a hue."""
