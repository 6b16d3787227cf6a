"""Starts a run's recorders, decoder and dashboard, replaces those that die, and stops them."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Self

from sidelong.realtime.children import Child, Line
from sidelong.realtime.decoder import Lesson, decode
from sidelong.realtime.journal import Journal, log
from sidelong.realtime.recorder import TAKE_OVER, record
from sidelong.realtime.watchdog import Watchdog
from sidelong.session.errors import CrashError, InputError, SidelongError
from sidelong.session.folder import LOG_FILE, OpenFile
from sidelong.session.rig import RigSettings
from sidelong.session.xdf_writer import XdfWriter

_RESTART_AFTER_S = 3.0
"""The shortest life of a process, so that one that fails at once is not started in a loop."""


class Supervisor:
    """Everything of a live run but the presenter. Call `tend` many times a second."""

    def __init__(
        self,
        token: str,
        folder: Path,
        run: int,
        rig: RigSettings,
        lesson: Lesson | None,
    ) -> None:
        self._log_path = folder / LOG_FILE
        open_file = _file_opener(rig)
        self._recording, self._decoding = (token, folder, run, open_file), (token, lesson)
        self._down: dict[str, float] = {}
        with ExitStack() as stack:
            self.journal = stack.enter_context(Journal(token, self._log_path, rig.simulated))
            self._watchdog = stack.enter_context(Watchdog(token, rig))
            self._children: dict[str, Child] = {}
            stack.callback(self._stop)
            self._start("recorder", record, *self._recording).send(TAKE_OVER)
            self._start("spare recorder", record, *self._recording)
            if lesson:
                self._start("decoder", decode, *self._decoding)
            self._stack = stack.pop_all()

    def tend(self) -> None:
        children = self._children
        for name, child in children.items():
            was_ready = child.ready
            child.messages()
            if child.ready and not was_ready:
                log(self._log_path, f"The {name} is ready.")
        if children["recorder"].ready and children["spare recorder"].ready and self.journal.ready:
            self._watchdog.may_begin.set()
        if not self._watchdog.alive:
            raise CrashError("The watchdog failed.")
        for name, child in list(children.items()):
            if not child.alive:
                self._replace(name, child)
            elif child.ready and name in self._down:
                gap_s = time.monotonic() - self._down.pop(name)
                self._watchdog.alarm(name, f"The {name} was down for {gap_s:.1f} s.", active=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def _start(self, name: str, work: Callable[..., None], *arguments: object) -> Child:
        child = self._children[name] = Child(name, work, *arguments)
        log(self._log_path, f"The {name} is process {child.pid}.")
        return child

    def _replace(self, name: str, child: Child) -> None:
        failure = child.failure()
        if isinstance(failure, InputError) and not child.ready and name not in self._down:
            raise failure  # such as sessions that cannot be learnt from: no restart would help
        if name not in self._down:
            self._down[name] = time.monotonic()
            log_failure(self._log_path, failure)
            self._watchdog.alarm(name, f"{failure} It is being replaced.")
        if name == "recorder" and (spare := self._children["spare recorder"]).alive:
            spare.name, self._children[name] = name, spare
            spare.send(TAKE_OVER)
            log(self._log_path, f"The recorder is process {spare.pid}.")
            self._start("spare recorder", record, *self._recording)
        elif name != "recorder" and time.monotonic() - child.began > _RESTART_AFTER_S:
            work, arguments = (
                (decode, self._decoding) if name == "decoder" else (record, self._recording)
            )
            self._start(name, work, *arguments)

    def _stop(self) -> None:
        for child in self._children.values():
            child.ask_to_stop()
        with ExitStack() as stack:
            for child in self._children.values():
                stack.callback(child.stop)
        for fault in filter(None, self._children["recorder"].messages()):
            raise SidelongError(
                f"The end of the recording was lost. {fault.partition('. The')[0]}."
            )


def _file_opener(rig: RigSettings) -> OpenFile:
    if not (rig.simulated and rig.simulation.faults.disk_full_at_s):
        return XdfWriter
    from sidelong.hardware.simulated.disk import FillingWriter

    return partial(FillingWriter, rig.simulation.faults)


def log_failure(path: Path, failure: SidelongError) -> None:
    """Keep a child's traceback, which the operator is spared."""
    for note in getattr(failure, "__notes__", ()):
        log(path, note)


@contextmanager
def dashboard(token: str, secret: bytes | None, wanted: bool = True) -> Iterator[None]:
    """Show the dashboard meanwhile, if it can be shown. Nothing depends on it."""
    if not wanted:
        yield
        return
    child = Child("dashboard", _show_dashboard, token, secret)
    try:
        yield
    finally:
        child.stop(patience_s=2.0)


def _show_dashboard(line: Line, token: str, secret: bytes | None) -> None:
    from sidelong.realtime.dashboard import qt_problem, show

    if problem := qt_problem():
        print(f"No dashboard: {problem} The session goes on in this terminal.", flush=True)
    else:
        show(token, secret, line.stop)


@contextmanager
def terminated_as_interrupted() -> Iterator[None]:
    """Let a request to terminate end the run as Ctrl-C does."""
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, handler)
