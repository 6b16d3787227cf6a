"""What is wrong now, and what was wrong a moment ago."""

from collections import deque
from collections.abc import Iterable
from math import inf
from typing import Literal, NamedTuple

from sidelong.session import messages
from sidelong.session.markers import Marker

LINGER_S = 15.0
"""How long an ended alarm stays in view, so that a glance away misses nothing."""
SILENCE_S = 2.0
_MOMENTARY, _MOMENT_S = "phase_slip", 3.0
"""This kind is never said to have ended."""
_ECHO = "recording"
"""The presenter's reason to pause. Mostly it repeats the watchdog's alarms."""
_TRAINING = "training"
_NO_DANGER = (_TRAINING, "unchecked")
"""No trial waits for these."""
_NOT_OWN = (_ECHO, *_NO_DANGER)
_MOST = 32


class Notice(NamedTuple):
    """What the banner says."""

    level: Literal["alarm", "warning", "calm"]
    lines: tuple[str, ...]


class Alarms:
    """Each fault once, whichever processes report it."""

    def __init__(self) -> None:
        self.beat = -inf
        """When the watchdog was last heard. A replay has none."""
        self._active: dict[str, tuple[str, float]] = {}
        self._ended: deque[tuple[str, float]] = deque(maxlen=_MOST)
        self._known: deque[str] = deque(maxlen=_MOST)
        self._health = ""

    def hear(self, marker: Marker, now: float) -> None:
        match messages.read(marker):
            case messages.Health(fault=fault):
                self.beat, self._health = now, fault or ""
            case messages.Trained():
                self._active.pop(_TRAINING, None)
            case messages.Alarm(kind=kind, message=message, active=active):
                if kind != _ECHO and message not in self._known:
                    self._known.append(message)
                if not active:
                    self._end(kind, message, now)
                elif kind in self._active or len(self._active) < _MOST:
                    self._active[kind] = message, now

    def is_echo(self, marker: Marker) -> bool:
        """Whether this only repeats what another process has said."""
        alarm = messages.read(marker)
        if not isinstance(alarm, messages.Alarm):
            return False
        return alarm.kind == _ECHO and not _without(alarm.message, self._known)

    def faults(self, now: float) -> list[str]:
        """Those that hold now. The heartbeat adds any that began before the dashboard did."""
        message, since = self._active.get(_MOMENTARY, ("", inf))
        if now - since > _MOMENT_S:
            self._end(_MOMENTARY, message, since + _MOMENT_S)
        texts = [text for kind, (text, _) in self._active.items() if kind not in _NOT_OWN]
        for repeated in (self._health, self._active.get(_ECHO, ("", now))[0]):
            texts.append(_without(repeated, texts))
        return list(dict.fromkeys(filter(None, texts)))

    def warnings(self, now: float) -> list[str]:
        """What costs no data, and what has just ended."""
        ended = [f"Over: {text}" for text, at in reversed(self._ended) if now - at < LINGER_S]
        lasting = [text for kind, (text, _) in self._active.items() if kind in _NO_DANGER]
        return list(dict.fromkeys([*lasting, *ended]))

    def _end(self, kind: str, message: str, now: float) -> None:
        self._active.pop(kind, None)
        text = _without(message, self._known) if kind == _ECHO else message
        if text and kind not in _NO_DANGER:
            self._ended.append((text, now))


def _without(text: str, messages: Iterable[str]) -> str:
    for message in sorted(messages, key=len, reverse=True):
        text = text.replace(message, "")
    return text.strip()
