"""The real PsychoPy window under Xvfb, in one helper process that all tests share.

Xvfb has no vertical sync, so a session refuses it. Tests draw on it directly, or pace its flips.
"""

import atexit
import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from unittest import SkipTest

import numpy as np

from sidelong.hardware.devices import WallClock


def in_window_process(xvfb, function, *arguments):
    """Call a module-level function where PsychoPy can open a window, and return its result."""
    return _process(xvfb).submit(function, *arguments).result()


def render(xvfb, rig, scenes, reduce=None):
    """Each scene's 8-bit pixels, (rows from the top, columns, RGB), as the window drew them.

    A full frame is 6 MB. For many frames, use a small `display.size_px`, or a module-level
    function (or a partial of one) as `reduce`, which is applied to each before it is sent back.
    """
    return in_window_process(xvfb, _render, rig, list(scenes), reduce)


def linear(pixels, rig):
    """The intensities, 0 to 1, that a monitor with the rig's gamma gives for these codes."""
    return (np.asarray(pixels) / 255.0) ** np.array(rig.display.gamma)


def degrees(rig):
    """The x and y of every pixel's centre, each (rows, columns)."""
    (width, height), scale = rig.display.size_px, rig.display.px_per_deg
    x, y = np.arange(width) + 0.5 - width / 2, height / 2 - np.arange(height) - 0.5
    return np.meshgrid(x / scale, y / scale)


@contextmanager
def paced_window(rig, clock):
    """Inside `in_window_process`: a Display whose flips fall on `clock`'s refreshes.

    With a virtual clock no frame is ever dropped. `.keyboard` is the real one: see `xdotool`.
    """
    from sidelong.hardware.display.window import StimulusWindow

    # isort: split
    from pyglet import gl  # after PsychoPy, which sets pyglet's options

    class Paced(StimulusWindow):
        def flip(self, on_flip=None):
            frames = int(clock.now() * self.refresh_hz + 1e-6) + 1
            clock.sleep(frames / self.refresh_hz - clock.now())
            return super().flip(on_flip)

        def pixels(self):
            """The frame that is drawn and not yet flipped: (rows from the top, columns, RGB)."""
            width, height = map(int, self._window.frameBufferSize)
            codes = np.empty((height, width, 4), np.uint8)
            gl.glReadBuffer(gl.GL_BACK)
            gl.glReadPixels(0, 0, width, height, gl.GL_RGBA, gl.GL_UNSIGNED_BYTE, codes.ctypes.data)
            return codes[::-1, :, :3]

    display = rig.display.model_copy(update={"fullscreen": False})
    window = Paced(rig.model_copy(update={"display": display}), clock)
    window.refresh_hz = rig.display.refresh_hz
    try:
        window._window.winHandle.activate()  # no window manager gives it the keys
        window.keyboard.presses()
        yield window
    finally:
        window.close()


def xdotool(*arguments):
    """Inside `in_window_process`: real key events, such as ("key", "space")."""
    if sys.platform != "linux":
        raise SkipTest("xdotool needs X11")  # pytest's own cannot be sent to another process
    subprocess.run(["xdotool", *arguments], check=True)
    wait_for_x_server()


def wait_for_x_server():
    """Return once the X server has handled every request, and its events have reached us."""
    import pyglet
    from pyglet.libs.x11 import xlib

    for window in 2 * list(pyglet.app.windows):  # one window's request makes events for another
        xlib.XSync(window._x_display, False)


def _render(rig, scenes, reduce):
    frames = []
    with paced_window(rig, WallClock()) as window:
        window.prepare(scenes)
        for scene in scenes:
            window.draw(scene)
            frames.append((reduce or np.array)(window.pixels()))
    return frames


@cache
def _process(xvfb):
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start, (xvfb,))
    atexit.register(pool.shutdown)
    return pool


def _start(xvfb):
    os.environ["DISPLAY"] = xvfb
    sys.path.append(str(Path(__file__).parents[2]))  # test modules are named tests.folder.test_x
