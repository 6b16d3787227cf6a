"""The general analysis's settings. The defaults suit any montage, rate, unit and trial length."""

from pydantic import Field, field_validator

from sidelong.analysis.general.model_settings import ModelSettings
from sidelong.analysis.general.tag_settings import CodeSettings, EvokedSettings, TagSettings
from sidelong.analysis.pipeline.preprocessing import Preprocessing
from sidelong.analysis.pipeline.settings import AnalysisSettings


class GeneralSettings(AnalysisSettings):
    """How sessions of a lab's own design are analysed."""

    preprocessing: Preprocessing = Preprocessing(
        high_pass_hz=1, low_pass_hz=0, reference="auto", peak_to_peak_uv=0
    )
    outlier_factor: float = Field(5.0, ge=0)
    """A trial is rejected if a channel's peak-to-peak amplitude is more than this many times that
    channel's median in the session. 0 sets no limit."""
    tags: TagSettings = TagSettings()
    codes: CodeSettings = CodeSettings()
    evoked: EvokedSettings = EvokedSettings()
    models: ModelSettings = ModelSettings()

    @field_validator("outlier_factor")
    @classmethod
    def _above_median(cls, factor: float) -> float:
        if 0 < factor <= 1:
            raise ValueError("it must be above 1, or 0 for no limit")
        return factor
