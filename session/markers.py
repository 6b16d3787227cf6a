"""Messages between processes: an event's name and its fields, sent and stored as JSON text."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from typing import Any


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
        return json.dumps(_plain({"event": self.event, **self.fields}), separators=(",", ":"))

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


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
