"""The `[simulation]` table of a rig: a participant, devices and faults."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from sidelong.session.config.settings import Settings


def _several(value: Any) -> Any:
    return (value,) if isinstance(value, int | float | str) else value


Times = Annotated[tuple[Annotated[float, Field(ge=0)], ...], BeforeValidator(_several)]
Labels = Annotated[tuple[str, ...], BeforeValidator(_several)]


class BrainSettings(Settings):
    """Sizes and latencies of the responses. The defaults give about the three papers' results."""

    reversal_uv: float = Field(0.47, ge=0)
    """Response to an ignored grating that reverses 40 times a second (posterior RMS amplitude)."""
    reversal_gain: float = Field(0.5, ge=0)
    """The fraction that attention adds to it."""
    orientation_tuning: float = Field(0.2, ge=0)
    """The part of that response which depends on orientation, relative to the rest."""
    orientation_gain: float = Field(1.0, ge=0)
    """The fraction that attention adds to that part."""
    colour_response: float = Field(0.0, ge=-1, le=1)
    """How much more a yellowish grating drives the cortex than a bluish one. `null` keeps it."""
    luminance_uv: float = Field(0.8, ge=0)
    """Response to ignored rings whose luminance is fully modulated at 24 Hz."""
    luminance_gain: float = Field(0.2, ge=0)
    """The fraction that attention adds to it."""
    coherence_gain: float = Field(0.3, ge=0, le=1)
    """The fraction of the phase's scatter that attention removes."""
    onset_uv: float = Field(1.5, ge=0)
    """Peak response to the onset of an ignored bullseye of full contrast."""
    onset_gain: float = Field(0.15, ge=0)
    """The fraction that attention adds to it, at every contrast."""
    alpha_uv: float = Field(2.2, ge=0)
    """Alpha over the back of the head (RMS)."""
    alpha_suppression: float = Field(0.3, ge=0, le=1)
    """The fraction of alpha power that attention removes where it is represented."""
    n2pc_uv: float = Field(2.6, ge=0)
    """Peak of one trial's N2pc on the horizontal meridian. Scatter in time shrinks the mean."""
    cda_uv: float = Field(1.6, ge=0)
    """The sustained negativity opposite the attended side. A shift swings it by twice this."""
    location_shift_ms: float = Field(220.0, ge=130)
    """Mean time from a cue at the new place until the EEG is halfway there."""
    location_shift_sd_ms: float = Field(60.0, ge=0)
    """Its standard deviation over trials."""
    orientation_shift_ms: float = Field(290.0, ge=130)
    """The same for the orientation that the EEG carries. It is drawn independently."""
    orientation_shift_sd_ms: float = Field(70.0, ge=0)
    """Its standard deviation over trials."""
    voluntary_shift_ms: float = Field(386.0, ge=130)
    """Mean time from a central cue until detection improves."""
    voluntary_shift_sd_ms: float = Field(110.0, ge=0)
    """Its standard deviation over trials."""
    coherence_delay_ms: float = Field(110.0, ge=0)
    """After a central cue, phase coherence follows detection by this long."""
    amplitude_delay_ms: float = Field(414.0, ge=0)
    """And amplitude by this long."""


class BehaviourSettings(Settings):
    """What the participant's eyes and hands do."""

    lapse_rate: float = Field(0.02, ge=0, le=1)
    """How often a cue is not followed, and how often an answer is a guess."""
    hit_rate: float = Field(0.8, ge=0, le=1)
    """Chance of answering a target at the attended place."""
    false_alarm_rate: float = Field(0.1, ge=0, le=1)
    """Chance of answering a target elsewhere. Distractors draw a fraction of it."""
    reaction_ms: float = Field(392.0, gt=0)
    """Mean reaction time to a target."""
    reaction_sd_ms: float = Field(64.0, ge=0)
    """Its standard deviation."""
    threshold_decrement: float = Field(0.2, gt=0)
    """The decrement of full contrast that is reported 81% correctly: a Weibull scale."""
    report_error_deg: float = Field(10.0, ge=0)
    """Standard deviation of orientation reports. It is a tenth larger after a shift."""
    report_repulsion_deg: float = 0.6
    """After a shift, reports lean this far away from the orientation first attended."""
    saccades_per_min: float = Field(0.6, ge=0)
    """Looks away while fixation is required."""
    blinks_per_min: float = Field(0.3, ge=0)
    """Blinks while fixation is required. At rest the participant blinks freely."""


class FaultSettings(Settings):
    """Each `_at_s` is one time or a list of them, in seconds."""

    count_from: Literal["first_trial", "opening"] = "first_trial"
    """The first trial's trigger, or the rig's opening: always that without simulated triggers."""
    fault_lasts_s: float = Field(2.0, gt=0)
    """How long each fault lasts."""
    eeg_stall_at_s: Times = ()
    """The stream stays open and sends nothing. The samples are lost."""
    eeg_drop_at_s: Times = ()
    """A short run of samples goes missing."""
    eeg_drop_lasts_s: float = Field(0.05, gt=0)
    """How long that run is."""
    eeg_restart_at_s: Times = ()
    """The connector stops, and comes back as a new stream that counts from the start."""
    eeg_restart_hz: float | None = Field(None, ge=100, le=100_000)
    """The rate at which it comes back the first time. A second restart puts the rate right."""
    nan_at_s: Times = ()
    """Every electrode sends NaN."""
    channel_dies_at_s: Times = ()
    """The `dying_channels` go flat."""
    dying_channels: Labels = ("Oz",)
    """Which channels die."""
    alternate_flat: bool = False
    """Every second electrode is flat throughout, as with one old connector."""
    tracker_disconnects_at_s: Times = ()
    """The link breaks, and stays broken until it is opened again after the fault."""
    tracker_aborts_at_s: Times = ()
    """The operator aborts the recording on the Host. The link stays sound."""
    drift_check_escapes: int = Field(0, ge=0)
    """The operator presses Escape in so many drift checks, from the first on."""
    transfer_fails: bool = False
    """The transfer of the tracker's file breaks off."""
    eye_lost_at_s: Times = ()
    """The tracker sends samples without gaze."""
    port_vanishes_at_s: Times = ()
    """The trigger port fails, and stays dead until it is opened again after the fault."""
    half_rate_at_s: Times = ()
    """The display shows a new frame on every second refresh only."""
    frame_drop_at_s: Times = ()
    """One flip misses its refresh."""
    freeze_at_s: Times = ()
    """The presenter stands still, and one frame stays on the screen."""
    focus_lost_at_s: Times = ()
    """Another window has the focus, and gets the keys."""
    frame_slip_at_s: Times = ()
    """The light comes one frame later than before, while flip times stay perfect."""
    no_vsync: bool = False
    """Flips do not wait for the display."""
    disk_full_at_s: Times = ()
    """The recorder's writes fail for lack of space. This counts from the recording's start."""

    def during(self, starts_s: tuple[float, ...], elapsed_s: float) -> bool:
        """Whether the fault with these start times is on, `elapsed_s` after the rig opened."""
        return bool(starts_s) and any(0 <= elapsed_s - at < self.fault_lasts_s for at in starts_s)


class SimulationSettings(Settings):
    """The simulated participant, devices and faults."""

    seed: int = Field(1, ge=0)
    """Each seed is another person."""
    null: bool = False
    """Removes every effect of attention from the EEG. The participant still does the task."""
    effect_size: float = Field(1.0, ge=0)
    """Scales every effect of attention on the EEG; 1 is the papers' size or somewhat more."""
    signal_strength: float = Field(1.0, ge=0)
    """Scales every response to a stimulus."""
    noise_level: float = Field(1.0, ge=0)
    """Scales everything else on the electrodes. 0 leaves the noise-free signal."""
    phase_locking: float = Field(0.7, ge=0, le=1)
    """Coherence over trials of the noise-free response to ignored flicker. 0 is random phase."""
    onset_jitter_ms: float = Field(0.0, ge=0, le=100)
    """Standard deviation over trials of a delay that no trigger or flip time shows."""
    individuality: float = Field(0.15, ge=0, le=1)
    """Standard deviation between people of the logarithm of amplitudes and thresholds."""

    connector: Literal["actichamp", "rda"] = "actichamp"
    """Which of the two actiCHamp connectors the stream is shaped as."""
    sampling_hz: float = Field(1000.0, ge=100, le=100_000)
    """The amplifier's nominal rate."""
    electrodes: Labels = ()
    """10-05 names. Empty is a cap of 64."""
    eog_electrodes: bool = True
    """Adds the bipolar channels HEOG and VEOG."""
    chunk_samples: int = Field(10, ge=1, le=1024)
    """Samples that the connector sends, and stamps, at once."""
    hold_ms: float = Field(0.0, ge=0, le=1000)
    """Samples are held back for this long and then sent in a burst. None is lost."""
    hold_every_s: float = Field(0.5, gt=0)
    """From the start of one hold to the next."""
    sample_counter: bool = True
    """Whether the actiCHamp connector's counter is on. It ships with it off, and RDA has none."""
    amplifier_delay_ms: float = Field(12.0, ge=0)
    """From the scalp to the connector."""
    clock_drift_ppm: float = Field(12.0, ge=-10_000, le=10_000)
    """How much faster the amplifier samples than it says."""
    mains_uv: float = Field(20.0, ge=0)
    """Mains hum common to all electrodes, which differ in it by a few percent."""
    dc_offset_mv: float = Field(8.0, ge=0)
    """Standard deviation of the electrodes' offsets."""
    muscle_bursts_per_min: float = Field(1.5, ge=0)
    """Bursts of muscle activity, large enough to cost a trial."""

    tracker_max_hz: float = Field(2000.0, gt=0)
    """The Host rejects a higher sampling rate."""
    tracker_setup_s: float = Field(0.2, ge=0)
    """How long the operator takes over a calibration or a drift check."""

    true_refresh_hz: float | None = Field(None, ge=1)
    """The display's real rate, such as 119.88. By default it is the nominal one."""
    true_lag_ms: float = Field(5.0, ge=0)
    """From flip to light."""
    frame_drop_rate: float = Field(0.0, ge=0, le=1)
    """Chance that a flip misses its refresh."""
    oversleep_ms: float = Field(50.0, ge=0, le=100)
    """Live, a computer that wakes the display up to this late costs no frame: it catches up."""
    busy_computer: bool = False
    """It also catches up on frames that are drawn that late, as no real display does. For a
    computer that is too slow to run the simulated participant beside the presenter."""

    brain: BrainSettings = BrainSettings()
    behaviour: BehaviourSettings = BehaviourSettings()
    faults: FaultSettings = FaultSettings()

    @property
    def attention_effect(self) -> float:
        """The factor on every effect of attention."""
        return 0.0 if self.null else self.effect_size
