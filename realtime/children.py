"""Processes that end when they are told to, or when their parent dies.

Each has a pipe to its parent. Unlike a lock or a queue, a pipe survives the death of either end.
"""

import multiprocessing
import os
import queue
import signal
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from sidelong.session.errors import CrashError, SidelongError

READY = "ready"
_STOP = "stop"
_ORPHAN_GRACE_S = 5.0


class Line:
    """The child's end of the pipe."""

    def __init__(self, pipe: Any) -> None:
        self.stop = threading.Event()
        self._pipe = pipe
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._listen, name="line", daemon=True).start()

    def send(self, message: object) -> None:
        with suppress(OSError):
            self._pipe.send(message)

    def receive(self, timeout_s: float = 0.0) -> Any:
        """The parent's next message, or None."""
        try:
            return self._messages.get(timeout=timeout_s)
        except queue.Empty:
            return None

    def _listen(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                if (message := self._pipe.recv()) == _STOP:
                    self.stop.set()
                else:
                    self._messages.put(message)
        self.stop.set()
        time.sleep(_ORPHAN_GRACE_S)
        os._exit(1)


class Child:
    """Runs `work(line, *arguments)` in a new process. Start it from the main thread."""

    def __init__(self, name: str, work: Callable[..., None], *arguments: object) -> None:
        self.name, self.began = name, time.monotonic()
        self.ready = False
        self.error: SidelongError | None = None
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_main, args=(theirs, work, arguments), name=name)
        # Ctrl-C reaches every process of the terminal. Only the parent acts on it, in order.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            self._process.start()
        finally:
            signal.signal(signal.SIGINT, handler)
        theirs.close()

    @property
    def alive(self) -> bool:
        return self._process.is_alive()

    @property
    def pid(self) -> int | None:
        return self._process.pid

    def send(self, message: object) -> None:
        with suppress(OSError):
            self._pipe.send(message)

    def messages(self) -> list[Any]:
        """What the child has sent, apart from the news that it is `ready` or had an `error`."""
        messages = []
        with suppress(EOFError, OSError):
            while self._pipe.poll():
                if isinstance(message := self._pipe.recv(), SidelongError):
                    self.error = message
                elif message == READY:
                    self.ready = True
                else:
                    messages.append(message)
        return messages

    def failure(self) -> SidelongError:
        """Why it ended before its time."""
        self.messages()
        code = self._process.exitcode
        return self.error or CrashError(f"The {self.name} was ended from outside (status {code}).")

    def ask_to_stop(self) -> None:
        self.send(_STOP)

    def stop(self, patience_s: float = 10.0) -> None:
        """Ask, wait, and end it by force if need be."""
        self.ask_to_stop()
        try:
            self._process.join(patience_s)
        finally:
            self._process.kill()
            self._process.join()


def _main(pipe: Any, work: Callable[..., None], arguments: tuple[object, ...]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    line = Line(pipe)
    try:
        work(line, *arguments)
    except SidelongError as error:
        line.send(error)
    except Exception as error:
        name = multiprocessing.current_process().name
        crash = CrashError(f"The {name} failed: {error!r}.")
        crash.add_note(traceback.format_exc())
        line.send(crash)
