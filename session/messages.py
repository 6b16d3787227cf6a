"""Markers: the messages between Sidelong's processes, which are also stored with the session.

A `Marker` is an event's name and its fields, sent as JSON text. For each event that a process acts
on, a subclass of `Message` specifies the fields. `Message.at` makes a marker of a message, and
`read_message` makes the message again.
"""

import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from typing import Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from sidelong.session.design import Point, StimulusTag
from sidelong.session.presets import SIDES, frequency_name


class Event(StrEnum):
    """The events that Sidelong's processes act on. A task may send others of its own."""

    # From the presenter.
    STIMULUS_ON = "stimulus_on"
    PROBE = "probe"
    STIMULUS_OFF = "stimulus_off"
    TRIAL = "trial"
    BLOCK_END = "block_end"
    PROGRESS = "progress"
    DECISION = "decision"
    PRACTICE = "practice"
    TRACKED_EYE = "tracked_eye"

    # The operator's commands. The presenter repeats each one that it accepts as a marker.
    PAUSE = "pause"
    RESUME = "resume"
    RECALIBRATE = "recalibrate"
    STOP = "stop"
    NOTE = "note"
    BAD_CHANNEL = "bad_channel"
    REPEAT_PRACTICE = "repeat_practice"
    SKIP_PRACTICE = "skip_practice"

    # On the status streams; the presenter's own alarms are markers.
    ALARM = "alarm"
    MODEL = "model"
    USING = "using"
    DECODED = "decoded"
    SCORE = "score"
    FREE_SCORE = "free_score"
    STANDING = "standing"

    # On the heartbeat streams, which are not recorded.
    RECORDING = "recording"
    HEALTH = "health"

    IMPORTED = "imported"


class Trigger(IntEnum):
    """The codes on the trigger cable. None depends on the cued side or on what is shown."""

    STIMULUS_ON = 1
    PROBE = 2
    STIMULUS_OFF = 3
    CUE = 4
    TARGET = 5
    ABORT = 6
    TEST = 7


@dataclass(frozen=True, slots=True)
class Marker:
    """Something that happened at `time`, in seconds on the presenter's clock."""

    time: float
    event: str
    fields: Mapping[str, Any] = field(default_factory=dict)

    def encode(self) -> str:
        """Return the marker as strict JSON, in which a missing number is null."""
        return json.dumps(_json_ready({"event": self.event, **self.fields}), separators=(",", ":"))

    @classmethod
    def decode(cls, time: float, text: str) -> "Marker":
        """Read the text of `encode`. Any other text becomes an event with that text as its name."""
        try:
            fields = json.loads(text)
        except (ValueError, RecursionError):
            fields = None
        if isinstance(fields, dict) and isinstance(fields.get("event"), str):
            return cls(time, fields.pop("event"), fields)
        return cls(time, text)


def marker_text(channels: Iterable[Any]) -> str:
    """Return one sample of a lab's marker stream as text, with tabs between its channels."""
    return "\t".join(
        each if isinstance(each, str) else without_decimal_point(str(each)) for each in channels
    )


def without_decimal_point(text: str) -> str:
    """Write a whole number such as "1.0" as "1". Any other text is returned unchanged."""
    return whole[1] if (whole := re.fullmatch(r"(-?[0-9]+)\.0*", text)) else text


def _json_ready(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_ready(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


_TYPES: dict[str, type["Message"]] = {}


class _Fields(BaseModel):
    model_config = ConfigDict(frozen=True, extra="allow", use_attribute_docstrings=True)


class Message(_Fields):
    """The fields of a marker, with their types. Fields that the class does not list are kept."""

    event: ClassVar[Event]

    def __init_subclass__(cls) -> None:
        if hasattr(cls, "event"):
            _TYPES[cls.event] = cls

    def at(self, time: float) -> Marker:
        """Return the marker of this message at `time`, with the fields that were given."""
        return Marker(time, self.event, self.model_dump(exclude_unset=True))


def read_message(marker: Marker) -> Message | None:
    """Return a marker's message. None for a task's own event, or if a field is not as specified."""
    try:
        return _TYPES[marker.event].model_validate(marker.fields)
    except (KeyError, ValidationError):
        return None


class _OfAttempt(Message):
    attempt: int = Field(ge=0)
    """The attempt's number, as in trials.tsv."""


class TagFields(_Fields):
    """One stimulus and its tag, in `stimulus_on`."""

    name: str
    """The stimulus's name, as in the design."""
    side: str = ""
    """The stimulus's name again, if that is `left` or `right`."""
    hz: float = Field(0.0, ge=0, allow_inf_nan=False)
    """The frequency of the tag in Hz, or 0 without a frequency tag."""
    phase_rad: float = Field(0.0, allow_inf_nan=False)
    """The phase of the flicker's sine at the onset, in radians. On frame k it is phase_rad +
    2π·hz·k/refresh_hz."""
    code: str = Field("", pattern="^[0-9]*$")
    """The levels of the code tag from the onset on, repeated. It is empty without a code tag."""
    code_hz: float = Field(0.0, ge=0, allow_inf_nan=False)
    """How many levels of the code are shown in a second."""

    @model_validator(mode="before")
    @classmethod
    def _from_version_1(cls, fields: Any) -> Any:
        """In version 1 a tag had no name, and had null for what was not known."""
        if not isinstance(fields, dict):
            return fields
        known = {key: value for key, value in fields.items() if value is not None}
        hz = known.get("hz")
        name = known.get("side") or (frequency_name(hz) if isinstance(hz, int | float) else "")
        return {"name": name, **known}

    @classmethod
    def of(cls, tags: Iterable[StimulusTag]) -> list["TagFields"]:
        """Return the fields of these tags, for `StimulusOn`."""
        return [
            cls(
                name=tag.name,
                side=tag.name if tag.name in SIDES else "",
                hz=tag.hz,
                phase_rad=tag.phase_rad,
                **({"code": tag.code, "code_hz": tag.code_hz} if tag.code else {}),
            )
            for tag in tags
        ]

    @property
    def tag(self) -> StimulusTag:
        """The tag that these fields describe."""
        return StimulusTag(self.name, self.hz, self.phase_rad, self.code, self.code_hz)


class StimulusOn(_OfAttempt):
    """The stimuli appear. Nothing in this marker reveals the target."""

    event = Event.STIMULUS_ON
    tags: list[TagFields] = []
    """Each stimulus with its tag. If it is empty, the design's stimuli are shown."""
    refresh_hz: float | None = Field(None, gt=0, allow_inf_nan=False)
    """The nominal rate in Hz of the flips that follow. Without it, neither flips nor a trigger are
    sent."""
    duration_s: float | None = Field(None, gt=0, allow_inf_nan=False)
    """If no flips are sent: the trial's length in seconds, if known. Otherwise the trial lasts
    until `stimulus_off`."""
    probe_frames: list[int] = []
    """The frames on which probes will flash, if that is known."""
    probes_s: list[float] = []
    """If no flips are sent: when probes will flash, in seconds from the onset."""
    contrast_percent: float | None = Field(None, ge=0, le=100)
    """The probes' contrast in %, before any decrement."""
    fixation: Point | None = None
    """Where the eyes must stay, in degrees."""
    window_deg: float | None = None
    """How far the eyes may stray from `fixation`, in degrees."""

    @field_validator("tags")
    @classmethod
    def _named_once(cls, tags: list[TagFields]) -> list[TagFields]:
        """Name tags by frequency if a task without a design puts several on one side."""
        if len({tag.name for tag in tags}) == len(tags):
            return tags
        return [tag.model_copy(update={"name": frequency_name(tag.hz)}) for tag in tags]


class Probe(_OfAttempt):
    """A brief stimulus flashes."""

    event = Event.PROBE
    serial: int | None = None
    """Which of the attempt's probes it is, counting from 1."""


class StimulusOff(_OfAttempt):
    """The stimuli disappear. A task's own events are sent after this, with their earlier times."""

    event = Event.STIMULUS_OFF
    completed: bool = True
    """False if the trial was cut short."""


class Trial(_OfAttempt):
    """The attempt has been written to the trial table. Only now does the decoder learn its
    target."""

    event = Event.TRIAL
    rows: list[dict[str, Any]] = []
    """The attempt's rows of trials.tsv."""


class BlockEnd(Message):
    """A block is over, and the decoder trains."""

    event = Event.BLOCK_END
    block: Any = None
    """The block's number, as in trials.tsv."""
    phase: str = "main"
    """The block's phase, as in trials.tsv."""


CalibrationState = Literal["running", "passed", "failed", "skipped"]


class Progress(Message):
    """How far the session has come."""

    event = Event.PROGRESS
    state: Literal["running", "break", "paused", "waiting", "finished", "stopped"]
    """What the presenter is doing: running, break, paused, waiting, finished or stopped."""
    message: str = ""
    """A sentence for the operator."""
    block: int = 0
    """The present block, counting from 1."""
    blocks: int = 0
    """The number of blocks, or 0 if that is not known."""
    done: int = 0
    """The number of completed trials."""
    total: int = 0
    """The number of planned trials, or 0 if that is not known."""
    aborted: int = 0
    """The number of attempts that were not completed."""
    phase: str = ""
    """The present block's phase, as in trials.tsv."""
    calibration: CalibrationState | None = None
    """In a task that calibrates the decoder: running, passed, failed, or skipped because training
    sessions replace it."""


class Decision(_OfAttempt):
    """The closed loop acted. Further fields hold the estimate that it acted on."""

    event = Event.DECISION
    rule: Literal["feedback", "trigger"]
    """Which part of the closed loop acted: feedback or trigger."""
    sham: bool = False
    """Whether an earlier session's record was used instead of the decoder."""
    p_target: float | None = None
    """The probability that the rule used."""
    age_s: float | None = None
    """The age of the estimate's last sample, in seconds."""


class PracticeVerdict(Message):
    """A round of practice was judged, or the operator went on although it had failed."""

    event = Event.PRACTICE
    block: int
    """The block's number, as in trials.tsv."""
    round: int
    """The round, as `practice_round` in trials.tsv."""
    result: Literal["passed", "failed", "overridden"]
    """Whether the round was passed or failed, or its failure was overridden."""
    message: str
    """The verdict and its reasons, in a sentence for the operator."""


Eye = Literal["left", "right", "cyclopean"]
"""Whose gaze a sample holds, in the words of BIDS. `cyclopean` is the mean of both eyes."""


class TrackedEye(Message):
    """The gaze from here on is of this eye. It is sent with a run's first gaze, and if the eye
    changes."""

    event = Event.TRACKED_EYE
    eye: Eye
    """left, right, or cyclopean for the mean of both."""


class Note(Message):
    """The operator wrote a note."""

    event = Event.NOTE
    text: str
    """The note, as it was typed."""


class BadChannel(Message):
    """A channel is marked as bad, or the mark is removed."""

    event = Event.BAD_CHANNEL
    channel: str
    """The channel's label."""
    bad: bool = True
    """True marks the channel as bad, and false removes the mark."""


EYES = "eyes"
"""The kind of the alarm that says that the eyes follow the target."""
PRACTICE_ALARM = "practice"
"""The kind of the alarm that holds while a failed practice waits for the operator's decision."""


class Alarm(Message):
    """A fault began or ended."""

    event = Event.ALARM
    kind: str
    """The kind of fault, which is the same when it begins and when it ends."""
    message: str
    """A sentence that names the fault, both when it begins and when it ends."""
    active: bool = True
    """True when the fault begins, and false when it has ended."""
    attempt: int | None = None
    """The attempt that the fault spoilt, if it concerns only one."""


class ModelTrained(Message):
    """The decoder has a new model."""

    event = Event.MODEL
    name: str
    """The model's file in the session's folder `models`."""
    trials: int
    """The number of trials that the model was trained on."""
    in_use: bool = True
    """False while the cold start goes on, because no model has yet done better."""


class UsingModel(_OfAttempt):
    """The decoder says which model decodes an attempt."""

    event = Event.USING
    name: str | None = None
    """The model's file, or null if there is no model."""
    cold_start: bool = False
    """Whether the attempt is decoded without a model, by the cold start."""


class Decoded(_OfAttempt):
    """The decoder's decision on an attempt."""

    event = Event.DECODED
    estimates: list[list[float | None]]
    """For each of the attempt's rows: a time, then the channels of `Sidelong-Estimates`."""


class Score(_OfAttempt):
    """Whether the decision was right. The model that made it had not been trained on the
    attempt."""

    event = Event.SCORE
    correct: bool
    """Whether the decision on this attempt was right."""
    n_correct: int = 0
    """The number of right decisions since this decoder started."""
    n_scored: int = 0
    """The number of decisions that were scored since this decoder started."""


class FreeScore(_OfAttempt):
    """The decoder's decision on a trial of free choice, beside what the participant then said."""

    event = Event.FREE_SCORE
    chosen: str
    """The stimulus that the participant said they had attended at the end."""
    decoded: str
    """The likeliest stimulus in the last estimate of the trial, which came before that answer."""
    correct: bool
    """Whether the two are the same."""


class Standing(Message):
    """The decoder's score over the whole session, and whether its estimates deserve belief. It is
    sent when it changes, and repeated for a monitor that joins late."""

    event = Event.STANDING
    chance: float = Field(gt=0, le=1)
    """The probability that a guess is scored as right."""
    n_correct: int = Field(0, ge=0)
    """The number of right decisions on trials with a cued target."""
    n_scored: int = Field(0, ge=0)
    """The number of such trials that were scored."""
    free: list[bool] | None = None
    """Whether each trial of free choice was decoded right. Null before free choice begins."""
    calibration: CalibrationState | None = None
    """As in the latest `progress`."""
    doubt: Literal["calibration", "score"] | None = None
    """Why the decoder is not reliable for this person: its calibration failed, or its score is no
    better than guessing. Null if neither holds."""


class Recording(Message):
    """The recorder's regular report that it is alive. It is not recorded."""

    event = Event.RECORDING
    first_sample: float | None = None
    """The LSL time of the run's first EEG sample, in seconds."""
    samples: int = 0
    """The number of EEG samples written so far."""
    streams: list[str] = []
    """The source ids of the streams that the recorder has subscribed to."""
    fault: str | None = None
    """Why the recording is not safe, or null if it is."""


class Health(Message):
    """The watchdog's regular report on the EEG. It is not recorded."""

    event = Event.HEALTH
    fault: str | None = None
    """Why no trial may run, or null if trials may."""
    checked_until: float | None = None
    """Any loss of EEG before this LSL time has been reported."""
    warnings: dict[str, str] = {}
    """The present message of each alarm that holds up no trial, by its kind."""


class Imported(Message):
    """A marker that came with an imported recording."""

    event = Event.IMPORTED
    name: str
    """The marker's text."""
    kind: str = ""
    """The marker's type, if the recording's format has types."""
