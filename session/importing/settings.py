"""What a lab can tell `sidelong import` about its files."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from sidelong.session.config.settings import Settings

Positive = Annotated[float, Field(gt=0, le=1000)]
NO_VARIABLE = "none"


def units_per_s(unit: str, rate_hz: float) -> float:
    """Return how many of a table's time unit make a second."""
    return {"s": 1, "ms": 1000, "samples": rate_hz}[unit]


class TableSettings(Settings):
    """How the trial table is read."""

    onset_unit: Literal["s", "ms", "samples"] = "s"
    """The unit of the column `onset`. Samples count from 0."""
    time_unit: Literal["s", "ms", "samples"] = "s"
    """The unit of the columns `duration` and `cue_time`."""
    outside: Literal["refuse", "skip"] = "refuse"
    """What happens if some onsets lie outside the recording: `refuse` stops the import, and `skip`
    keeps the other rows."""
    mismatch: Literal["refuse", "warn"] = "refuse"
    """What happens if the table's times or labels contradict the recording's markers: `refuse`
    stops the import, and `warn` imports the rows as they are."""
    decimal: Literal["auto", "point", "comma"] = "auto"
    """The decimal mark, where numbers such as 1,234 could be read either way."""
    encoding: str = ""
    """The code page of a file that is not Unicode, such as cp1250."""
    sheet: str = ""
    """The worksheet of an Excel file, where several could be meant."""


class ChannelSettings(Settings):
    """How the EEG is read."""

    stream: str = ""
    """In an XDF file with several streams: the EEG stream's name or number. `*` matches any
    text."""
    scale: float = Field(1.0, gt=0)
    """A factor on the voltages, where the file states their unit wrongly."""
    channel_scales: dict[str, Annotated[float, Field(gt=0)]] = Field(default_factory=dict)
    """A further factor for single channels, such as Oz = 0.001. Here and in the lists of channels
    below, `*` matches any text."""
    sampling_hz: float | None = Field(None, gt=0)
    """The true sampling rate in Hz, where an XDF, CSV or MATLAB file states none or a wrong one."""
    clock_shift_s: float = Field(0.0, allow_inf_nan=False)
    """In an XDF file whose EEG and markers are on two clocks: the seconds to add to the EEG's time
    stamps."""
    gapless: bool = False
    """In an XDF or CSV file: whether it is known that no sample was lost. Time stamps that jump
    forward are then corrected, and make no gap."""
    rename: dict[str, str] = Field(default_factory=dict)
    """New names for channels, by their names in the file."""
    eeg_channels: tuple[str, ...] = ()
    """Channels that are EEG although their type, name or unit says otherwise."""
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
    trigger_codes: Literal["auto", "stored", "inverted"] = "auto"
    """`auto` allows for unused or inverted lines, for two devices on one port, and for lines that
    do not switch together, and says so. `stored` makes a marker of every change to a value other
    than 0. `inverted` reads as the code those lines that differ from their resting state."""
    pause_markers: tuple[str, ...] = ("-99", "-88", "32766", "epoc")
    """The markers that also stand for a pause or a cut, and so get a gap. The default ones are
    EEGLAB's, ERPLAB's, GDF's and EGI's. Give [] if your experiment uses them for its own events."""
    reference: str = ""
    """What the recording is referenced to, which BIDS asks for. By default it is the file's, or
    unknown."""
    mains_hz: float | None = Field(None, gt=0)
    """The mains frequency in Hz. By default it is the file's, or else 50 or 60 if one stands out in
    the EEG."""
    cleaned: bool = False
    """Whether the data are cleaned already. An analysis then filters, re-references and rejects
    only as far as its settings are told to."""


class MatlabSettings(Settings):
    """Which variable of a MATLAB file is which, named as in MATLAB: `erp.trial.data` or
    `study(2).eeg`. The layouts of FieldTrip, EEGLAB and Foster et al. need none of these. `none`
    leaves out a variable that such a layout would use."""

    samples: str = ""
    """The EEG in µV: an array, or a cell array with a matrix for each trial. In a file with several
    structures of a known layout, it chooses one."""
    axes: str = ""
    """The order of that array's axes as MATLAB shows them, such as `trials,channels,samples`, or
    `channels,samples` for a matrix. By default it is the only order that fits the other
    variables."""
    channel_names: str = ""
    """The channels' names."""
    times: str = ""
    """The time of each sample from the trial's onset: a vector, or a cell array of vectors."""
    times_unit: Literal["s", "ms"] | None = None
    """The unit of `times`. By default it is the one that fits the sampling rate."""
    rate: str = ""
    """The variable with the sampling rate in Hz. To give a number, use `eeg.sampling_hz`."""
    start_s: float | None = Field(None, ge=-3600, le=3600)
    """The time of each epoch's first sample in seconds, such as -0.2. It overrules `times`."""
    bad_trials: str = ""
    """A vector that is 1 for each epoch that is not to be analysed, and 0 for the others."""
    trial_variables: tuple[str, ...] = ()
    """The vectors, matrices, structures or tables that make up the trial table. They are in the
    file of `--trials`, or else in the EEG's. By default they are `beh` or else all the variables
    in the file of `--trials`, and FieldTrip's `trialinfo` and `sampleinfo`."""
    gaze_x: str = ""
    """Gaze in degrees to the right of the screen's centre, as trials × samples. It is in the file
    of `--gaze`, or else in the EEG's."""
    gaze_y: str = ""
    """Vertical gaze, likewise."""
    gaze_y_points: Literal["up", "down"] | None = None
    """The direction in which `gaze_y` rises. In Foster's `eyeData` it is `down`."""
    gaze_times: str = ""
    """The time of each gaze sample from its epoch's time zero, in s or ms."""

    @field_validator("axes")
    @classmethod
    def _check_axes(cls, text: str) -> str:
        axes = text.lower().replace(",", " ").split()
        if sorted(axes) not in ([], ["channels", "samples"], ["channels", "samples", "trials"]):
            raise ValueError("it must list channels, samples and any trials, with commas between")
        return ",".join(axes)

    @field_validator("trial_variables", mode="before")
    @classmethod
    def _split_names(cls, names: object) -> object:
        return names.replace(",", " ").split() if isinstance(names, str) else names


class GazeFileSettings(Settings):
    """How the eye tracker's file is read and aligned with the EEG."""

    message: str = ""
    """The tracker's message at each trial's onset, where it shares no triggers with the EEG."""
    eye: Literal["both", "left", "right"] = "both"
    """Which eye of a binocular file is used. `both` is their mean, which is lost when either eye
    is."""
    tolerance_ms: float = Field(10.0, gt=0)
    """How many ms an event that both files have may lie from where the other events predict it."""


class ScreenSettings(Settings):
    """The participant's screen, for turning gaze into degrees (by default with the tracker's
    values), and its lag."""

    width_cm: float | None = Field(None, gt=0)
    """The width of the screen's picture, in cm."""
    distance_cm: float | None = Field(None, gt=0)
    """The distance from the eye to the centre of the screen, in cm."""
    size_px: tuple[int, int] | None = None
    """The screen's width and height in pixels, where the tracker's file does not state them."""
    lag_ms: float | None = Field(None, ge=-500, le=500)
    """How long after an onset in the table or markers the screen showed it, in ms. Analyses move
    the events by this; the session keeps them as they are."""


class ShownSettings(Settings):
    """What a recording of a paper's task showed, under the names of that task's protocol. A value
    that neither these nor the table give is taken from the paper."""

    duration_s: float | None = Field(None, gt=0, le=600)
    """For any design: how many seconds the stimuli lasted, where the table has no `duration`. In
    `shift` the paper's value is 3."""
    fixation_deg: tuple[float, float] | None = None
    """For `shift` and a lab's own design: where the eyes stayed, in degrees from the screen's
    centre. In `shift` the paper's value is [0, -2]."""
    reversal_hz: Positive | None = None
    """In `shift`: the gratings' reversals a second. By default from the column `left_hz`,
    `right_hz` or `reversal_hz`, or else 40."""
    cue_s: tuple[Positive, Positive] | None = None
    """In `shift`: the earliest and the latest cue, in seconds from the onset. By default the range
    of `cue_time`, or else [1.3, 1.7]."""
    grating_x_deg: Positive | None = None
    """In `shift`: how many degrees each grating's centre was to the side of the screen's centre.
    The paper's value is 6."""
    grating_y_deg: float | None = None
    """In `shift`: how many degrees the gratings' centres were above the screen's centre. The
    paper's value is 2."""
    frequencies_hz: tuple[Positive, ...] | None = Field(None, min_length=1, max_length=256)
    """In `tagging`: the left and the right frequency in Hz, or all those that `attended_hz` chooses
    from. By default from the table, or else [21, 28]."""
    postcue_s: Positive | None = None
    """In `tagging`: how many seconds the flicker went on after the cue. By default `duration` less
    `cue_time`, or else 3."""
    symbol_hz: Positive | None = None
    """In `tagging`: the symbols a second in the central stream. The paper's value is 5."""
    step_hz: Positive | None = None
    """In `tagging`: how often a second another ring turned yellow. The paper's value is 7."""
    positions: int | None = Field(None, ge=2, le=256)
    """In `gain`: the number of places, equally spaced around fixation from the right. By default
    from the spacing of `position`, or else 8."""
    bullseye_s: Positive | None = None
    """In `gain`: how many seconds a bullseye was shown. By default `duration`, or else 0.1."""
    eccentricity_deg: Positive | None = None
    """In `tagging` and `gain`: the degrees from fixation to a stimulus's centre. The papers' values
    are 5.5 and 4."""
    diameter_deg: Positive | None = None
    """The diameter of each stimulus in degrees. The papers' values are 8 in `shift`, 5.2 in
    `tagging` and 1.6 in `gain`."""


class ImportSettings(Settings):
    """How `import_recording` reads one lab's files: the contents of a `--settings` file."""

    version: Literal[1] = 1
    """The version of this file's format."""
    columns: dict[str, str] = Field(default_factory=dict)
    """The lab's name for each of Sidelong's columns, such as side = "cued_hemifield"."""
    codes: dict[str, dict[str, str]] = Field(default_factory=dict)
    """For each column, what each of the lab's codes means, such as side.1 = "left". An empty
    meaning makes a value missing, as in report.-1 = "". In `outcome`, `phase` or a column of the
    lab's own, the meanings `rejected` and `practice` leave the row out of the analysis, and the
    code `*` stands for all others."""
    design: ShownSettings = ShownSettings()
    table: TableSettings = TableSettings()
    eeg: ChannelSettings = ChannelSettings()
    matlab: MatlabSettings = MatlabSettings()
    gaze: GazeFileSettings = GazeFileSettings()
    display: ScreenSettings = ScreenSettings()
