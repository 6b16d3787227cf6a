"""The alarms that hold now, and those that ended a moment ago."""

from collections import deque
from collections.abc import Iterable
from math import inf
from typing import Literal, NamedTuple

from sidelong.session import messages
from sidelong.session.messages import EYES, PRACTICE_ALARM, Marker

LINGER_S = 15.0
"""An alarm stays in view for this long after its end, in case the operator looked away."""
HEARTBEAT_TIMEOUT_S = 2.0
_BRIEF_KIND, _BRIEF_ALARM_S = "phase_slip", 3.0
"""No message ends an alarm of this kind, so the dashboard ends it after this time."""
_REPEAT_KIND = "recording"
"""The kind of the presenter's reason to pause, which mostly repeats the watchdog's alarms."""
_TRAINING_KIND = "training"
_WARNING_KINDS = (_TRAINING_KIND, "unchecked", EYES)
"""Alarms of these kinds cost no data and hold up no trial, so they are shown as warnings."""
_SKIPPED_KINDS = (_REPEAT_KIND, *_WARNING_KINDS)
_MAX_ALARMS = 32


class BannerText(NamedTuple):
    """What the banner at the top of the operator's window says, and how urgent it is."""

    level: Literal["alarm", "warning", "calm"]
    lines: tuple[str, ...]


class AlarmState:
    """Keeps each fault once, however many processes report it."""

    def __init__(self) -> None:
        self.last_heartbeat_at = -inf
        """When the watchdog's heartbeat last arrived. A replay has no watchdog."""
        self._active: dict[str, tuple[str, float]] = {}
        self._ended: deque[tuple[str, float]] = deque(maxlen=_MAX_ALARMS)
        self._seen_messages: deque[str] = deque(maxlen=_MAX_ALARMS)
        self._heartbeat_fault = ""
        self._heartbeat_warnings: dict[str, str] = {}

    @property
    def eyes_follow_target(self) -> bool:
        """Whether the warning holds that the eyes follow the target."""
        return EYES in self._active or EYES in self._heartbeat_warnings

    @property
    def practice_waits(self) -> bool:
        """Whether a failed practice waits for the operator to repeat it or to go on."""
        return PRACTICE_ALARM in self._active

    def handle_marker(self, marker: Marker, now: float) -> None:
        match messages.read_message(marker):
            case messages.Health(fault=fault, warnings=warnings):
                self.last_heartbeat_at, self._heartbeat_fault = now, fault or ""
                self._heartbeat_warnings = warnings
            case messages.ModelTrained():
                self._active.pop(_TRAINING_KIND, None)
            case messages.Alarm(kind=kind, message=message, active=active):
                if kind != _REPEAT_KIND and message not in self._seen_messages:
                    self._seen_messages.append(message)
                if not active:
                    self._end(kind, message, now)
                elif kind in self._active or len(self._active) < _MAX_ALARMS:
                    self._active[kind] = message, now

    def is_repeat(self, marker: Marker) -> bool:
        """Whether this marker only repeats an alarm that another process has raised."""
        alarm = messages.read_message(marker)
        if not isinstance(alarm, messages.Alarm):
            return False
        return alarm.kind == _REPEAT_KIND and not _without(alarm.message, self._seen_messages)

    def faults(self, now: float) -> list[str]:
        """Return the faults that hold now. The heartbeat adds those older than the dashboard."""
        message, since = self._active.get(_BRIEF_KIND, ("", inf))
        if now - since > _BRIEF_ALARM_S:
            self._end(_BRIEF_KIND, message, since + _BRIEF_ALARM_S)
        texts = [text for kind, (text, _) in self._active.items() if kind not in _SKIPPED_KINDS]
        for repeated in (self._heartbeat_fault, self._active.get(_REPEAT_KIND, ("", now))[0]):
            texts.append(_without(repeated, texts))
        return list(dict.fromkeys(filter(None, texts)))

    def warnings(self, now: float) -> list[str]:
        """Return the alarms that cost no data, and those that have just ended."""
        ended = [f"Over: {text}" for text, at in reversed(self._ended) if now - at < LINGER_S]
        lasting = {kind: text for kind, (text, _) in self._active.items() if kind in _WARNING_KINDS}
        return list(dict.fromkeys([*(lasting | self._heartbeat_warnings).values(), *ended]))

    def _end(self, kind: str, message: str, now: float) -> None:
        self._active.pop(kind, None)
        text = _without(message, self._seen_messages) if kind == _REPEAT_KIND else message
        if text and kind not in (*_WARNING_KINDS, PRACTICE_ALARM):  # the operator ended that one
            self._ended.append((text, now))


def _without(text: str, messages: Iterable[str]) -> str:
    """Remove these messages from a text."""
    for message in sorted(messages, key=len, reverse=True):
        text = text.replace(message, "")
    return text.strip()
