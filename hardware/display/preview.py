"""A window on the simulated display. It has its own process, so it cannot delay a frame."""

import ctypes
import ctypes.util
import logging
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress

from sidelong.hardware.devices import Clock, Display, Keyboard, KeyPress, KeyTiming
from sidelong.hardware.scene import Scene
from sidelong.session.config.rig import RigSettings

log = logging.getLogger(__name__)

NEXT, ESCAPE = b"n", b"e"
"""What the window says. To each it is sent the newest scene, or None before the first."""


def screen_problem() -> str | None:
    """Why no window can open here, or None."""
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


class Preview:
    """A `Display` and `Keyboard` that wrap the simulated ones, and add the window's Escape.

    The window asks for a scene whenever it is ready for one, and a thread answers. If the window
    freezes or dies, nobody asks; if this process dies, the window finds its pipe closed and ends.
    """

    def __init__(
        self, display: Display, keyboard: Keyboard, rig: RigSettings, clock: Clock, flicker: bool
    ) -> None:
        self._display, self._keyboard, self._clock = display, keyboard, clock
        self._scene: Scene | None = None
        self._escapes: deque[None] = deque()
        self._closing = False
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 - closed with the window
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "sidelong.hardware.display.preview_window"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
        )
        self._thread = threading.Thread(target=self._serve, args=(rig, flicker), daemon=True)
        self._thread.start()

    @property
    def refresh_hz(self) -> float:
        """The simulated display's rate, whatever the window's."""
        return self._display.refresh_hz

    def prepare(self, scenes: Iterable[Scene]) -> None:
        """Prepare the simulated display."""
        self._display.prepare(scenes)

    def draw(self, scene: Scene) -> None:
        """Draw on the simulated display, and leave the scene for the window."""
        self._scene = scene
        self._display.draw(scene)

    def flip(self, on_flip: Callable[[], None] | None = None) -> float:
        """Flip the simulated display."""
        return self._display.flip(on_flip)

    def presses(self) -> list[KeyPress]:
        """The simulated participant's presses, and the viewer's Escape."""
        presses = self._keyboard.presses()
        if self._escapes:
            self._escapes.popleft()
            return [*presses, KeyPress("escape", self._clock.now())]
        return presses

    def held(self, key: str) -> bool:
        """Whether the simulated participant holds `key`."""
        return self._keyboard.held(key)

    @property
    def focused(self) -> bool:
        """Whether the simulated participant's keys arrive, whichever real window has the focus."""
        return self._keyboard.focused

    @property
    def timing(self) -> KeyTiming:
        """That of the simulated keyboard."""
        return self._keyboard.timing

    def close(self) -> None:
        """End the window's process, which has nothing to save."""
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
                    self._escapes.append(None)
                pickle.dump(self._scene, scenes)
                scenes.flush()
        if not self._closing:
            self._errors.seek(0)
            said = self._errors.read().decode("utf-8", "replace").strip().splitlines()
            reason = said[-1] if said else "it was ended"
            log.warning("The preview has closed (%s). The session goes on without it.", reason)
