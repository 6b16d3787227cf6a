"""The supervisor: it starts a run's recorders and decoder, and replaces any that die or freeze."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from math import inf
from pathlib import Path
from typing import Self

from sidelong.hardware.lsl.streams import LslClock
from sidelong.realtime.dashboard.process import DashboardProcess
from sidelong.realtime.processes import ChildProcess
from sidelong.realtime.reporting import TerminalReporter, append_to_log
from sidelong.realtime.services.decoder import Compiling, TrainingSource, decode
from sidelong.realtime.services.recorder import RecorderClosed, TakeOver, WrittenUntil, record
from sidelong.realtime.services.watchdog import Watchdog
from sidelong.session.config.rig import RigSettings
from sidelong.session.errors import CrashError, InputError, SidelongError
from sidelong.session.storage.folder import LOG_FILE, OpenFile
from sidelong.session.storage.xdf import XdfWriter

_RECORDER, _SPARE, _DECODER = "recorder", "spare recorder", "decoder"
_RESTART_AFTER_S = 3.0
"""The least time between two starts, so that a process that fails at once does not spin."""
_FROZEN_AFTER_S, _FROZEN_AT_MOST_S = 5.0, 20.0
"""A process that makes no progress for the first of these times is killed. The limit doubles each
time, up to the second, in case the computer is only slow."""
_START_TIMEOUT_S = 120.0
_WORKING_WITHIN_S = 1.0
"""The spare is only relied on if it has made progress within this time."""
_SLOW_DISK_S = 5.0
_IN_TRANSIT_S = 0.5
"""How long a sample may take from its outlet to the recorder, on a busy computer."""


class Supervisor:
    """Runs the recorders, the decoder, the watchdog and the terminal's output for one run.

    Call `poll` many times a second. Without `training`, no decoder is started.
    """

    def __init__(
        self,
        run_id: str,
        folder: Path,
        run: int,
        rig: RigSettings,
        training: TrainingSource | None,
        dashboard: DashboardProcess | None = None,
    ) -> None:
        self._log_path, self._dashboard = folder / LOG_FILE, dashboard
        recording = partial(record, run_id=run_id, folder=folder, run=run, open_file=_opener(rig))
        self._work: dict[str, Callable[..., None]] = {_RECORDER: recording, _SPARE: recording}
        self._down_since: dict[str, float] = {}
        self._limit_s: dict[str, float] = {}
        """For each process that has frozen before, how long it may now go without progress."""
        self._logged_ready: set[ChildProcess] = set()
        self._subscribed_at: dict[ChildProcess, float] = {}
        self._written_until: float | None = None
        with ExitStack() as stack:
            self.reporter = TerminalReporter(run_id, self._log_path, rig.simulated)
            stack.enter_context(self.reporter)
            self._watching = stack.enter_context(ExitStack())
            self._watchdog = self._watching.enter_context(Watchdog(run_id, rig))
            self._children: dict[str, ChildProcess] = {}
            stack.callback(self._stop)
            self._start(_RECORDER).send(TakeOver())
            self._start(_SPARE)
            if training:
                self._work[_DECODER] = partial(decode, run_id=run_id, training=training)
                self._start(_DECODER)
            self._stack = stack.pop_all()

    def poll(self) -> None:
        """Check every process, replace those that have failed, and raise or end their alarms."""
        children = self._children
        self._kill_frozen()
        for name, child in children.items():
            if child not in self._logged_ready and self._is_ready(name, child):
                self._logged_ready.add(child)
                append_to_log(self._log_path, f"The {name} is ready.")
        recorder, spare = children[_RECORDER], children[_SPARE]
        if recorder.ready and spare.ready and self.reporter.ready:
            self._watchdog.may_begin.set()
        written_until = recorder.reached
        if written_until and written_until != self._written_until and _is_working(spare):
            self._written_until = written_until
            spare.send(WrittenUntil(written_until))
        if not self._watchdog.alive:
            raise CrashError("The watchdog failed.")
        for name, child in list(children.items()):
            if not child.alive:
                self._replace(name, child)
            elif child in self._logged_ready and not child.error and name in self._down_since:
                gap_s = time.monotonic() - self._down_since.pop(name)
                self._watchdog.alarm(name, f"The {name} was down for {gap_s:.1f} s.", active=False)
        if self.reporter.begun and self._dashboard and (crash := self._dashboard.new_crash()):
            log_failure(self._log_path, crash)
            self._watchdog.alarm("dashboard", str(crash))
            # End the alarm at once, or a monitor's banner would keep it and hide the next.
            remedy = "The session goes on without its dashboard. `sidelong monitor` can show it."
            self._watchdog.alarm("dashboard", remedy, active=False)

    def decoder_is_compiling(self) -> bool:
        """Whether the decoder has compiled since the last call, unless it is a replacement."""
        decoder, compiling = self._children.get(_DECODER), False
        while decoder and decoder.receive(Compiling) is not None:
            compiling = True
        return compiling and _DECODER not in self._down_since

    def stop_watching(self) -> None:
        """Stop the watchdog, since the EEG may end once the presenter is done. Poll no more."""
        self._watching.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def _start(self, name: str) -> ChildProcess:
        child = self._children[name] = ChildProcess(name, self._work[name])
        append_to_log(self._log_path, f"The {name} is process {child.pid}.")
        return child

    def _is_ready(self, name: str, child: ChildProcess) -> bool:
        """A spare is ready only once all that was sent before it subscribed is on disk."""
        if name != _SPARE or not child.ready:
            return child.ready
        subscribed_at = self._subscribed_at.setdefault(child, LslClock().now())
        written_until = self._children[_RECORDER].reached
        return written_until is not None and written_until > subscribed_at + _IN_TRANSIT_S

    def _kill_frozen(self, even_without_spare: bool = False) -> None:
        for name, child in self._children.items():
            limit_s = self._limit_s.get(name, _FROZEN_AFTER_S) if child.ready else _START_TIMEOUT_S
            if child.silent_s(time.monotonic()) < limit_s or child.error or not child.alive:
                continue
            # Without a spare, a frozen recorder is left alive: it alone has the latest samples.
            needed = name == _RECORDER and not _is_working(self._children.get(_SPARE))
            if even_without_spare or not (needed and child.ready):
                child.kill(f"The {name} froze for {limit_s:g} s.")
                self._limit_s[name] = min(2 * limit_s, _FROZEN_AT_MOST_S)

    def _replace(self, name: str, child: ChildProcess) -> None:
        failure = child.failure()
        if isinstance(failure, InputError) and not child.ready and name not in self._down_since:
            raise failure  # such as unusable training sessions, where a restart would not help
        if name not in self._down_since:
            self._down_since[name] = time.monotonic()
            log_failure(self._log_path, failure)
            self._watchdog.alarm(name, f"{failure} It is being replaced.")
        if name == _RECORDER and self._children[_SPARE].alive:
            self._promote_spare()
            self._start(_SPARE)
        elif name != _RECORDER and time.monotonic() - child.started_at > _RESTART_AFTER_S:
            self._start(name)

    def _promote_spare(self) -> None:
        spare = self._children[_RECORDER] = self._children.pop(_SPARE)
        spare.name = _RECORDER
        spare.send(TakeOver())
        append_to_log(self._log_path, f"The recorder is process {spare.pid}.")

    def _stop(self) -> None:
        with ExitStack() as stack:
            for child in self._children.values():
                stack.callback(child.stop)
            for child in self._children.values():
                stack.callback(child.ask_to_stop)
            if self._watchdog.may_begin.is_set():
                self._finish_recording()

    def _finish_recording(self) -> None:
        """Return once everything is on disk. If the recorder fails now, the spare takes over."""
        recorder, warn_at = self._children[_RECORDER], time.monotonic() + _SLOW_DISK_S
        recorder.ask_to_stop()
        while True:
            alive = recorder.alive
            if (closed := recorder.receive(RecorderClosed)) or not alive:
                break
            self._kill_frozen(even_without_spare=True)
            if time.monotonic() > warn_at:
                print("Waiting for the end of the recording to be written. Ctrl-C gives it up.")
                warn_at = inf
            time.sleep(0.02)
        if closed and closed.disk_error:
            raise SidelongError(f"The end of the recording was lost. {closed.disk_error}")
        if not closed:
            failure, spare = recorder.failure(), self._children.get(_SPARE)
            if not (spare and spare.alive and spare.ready):
                raise CrashError(f"The end of the recording may be lost. {failure}")
            log_failure(self._log_path, failure)
            append_to_log(self._log_path, f"{failure} The spare writes the end.")
            self._promote_spare()
            self._finish_recording()


def _is_working(child: ChildProcess | None) -> bool:
    return bool(child and child.ready and child.silent_s(time.monotonic()) < _WORKING_WITHIN_S)


def _opener(rig: RigSettings) -> OpenFile:
    """Return what opens the XDF file: the real writer, or one that simulates a full disk."""
    if not (rig.simulated and rig.simulation.faults.disk_full_at_s):
        return XdfWriter
    from sidelong.hardware.simulated.devices.faults import FullDiskWriter

    return partial(FullDiskWriter, rig.simulation.faults)


def log_failure(path: Path, failure: SidelongError) -> None:
    """Write a child's traceback to the session's log. The terminal does not show it."""
    for note in getattr(failure, "__notes__", ()):
        append_to_log(path, note)
