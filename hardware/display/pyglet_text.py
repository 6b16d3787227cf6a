"""Lets the pyglet that PsychoPy asks for on Windows, 1.4.11, draw text with Python 3.12."""

import sys
from ctypes import c_void_p


def allow_text() -> None:
    """Call this before the first text is made.

    pyglet passes signed bytes to a function that it declares with Windows's `BYTE`, which ctypes
    has had as unsigned since Python 3.12. Any pointer will do.
    """
    if sys.platform == "win32":
        from pyglet.image.codecs.gdiplus import gdiplus

        create = gdiplus.GdipCreateBitmapFromScan0
        create.argtypes = [*create.argtypes[:4], c_void_p, *create.argtypes[5:]]
