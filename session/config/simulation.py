"""The `[simulation]` table of a rig: a participant, devices and faults."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from sidelong.session.config.settings import Settings


def _as_tuple(value: Any) -> Any:
    return (value,) if isinstance(value, int | float | str) else value


Times = Annotated[tuple[Annotated[float, Field(ge=0)], ...], BeforeValidator(_as_tuple)]
Labels = Annotated[tuple[str, ...], BeforeValidator(_as_tuple)]
InattentionKind = Literal["off", "no_presses", "constant_presses", "unturned_bar", "asleep"]


class BrainSettings(Settings):
    """The sizes and latencies of the simulated brain's responses. The defaults give about the three
    papers' results."""

    reversal_uv: float = Field(0.47, ge=0)
    """The response to an ignored grating that reverses 40 times a second, as posterior RMS
    amplitude in µV."""
    reversal_gain: float = Field(0.5, ge=0)
    """The fraction that attention adds to the response to a reversing grating."""
    orientation_tuning: float = Field(0.2, ge=0)
    """The part of the response to a grating that depends on its orientation, relative to the
    rest."""
    orientation_gain: float = Field(1.0, ge=0)
    """The fraction that attention adds to the part of the response that depends on orientation."""
    colour_response: float = Field(0.0, ge=-1, le=1)
    """How much more a yellowish (gold) grating drives the cortex than a bluish (purple) one. `null`
    keeps this effect, which shows the confound in `shift`."""
    luminance_uv: float = Field(0.8, ge=0)
    """The response to ignored rings whose luminance is fully modulated at 24 Hz, in µV."""
    luminance_gain: float = Field(0.2, ge=0)
    """The fraction that attention adds to the response to luminance flicker."""
    coherence_gain: float = Field(0.3, ge=0, le=1)
    """The fraction of the scatter in the response's phase that attention removes."""
    onset_uv: float = Field(1.5, ge=0)
    """The peak response to the onset of an ignored bullseye of full contrast, in µV."""
    onset_gain: float = Field(0.15, ge=0)
    """The fraction that attention adds to the response to an onset, at every contrast."""
    alpha_uv: float = Field(2.2, ge=0)
    """The RMS amplitude of alpha over the back of the head, in µV."""
    alpha_suppression: float = Field(0.3, ge=0, le=1)
    """The fraction of alpha power that attention removes in the cortex that represents the attended
    place."""
    n2pc_uv: float = Field(2.6, ge=0)
    """The peak of one trial's N2pc on the horizontal meridian, in µV. Its scatter in time makes the
    mean smaller."""
    cda_uv: float = Field(1.6, ge=0)
    """The sustained negativity opposite the attended side, in µV. A shift changes it by twice
    this."""
    location_shift_ms: float = Field(220.0, ge=130)
    """The mean time in ms from a cue at the new place until the EEG is halfway to representing that
    place."""
    location_shift_sd_ms: float = Field(60.0, ge=0)
    """The standard deviation of `location_shift_ms` over trials."""
    orientation_shift_ms: float = Field(290.0, ge=130)
    """The mean time in ms from a cue at the new place until the EEG is halfway to representing the
    new orientation. It is drawn independently of `location_shift_ms`."""
    orientation_shift_sd_ms: float = Field(70.0, ge=0)
    """The standard deviation of `orientation_shift_ms` over trials."""
    voluntary_shift_ms: float = Field(386.0, ge=130)
    """The mean time in ms from a central cue until detection improves."""
    voluntary_shift_sd_ms: float = Field(110.0, ge=0)
    """The standard deviation of `voluntary_shift_ms` over trials."""
    coherence_delay_ms: float = Field(110.0, ge=0)
    """After a central cue, phase coherence rises this many ms later than detection improves."""
    amplitude_delay_ms: float = Field(414.0, ge=0)
    """After a central cue, amplitude rises this many ms later than detection improves."""


class BehaviourSettings(Settings):
    """What the simulated participant's eyes and hands do."""

    lapse_rate: float = Field(0.02, ge=0, le=1)
    """The probability that a cue is not followed, and that an answer is a guess."""
    hit_rate: float = Field(0.8, ge=0, le=1)
    """The probability of answering a target at the attended place."""
    false_alarm_rate: float = Field(0.1, ge=0, le=1)
    """The probability of answering a target at another place. Distractors are answered with a
    fraction of it."""
    reaction_ms: float = Field(392.0, gt=0)
    """The mean reaction time to a target, in ms."""
    reaction_sd_ms: float = Field(64.0, ge=0)
    """The standard deviation of the reaction time, in ms."""
    threshold_decrement: float = Field(0.2, gt=0)
    """The decrement of full contrast that is reported 81% correctly: a Weibull scale."""
    report_error_deg: float = Field(10.0, ge=0)
    """The standard deviation of orientation reports, in degrees. It is a tenth larger after a
    shift."""
    report_repulsion_deg: float = 0.6
    """After a shift, reports are biased by this many degrees away from the orientation that was
    attended first."""
    saccades_per_min: float = Field(0.6, ge=0)
    """How often a minute the participant looks away while fixation is required."""
    blinks_per_min: float = Field(0.3, ge=0)
    """How often a minute the participant blinks while fixation is required. At rest the participant
    blinks freely."""
    gaze_bias_deg: float = Field(0.0, ge=0, le=10)
    """How far the eyes rest from the fixation mark towards the attended place, in degrees. This
    moves the tracker's gaze, the EOG and the image on the retina. `null` keeps it."""


class FaultSettings(Settings):
    """Faults of the simulated devices and participant. Each `_at_s` is one time or a list of times,
    in seconds."""

    count_from: Literal["first_trial", "opening"] = "first_trial"
    """What the faults' times count from: the first trial's trigger, or the opening of the rig.
    Without simulated triggers it is always the opening."""
    fault_lasts_s: float = Field(2.0, gt=0)
    """How many seconds each fault lasts."""
    eeg_stall_at_s: Times = ()
    """When the EEG stream stays open but sends nothing. The samples are lost."""
    eeg_drop_at_s: Times = ()
    """When EEG samples go missing for `eeg_drop_lasts_s`."""
    eeg_drop_lasts_s: float = Field(0.05, gt=0)
    """How many seconds of samples go missing at each `eeg_drop_at_s`."""
    eeg_restart_at_s: Times = ()
    """When the amplifier's connector stops, and comes back as a new stream that counts from the
    start."""
    eeg_restart_hz: float | None = Field(None, ge=100, le=100_000)
    """The sampling rate at which the stream comes back the first time. A second restart restores
    the right rate."""
    nan_at_s: Times = ()
    """When every electrode sends NaN."""
    channel_dies_at_s: Times = ()
    """When the `dying_channels` go flat."""
    dying_channels: Labels = ("Oz",)
    """The channels that go flat at `channel_dies_at_s`."""
    alternate_flat: bool = False
    """Whether every second electrode is flat throughout, as with one old connector."""
    tracker_disconnects_at_s: Times = ()
    """When the link to the tracker breaks. It stays broken until it is opened again after the
    fault."""
    tracker_aborts_at_s: Times = ()
    """When the operator aborts the recording on the EyeLink Host. The link keeps working."""
    drift_check_escapes: int = Field(0, ge=0)
    """The number of drift checks, from the first on, in which the operator presses Escape."""
    transfer_fails: bool = False
    """Whether the transfer of the tracker's file breaks off."""
    eye_lost_at_s: Times = ()
    """When the tracker sends samples without gaze."""
    port_vanishes_at_s: Times = ()
    """When the trigger port fails. It stays dead until it is opened again after the fault."""
    half_rate_at_s: Times = ()
    """When the display shows a new frame on only every second refresh."""
    frame_drop_at_s: Times = ()
    """When one flip misses its refresh."""
    freeze_at_s: Times = ()
    """When the presenter freezes, and one frame stays on the screen."""
    focus_lost_at_s: Times = ()
    """When another window has the focus, and gets the keys."""
    frame_slip_at_s: Times = ()
    """When the light comes one frame later than before, while the flips' times stay perfect."""
    no_vsync: bool = False
    """Whether flips fail to wait for the display's refresh."""
    disk_full_at_s: Times = ()
    """When the recorder's writes fail for lack of space. These times count from the recording's
    start."""
    inattention: InattentionKind = "off"
    """How the participant fails at the task. With `no_presses` they press for no target, and with
    `constant_presses` two or three times a second; both also guess at questions. With
    `unturned_bar` they confirm each report as it stands. `asleep`, they press no key at all."""
    inattention_after_trials: int = Field(0, ge=0)
    """The number of attempts in a run before `inattention` begins."""
    inattention_trials: int | None = Field(None, ge=1)
    """The number of attempts that `inattention` lasts, unless it is `asleep`. By default it does
    not end."""
    asleep_s: float = Field(90.0, gt=0)
    """How many seconds the participant is `asleep`."""

    def during(self, starts_s: tuple[float, ...], elapsed_s: float) -> bool:
        """Return whether the fault with these start times is active at `elapsed_s`."""
        return bool(starts_s) and any(0 <= elapsed_s - at < self.fault_lasts_s for at in starts_s)


class SimulationSettings(Settings):
    """The simulated participant, devices and faults."""

    seed: int = Field(1, ge=0)
    """The seed of the simulated participant. Each seed is another person."""
    null: bool = False
    """True removes every effect of attention from the EEG. The participant's behaviour is
    unchanged, and so is any `gaze_bias_deg`."""
    effect_size: float = Field(1.0, ge=0)
    """A factor on every effect of attention on the EEG. 1 gives the papers' sizes or somewhat
    more."""
    signal_strength: float = Field(1.0, ge=0)
    """A factor on every response to a stimulus."""
    noise_level: float = Field(1.0, ge=0)
    """A factor on everything on the electrodes that is not a response to a stimulus. 0 leaves the
    noise-free signal."""
    phase_locking: float = Field(0.7, ge=0, le=1)
    """The coherence over trials of the noise-free response to ignored flicker. 0 is a random
    phase."""
    onset_jitter_ms: float = Field(0.0, ge=0, le=100)
    """The standard deviation over trials, in ms, of a delay that no trigger or flip time shows."""
    individuality: float = Field(0.15, ge=0, le=1)
    """The standard deviation between people of the logarithm of amplitudes and thresholds. Heads
    differ even at 0."""

    connector: Literal["actichamp", "rda"] = "actichamp"
    """Which of the actiCHamp's two LSL connector programs the stream imitates."""
    sampling_hz: float = Field(1000.0, ge=100, le=100_000)
    """The amplifier's nominal sampling rate, in Hz."""
    electrodes: Labels = ()
    """The electrodes, by their 10-05 names. If empty, it is a cap of 64."""
    eog_electrodes: bool = True
    """Whether the stream has the bipolar channels HEOG and VEOG."""
    chunk_samples: int = Field(10, ge=1, le=1024)
    """The number of samples that the connector sends, and stamps, at once."""
    hold_ms: float = Field(0.0, ge=0, le=1000)
    """The connector holds samples back for this many ms, and then sends them in a burst. None is
    lost."""
    hold_every_s: float = Field(0.5, gt=0)
    """The seconds from the start of one `hold_ms` to the start of the next."""
    sample_counter: bool = True
    """Whether the actiCHamp connector's sample counter is on. The real one ships with it off, and
    the RDA connector has none."""
    amplifier_delay_ms: float = Field(12.0, ge=0)
    """The delay from the scalp to the connector, in ms."""
    clock_drift_ppm: float = Field(12.0, ge=-10_000, le=10_000)
    """How much faster the amplifier samples than it says, in parts per million."""
    mains_uv: float = Field(20.0, ge=0)
    """The mains hum that all electrodes share, in µV. It differs between them by a few percent."""
    dc_offset_mv: float = Field(8.0, ge=0)
    """The standard deviation of the electrodes' offsets, in mV."""
    muscle_bursts_per_min: float = Field(1.5, ge=0)
    """How often a minute there is a burst of muscle activity, large enough to spoil a trial."""

    tracker_max_hz: float = Field(2000.0, gt=0)
    """The highest sampling rate that the simulated EyeLink Host accepts, in Hz."""
    tracker_setup_s: float = Field(0.2, ge=0)
    """How many seconds the operator takes over a calibration or a drift check."""
    operator_decides_s: float = Field(15.0, ge=0)
    """How many seconds the operator takes to go on after a practice that has failed too often.
    Until then, you can decide on the dashboard."""

    true_refresh_hz: float | None = Field(None, ge=1)
    """The display's real refresh rate in Hz, such as 119.88. By default it is the nominal one."""
    true_lag_ms: float = Field(5.0, ge=0)
    """The display's real delay from a flip to its light, in ms."""
    frame_drop_rate: float = Field(0.0, ge=0, le=1)
    """The probability that a flip misses its refresh."""
    oversleep_ms: float = Field(50.0, ge=0, le=100)
    """In a live run, the computer may wake the simulated display up to this many ms late without a
    dropped frame, because the display catches up."""
    busy_computer: bool = False
    """Whether the simulated display also catches up on frames that are drawn up to `oversleep_ms`
    late, as no real display does. It is for a computer that is too slow to run the simulated
    participant beside the presenter."""

    brain: BrainSettings = BrainSettings()
    behaviour: BehaviourSettings = BehaviourSettings()
    faults: FaultSettings = FaultSettings()

    @property
    def attention_effect(self) -> float:
        """The factor on every effect of attention."""
        return 0.0 if self.null else self.effect_size
