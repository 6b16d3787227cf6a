"""The settings that say how the EEG is cleaned."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from sidelong.analysis.pipeline.setting_types import Names
from sidelong.session.config.settings import Settings
from sidelong.session.storage.channels import standard_label

Reference = Literal["auto", "average", "mastoids", "earlobes", "recorded"]


class Preprocessing(Settings):
    """How the EEG is filtered, referenced and rejected. A frequency or limit of 0 means none."""

    sampling_hz: float = Field(250.0, gt=0)
    """The sampling rate of the epochs. They are cut at the recording's own rate, so a lower one
    adds no jitter."""
    high_pass_hz: float = Field(0.1, ge=0)
    """The lower edge of the pass band, or 0 for none. The filter is a zero-phase Hamming-window
    FIR, designed as EEGLAB's `pop_eegfiltnew` does."""
    low_pass_hz: float = Field(58.0, ge=0)
    """The upper edge of the pass band, or 0 for none."""
    notch_hz: float = Field(0.0, ge=0)
    """A mains frequency to remove, or 0 for none."""
    reference: Reference = "average"
    """The EEG's reference. `average` is that of all good channels, and `auto` is the average if
    there are more than 16. `mastoids` is the mean of TP9/TP10, M1/M2 or A1/A2. `earlobes` is the
    one on each channel's side, or else the mastoid there. If the recording has only one of a pair,
    the other is taken to be its reference. With `recorded`, or without the channels needed, the
    recording's own reference stays."""
    implicit_reference: str = ""
    """The electrode that the EEG was recorded against, such as FCz, if it is not a channel of the
    file. It is added as zeros before re-referencing."""
    peak_to_peak_uv: float = Field(50.0, ge=0)
    """A trial is rejected if any channel spans more than this; 0 for no limit."""
    display_lag_ms: float | None = Field(None, ge=-500, le=500)
    """How long after its recorded time an event appeared on the screen. Events are moved by this,
    to the nearest sample. It replaces each session's own measurement, and 0 moves nothing."""
    interpolate: bool = False
    """Whether bad channels are interpolated by spherical splines, instead of being left out."""
    interpolate_from: int = Field(8, ge=3)
    """The fewest good channels with a known position from which others are interpolated."""
    ica: bool = False
    """Whether blinks and eye movements are removed by independent component analysis."""
    ica_components: int = Field(30, ge=3)
    """The most components that are fitted. There are never more than the data's rank."""
    ica_correlation: float = Field(0.5, gt=0, le=1)
    """A component is the eyes' if it correlates this much with the EOG, or with what stands in for
    it. With 1, only those in `ica_remove` are removed."""
    ica_remove: Names = ()
    """More components to remove, as `WHO:NUMBER` with the name and number in the report, such as
    `sub-01:4`. The numbers hold only for the same seed, bad channels and `ica_components`."""
    ica_keep: Names = ()
    """Components to keep although they were found, listed in the same way."""

    def uncorrected(self) -> Self:
        """These settings without ICA and interpolation, to read the channels as recorded."""
        return self.updated({"ica": False, "ica_remove": (), "ica_keep": (), "interpolate": False})

    @field_validator("implicit_reference")
    @classmethod
    def _electrode(cls, name: str) -> str:
        if len(name.replace(",", " ").split()) > 1:
            raise ValueError("name one electrode, such as FCz or TP10")
        return standard_label(name)

    @field_validator("ica_remove", "ica_keep")
    @classmethod
    def _components(cls, entries: tuple[str, ...]) -> tuple[str, ...]:
        parts = [entry.rpartition(":") for entry in entries]
        if not all(who and number.strip().isdecimal() for who, _, number in parts):
            raise ValueError("write each as WHO:NUMBER, such as sub-01:0,sub-01:4")
        return entries

    @model_validator(mode="after")
    def _listed_with_ica(self) -> Self:
        if (self.ica_remove or self.ica_keep) and not self.ica:
            raise ValueError("ica_remove and ica_keep need ica=true")
        return self

    @model_validator(mode="after")
    def _band(self) -> Self:
        if 0 < self.low_pass_hz <= self.high_pass_hz:
            raise ValueError("high_pass_hz must be below low_pass_hz")
        if 0 < self.high_pass_hz < 0.01:
            raise ValueError("high_pass_hz must be 0 (off) or at least 0.01")
        if self.high_pass_hz >= 0.4 * self.sampling_hz:
            raise ValueError("high_pass_hz must be well below half of sampling_hz")
        return self
