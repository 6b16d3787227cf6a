"""Keys pressed in a window."""

import sys
from typing import Any

from pyglet.window import key as symbols

from sidelong.hardware.devices import Clock, KeyPress, KeyTiming
from sidelong.hardware.display import desktop
from sidelong.hardware.display.key_times import KeyTimes, best_key_times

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
"""How long a press may take from its time stamp to the window."""


class WindowKeyboard:
    """Listens to a pyglet window. That follows the keyboard's layout, and hears no other window.

    A press is stamped when it is polled, up to a frame late, until `start_timing` is called.
    """

    def __init__(self, handle: Any, clock: Clock) -> None:
        self._handle, self._clock = handle, clock
        self._presses: list[KeyPress] = []
        self._down: set[str] = set()
        self._held: frozenset[str] = frozenset()
        self._active = False  # a window may open behind another, and is never told
        self._away = self._was_away = False
        self.focused = True
        """Whether keys came here all the time between the last two calls of `presses`."""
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
        """Where the presses' times come from."""
        return self._times.source if self._times else "frame"

    def start_timing(self) -> None:
        """From now on, take each press's time from the best source that this computer has."""
        self._times, self._polled_s = best_key_times(self._handle), self._clock.now()

    def close(self) -> None:
        """Let go of that source."""
        if self._times:
            self._times.close()
            self._times = None

    def presses(self) -> list[KeyPress]:
        """Presses since the last call. Closing the window counts as Escape."""
        self._handle.dispatch_events()
        presses, self._presses, self._held = self._presses, [], frozenset(self._down)
        away = self._is_away()
        self.focused, self._was_away = not (away or self._was_away), away
        if self._times is None:
            return presses
        now = self._clock.now()
        earliest_s, self._polled_s = self._polled_s - _DELIVERY_S, now
        # The source knows no names, and also hears what is typed into other windows.
        if ages_s := self._times.take(len(presses), now - earliest_s):
            now = self._clock.now()
            pairs = zip(presses, ages_s, strict=True)
            return [KeyPress(press.key, now - age_s) for press, age_s in pairs]
        return presses

    def held(self, key: str) -> bool:
        """Whether `key` was down at the last call of `presses`."""
        return key in self._held

    def take_focus(self) -> None:
        """Win the keys back from another window, or the participant's answers would go there."""
        if not self._active or self._is_away():
            if sys.platform == "win32":
                desktop.allow_taking_focus()
            self._handle.activate()

    def _is_away(self) -> bool:
        # Windows may refuse the focus without a word, so it is asked.
        return not desktop.is_foreground(self._handle) if sys.platform == "win32" else self._away

    def _on_press(self, symbol: int, _modifiers: int) -> None:
        self._down.add(_name(symbol))
        self._presses.append(KeyPress(_name(symbol), self._clock.now()))

    def _on_release(self, symbol: int, _modifiers: int) -> None:
        self._down.discard(_name(symbol))

    def _on_activate(self) -> None:
        self._active, self._away = True, False

    def _on_deactivate(self) -> None:
        self._active, self._away, self._was_away = False, True, True
        self._down.clear()  # their releases will go elsewhere
        if sys.platform == "linux":
            self._handle.pressed_keys.clear()  # or pyglet takes the next press for a repetition

    def _on_close(self) -> bool:
        self._presses.append(KeyPress("escape", self._clock.now()))
        return True


def _ignore_repetitions(handle: Any) -> None:
    """X11 reports a held key as many presses. pyglet turns that off, but not for this window."""
    from pyglet.window import xlib

    xlib.XkbSetDetectableAutoRepeat(handle._x_display, 1, None)
    handle.pressed_keys = set()


def _name(symbol: int) -> str:
    name: str = symbols.symbol_string(symbol).lower()
    return _RENAMED.get(name, name)
