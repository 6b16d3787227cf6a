"""Starts and ends a live run: the presenter, recorders, decoder and dashboard.

The presenter is Sidelong's own, or the adapter that listens to a lab's script. It starts first,
checks the rig and sends a `PresenterReady`. Only if the rig passes is the session's folder made.
The other processes then start, and the presenter gets a `RunStart`. After its last frame it sends a
`PresenterDone`.
"""

import os
import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple, TypeVar

from sidelong.hardware import preflight
from sidelong.hardware.lsl.streams import configure
from sidelong.realtime.dashboard.process import dashboard
from sidelong.realtime.processes import (
    ChildProcess,
    ParentPipe,
    first_interrupt_deferred,
    terminated_as_interrupted,
)
from sidelong.realtime.reporting import append_to_log
from sidelong.realtime.services.decoder import Compiling, TrainingSource
from sidelong.realtime.services.supervisor import Supervisor, log_failure
from sidelong.session.config.rig import RigSettings
from sidelong.session.errors import CrashError, DeviceError
from sidelong.session.storage.folder import LOG_FILE, SessionInfo, create_session, lock_session
from sidelong.session.storage.reader import Session
from sidelong.session.storage.streams import StreamSpec

M = TypeVar("M")

_RunOutcome = Literal["finished", "stopped", "interrupted"]
_PRESENTER_STOP_TIMEOUT_S = 1800.0
"""A presenter that is stopping may be fetching the tracker's file. A second Ctrl-C ends the wait.
"""


@dataclass(frozen=True)
class RunPlan:
    """What one run of a session is to do."""

    info: SessionInfo
    folder: Path
    folder_exists: bool = False
    """Whether the session's folder exists already. The run then continues that session."""
    train: Sequence[Path] = ()
    """The training sessions, from which the decoder learns before the first trial."""
    check: bool = True
    """Whether to check the rig before the session begins."""
    windows: bool = True
    """Whether to open the dashboard, and a preview of a simulated display."""
    flicker: bool = False
    """Whether that preview flickers."""


@dataclass(frozen=True)
class RunResult:
    """How a run ended, and the live decoder's score on trials that it had not been trained on."""

    state: _RunOutcome
    """"finished" (all trials are done), "stopped" (by the operator) or "interrupted" (Ctrl-C)."""
    correct: int = 0
    """The number of trials that the decoder got right."""
    scored: int = 0
    """The number of trials on which the decoder was scored."""


@dataclass(frozen=True)
class Presenter:
    """The process that publishes a run's markers and writes its trial table.

    `work(parent, plan, run_id, secret)` finds the EEG, calls `ask_to_begin`, presents the trials
    and sends a `PresenterDone`. `run_id` identifies this run's LSL streams, and `secret` verifies
    the dashboard's commands.
    """

    name: str
    work: Callable[[ParentPipe, RunPlan, str, bytes], None]
    publishes_attention: bool = False
    """Whether the presenter publishes `Sidelong-Attention`. Otherwise the decoder does."""


class PresenterReady(NamedTuple):
    """From the presenter: the results of the rig's checks, and the EEG stream that it found."""

    checks: Sequence[preflight.Check]
    eeg: StreamSpec | None


class RunStart(NamedTuple):
    """To the presenter: the session as it is stored, and this run's number."""

    info: SessionInfo
    run: int
    starts_s: float
    """The time in the session at which this run's first EEG sample lies."""


class PresenterDone(NamedTuple):
    """From the presenter: its last frame was shown. `finished` says that no trial is left."""

    finished: bool


def ask_to_begin(
    parent: ParentPipe, checks: Sequence[preflight.Check], eeg: StreamSpec | None
) -> RunStart | None:
    """In the presenter: report the checks, and wait to start. Return None if told to stop."""
    parent.send(PresenterReady(checks, eeg))
    while not isinstance(start := parent.receive(0.05), RunStart):
        if parent.stop.is_set():
            return None
    return start


def decoder_is_compiling(parent: ParentPipe) -> bool:
    """In the presenter, after `ask_to_begin`: whether the decoder has just reported compiling."""
    return isinstance(parent.receive(), Compiling)


def run_live(plan: RunPlan, rig: RigSettings, kind: Presenter) -> RunResult:
    """Present, record and decode one run.

    If the rig is refused, no folder is made. No process outlives this call.
    """
    configure(rig.network)
    for library in ("OMP", "OPENBLAS"):  # the children's threads must not crowd out the presenter
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    run_id, secret, log_path = secrets.token_hex(6), secrets.token_bytes(32), plan.folder / LOG_FILE
    supervisor = None
    state: _RunOutcome = "interrupted"
    try:
        with ExitStack() as stack:
            stack.enter_context(terminated_as_interrupted())
            if plan.folder_exists:
                stack.enter_context(lock_session(plan.folder))
            # The dashboard opens first, so that it cannot take the stimulus window's keyboard.
            dashboard_process = stack.enter_context(dashboard(run_id, secret, plan.windows))
            presenter = ChildProcess(kind.name, kind.work, plan, run_id, secret)
            stack.callback(presenter.stop, _PRESENTER_STOP_TIMEOUT_S)
            checks, eeg = _wait_for(presenter, PresenterReady)
            info = _accept_checks(plan, checks)
            if not plan.folder_exists:
                create_session(plan.folder, info)
                stack.enter_context(lock_session(plan.folder))
            session = Session(plan.folder)
            run, starts_s = _next_run_number(session, eeg), session.next_run_s
            append_to_log(
                log_path, f"Run {run} begins. The {kind.name} is process {presenter.pid}."
            )
            for check in checks:
                append_to_log(log_path, f"Check: {check.name}: {check.status}. {check.detail}")
            attention = not kind.publishes_attention
            training = TrainingSource(plan.folder, plan.train, attention=attention) if eeg else None
            supervisor = Supervisor(run_id, plan.folder, run, rig, training, dashboard_process)
            stack.enter_context(supervisor)
            # Registered again, so that the presenter stops before the recorder does.
            stack.callback(presenter.stop, _PRESENTER_STOP_TIMEOUT_S)
            presenter.send(RunStart(info, run, starts_s))
            state = _supervise(presenter, supervisor)
            supervisor.stop_watching()
            _close_presenter(presenter, state)
    except KeyboardInterrupt:
        pass
    except (CrashError, DeviceError) as error:
        if supervisor is None:
            raise
        log_failure(log_path, error)
        append_to_log(log_path, str(error))
        remedy = f"All up to here is in {plan.folder}; the same command with --resume continues."
        raise type(error)(f"{error} {remedy}") from None
    if supervisor:
        append_to_log(log_path, f"The run is {state}.")
    return RunResult(state, *(supervisor.reporter.score if supervisor else ()))


def _wait_for(presenter: ChildProcess, kind: type[M], poll: Callable[[], None] = lambda: None) -> M:
    """Wait for a message of this type, and call `poll` meanwhile. Raise if the presenter dies."""
    while True:
        alive = presenter.alive
        if (message := presenter.receive(kind)) is not None:
            return message
        if not alive:
            raise presenter.failure()
        poll()
        time.sleep(0.02)


def _supervise(presenter: ChildProcess, supervisor: Supervisor) -> _RunOutcome:
    """Look after the other processes until the presenter has shown its last frame."""
    with first_interrupt_deferred() as interrupted:

        def poll() -> None:
            if interrupted():
                presenter.ask_to_stop()
            supervisor.poll()
            if supervisor.decoder_is_compiling():
                presenter.send(Compiling())

        finished = _wait_for(presenter, PresenterDone, poll).finished
        return "interrupted" if interrupted() else "finished" if finished else "stopped"


def _close_presenter(presenter: ChildProcess, state: _RunOutcome) -> None:
    """Wait while the presenter closes its devices, which may mean fetching the tracker's file."""
    presenter.stop(_PRESENTER_STOP_TIMEOUT_S)
    if presenter.crashed:
        failure = presenter.failure()
        trials = "All trials were done" if state == "finished" else "The run was stopping"
        crash = CrashError(
            f"{failure} {trials}, but the devices were not all closed, so an eye tracker may "
            "still have its file."
        )
        crash.__notes__ = getattr(failure, "__notes__", [])
        raise crash


def _accept_checks(plan: RunPlan, checks: Sequence[preflight.Check]) -> SessionInfo:
    """Refuse a rig that failed a check. Return the session's info with the checks' warnings."""
    if checks:
        preflight.print_checks(checks)
    if failed := [check for check in checks if check.status == "fail"]:
        reasons = " ".join(f"{check.name}: {check.detail} {check.remedy}" for check in failed)
        raise DeviceError(f"The rig is not fit for this session. {reasons}")
    warnings = (f"{check.name}: {check.detail}" for check in checks if check.status == "warn")
    return plan.info.model_copy(update={"warnings": (*plan.info.warnings, *warnings)})


def _next_run_number(session: Session, eeg: StreamSpec | None) -> int:
    """Return this run's number. Refuse EEG whose rate or channels differ from earlier runs'."""
    if eeg and session.eeg_spec and (how := eeg.differs_from(session.eeg_spec)):
        raise DeviceError(f"The EEG stream now {how}. Set the connector as it was, and resume.")
    return int(max([*session.runs, *session.trials["run"].dropna()], default=0)) + 1
