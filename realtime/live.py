"""Starts a live session. Its presenter is Sidelong's own, or the adapter of a lab's script."""

import os
import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

from sidelong.hardware import preflight
from sidelong.hardware.lsl.streams import configure
from sidelong.realtime.dashboard.process import dashboard
from sidelong.realtime.journal import log
from sidelong.realtime.processes import (
    ChildProcess,
    ParentPipe,
    first_interrupt_noted,
    terminated_as_interrupted,
)
from sidelong.realtime.services.decoder import Lesson
from sidelong.realtime.services.supervisor import Supervisor, log_failure
from sidelong.session.config.rig import RigSettings
from sidelong.session.errors import CrashError, DeviceError
from sidelong.session.storage.folder import LOG_FILE, SessionInfo, create_session, sole_writer
from sidelong.session.storage.reader import Session
from sidelong.session.storage.streams import StreamSpec

_State = Literal["finished", "stopped", "interrupted"]
_FETCH_PATIENCE_S = 1800.0
"""A stopped presenter may still be fetching the tracker's file. A second Ctrl-C won't wait."""


@dataclass(frozen=True)
class Plan:
    """A run of a session. With `begun`, its folder exists, and the run goes on from there."""

    info: SessionInfo
    folder: Path
    begun: bool = False
    train: Sequence[Path] = ()
    check: bool = True
    windows: bool = True
    """Whether to open the dashboard, and a preview of a simulated display."""
    flicker: bool = False
    """Whether that preview flickers."""


@dataclass(frozen=True)
class Ending:
    """How a run ended, and the live decoder's score on trials that it had not seen."""

    state: _State
    correct: int = 0
    scored: int = 0


@dataclass(frozen=True)
class Presenter:
    """The process that publishes a run's markers and writes its trials.

    `work(line, plan, token, secret)` finds the EEG, calls `ask_to_begin`, presents, and sends
    whether the session is finished.
    """

    name: str
    work: Callable[[ParentPipe, Plan, str, bytes], None]
    publishes_attention: bool = False
    """Whether it does so in the decoder's place."""


class Start(NamedTuple):
    """The session as it is stored, this run's number, and its place in the session's time."""

    info: SessionInfo
    run: int
    starts_s: float


def ask_to_begin(
    parent: ParentPipe, checks: Sequence[preflight.Check], eeg: StreamSpec | None
) -> Start | None:
    """In the presenter: wait until the session's folder is there. None if told to stop."""
    parent.send((checks, eeg))
    while not isinstance(start := parent.receive(0.05), Start):
        if parent.stop.is_set():
            return None
    return start


def run_live(plan: Plan, rig: RigSettings, kind: Presenter) -> Ending:
    """Present, record and decode. A refusal leaves no folder, and no process outlives this."""
    configure(rig.network)
    for library in ("OMP", "OPENBLAS"):  # the children's threads must not crowd out the presenter
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    run_id, secret, log_path = secrets.token_hex(6), secrets.token_bytes(32), plan.folder / LOG_FILE
    supervisor = None
    state: _State = "interrupted"
    try:
        with ExitStack() as stack:
            stack.enter_context(terminated_as_interrupted())
            if plan.begun:
                stack.enter_context(sole_writer(plan.folder))
            # First, so that its window takes the keyboard from no stimulus window.
            shown = stack.enter_context(dashboard(run_id, secret, plan.windows))
            presenter = ChildProcess(kind.name, kind.work, plan, run_id, secret)
            stack.callback(presenter.stop, _FETCH_PATIENCE_S)
            checks, eeg = _next_message(presenter)
            info = _admit(plan, checks)
            if not plan.begun:
                create_session(plan.folder, info)
                stack.enter_context(sole_writer(plan.folder))
            session = Session(plan.folder)
            run, starts_s = _next_run(session, eeg), session.next_run_s
            log(log_path, f"Run {run} begins. The {kind.name} is process {presenter.pid}.")
            for check in checks:
                log(log_path, f"Check: {check.name}: {check.status}. {check.detail}")
            lesson = Lesson(plan.folder, plan.train, attention=not kind.publishes_attention)
            supervisor = stack.enter_context(
                Supervisor(run_id, plan.folder, run, rig, lesson if eeg else None, shown)
            )
            stack.callback(presenter.stop, _FETCH_PATIENCE_S)  # before the recorder, that is
            presenter.send(Start(info, run, starts_s))
            state = _play(presenter, supervisor)
            supervisor.stop_watching()
            _close_presenter(presenter, state)
    except KeyboardInterrupt:
        pass
    except (CrashError, DeviceError) as error:
        if supervisor is None:
            raise
        log_failure(log_path, error)
        log(log_path, str(error))
        remedy = f"All up to here is in {plan.folder}; the same command with --resume continues."
        raise type(error)(f"{error} {remedy}") from None
    if supervisor:
        log(log_path, f"The run is {state}.")
    return Ending(state, *(supervisor.journal.score if supervisor else ()))


def _next_message(presenter: ChildProcess, meanwhile: Callable[[], None] = lambda: None) -> Any:
    while True:
        alive = presenter.alive
        if messages := presenter.messages():
            return messages[0]
        if not alive:
            raise presenter.failure()
        meanwhile()
        time.sleep(0.02)


def _play(presenter: ChildProcess, supervisor: Supervisor) -> _State:
    """Wait until the presenter has shown its last frame."""
    with first_interrupt_noted() as interrupted:

        def meanwhile() -> None:
            if interrupted():
                presenter.ask_to_stop()
            supervisor.tend()

        finished = _next_message(presenter, meanwhile)
        return "interrupted" if interrupted() else "finished" if finished else "stopped"


def _close_presenter(presenter: ChildProcess, state: _State) -> None:
    """Wait while it closes its devices, which takes long if it fetches the tracker's file."""
    presenter.stop(_FETCH_PATIENCE_S)
    if presenter.crashed:
        failure = presenter.failure()
        trials = "All trials were done" if state == "finished" else "The run was stopping"
        crash = CrashError(
            f"{failure} {trials}, but the devices were not all closed, so an eye tracker may "
            "still have its file."
        )
        for note in getattr(failure, "__notes__", ()):
            crash.add_note(note)
        raise crash


def _admit(plan: Plan, checks: Sequence[preflight.Check]) -> SessionInfo:
    """Refuse a rig that failed a check, and keep the warnings with the session."""
    if checks:
        preflight.show(checks)
    if failed := [check for check in checks if check.status == "fail"]:
        reasons = " ".join(f"{check.name}: {check.detail} {check.remedy}" for check in failed)
        raise DeviceError(f"The rig is not fit for this session. {reasons}")
    warnings = (f"{check.name}: {check.detail}" for check in checks if check.status == "warn")
    return plan.info.model_copy(update={"warnings": (*plan.info.warnings, *warnings)})


def _next_run(session: Session, eeg: StreamSpec | None) -> int:
    if eeg and session.eeg_spec and (how := eeg.differs_from(session.eeg_spec)):
        raise DeviceError(f"The EEG stream now {how}. Set the connector as it was, and resume.")
    return int(max([*session.runs, *session.trials["run"].dropna()], default=0)) + 1
