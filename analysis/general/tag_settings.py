"""The settings of the steps that measure the response to each stimulus."""

from typing import Literal, Self

from pydantic import Field, model_validator

from sidelong.analysis.pipeline.setting_types import Channels, Window
from sidelong.session.config.settings import Settings


class TagSettings(Settings):
    """How the response at each stimulus's flicker frequency is measured."""

    channels: Channels = ()
    """The channels whose amplitudes are averaged. Empty takes the occipital ones, or else all."""
    settle_s: float = Field(0.5, ge=0)
    """Seconds after a cue that are left out, because attention is still moving."""
    harmonics: int = Field(3, ge=1, le=10)
    """How many multiples of each tag get a signal-to-noise ratio, counting the tag itself."""
    neighbours: int = Field(4, ge=1, le=50)
    """The noise is measured in this many frequency bins on each side of a tag. The adjacent bin is
    skipped, and so is any that holds another tag or mains."""


class CodeSettings(Settings):
    """How the response to codes is estimated. It is read at `tags.channels`."""

    events: Literal["edges", "levels"] = "edges"
    """What the EEG is regressed on: the rising and the falling edges of a code, or its level."""
    length_s: float = Field(0.35, ge=0.05, le=1)
    """How long the response to one event lasts."""
    highest_hz: float = Field(40.0, ge=10)
    """The EEG and the codes are both low-pass filtered at this frequency."""
    skip_s: float = Field(0.5, ge=0)
    """Seconds after the onset that are left out, because they hold the response to the onset. At
    most a third of a trial is left out."""
    ridge: float = Field(0.01, gt=0)
    """The ridge penalty, as a share of each regressor's sum of squares."""


class EvokedSettings(Settings):
    """How evoked potentials, and differences between the hemispheres, are measured."""

    event: Literal["auto", "onset", "cue"] = "auto"
    """Time zero. `auto` is the cue if most trials have one, and else the onset."""
    baseline_s: Window = (-0.1, 0.0)
    """The window whose mean voltage is subtracted. The epochs begin with it."""
    longest_s: float = Field(2.0, gt=0)
    """The epochs end with the trial, or this long after time zero if that is sooner."""
    band_hz: Window = (0.1, 30.0)
    """The pass band, in place of that of `preprocessing`, whose default distorts slow waves."""
    sites: Channels = ()
    """The channels whose potentials are averaged. Empty takes the occipital ones, or else the
    parietal ones, or else all."""
    lateral_sites: Channels = ()
    """Channels over one hemisphere, such as `PO7,P7`, each compared with its mirror image. Empty
    takes the parietal and occipital ones, or else the temporal and central ones."""
    window_s: Window = (0.15, 0.3)
    """The window whose mean voltage is measured."""
    alpha_hz: Window = (8.0, 12.0)
    """The alpha band."""
    alpha_from_s: float = Field(0.3, ge=0)
    """Alpha is measured from this time until the epochs' end."""
    shuffles: int = Field(500, ge=100, le=100_000)
    """How often the targets are shuffled for a cluster test."""

    @model_validator(mode="after")
    def _bands(self) -> Self:
        if self.band_hz[0] and self.band_hz[0] < 0.01:
            raise ValueError("band_hz must begin at 0 (no high-pass) or at 0.01 Hz or more")
        if not max(self.band_hz[0], 1) <= self.alpha_hz[0] < self.alpha_hz[1] <= self.band_hz[1]:
            raise ValueError("alpha_hz must lie within band_hz, and begin at 1 Hz or more")
        if self.window_s[1] > self.longest_s or self.baseline_s[1] > self.window_s[0]:
            raise ValueError("window_s must lie between the end of baseline_s and longest_s")
        return self
