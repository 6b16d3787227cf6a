"""The keys that are pressed in the stimulus window, and the times at which they went down.

The window's events give the names of the keys. A `KeyTimes` source gives more exact times than the
window's polling, but no names. The two are matched by their order.
"""

import logging
import sys
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from pyglet.window import key as symbols

from sidelong.hardware.devices import Clock, KeyPress, KeyTiming
from sidelong.hardware.display import desktop

# X11 reports the number pad by these names even with Num Lock on.
_PAD = ("insert", "end", "down", "page_down", "left", "begin", "right", "home", "up", "page_up")
_RENAMED = {
    **{f"num_{name}": str(digit) for digit, name in enumerate(_PAD)},
    **{f"{prefix}_{digit}": str(digit) for digit in range(10) for prefix in ("", "num")},
    "num_next": "3",
    "num_prior": "9",
    "num_enter": "return",
    "enter": "return",
}
_DELIVERY_S = 0.05
"""The longest that a press may take from its time stamp until the window reports it."""

log = logging.getLogger(__name__)

_X_KEY_PRESS = 2
_X_WRAP_MS = 2**32


class WindowKeyboard:
    """The `Keyboard` of a pyglet window. It follows the layout, and ignores other windows' keys.

    Until `start_timing` is called, a press gets the time at which it is polled, which is up to a
    frame late.
    """

    def __init__(self, handle: Any, clock: Clock) -> None:
        self._handle, self._clock = handle, clock
        self._presses: list[KeyPress] = []
        self._down: set[str] = set()
        self._held: frozenset[str] = frozenset()
        self._active = False  # a window that opens behind another gets no event to say so
        self._unfocused = self._was_unfocused = False
        self.focused = True
        """Whether the window had the focus throughout the last two calls of `presses`."""
        self._times: KeyTimes | None = None
        self._polled_s = 0.0
        if sys.platform == "win32":
            desktop.read_pad_as_digits(handle)
        elif sys.platform == "linux":
            _ignore_repetitions(handle)
        handle.push_handlers(
            on_key_press=self._on_press,
            on_key_release=self._on_release,
            on_activate=self._on_activate,
            on_deactivate=self._on_deactivate,
            on_close=self._on_close,
        )

    @property
    def timing(self) -> KeyTiming:
        """Where the times of the presses come from."""
        return self._times.source if self._times else "frame"

    def start_timing(self) -> None:
        """From now on, take each press's time from the best source that this computer has."""
        self._times, self._polled_s = best_key_times(self._handle), self._clock.now()

    def close(self) -> None:
        """Release the source of key times."""
        if self._times:
            self._times.close()
            self._times = None

    def presses(self) -> list[KeyPress]:
        """Return the presses since the last call. Closing the window counts as Escape."""
        self._handle.dispatch_events()
        presses, self._presses, self._held = self._presses, [], frozenset(self._down)
        unfocused = self._is_unfocused()
        self.focused, self._was_unfocused = not (unfocused or self._was_unfocused), unfocused
        if self._times is None:
            return presses
        now = self._clock.now()
        earliest_s, self._polled_s = self._polled_s - _DELIVERY_S, now
        # The source also stamps keys typed into other windows, so only its newest stamps count.
        if ages_s := self._times.take(len(presses), now - earliest_s):
            now = self._clock.now()
            pairs = zip(presses, ages_s, strict=True)
            return [KeyPress(press.key, now - age_s) for press, age_s in pairs]
        return presses

    def held(self, key: str) -> bool:
        """Whether `key` was down at the last call of `presses`."""
        return key in self._held

    def take_focus(self) -> None:
        """Take the keyboard focus, so that the participant's answers go to no other window."""
        if not self._active or self._is_unfocused():
            if sys.platform == "win32":
                desktop.allow_taking_focus()
            self._handle.activate()

    def _is_unfocused(self) -> bool:
        if sys.platform == "win32":  # it can refuse the focus without sending an event
            return not desktop.is_foreground(self._handle)
        return self._unfocused

    def _on_press(self, symbol: int, _modifiers: int) -> None:
        self._down.add(_name(symbol))
        self._presses.append(KeyPress(_name(symbol), self._clock.now()))

    def _on_release(self, symbol: int, _modifiers: int) -> None:
        self._down.discard(_name(symbol))

    def _on_activate(self) -> None:
        self._active, self._unfocused = True, False

    def _on_deactivate(self) -> None:
        self._active, self._unfocused, self._was_unfocused = False, True, True
        self._down.clear()  # the releases of these keys will go to the other window
        if sys.platform == "linux":
            self._handle.pressed_keys.clear()  # or pyglet takes the next press for a repetition

    def _on_close(self) -> bool:
        self._presses.append(KeyPress("escape", self._clock.now()))
        return True


def _ignore_repetitions(handle: Any) -> None:
    """Turn off X11's repetition of a held key. pyglet tries to, but misses this window."""
    from pyglet.window import xlib

    xlib.XkbSetDetectableAutoRepeat(handle._x_display, 1, None)
    handle.pressed_keys = set()


def _name(symbol: int) -> str:
    name: str = symbols.symbol_string(symbol).lower()
    return _RENAMED.get(name, name)


class KeyTimes(ABC):
    """A source of the time stamps of key presses.

    Each source has its own clock, so it reports ages: seconds before now.
    """

    source: KeyTiming

    def __init__(self) -> None:
        self._stamps: deque[float] = deque(maxlen=64)

    def take(self, count: int, oldest_s: float) -> list[float]:
        """The ages of the last `count` presses, oldest first, and forget all stamps.

        The result is empty if fewer than `count` presses are younger than `oldest_s`. With a count
        of 0 the stamps are kept, because the window may report a press later than this source does.
        """
        if not count:
            return []
        ages_s = [age_s for age_s in map(self._age_s, self._stamps) if 0 <= age_s <= oldest_s]
        self._stamps.clear()
        return sorted(ages_s, reverse=True)[-count:] if len(ages_s) >= count else []

    @abstractmethod
    def close(self) -> None:
        """Stop listening."""

    @abstractmethod
    def _age_s(self, stamp: float) -> float: ...


class PsychtoolboxKeyTimes(KeyTimes):
    """Psychtoolbox's thread stamps each press as it arrives. On Linux its clock is Unix time."""

    source: KeyTiming = "keyboard"

    def __init__(self) -> None:
        from psychopy.hardware import keyboard  # its `hid` includes PsychoPy's fix for Windows

        super().__init__()
        if not keyboard.havePTB:
            raise ImportError("psychtoolbox cannot be imported")
        self._now: Callable[[], float] = keyboard.ptb.GetSecs
        self._queues: list[Any] = []
        # Windows has one queue for all keyboards.
        devices = [None] if sys.platform == "win32" else keyboard.hid.get_keyboard_indices()[0]
        try:
            for device in devices:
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

    def take(self, count: int, oldest_s: float) -> list[float]:
        for queue in self._queues:
            while queue.flush():  # despite its name, `flush` only counts the waiting events
                event, _ = queue.queue_get_event()
                if event["Pressed"]:
                    self._stamps.append(event["Time"])
        return super().take(count, oldest_s)

    def _age_s(self, stamp: float) -> float:
        return self._now() - stamp


class X11KeyTimes(KeyTimes):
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
        if len(self._handle.pressed_keys) > held:  # otherwise it is a held key's repetition
            self._stamps.append(event.xkey.time)

    def _age_s(self, stamp: float) -> float:
        return (1000 * time.monotonic() - stamp) % _X_WRAP_MS / 1000


def best_key_times(handle: Any) -> KeyTimes | None:
    """The most exact source for this pyglet window, or None if there is none.

    Windows' own event stamps are not used, because they are no finer than a frame.
    """
    try:
        return PsychtoolboxKeyTimes()
    except Exception as error:  # Psychtoolbox raises plain `Exception`s
        log.info("Psychtoolbox's keyboard queue is not available: %s", error)
    return X11KeyTimes(handle) if sys.platform == "linux" else None
