"""SR Research's `pylink` library: importing it, and answering its callbacks safely.

In every long call (set-up, drift check, the Host's abort menu, a file transfer), pylink asks the
registered display object for keys. That is the only chance to end such a call early. pylink crashes
the process if no display is registered, as after `closeGraphics()`, or if the callback raises an
exception.
"""

import io
import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from typing import Any

from sidelong.hardware.devices import Clock, Stop, never_stop
from sidelong.session.errors import DeviceError

INSTALL = "Install Sidelong's `eyelink` extra, which brings sr-research-pylink."
_TERMINATE_KEY = 0x7FFF
_CHECK_STOP_EVERY_S = 0.02
_OTHER_THREADS_S = 0.002
"""pylink holds the GIL. This pause lets other threads run and receive a command to stop."""
_DRAWING_METHODS = (
    *("setup_cal_display", "clear_cal_display", "exit_cal_display", "draw_cal_target"),
    *("erase_cal_target", "setup_image_display", "image_title", "set_image_palette"),
    *("draw_image_line", "exit_image_display", "draw_cross_hair", "draw_line", "draw_lozenge"),
    *("get_mouse_state", "play_beep", "alert_printf"),
)


class PylinkCallbacks:
    """Keeps a display registered at all times: a blank one, unless `waiting` gets another."""

    def __init__(self, pylink: Any, clock: Clock) -> None:
        self._pylink, self._clock = pylink, clock
        self._link: Any = None
        self._stop: Stop = never_stop
        self._error: BaseException | None = None
        self.ended_early = False
        """Whether the current long call has been told to end early."""
        self._sent_terminate = False
        self._checked_stop_s = -math.inf
        self._blank = type("BlankDisplay", (pylink.EyeLinkCustomDisplay,), {})()
        vars(self._blank).update(
            dict.fromkeys(_DRAWING_METHODS, lambda *_: None),
            get_input_key=partial(self._poll, list),
            # The Host's abort menu would keep the stimulus on the screen until someone chose.
            record_abort_hide=self._end_early,
        )

    def attach(self, link: Any) -> None:
        """Use a new connection to the Host from now on."""
        self._link = link
        self._reset()

    @contextmanager
    def waiting(self, display: Any = None, stop: Stop = never_stop) -> Iterator[None]:
        """Wrap a long call of pylink, so that it ends early on Ctrl-C or when `stop` is true.

        Ctrl-C, and any exception in `stop` or in reading the keys, are raised after the call has
        ended.
        """
        self._reset()
        self._stop = stop
        with _interrupts_postponed(self._end_early):
            if display is not None:
                read = partial(type(display).get_input_key, display)
                display.get_input_key = partial(self._poll, read)
                self._register(display)
            try:
                yield
            finally:
                self._reset()
                error, self._error = self._error, None
                if error is not None:
                    raise error

    def _reset(self) -> None:
        self._stop, self.ended_early = never_stop, False
        self._register(self._blank)
        self._pylink.flushGetkeyQueue()  # a leftover terminate key would cancel a file transfer

    def _register(self, display: Any) -> None:
        self._pylink.closeGraphics()
        self._pylink.openGraphicsEx(display)

    def _end_early(self) -> None:
        self.ended_early = True

    def _poll(self, read_keys: Callable[[], list[Any]]) -> list[Any]:
        """The `get_input_key` callback. It never raises, and sends the terminate key to end."""
        try:
            if self._clock.now() - self._checked_stop_s >= _CHECK_STOP_EVERY_S:
                self._clock.sleep(_OTHER_THREADS_S)
                self._checked_stop_s = self._clock.now()
                if self._stop():
                    self._end_early()
            if not self.ended_early:
                return read_keys()
        except BaseException as error:
            self._error, self.ended_early = self._error or error, True
        # `exitCalibration` ends the set-up. The camera image, the abort menu and a transfer end on
        # the terminate key. Each of them first reads keys until there are none, so the key is sent
        # on every second poll only.
        self._link.exitCalibration()
        self._sent_terminate = not self._sent_terminate
        return [self._pylink.KeyInput(_TERMINATE_KEY, 0)] if self._sent_terminate else []


@contextmanager
def _interrupts_postponed(on_interrupt: Callable[[], None]) -> Iterator[None]:
    """On Ctrl-C call `on_interrupt`, and run the usual handler only when the block has ended."""
    handler, caught = signal.getsignal(signal.SIGINT), []
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return

    def postpone(*arguments: Any) -> None:
        caught.append(arguments)
        on_interrupt()

    signal.signal(signal.SIGINT, postpone)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if caught:
            handler(*caught[0])


def import_pylink() -> Any:
    """Import SR Research's `pylink`, or raise `DeviceError`."""
    try:
        with redirect_stdout(io.StringIO()):  # it prints its version
            import pylink
    except (ImportError, OSError) as error:
        raise DeviceError(f"The EyeLink library cannot be loaded: {error}. {INSTALL}") from error
    return pylink
