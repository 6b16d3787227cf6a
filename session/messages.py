"""The fields of each marker that Sidelong's processes act on, as types.

docs/markers.md is their specification. `Message.at` makes a marker, and `read` the message again.
"""

import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from typing import Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from sidelong.session.design import Point, Tag
from sidelong.session.presets import SIDES, frequency_name


class Event(StrEnum):
    """The events that processes act on. `messages` has their fields. Tasks may name others."""

    # From the presenter.
    STIMULUS_ON = "stimulus_on"
    PROBE = "probe"
    STIMULUS_OFF = "stimulus_off"
    TRIAL = "trial"
    BLOCK_END = "block_end"
    PROGRESS = "progress"
    DECISION = "decision"

    # The operator's commands. The presenter repeats each one that it accepts as a marker.
    PAUSE = "pause"
    RESUME = "resume"
    RECALIBRATE = "recalibrate"
    STOP = "stop"
    NOTE = "note"
    BAD_CHANNEL = "bad_channel"

    # On the status streams; the presenter's own alarms are markers.
    ALARM = "alarm"
    MODEL = "model"
    USING = "using"
    DECODED = "decoded"
    SCORE = "score"

    # On the heartbeat streams, which are not recorded.
    RECORDING = "recording"
    HEALTH = "health"

    IMPORTED = "imported"


class Trigger(IntEnum):
    """Codes on the trigger cable. None depends on the cued side or on what is shown."""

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
        """Strict JSON, in which a missing number is null."""
        return json.dumps(_json_ready({"event": self.event, **self.fields}), separators=(",", ":"))

    @classmethod
    def decode(cls, time: float, text: str) -> "Marker":
        """The inverse of `encode`. Any other text becomes an event of that name."""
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
    """A marker's fields. Those that a type does not know are kept."""

    event: ClassVar[Event]

    def __init_subclass__(cls) -> None:
        if hasattr(cls, "event"):
            _TYPES[cls.event] = cls

    def at(self, time: float) -> Marker:
        """The marker, with the fields that were given."""
        return Marker(time, self.event, self.model_dump(exclude_unset=True))


def read(marker: Marker) -> Message | None:
    """A marker's message; None for a task's own event, or one whose fields are not as specified."""
    try:
        return _TYPES[marker.event].model_validate(marker.fields)
    except (KeyError, ValidationError):
        return None


class _OfAttempt(Message):
    attempt: int = Field(ge=0)
    """As in trials.tsv."""


class TagFields(_Fields):
    """A stimulus and its tag."""

    name: str
    """As in the design."""
    side: str = ""
    """The name again, if that is left or right."""
    hz: float = Field(0.0, ge=0, allow_inf_nan=False)
    """0 without a frequency tag."""
    phase_rad: float = Field(0.0, allow_inf_nan=False)
    """Of its sine at the onset. On frame k it is phase_rad + 2π·hz·k/refresh_hz."""
    code: str = Field("", pattern="^[0-9]*$")
    """Its levels from the onset, repeated; empty without a code tag."""
    code_hz: float = Field(0.0, ge=0, allow_inf_nan=False)
    """Levels of the code a second."""

    @model_validator(mode="before")
    @classmethod
    def _from_version_1(cls, fields: Any) -> Any:
        """Those tags had no name, and null for what was not known."""
        if not isinstance(fields, dict):
            return fields
        known = {key: value for key, value in fields.items() if value is not None}
        hz = known.get("hz")
        name = known.get("side") or (frequency_name(hz) if isinstance(hz, int | float) else "")
        return {"name": name, **known}

    @classmethod
    def of(cls, tags: Iterable[Tag]) -> list["TagFields"]:
        """For `StimulusOn`."""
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
    def tag(self) -> Tag:
        """The inverse of `of`."""
        return Tag(self.name, self.hz, self.phase_rad, self.code, self.code_hz)


class StimulusOn(_OfAttempt):
    """The stimuli appear. Nothing in it gives the target away."""

    event = Event.STIMULUS_ON
    tags: list[TagFields] = []
    """Each stimulus. Empty means those of the design."""
    refresh_hz: float | None = Field(None, gt=0, allow_inf_nan=False)
    """The nominal rate of the flips that follow. Without it there are neither flips nor a pulse."""
    duration_s: float | None = Field(None, gt=0, allow_inf_nan=False)
    """Without flips: the trial's length, if that is known. Else it lasts until `stimulus_off`."""
    probe_frames: list[int] = []
    """The frames on which probes will flash, if that is known."""
    probes_s: list[float] = []
    """The same without flips, in seconds."""
    fixation: Point | None = None
    """Where the eyes must stay, in degrees."""
    window_deg: float | None = None
    """How far they may stray."""

    @field_validator("tags")
    @classmethod
    def _named_once(cls, tags: list[TagFields]) -> list[TagFields]:
        """A task without a design may put several frequencies on one side."""
        if len({tag.name for tag in tags}) == len(tags):
            return tags
        return [tag.model_copy(update={"name": frequency_name(tag.hz)}) for tag in tags]


class Probe(_OfAttempt):
    """A brief stimulus flashes."""

    event = Event.PROBE
    serial: int | None = None
    """Which of the attempt's probes, from 1."""


class StimulusOff(_OfAttempt):
    """The stimuli go. A task's own events follow it, with their earlier times."""

    event = Event.STIMULUS_OFF
    completed: bool = True
    """False if the trial was cut short."""


class Trial(_OfAttempt):
    """The attempt is on record. Only now does the decoder learn its target."""

    event = Event.TRIAL
    rows: list[dict[str, Any]] = []
    """Its rows of trials.tsv."""


class BlockEnd(Message):
    """A block is over, and the decoder trains."""

    event = Event.BLOCK_END
    block: Any = None
    """As in trials.tsv."""
    phase: str = "main"
    """As in trials.tsv."""


class Progress(Message):
    """Where the session stands."""

    event = Event.PROGRESS
    state: Literal["running", "break", "paused", "waiting", "finished", "stopped"]
    """running, break, paused, waiting, finished or stopped."""
    message: str = ""
    """For the operator."""
    block: int = 0
    """The present block, from 1."""
    blocks: int = 0
    """How many there are; 0 if that is not known."""
    done: int = 0
    """Completed trials."""
    total: int = 0
    """Planned trials; 0 if that is not known."""
    aborted: int = 0
    """Attempts that were not completed."""


class Decision(_OfAttempt):
    """The closed loop acted. Further fields hold the estimate behind that."""

    event = Event.DECISION
    rule: Literal["feedback", "trigger"]
    """feedback or trigger."""
    sham: bool = False
    """Whether an earlier session decided in the decoder's place."""
    p_target: float | None = None
    """The probability that the rule looked at."""
    age_s: float | None = None
    """Of the estimate's last sample."""


class Note(Message):
    """The operator's note."""

    event = Event.NOTE
    text: str
    """As it was typed."""


class BadChannel(Message):
    """A channel is marked."""

    event = Event.BAD_CHANNEL
    channel: str
    """Its label."""
    bad: bool = True
    """False takes the mark back."""


class Alarm(Message):
    """A fault began or ended."""

    event = Event.ALARM
    kind: str
    """The same for its beginning and its end."""
    message: str
    """It names the fault in both."""
    active: bool = True
    """False when it has ended."""
    attempt: int | None = None
    """The attempt that it spoilt, if it concerns only one."""


class Trained(Message):
    """The decoder has a new model."""

    event = Event.MODEL
    name: str
    """Its file in the session's `models`."""
    trials: int
    """How many it was trained on."""


class Using(_OfAttempt):
    """Which model decodes an attempt."""

    event = Event.USING
    name: str | None = None
    """Its file; null if there is none."""


class Decoded(_OfAttempt):
    """The decoder's decision."""

    event = Event.DECODED
    estimates: list[list[float | None]]
    """For each of the attempt's rows: a time, then the channels of `Sidelong-Estimates`."""


class Score(_OfAttempt):
    """Whether that was right, by a model that had not seen the attempt."""

    event = Event.SCORE
    correct: bool
    """For this attempt."""
    n_correct: int = 0
    """In this decoder's run so far."""
    n_scored: int = 0
    """Of how many."""


class Recording(Message):
    """The recorder's heartbeat, which is not recorded."""

    event = Event.RECORDING
    first_sample: float | None = None
    """The time of the run's first EEG sample."""
    samples: int = 0
    """EEG samples written."""
    streams: list[str] = []
    """The source ids of the streams that it has subscribed to."""
    fault: str | None = None
    """Why the recording is not safe."""


class Health(Message):
    """The watchdog's heartbeat, which is not recorded."""

    event = Event.HEALTH
    fault: str | None = None
    """Why no trial may run."""
    checked_until: float | None = None
    """Any loss of EEG before this time has been reported."""


class Imported(Message):
    """A marker that came with an imported recording."""

    event = Event.IMPORTED
    name: str
    """Its text."""
    kind: str = ""
    """Its type, where the format has one."""
