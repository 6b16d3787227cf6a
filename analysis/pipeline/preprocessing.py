"""The settings that say how the EEG is cleaned."""

from typing import Literal, Self

from pydantic import Field, model_validator

from sidelong.session.config.settings import Settings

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
    one on each channel's side, or else the mastoid there. With `recorded`, or without the channels
    needed, the recording's own reference stays."""
    peak_to_peak_uv: float = Field(50.0, ge=0)
    """A trial is rejected if any channel spans more than this; 0 for no limit."""

    def uncorrected(self) -> Self:
        """These settings without ICA and interpolation, to read the channels as recorded."""
        return self.model_copy(update={"ica": False, "interpolate": False})

    @model_validator(mode="after")
    def _band(self) -> Self:
        if 0 < self.low_pass_hz <= self.high_pass_hz:
            raise ValueError("high_pass_hz must be below low_pass_hz")
        if 0 < self.high_pass_hz < 0.01:
            raise ValueError("high_pass_hz must be 0 (off) or at least 0.01")
        if self.high_pass_hz >= 0.4 * self.sampling_hz:
            raise ValueError("high_pass_hz must be well below half of sampling_hz")
        return self
