"""What a lab can tell `sidelong import` about its files."""

from typing import Annotated, Literal

from pydantic import Field

from sidelong.session.config.settings import Settings

Positive = Annotated[float, Field(gt=0, le=1000)]


class TableSettings(Settings):
    """The trial table."""

    onset_unit: Literal["s", "ms", "samples"] = "s"
    """The unit of `onset`. Samples count from 0."""
    time_unit: Literal["s", "ms", "samples"] = "s"
    """The unit of `duration` and `cue_time`."""
    outside: Literal["refuse", "skip"] = "refuse"
    """What to do with rows whose onset is outside the recording."""
    decimal: Literal["auto", "point", "comma"] = "auto"
    """The decimal mark, where numbers such as 1,234 leave it open."""
    encoding: str = ""
    """The code page of a file that is not Unicode, such as cp1250."""
    sheet: str = ""
    """The worksheet, where several could be meant."""


class ChannelSettings(Settings):
    """The EEG."""

    stream: str = ""
    """In an XDF file with several: the EEG stream's name or number; `*` matches any text."""
    scale: float = Field(1.0, gt=0)
    """Multiplies the voltages, where the file states their unit wrongly."""
    sampling_hz: float | None = Field(None, gt=0)
    """The true rate, where an XDF or CSV file states it wrongly or not at all."""
    rename: dict[str, str] = Field(default_factory=dict)
    """New names for channels, by their names in the file."""
    eog_channels: tuple[str, ...] = ()
    """Channels that are EOG although their names do not say so."""
    aux_channels: tuple[str, ...] = ()
    """Channels that are not EEG although the file says so."""
    bad_channels: tuple[str, ...] = ()
    """Channels to mark as bad, beside those that the file marks."""
    trigger_channel: str = ""
    """The channel with trigger codes, where the file does not say which."""
    trigger_mask: int = Field(0xFFFF, gt=0, lt=2**31)
    """The bits of the trigger channel that hold the code."""
    reference: str = ""
    """What the recording is referenced to. BIDS asks for it."""
    mains_hz: float | None = Field(None, gt=0)
    """The mains frequency. Without it: what the file states, else 50 or 60 Hz if one stands out."""


class GazeSettings(Settings):
    """The eye tracker's file."""

    message: str = ""
    """The tracker's message at each trial's onset, where it shares no triggers with the EEG."""
    eye: Literal["both", "left", "right"] = "both"
    """Of a binocular file. `both` is their mean, and is lost when either is."""
    tolerance_ms: float = Field(10.0, gt=0)
    """How far a shared event may be from where the others put it."""


class ScreenSettings(Settings):
    """The participant's screen, for turning gaze into degrees."""

    width_cm: float | None = Field(None, gt=0)
    """Width of the picture."""
    distance_cm: float | None = Field(None, gt=0)
    """From the eye to the centre of the screen."""
    size_px: tuple[int, int] | None = None
    """Width and height, where the tracker's file does not state them."""


class ShownSettings(Settings):
    """What a study of a paper's task showed, under the names of that task's protocol."""

    duration_s: float | None = Field(None, gt=0, le=600)
    """How long the stimuli lasted, where the table has no `duration`. For any design."""
    fixation_deg: tuple[float, float] | None = None
    """Where the eyes stayed. For `shift`, and for a lab's own design."""
    reversal_hz: Positive | None = None
    """In `shift`: the gratings' reversals a second."""
    cue_s: tuple[Positive, Positive] | None = None
    """In `shift`: the earliest and the latest cue, from the onset."""
    grating_x_deg: Positive | None = None
    """In `shift`: how far each grating's centre was to the side of the screen's."""
    grating_y_deg: float | None = None
    """In `shift`: how far it was above."""
    frequencies_hz: tuple[Positive, ...] | None = Field(None, min_length=1, max_length=256)
    """In `tagging`: the left and the right flicker, or those that `attended_hz` chooses from."""
    postcue_s: Positive | None = None
    """In `tagging`: how long the flicker went on after the cue."""
    symbol_hz: Positive | None = None
    """In `tagging`: symbols a second in the central stream."""
    step_hz: Positive | None = None
    """In `tagging`: how often another ring turned yellow."""
    positions: int | None = Field(None, ge=2, le=256)
    """In `gain`: the places, equally spaced around fixation from the right."""
    bullseye_s: Positive | None = None
    """In `gain`: how long a bullseye showed."""
    eccentricity_deg: Positive | None = None
    """In `tagging` and `gain`: from fixation to a stimulus's centre."""
    diameter_deg: Positive | None = None
    """Of each stimulus."""


class ImportSettings(Settings):
    """How to read one lab's files."""

    version: Literal[1] = 1
    """The format of this file."""
    columns: dict[str, str] = Field(default_factory=dict)
    """The lab's name for each of Sidelong's columns, such as side = "cued_hemifield"."""
    codes: dict[str, dict[str, str]] = Field(default_factory=dict)
    """By column, what each of the lab's codes means, such as side.1 = "left"."""
    design: ShownSettings = ShownSettings()
    table: TableSettings = TableSettings()
    eeg: ChannelSettings = ChannelSettings()
    gaze: GazeSettings = GazeSettings()
    display: ScreenSettings = ScreenSettings()
