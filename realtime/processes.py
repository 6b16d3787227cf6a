"""Child processes that end when they are told to or when their parent dies, and Ctrl-C.

Each child has a pipe to its parent. Unlike a lock or a queue, a pipe survives the death of either
end. Only the parent acts on Ctrl-C, so that it can stop its children in the right order. Start
children and change the handling of signals from the main thread only.
"""

import atexit
import ctypes
import gc
import multiprocessing
import os
import pickle
import queue
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from enum import Enum, auto
from typing import Any, NamedTuple, TypeVar

from sidelong.session.errors import CrashError, SidelongError

M = TypeVar("M")

_ORPHAN_GRACE_S = 5.0
"""A child whose parent has died gets this long to stop by itself. Then it is ended."""
_ASK_EVERY_S = 0.25
_WAIT_S = 0.05


class _Control(Enum):
    """The messages that `ChildProcess` and `ParentPipe` exchange for their own purposes."""

    STOP = auto()
    ASK_STATUS = auto()
    """Asks for a `_Status`. Unasked reports would block a child whose parent stopped reading."""
    READY = auto()
    DONE = auto()


class _Status(NamedTuple):
    """Whether the child has made progress since it was last asked, and the time that it reached."""

    working: bool
    reached: float | None


class ParentPipe:
    """A child process's connection to its parent."""

    def __init__(self, pipe: Any) -> None:
        self.stop = threading.Event()
        """Set when the parent asks this process to stop, or has died."""
        self._pipe, self._send_lock = pipe, threading.Lock()
        self._messages: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._has_loop = self._progressed = self._waiting_for_disk = False
        self._reached: float | None = None
        threading.Thread(target=self._read_pipe, name="parent pipe", daemon=True).start()

    def send(self, message: object) -> None:
        with self._send_lock, suppress(OSError):
            self._pipe.send(message)

    def receive(self, timeout_s: float = 0.0) -> object:
        """Return the parent's next message, or None if none comes within `timeout_s`."""
        try:
            return self._messages.get(timeout=timeout_s)
        except queue.Empty:
            return None

    def wait_until(self, condition: Callable[[], object]) -> bool:
        """Wait until `condition()` is true. Return False if told to stop before that."""
        while not condition():
            if self.stop.wait(0.02):
                return False
        return True

    def report_ready(self) -> None:
        """Tell the parent that start-up is over. This sets `ChildProcess.ready`."""
        self.send(_Control.READY)

    def report_progress(self, reached: float | None = None) -> None:
        """Call this in every pass of the work's loop, so that the parent notices if it hangs.

        The parent can read `reached` from `ChildProcess.reached`.
        """
        self._has_loop = self._progressed = True
        self._reached = reached

    @contextmanager
    def waiting_for_disk(self) -> Iterator[None]:
        """A block that may hang without counting as frozen. A new process would wait as long."""
        self._waiting_for_disk = True
        try:
            yield
        finally:
            self._progressed, self._waiting_for_disk = True, False

    def _read_pipe(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                if (message := self._pipe.recv()) is _Control.STOP:
                    self.stop.set()
                elif message is _Control.ASK_STATUS:
                    working = self._waiting_for_disk or self._progressed or not self._has_loop
                    self._progressed = False
                    self.send(_Status(working, self._reached))
                else:
                    self._messages.put(message)
        self.stop.set()
        time.sleep(_ORPHAN_GRACE_S)
        os._exit(1)


class ChildProcess:
    """Runs `work(parent, *arguments)` in a new process, where `parent` is a `ParentPipe`."""

    def __init__(self, name: str, work: Callable[..., None], *arguments: object) -> None:
        self.name, self.started_at = name, time.monotonic()
        self.ready = False
        self.error: SidelongError | None = None
        self.reached: float | None = None
        """The time that the child last gave to `report_progress`. `silent_s` keeps it current."""
        self._done = self._awaits_status = self._stopping = False
        self._silent_s, self._checked_at, self._asked_at = 0.0, self.started_at, self.started_at
        self._messages: list[object] = []
        context = multiprocessing.get_context("spawn")
        self._pipe, child_end = context.Pipe()
        # The work goes through shared memory. On Windows, `start` never returns if it has more to
        # send than its pipe holds, and the child dies before it has read that.
        pickled = pickle.dumps((work, arguments))
        self._work = context.RawArray(ctypes.c_char, len(pickled))
        self._work.raw = pickled
        self._process = context.Process(target=_main, args=(child_end, self._work), name=name)
        with ctrl_c_ignored():  # the terminal sends Ctrl-C to every process
            self._process.start()
        child_end.close()

    @property
    def alive(self) -> bool:
        return self._process.is_alive()

    @property
    def crashed(self) -> bool:
        """Whether the process has ended in any other way than by `work` returning."""
        ended = not self.alive
        self.poll()
        return ended and not self._done

    @property
    def pid(self) -> int | None:
        return self._process.pid

    def send(self, message: object) -> None:
        with suppress(OSError):
            self._pipe.send(message)

    def receive(self, kind: type[M]) -> M | None:
        """Return the child's oldest unread message of this type, or None. This never waits."""
        self.poll()
        for index, message in enumerate(self._messages):
            if isinstance(message, kind):
                del self._messages[index]
                return message
        return None

    def silent_s(self, now: float) -> float:
        """Return for how long the child has made no progress. Call this many times a second.

        A long pause between two calls counts for little: if the computer slept, or was too busy to
        run this process, the child could not run either.
        """
        self._silent_s += min(max(now - self._checked_at, 0.0), _ASK_EVERY_S)
        self._checked_at = now
        self.poll()
        if not self._awaits_status and now - self._asked_at >= _ASK_EVERY_S:
            self._awaits_status, self._asked_at = True, now
            self.send(_Control.ASK_STATUS)
        return self._silent_s

    def failure(self) -> SidelongError:
        """Return the error that explains why the child ended early."""
        self.poll()
        code = self._process.exitcode
        return self.error or CrashError(
            f"The {self.name} crashed or was ended from outside (status {code})."
        )

    def ask_to_stop(self) -> None:
        if not self._stopping:
            self._stopping = True
            self.send(_Control.STOP)

    def kill(self, reason: str) -> None:
        """End the child by force, without waiting. `failure` will give `reason`."""
        self.error = self.error or CrashError(reason)
        self._process.kill()

    def stop(self, timeout_s: float = 10.0) -> None:
        """Ask the child to stop, and kill it after `timeout_s`. Ctrl-C cuts the wait short."""
        self.ask_to_stop()
        deadline = time.monotonic() + timeout_s
        try:
            while self.alive and time.monotonic() < deadline:
                self.poll()  # a child cannot end while it is blocked on a full pipe
                self._process.join(_WAIT_S)  # on Windows, Ctrl-C waits until this returns
        finally:
            if self.alive:
                self.kill(f"The {self.name} did not end when it was asked to.")
            self._process.join()

    def poll(self) -> None:
        """Read what the child has sent, which updates `ready`, `error` and `reached`."""
        with suppress(EOFError, OSError):
            while self._pipe.poll():
                if isinstance(message := self._pipe.recv(), SidelongError):
                    self.error = message
                elif message is _Control.DONE:
                    self._done = True
                elif isinstance(message, _Status):
                    self._awaits_status, self.reached = False, message.reached
                    if message.working:
                        self._silent_s = 0.0
                elif message is _Control.READY:
                    self.ready, self._silent_s = True, 0.0
                else:
                    self._messages.append(message)


def _main(pipe: Any, pickled: Any) -> None:
    """Run in the child: do the work, and tell the parent how it ended."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    work, arguments = pickle.loads(pickled.raw)
    atexit.register(gc.freeze)  # or exiting collects the libraries' objects, for up to a second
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


def terminated_as_interrupted() -> AbstractContextManager[None]:
    """Within this block, a request to terminate (SIGTERM) acts as Ctrl-C does."""
    return _signal_handled(signal.SIGTERM, signal.default_int_handler)


@contextmanager
def first_interrupt_deferred() -> Iterator[Callable[[], bool]]:
    """Within this block, only a second Ctrl-C raises `KeyboardInterrupt`.

    Yields a function that returns whether there has been a first one.
    """
    interrupted = False

    def on_signal(*_: object) -> None:
        nonlocal interrupted
        if interrupted:
            raise KeyboardInterrupt
        interrupted = True

    with ExitStack() as stack:
        for request in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(request) is signal.default_int_handler:
                stack.enter_context(_signal_handled(request, on_signal))
        yield lambda: interrupted


@contextmanager
def ctrl_c_ignored() -> Iterator[None]:
    """A process that starts within this block ignores Ctrl-C at once, as do its children."""
    with ExitStack() as stack:
        stack.enter_context(_signal_handled(signal.SIGINT, signal.SIG_IGN))
        if sys.platform == "win32":  # a child inherits no handler there, but it inherits this flag
            ignore = ctypes.windll.kernel32.SetConsoleCtrlHandler
            ignore(None, True)
            stack.callback(ignore, None, False)
        yield


@contextmanager
def _signal_handled(request: signal.Signals, handler: Any) -> Iterator[None]:
    before = signal.signal(request, handler)
    try:
        yield
    finally:
        signal.signal(request, before)
