"""The settings of the control that looks for a response at the design's frequency tags."""

from pydantic import Field

from sidelong.session.config.settings import Settings


class FlickerCheckSettings(Settings):
    """When the report cautions that there is no response to the flicker, or to the codes."""

    alpha: float = Field(0.01, gt=0, lt=0.5)
    """A response is found if its p value is below this, after correction for all the channels,
    harmonics and tags that were tried."""
    harmonics: int = Field(3, ge=1, le=10)
    """How many multiples of each tag are tried, counting the tag itself."""
    skip_s: float = Field(0.3, ge=0)
    """Seconds after the onset that are left out, because they hold the response to the onset. At
    most a fifth of a trial is left out."""
    combined_snr: float = Field(10.0, ge=0)
    """A peak that no single channel shows must have this ratio of signal power to noise power, in
    single trials with all channels combined. A lower one is called a faint trace."""
    least_s: float = Field(40.0, ge=0)
    """With fewer seconds of flicker than this, finding no response is put down to too little data.
    """
