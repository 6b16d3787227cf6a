"""Keys pressed in a window."""

import ctypes
import sys
from typing import Any

from pyglet.window import key as symbols

from sidelong.hardware.devices import Clock, KeyPress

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


class WindowKeyboard:
    """Listens to a pyglet window. A press is stamped when it is polled, up to a frame late."""

    def __init__(self, handle: Any, clock: Clock) -> None:
        self._handle, self._clock = handle, clock
        self._presses: list[KeyPress] = []
        self._down: set[str] = set()
        self._held: frozenset[str] = frozenset()
        self._focused = False  # a window may open behind another, and is never told
        handle.push_handlers(
            on_key_press=self._on_press,
            on_key_release=self._on_release,
            on_activate=self._on_activate,
            on_deactivate=self._on_deactivate,
            on_close=self._on_close,
        )

    def presses(self) -> list[KeyPress]:
        """Presses since the last call. Closing the window counts as Escape."""
        self._handle.dispatch_events()
        presses, self._presses, self._held = self._presses, [], frozenset(self._down)
        return presses

    def held(self, key: str) -> bool:
        """Whether `key` was down at the last call of `presses`."""
        return key in self._held

    def take_focus(self) -> None:
        """Win the keys back from another window, or the participant's answers would go there."""
        if not self._focused:
            if sys.platform == "win32":
                # Windows grants the focus only to the source of the last input: send an empty one.
                ctypes.windll.user32.mouse_event(0, 0, 0, 0, None)
            self._handle.activate()

    def _on_press(self, symbol: int, _modifiers: int) -> None:
        self._down.add(_name(symbol))
        self._presses.append(KeyPress(_name(symbol), self._clock.now()))

    def _on_release(self, symbol: int, _modifiers: int) -> None:
        self._down.discard(_name(symbol))

    def _on_activate(self) -> None:
        self._focused = True

    def _on_deactivate(self) -> None:
        self._focused = False
        self._down.clear()  # their releases will go elsewhere

    def _on_close(self) -> bool:
        self._presses.append(KeyPress("escape", self._clock.now()))
        return True


def _name(symbol: int) -> str:
    name: str = symbols.symbol_string(symbol).lower()
    return _RENAMED.get(name, name)
