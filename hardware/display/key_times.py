"""When keys went down, by a source that is closer to the keyboard than the window's polling.

Each source has a clock of its own, so it gives ages: seconds before now.
"""

import logging
import sys
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from sidelong.hardware.devices import KeyTiming

log = logging.getLogger(__name__)

_X_KEY_PRESS = 2
_X_WRAP_MS = 2**32


class KeyTimes(ABC):
    """Time stamps of presses, without their names."""

    source: KeyTiming

    def __init__(self) -> None:
        self._stamps: deque[float] = deque(maxlen=64)

    def take(self, count: int, oldest_s: float) -> list[float]:
        """The ages of the last `count` presses, oldest first; none unless all are young enough.

        With a count of 0 the stamps are kept, because the window may hear of a press later.
        """
        self._collect()
        if not count:
            return []
        ages_s = [age_s for age_s in map(self._age_s, self._stamps) if 0 <= age_s <= oldest_s]
        self._stamps.clear()
        return sorted(ages_s, reverse=True)[-count:] if len(ages_s) >= count else []

    @abstractmethod
    def close(self) -> None:
        """Stop listening."""

    @abstractmethod
    def _collect(self) -> None:
        """Bring `_stamps` up to date."""

    @abstractmethod
    def _age_s(self, stamp: float) -> float: ...


class QueueTimes(KeyTimes):
    """Psychtoolbox's thread stamps each press as it arrives. On Linux its clock is the date's."""

    source: KeyTiming = "keyboard"

    def __init__(self) -> None:
        from psychopy.hardware import keyboard  # its `hid` has PsychoPy's correction for Windows

        super().__init__()
        if not keyboard.havePTB:
            raise ImportError("psychtoolbox cannot be imported")
        self._now: Callable[[], float] = keyboard.ptb.GetSecs
        self._queues: list[Any] = []
        try:  # Windows has one queue for all keyboards
            for device in (
                [None] if sys.platform == "win32" else keyboard.hid.get_keyboard_indices()[0]
            ):
                self._queues.append(keyboard.hid.Keyboard(device))
                self._queues[-1].queue_start()
        except BaseException:
            self.close()
            raise
        if not self._queues:
            raise OSError("it finds no keyboard")

    def close(self) -> None:
        while self._queues:
            queue = self._queues.pop()
            queue.queue_stop()
            queue._release_queue()

    def _collect(self) -> None:
        for queue in self._queues:
            while queue.flush():  # it only counts the waiting events
                event, _ = queue.queue_get_event()
                if event["Pressed"]:
                    self._stamps.append(event["Time"])

    def _age_s(self, stamp: float) -> float:
        return self._now() - stamp


class X11Times(KeyTimes):
    """The X server stamps each event in whole milliseconds of the monotonic clock."""

    source: KeyTiming = "window system"

    def __init__(self, handle: Any) -> None:
        super().__init__()
        self._handle = handle
        tables = (handle._event_handlers, handle._view_event_handlers)
        self._replaced = [(table, table[_X_KEY_PRESS]) for table in tables if _X_KEY_PRESS in table]
        for table, handler in self._replaced:
            table[_X_KEY_PRESS] = partial(self._on_press, handler)

    def close(self) -> None:
        for table, handler in self._replaced:
            table[_X_KEY_PRESS] = handler

    def _on_press(self, handler: Callable[[Any], None], event: Any) -> None:
        held = len(self._handle.pressed_keys)
        handler(event)
        if len(self._handle.pressed_keys) > held:  # or it is a held key's repetition
            self._stamps.append(event.xkey.time)

    def _collect(self) -> None:
        """The window's events have brought them already."""

    def _age_s(self, stamp: float) -> float:
        return (1000 * time.monotonic() - stamp) % _X_WRAP_MS / 1000


def best_key_times(handle: Any) -> KeyTimes | None:
    """The best source for this pyglet window. Windows' own stamps are no finer than a frame."""
    try:
        return QueueTimes()
    except Exception as error:  # Psychtoolbox raises plain `Exception`s
        log.info("Psychtoolbox's keyboard queue is not available: %s", error)
    return X11Times(handle) if sys.platform == "linux" else None
