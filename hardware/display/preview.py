"""A window that shows the simulated display.

The window has its own process, so that it cannot delay a frame. That process runs this module: it
reads pickled scenes from standard input, and writes its requests to standard output.
"""

import logging
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import BinaryIO

from sidelong.hardware.devices import WallClock
from sidelong.hardware.scene import Item, Scene, Text
from sidelong.session.config.rig import RigSettings

log = logging.getLogger(__name__)

NEXT, ESCAPE = b"n", b"e"
"""The window's two requests. Each is answered with the newest scene, or None if there is none."""

_WIDTH_PX = 640
_CORNER_PX = (10, 50)
"""The window's top left corner: on the left of the screen, beside the dashboard."""
_STEADY_HZ, _FLICKER_HZ = 15, 120


class Preview:
    """Starts the window's process, and sends it scenes from a thread.

    The window asks for the `newest` scene whenever it is ready for one, so a window that freezes
    or dies delays nothing. If this process dies, the window finds its pipe closed and ends.
    `escape` is called from the thread when Escape is pressed in the window.
    """

    def __init__(
        self,
        rig: RigSettings,
        flicker: bool,
        newest: Callable[[], Scene | None],
        escape: Callable[[], None],
    ) -> None:
        self._newest, self._escape = newest, escape
        self._closing = False
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 - closed with the window
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
        )
        self._thread = threading.Thread(target=self._serve, args=(rig, flicker), daemon=True)
        self._thread.start()

    def close(self) -> None:
        """End the window's process. It has nothing to save, so it is killed."""
        self._closing = True
        self._process.kill()
        self._process.wait()
        self._thread.join(2)
        self._errors.close()

    def _serve(self, rig: RigSettings, flicker: bool) -> None:
        assert self._process.stdin and self._process.stdout
        with suppress(OSError), self._process.stdin as scenes, self._process.stdout as requests:
            pickle.dump((rig, flicker), scenes)
            scenes.flush()
            while (request := requests.read(1)) and not self._closing:
                if request == ESCAPE:
                    self._escape()
                pickle.dump(self._newest(), scenes)
                scenes.flush()
        if not self._closing:
            self._errors.seek(0)
            lines = self._errors.read().decode("utf-8", "replace").strip().splitlines()
            reason = lines[-1] if lines else "it was ended"
            log.warning("The preview has closed (%s). The session goes on without it.", reason)


def preview_scene(scene: Scene | None, rig: RigSettings, flicker: bool) -> Scene:
    """The scene with a SIMULATED label, and with every level at 1 unless `flicker` is set."""
    scene = scene or Scene((), (0.05, 0.05, 0.05))
    items = scene.items if flicker else tuple(replace(item, level=1.0) for item in scene.items)
    look = "flicker as far as this screen can follow it" if flicker else "flicker held steady"
    caption = f"SIMULATED {rig.display.refresh_hz:g} Hz display, {look}. Escape stops."
    height_deg = rig.display.size_px[1] / rig.display.px_per_deg
    grey = 0.0 if scene.background[1] > 0.18 else 0.8
    label = Text((0.0, -0.46 * height_deg), caption, 0.035 * height_deg, (grey, grey, grey))
    return Scene((*items, Item(label)), scene.background)


def _run_window(scenes: BinaryIO, requests: BinaryIO) -> None:
    """Draw the newest scene again and again, until the pipes close."""
    from sidelong.hardware.display.window import StimulusWindow

    rig, flicker = pickle.load(scenes)
    width, height = rig.display.size_px
    small = {"size_px": (_WIDTH_PX, _WIDTH_PX * height // width), "fullscreen": False, "screen": 0}
    display = rig.display.model_copy(update={**small, "gamma": (2.2, 2.2, 2.2)})
    window = StimulusWindow(
        RigSettings(display=display), WallClock(), "Sidelong: simulated display"
    )
    window.move(*_CORNER_PX)
    drawn, drawn_s = None, 0.0
    while True:
        began_s = time.perf_counter()
        escape = any(press.key == "escape" for press in window.keyboard.presses())
        requests.write(ESCAPE if escape else NEXT)
        scene = preview_scene(pickle.load(scenes), rig, flicker)
        if scene != drawn or began_s - drawn_s > 0.5:  # redraw, in case it was covered
            window.draw(scene)
            window.flip()
            drawn, drawn_s = scene, began_s
        period_s = 1 / (_FLICKER_HZ if flicker else _STEADY_HZ)
        time.sleep(max(0.0, began_s + period_s - time.perf_counter()))


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the session handles Ctrl-C, and then ends this
    with os.fdopen(os.dup(1), "wb", buffering=0) as _requests, suppress(EOFError, BrokenPipeError):
        os.dup2(2, 1)  # what libraries print must not be taken for a request
        _run_window(sys.stdin.buffer, _requests)
