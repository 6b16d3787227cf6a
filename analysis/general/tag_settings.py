"""The settings of the steps that measure the response to each stimulus."""

from pydantic import Field

from sidelong.analysis.pipeline.setting_types import Channels
from sidelong.session.config.settings import Settings


class TagSettings(Settings):
    """How the response at each stimulus's flicker frequency is measured."""

    channels: Channels = ()
    """The channels whose amplitudes are averaged. Empty takes the occipital ones, or else all."""
    settle_s: float = Field(0.5, ge=0)
    """Seconds after a cue that are left out, because attention is still moving."""
