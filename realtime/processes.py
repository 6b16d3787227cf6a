"""Processes that end when they are told to, or when their parent dies.

Each has a pipe to its parent. Unlike a lock or a queue, a pipe survives the death of either end.
"""

import ctypes
import multiprocessing
import os
import queue
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from enum import Enum, auto
from typing import Any, NamedTuple

from sidelong.session.errors import CrashError, SidelongError

READY = "ready"
_ORPHAN_GRACE_S = 5.0
_ASK_EVERY_S = 0.25
_WAIT_S = 0.05


class _Control(Enum):
    """The messages that a `ChildProcess` and its `ParentPipe` keep to themselves."""

    STOP = auto()
    ASK = auto()
    """For an `_Answer`. A child that spoke unasked would block once its parent stopped reading."""
    DONE = auto()


class _Answer(NamedTuple):
    working: bool
    reached: float | None


class ParentPipe:
    """The child's end of the pipe."""

    def __init__(self, pipe: Any) -> None:
        self.stop = threading.Event()
        self._pipe, self._sending = pipe, threading.Lock()
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._has_loop = self._progressed = self._waiting = False
        self._reached: float | None = None
        threading.Thread(target=self._listen, name="line", daemon=True).start()

    def send(self, message: object) -> None:
        with self._sending, suppress(OSError):
            self._pipe.send(message)

    def receive(self, timeout_s: float = 0.0) -> Any:
        """The parent's next message, or None."""
        try:
            return self._messages.get(timeout=timeout_s)
        except queue.Empty:
            return None

    def progress(self, reached: float | None = None) -> None:
        """Call this in every round of the work's loop, and a loop that hangs counts as frozen.

        The parent finds `reached` in its `ChildProcess`.
        """
        self._has_loop = self._progressed = True
        self._reached = reached

    @contextmanager
    def waiting_for_disk(self) -> Iterator[None]:
        """Meanwhile the loop may stand still: another process would have to wait as long."""
        self._waiting = True
        try:
            yield
        finally:
            self._progressed, self._waiting = True, False

    def _listen(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                if (message := self._pipe.recv()) is _Control.STOP:
                    self.stop.set()
                elif message is _Control.ASK:
                    working = self._waiting or self._progressed or not self._has_loop
                    self._progressed = False
                    self.send(_Answer(working, self._reached))
                else:
                    self._messages.put(message)
        self.stop.set()
        time.sleep(_ORPHAN_GRACE_S)
        os._exit(1)


class ChildProcess:
    """Runs `work(line, *arguments)` in a new process. Start it from the main thread."""

    def __init__(self, name: str, work: Callable[..., None], *arguments: object) -> None:
        self.name, self.began = name, time.monotonic()
        self.ready = False
        self.error: SidelongError | None = None
        self.reached: float | None = None
        """How far its work has got, in its own terms. Calls of `silent_s` keep this current."""
        self._done = self._asking = self._stopping = False
        self._silent_s, self._looked, self._asked = 0.0, self.began, self.began
        self._messages: list[Any] = []
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_main, args=(theirs, work, arguments), name=name)
        # Ctrl-C reaches every process of the terminal. Only the parent acts on it, in order.
        with ctrl_c_ignored():
            self._process.start()
        theirs.close()

    @property
    def alive(self) -> bool:
        return self._process.is_alive()

    @property
    def crashed(self) -> bool:
        """Whether it has ended in any other way than by its work returning."""
        ended = not self.alive
        self._receive()
        return ended and not self._done

    @property
    def pid(self) -> int | None:
        return self._process.pid

    def send(self, message: object) -> None:
        with suppress(OSError):
            self._pipe.send(message)

    def messages(self) -> list[Any]:
        """What the child has sent, apart from the news that it is `ready` or had an `error`."""
        self._receive()
        messages, self._messages = self._messages, []
        return messages

    def silent_s(self, now: float) -> float:
        """For how long it has shown no sign of work. Call this many times a second.

        A long pause between two calls counts for little: if the computer slept, or was too busy
        to run this process, the child could not run either.
        """
        self._silent_s += min(max(now - self._looked, 0.0), _ASK_EVERY_S)
        self._looked = now
        self._receive()
        if not self._asking and now - self._asked >= _ASK_EVERY_S:
            self._asking, self._asked = True, now
            self.send(_Control.ASK)
        return self._silent_s

    def failure(self) -> SidelongError:
        """Why it ended before its time."""
        self._receive()
        code = self._process.exitcode
        return self.error or CrashError(
            f"The {self.name} crashed or was ended from outside (status {code})."
        )

    def ask_to_stop(self) -> None:
        if not self._stopping:
            self._stopping = True
            self.send(_Control.STOP)

    def kill(self, reason: str) -> None:
        """End it by force, without waiting. `reason` will be its `failure`."""
        self.error = self.error or CrashError(reason)
        self._process.kill()

    def stop(self, patience_s: float = 10.0) -> None:
        """Ask, wait, and end it by force if need be. Ctrl-C ends the wait."""
        self.ask_to_stop()
        deadline = time.monotonic() + patience_s
        try:
            while self.alive and time.monotonic() < deadline:
                self._receive()  # a child with more to say than the pipe holds could not end
                self._process.join(_WAIT_S)  # on Windows, Ctrl-C waits until this returns
        finally:
            if self.alive:
                self.kill(f"The {self.name} did not end when it was asked to.")
            self._process.join()

    def _receive(self) -> None:
        with suppress(EOFError, OSError):
            while self._pipe.poll():
                if isinstance(message := self._pipe.recv(), SidelongError):
                    self.error = message
                elif message is _Control.DONE:
                    self._done = True
                elif isinstance(message, _Answer):
                    self._asking, self.reached = False, message.reached
                    if message.working:
                        self._silent_s = 0.0
                elif message == READY:
                    self.ready, self._silent_s = True, 0.0
                else:
                    self._messages.append(message)


def _main(pipe: Any, work: Callable[..., None], arguments: tuple[object, ...]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = ParentPipe(pipe)
    try:
        work(parent, *arguments)
    except SidelongError as error:
        parent.send(error)
    except Exception as error:
        name = multiprocessing.current_process().name
        crash = CrashError(f"The {name} failed: {error!r}.")
        crash.add_note(traceback.format_exc())
        parent.send(crash)
    else:
        parent.send(_Control.DONE)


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
