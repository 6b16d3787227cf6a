"""What the stimulus window needs from the operating system, beyond what PsychoPy arranges.

Most of it is for Windows. A `handle` is a pyglet window.
"""

import ctypes.util
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any

_PER_MONITOR_V2, _PER_MONITOR = -4, 2
_KEY_MESSAGES = (0x100, 0x101, 0x104, 0x105)
"""Windows' messages for a key that goes down or up, without and with Alt."""
_EXTENDED_KEY = 1 << 24
"""This flag is set for the separate arrow and page keys, and not for those on the number pad."""
_PAD_0 = 0x60
_PAD_WITHOUT_NUM_LOCK = (0x2D, 0x23, 0x28, 0x22, 0x25, 0x0C, 0x27, 0x24, 0x26, 0x21)
"""Insert, End, Down and so on: the virtual keys of the digits 0 to 9."""


def declare_dpi_awareness() -> None:
    """Ask Windows for physical pixels. A scaled desktop otherwise stretches the picture.

    Call this before the process opens any window. On other systems it does nothing.
    """
    if sys.platform != "win32":
        return
    with suppress(AttributeError):  # before Windows 10, version 1703
        if _dll("user32").SetProcessDpiAwarenessContext(ctypes.c_void_p(_PER_MONITOR_V2)):
            return
    with suppress(AttributeError, OSError):
        _dll("shcore").SetProcessDpiAwareness(_PER_MONITOR)


def read_pad_as_digits(handle: Any) -> None:
    """Make a pyglet window report the number pad's digits with Num Lock off too."""
    for handlers in (handle._event_handlers, handle._view_event_handlers):
        for message in handlers.keys() & _KEY_MESSAGES:
            handlers[message] = partial(_on_key, handlers[message])


def is_foreground(handle: Any) -> bool:
    """Whether this pyglet window has the keyboard focus."""
    foreground = _dll("user32").GetForegroundWindow()
    return bool((foreground ^ handle._hwnd) & 0xFFFFFFFF == 0)  # only 32 bits are significant


def allow_taking_focus() -> None:
    """Send an empty mouse event: Windows gives the focus only to the source of the last input."""
    _dll("user32").mouse_event(0, 0, 0, 0, None)


def _on_key(handler: Callable[[int, int, int], Any], message: int, key: int, flags: int) -> Any:
    if key in _PAD_WITHOUT_NUM_LOCK and not flags & _EXTENDED_KEY:
        key = _PAD_0 + _PAD_WITHOUT_NUM_LOCK.index(key)
    return handler(message, key, flags)


@cache
def _dll(name: str) -> Any:
    """Load a private copy of a library, because pyglet changes the types of the shared one."""
    return getattr(ctypes, "WinDLL")(name)  # noqa: B009 - it exists only on Windows


def fix_pyglet_text() -> None:
    """Let pyglet 1.4.11, which PsychoPy requires on Windows, draw text under Python 3.12.

    Call this before the first text is made. pyglet passes signed bytes to an argument that it
    declares as Windows' `BYTE`, which ctypes treats as unsigned since Python 3.12. The argument is
    declared again here as a plain pointer.
    """
    if sys.platform == "win32":
        from pyglet.image.codecs.gdiplus import gdiplus

        create = gdiplus.GdipCreateBitmapFromScan0
        create.argtypes = [*create.argtypes[:4], ctypes.c_void_p, *create.argtypes[5:]]


def screen_problem() -> str | None:
    """The reason why no window can open on this computer, or None if one can."""
    if sys.platform == "darwin" and "SSH_CONNECTION" in os.environ:
        return "this is a remote login, which has no screen"
    if sys.platform in ("darwin", "win32"):
        return None
    if not os.environ.get("DISPLAY"):
        return "there is no screen (DISPLAY is not set)"
    libraries = {name: ctypes.util.find_library(name) for name in ("X11", "GL", "GLU")}
    if missing := [name for name, path in libraries.items() if path is None]:
        return f"lib{missing[0]} is missing (on Debian: apt install libx11-6 libgl1 libglu1-mesa)"
    x11 = ctypes.CDLL(libraries["X11"])
    x11.XOpenDisplay.restype = ctypes.c_void_p
    if not (connection := x11.XOpenDisplay(None)):
        return f"the screen {os.environ['DISPLAY']} does not answer"
    x11.XCloseDisplay(ctypes.c_void_p(connection))
    return None
