"""Ctrl-C and requests to terminate. Use these in the main thread."""

import ctypes
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any


@contextmanager
def terminated_as_interrupted() -> Iterator[None]:
    """Let a request to terminate end the run as Ctrl-C does."""
    with _handled(signal.SIGTERM, signal.default_int_handler):
        yield


@contextmanager
def first_interrupt_noted() -> Iterator[Callable[[], bool]]:
    """Only a second interrupt raises `KeyboardInterrupt`. Yields whether there was a first."""
    noted = False

    def note(*_: object) -> None:
        nonlocal noted
        if noted:
            raise KeyboardInterrupt
        noted = True

    with ExitStack() as stack:
        for request in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(request) is signal.default_int_handler:
                stack.enter_context(_handled(request, note))
        yield lambda: noted


@contextmanager
def ctrl_c_ignored() -> Iterator[None]:
    """A process that starts meanwhile ignores Ctrl-C from the first, and so do its children."""
    with ExitStack() as stack:
        stack.enter_context(_handled(signal.SIGINT, signal.SIG_IGN))
        if sys.platform == "win32":  # there a child inherits no handler, but it does inherit this
            ignore = ctypes.windll.kernel32.SetConsoleCtrlHandler
            ignore(None, True)
            stack.callback(ignore, None, False)
        yield


@contextmanager
def _handled(request: signal.Signals, handler: Any) -> Iterator[None]:
    before = signal.signal(request, handler)
    try:
        yield
    finally:
        signal.signal(request, before)
