"""Messages between processes: an event's name and its fields, sent and stored as JSON text."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from typing import Any


class Event(StrEnum):
    """The events that processes act on, each with its fields. Tasks may name further ones."""

    # From the presenter during a trial. Nothing in these gives the answer away.
    STIMULUS_ON = "stimulus_on"
    """attempt; refresh_hz (nominal); tags: [{side, hz, phase_rad}]. On frame k of the attempt, a
    tag's phase is phase_rad + 2π·hz·k/refresh_hz. `side` is left, right or empty."""
    PROBE = "probe"
    """attempt, serial: a brief stimulus, such as a bullseye."""
    STIMULUS_OFF = "stimulus_off"
    """attempt, completed."""

    # From the presenter between trials. A task's own events follow STIMULUS_OFF, with their times.
    TRIAL = "trial"
    """attempt; rows: the attempt's rows of trials.tsv."""
    BLOCK_END = "block_end"
    """block, phase."""
    PROGRESS = "progress"
    """state (running, break, paused, waiting, finished, stopped), message, block, blocks, done,
    total, aborted."""
    DECISION = "decision"
    """attempt, rule, and the estimate behind a closed-loop decision, with its age_s."""

    # The operator's commands. The presenter repeats each one that it accepts as a marker.
    PAUSE = "pause"
    RESUME = "resume"
    RECALIBRATE = "recalibrate"
    STOP = "stop"
    NOTE = "note"
    """text."""
    BAD_CHANNEL = "bad_channel"
    """channel, bad."""

    # On the status streams; the presenter's own alarms are markers.
    ALARM = "alarm"
    """kind, message, active: a fault began or ended. The message names the fault in both."""
    MODEL = "model"
    """name, trials: a model was trained."""
    USING = "using"
    """attempt, name: the model that decodes this attempt."""
    DECODED = "decoded"
    """attempt; estimates: for each of its rows, the time and the row of the final estimate."""
    SCORE = "score"
    """attempt; correct (for this attempt, by a model that had not seen it); n_correct, n_scored."""

    # On the heartbeat streams, which are not recorded.
    RECORDING = "recording"
    """From the recorder: first_sample (its time), samples, streams (source ids), fault."""
    HEALTH = "health"
    """From the watchdog. fault: why no trial may run, or null; checked_until: see `SampleClock`."""

    IMPORTED = "imported"
    """name, kind: a marker that came with an imported recording."""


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
