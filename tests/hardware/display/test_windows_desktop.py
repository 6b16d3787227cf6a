"""The stimulus window on Windows: its pixels, its number pad and its focus."""

import ctypes
import sys

import pytest
from real_window import in_window_process

from sidelong.hardware.devices import WallClock
from sidelong.hardware.rig import open_window
from sidelong.session.config.rig import load_rig

pytestmark = [pytest.mark.windows, pytest.mark.skipif(sys.platform != "win32", reason="Windows")]

KEY_DOWN, END, DOWN, CLEAR, EXTENDED = 0x100, 0x23, 0x28, 0x0C, 1 << 24
VISIBLE = 1 << 28


def _use_the_window():
    rig = load_rig("simulated", {"display": {"fullscreen": False, "size_px": (480, 320)}})
    window, awareness = open_window(rig, WallClock()), ctypes.c_int()
    ctypes.WinDLL("shcore").GetProcessDpiAwareness(None, ctypes.byref(awareness))
    user32 = ctypes.WinDLL("user32")
    keyboard, focused = window.keyboard, []
    keyboard.start_timing()

    def poll():
        keyboard.presses()
        keyboard.presses()  # `focused` covers all the time since the call before
        focused.append(keyboard.focused)

    keyboard.take_focus()
    poll()
    for key, flags in ((END, 1), (DOWN, 1), (CLEAR, 1), (DOWN, EXTENDED | 1)):
        user32.PostMessageW(window._window.winHandle._hwnd, KEY_DOWN, key, flags)
    keys = [press.key for press in keyboard.presses()]
    other = user32.CreateWindowExW(0, "STATIC", "Other", VISIBLE, 0, 0, 99, 99, *[None] * 4)
    user32.SetForegroundWindow(other)
    poll()
    keyboard.take_focus()
    poll()
    user32.DestroyWindow(other)
    window.close()
    return awareness.value, keys, focused


def test_true_pixels_digits_without_num_lock_and_the_focus(xvfb):
    awareness, keys, focused = in_window_process(xvfb, _use_the_window)
    assert awareness == 2  # per monitor
    assert keys == ["1", "2", "5", "down"]
    assert focused == [True, False, True]
