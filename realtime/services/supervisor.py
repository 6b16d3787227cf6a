"""Starts a run's recorders and decoder, replaces those that die or freeze, and stops them."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from math import inf
from pathlib import Path
from typing import Self

from sidelong.hardware.lsl.streams import LslClock
from sidelong.realtime.dashboard.process import Dashboard
from sidelong.realtime.journal import Journal, log
from sidelong.realtime.processes import ChildProcess
from sidelong.realtime.services.decoder import Lesson, decode
from sidelong.realtime.services.recorder import TAKE_OVER, record
from sidelong.realtime.services.watchdog import Watchdog
from sidelong.session.config.rig import RigSettings
from sidelong.session.errors import CrashError, InputError, SidelongError
from sidelong.session.storage.folder import LOG_FILE, OpenFile
from sidelong.session.storage.xdf_writer import XdfWriter

_RESTART_AFTER_S = 3.0
"""The shortest life of a process, so that one that fails at once is not started in a loop."""
_FROZEN_AFTER_S, _FROZEN_AT_MOST_S = 5.0, 20.0
"""The first limit doubles with each freeze, up to the second, in case the computer is only slow."""
_START_S = 120.0
_ANSWERING_S = 1.0
_SLOW_DISK_S = 5.0
_IN_TRANSIT_S = 0.5
"""How long a sample may take from its outlet to the recorder, on a busy computer."""


class Supervisor:
    """Everything of a live run but the presenter. Call `tend` many times a second."""

    def __init__(
        self,
        run_id: str,
        folder: Path,
        run: int,
        rig: RigSettings,
        lesson: Lesson | None,
        dashboard: Dashboard | None = None,
    ) -> None:
        self._log_path, self._dashboard = folder / LOG_FILE, dashboard
        open_file = _file_opener(rig)
        self._recording, self._decoding = (run_id, folder, run, open_file), (run_id, lesson)
        self._down: dict[str, float] = {}
        self._patience_s: dict[str, float] = {}
        self._announced: set[ChildProcess] = set()
        self._subscribed_at: dict[ChildProcess, float] = {}
        self._written_until: float | None = None
        with ExitStack() as stack:
            self.journal = stack.enter_context(Journal(run_id, self._log_path, rig.simulated))
            self._watching = stack.enter_context(ExitStack())
            self._watchdog = self._watching.enter_context(Watchdog(run_id, rig))
            self._children: dict[str, ChildProcess] = {}
            stack.callback(self._stop)
            self._start("recorder", record, *self._recording).send(TAKE_OVER)
            self._start("spare recorder", record, *self._recording)
            if lesson:
                self._start("decoder", decode, *self._decoding)
            self._stack = stack.pop_all()

    def tend(self) -> None:
        children = self._children
        self._end_frozen()
        for name, child in children.items():
            if child not in self._announced and self._is_ready(name, child):
                self._announced.add(child)
                log(self._log_path, f"The {name} is ready.")
        recorder, spare = children["recorder"], children["spare recorder"]
        if recorder.ready and spare.ready and self.journal.ready:
            self._watchdog.may_begin.set()
        if recorder.reached not in (None, self._written_until) and _is_working(spare):
            self._written_until = recorder.reached
            spare.send(recorder.reached)
        if not self._watchdog.alive:
            raise CrashError("The watchdog failed.")
        for name, child in list(children.items()):
            if not child.alive:
                self._replace(name, child)
            elif child in self._announced and not child.error and name in self._down:
                gap_s = time.monotonic() - self._down.pop(name)
                self._watchdog.alarm(name, f"The {name} was down for {gap_s:.1f} s.", active=False)
        if self.journal.begun and self._dashboard and (crash := self._dashboard.new_crash()):
            log_failure(self._log_path, crash)
            self._watchdog.alarm("dashboard", str(crash))
            # Left active, it would stay in a monitor's banner and hide the next alarm.
            remedy = "The session goes on without its dashboard. `sidelong monitor` can show it."
            self._watchdog.alarm("dashboard", remedy, active=False)

    def stop_watching(self) -> None:
        """Call this, and `tend` no more, once the presenter is done: the EEG may now end."""
        self._watching.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def _start(self, name: str, work: Callable[..., None], *arguments: object) -> ChildProcess:
        child = self._children[name] = ChildProcess(name, work, *arguments)
        log(self._log_path, f"The {name} is process {child.pid}.")
        return child

    def _is_ready(self, name: str, child: ChildProcess) -> bool:
        """A spare lacks what was sent before it subscribed, so that must be on disk first."""
        if name != "spare recorder" or not child.ready:
            return child.ready
        subscribed_at = self._subscribed_at.setdefault(child, LslClock().now())
        written_until = self._children["recorder"].reached
        return written_until is not None and written_until > subscribed_at + _IN_TRANSIT_S

    def _end_frozen(self, even_without_spare: bool = False) -> None:
        for name, child in self._children.items():
            patience_s = self._patience_s.get(name, _FROZEN_AFTER_S) if child.ready else _START_S
            if child.silent_s(time.monotonic()) < patience_s or child.error or not child.alive:
                continue
            # Should it wake, a recorder would still have samples that no other process has.
            needed = name == "recorder" and not _is_working(self._children.get("spare recorder"))
            if even_without_spare or not (needed and child.ready):
                child.kill(f"The {name} froze for {patience_s:g} s.")
                self._patience_s[name] = min(2 * patience_s, _FROZEN_AT_MOST_S)

    def _replace(self, name: str, child: ChildProcess) -> None:
        failure = child.failure()
        if isinstance(failure, InputError) and not child.ready and name not in self._down:
            raise failure  # such as sessions that cannot be learnt from: no restart would help
        if name not in self._down:
            self._down[name] = time.monotonic()
            log_failure(self._log_path, failure)
            self._watchdog.alarm(name, f"{failure} It is being replaced.")
        if name == "recorder" and self._children["spare recorder"].alive:
            self._promote_spare()
            self._start("spare recorder", record, *self._recording)
        elif name != "recorder" and time.monotonic() - child.began > _RESTART_AFTER_S:
            work, arguments = (
                (decode, self._decoding) if name == "decoder" else (record, self._recording)
            )
            self._start(name, work, *arguments)

    def _promote_spare(self) -> None:
        spare = self._children["recorder"] = self._children.pop("spare recorder")
        spare.name = "recorder"
        spare.send(TAKE_OVER)
        log(self._log_path, f"The recorder is process {spare.pid}.")

    def _stop(self) -> None:
        with ExitStack() as stack:
            for child in self._children.values():
                stack.callback(child.stop)
            for child in self._children.values():
                stack.callback(child.ask_to_stop)
            if self._watchdog.may_begin.is_set():
                self._finish_recording()

    def _finish_recording(self) -> None:
        """Return once all is on disk. The spare stays until then, in case the recorder fails."""
        recorder, slow = self._children["recorder"], time.monotonic() + _SLOW_DISK_S
        recorder.ask_to_stop()
        while True:
            alive = recorder.alive
            if (faults := recorder.messages()) or not alive:
                break
            self._end_frozen(even_without_spare=True)
            if time.monotonic() > slow:
                print("Waiting for the end of the recording to be written. Ctrl-C gives it up.")
                slow = inf
            time.sleep(0.02)
        for fault in filter(None, faults):
            cause = fault.partition(". The")[0]
            raise SidelongError(f"The end of the recording was lost. {cause}.")
        if not faults:
            failure, spare = recorder.failure(), self._children.get("spare recorder")
            if not (spare and spare.alive and spare.ready):
                raise CrashError(f"The end of the recording may be lost. {failure}")
            log_failure(self._log_path, failure)
            log(self._log_path, f"{failure} The spare writes the end.")
            self._promote_spare()
            self._finish_recording()


def _is_working(child: ChildProcess | None) -> bool:
    return bool(child and child.ready and child.silent_s(time.monotonic()) < _ANSWERING_S)


def _file_opener(rig: RigSettings) -> OpenFile:
    if not (rig.simulated and rig.simulation.faults.disk_full_at_s):
        return XdfWriter
    from sidelong.hardware.simulated.disk import FillingWriter

    return partial(FillingWriter, rig.simulation.faults)


def log_failure(path: Path, failure: SidelongError) -> None:
    """Keep a child's traceback, which the operator is spared."""
    for note in getattr(failure, "__notes__", ()):
        log(path, note)
