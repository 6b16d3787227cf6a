"""Defaults that suit any montage, rate, scale and length of trial."""

from pydantic import Field, field_validator

from sidelong.analysis.pipeline.settings import AnalysisSettings, Channels, Preprocessing
from sidelong.session.config.settings import Settings


class TagSettings(Settings):
    """The response at each frequency tag."""

    channels: Channels = ()
    """The channels that are averaged. By default the occipital ones, or else all."""
    settle_s: float = Field(0.5, ge=0)
    """How long after a cue attention is taken to have arrived."""


class GeneralSettings(AnalysisSettings):
    """The analysis of any design."""

    preprocessing: Preprocessing = Preprocessing(
        high_pass_hz=1, low_pass_hz=0, reference="auto", peak_to_peak_uv=0
    )
    outlier_factor: float = Field(5.0, ge=0)
    """A trial is rejected if a channel spans this many times its median span; 0 for no limit."""
    tags: TagSettings = TagSettings()

    @field_validator("outlier_factor")
    @classmethod
    def _above_median(cls, factor: float) -> float:
        if 0 < factor <= 1:
            raise ValueError("it must be above 1, or 0 for no limit")
        return factor
