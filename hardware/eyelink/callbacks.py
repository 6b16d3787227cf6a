"""The display that pylink calls back while it waits, and the way to end such a wait.

pylink kills the process if it polls the keys after `closeGraphics()`, or if that poll raises. It
polls them in every long call: set-up, drift check, the Host's abort menu and a file transfer.
"""

import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from sidelong.hardware.devices import Clock, never

_TERMINATE_KEY = 0x7FFF
_LISTEN_EVERY_S = 0.02
_OTHER_THREADS_S = 0.002
"""pylink keeps the GIL, so this pause is when other threads can receive a command to stop."""
_DRAWING = (
    *("setup_cal_display", "clear_cal_display", "exit_cal_display", "draw_cal_target"),
    *("erase_cal_target", "setup_image_display", "image_title", "set_image_palette"),
    *("draw_image_line", "exit_image_display", "draw_cross_hair", "draw_line", "draw_lozenge"),
    *("get_mouse_state", "play_beep", "alert_printf"),
)


class Hooks:
    """Keeps a display registered at all times: a blank one, unless `waiting` is given another."""

    def __init__(self, pylink: Any, clock: Clock) -> None:
        self._pylink, self._clock = pylink, clock
        self._link: Any = None
        self._stop: Callable[[], bool] = never
        self._error: BaseException | None = None
        self._leaving = self._sent_terminate = False
        self._listened_s = -math.inf
        self._blank = type("BlankDisplay", (pylink.EyeLinkCustomDisplay,), {})()
        vars(self._blank).update(
            dict.fromkeys(_DRAWING, lambda *_: None),
            get_input_key=partial(self._poll, list),
            # The Host's abort menu would keep the stimulus on the screen until someone chose.
            record_abort_hide=self._leave,
        )

    def attach(self, link: Any) -> None:
        """Begin with a new connection."""
        self._link = link
        self._rest()

    @property
    def left(self) -> bool:
        """Whether the call that is waiting has been told to end early."""
        return self._leaving

    @contextmanager
    def waiting(self, display: Any = None, stop: Callable[[], bool] = never) -> Iterator[None]:
        """Surround a long call, which ends early on Ctrl-C or once `stop` says so.

        Ctrl-C, and an error in `stop` or in reading the keys, take effect after the call.
        """
        self._rest()
        self._stop = stop
        with _interrupts_postponed(self._leave):
            if display is not None:
                read = partial(type(display).get_input_key, display)
                display.get_input_key = partial(self._poll, read)
                self._register(display)
            try:
                yield
            finally:
                self._rest()
                error, self._error = self._error, None
                if error is not None:
                    raise error

    def _rest(self) -> None:
        self._stop, self._leaving = never, False
        self._register(self._blank)
        self._pylink.flushGetkeyQueue()  # a terminate key that is left would cancel the transfer

    def _register(self, display: Any) -> None:
        self._pylink.closeGraphics()
        self._pylink.openGraphicsEx(display)

    def _leave(self) -> None:
        self._leaving = True

    def _poll(self, read_keys: Callable[[], list[Any]]) -> list[Any]:
        try:
            if self._clock.now() - self._listened_s >= _LISTEN_EVERY_S:
                self._clock.sleep(_OTHER_THREADS_S)
                self._listened_s = self._clock.now()
                if self._stop():
                    self._leave()
            if not self._leaving:
                return read_keys()
        except BaseException as error:
            self._error, self._leaving = self._error or error, True
        # Set-up needs this call; the camera image, the menu and a transfer need the key. Each
        # begins by reading keys until there is none, so only every second poll has one.
        self._link.exitCalibration()
        self._sent_terminate = not self._sent_terminate
        return [self._pylink.KeyInput(_TERMINATE_KEY, 0)] if self._sent_terminate else []


@contextmanager
def _interrupts_postponed(meanwhile: Callable[[], None]) -> Iterator[None]:
    """On Ctrl-C call `meanwhile`, and leave the usual handler until the end."""
    handler, caught = signal.getsignal(signal.SIGINT), []
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return

    def postpone(*arguments: Any) -> None:
        caught.append(arguments)
        meanwhile()

    signal.signal(signal.SIGINT, postpone)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if caught:
            handler(*caught[0])
