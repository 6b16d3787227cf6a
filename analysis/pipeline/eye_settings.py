"""The settings of the control for eye movements."""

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
