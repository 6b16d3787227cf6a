"""The settings of the controls that every design has."""

from pydantic import Field

from sidelong.session.config.settings import Settings


class EyeSettings(Settings):
    """The control for eye movements."""

    alpha: float = Field(0.05, gt=0, lt=1)
    """The level of its tests. A group whose eyes tell nothing gets the caution at most this often,
    whatever its size."""
    baseline_s: float = Field(3.0, ge=0.5, le=30)
    """How far before a trial's onset the EOG or frontal channels are read. The eyes may move at a
    cue that precedes the onset, so this should reach to before that cue."""
    posterior_spread: float = Field(0.5, ge=0, le=2)
    """How much of a posterior effect may reach the frontal channels through the head. Only what
    exceeds this share counts as eye movement."""
    eeg_sensitivity_gaze: float = Field(0.5, ge=0)
    """How well the EEG decoder may measure eye position at best, as a multiple of the tracker's d′.
    The EEG must add more than that. 0 assumes that the tracker has no error."""
    eeg_sensitivity_eog: float = Field(1.0, ge=0)
    """The same where the EOG tells the target best."""
    eeg_sensitivity_frontal: float = Field(1.5, ge=0)
    """The same where frontal channels do."""
    microsaccade_threshold: float = Field(6.0, gt=0)
    """The velocity that a microsaccade exceeds, in median-based standard deviations of the trial's
    velocities (λ of Engbert & Kliegl, 2003)."""
    microsaccade_max_deg: float = Field(1.5, gt=0)
    """Larger saccades are not counted as microsaccades."""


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
