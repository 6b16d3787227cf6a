"""A live session: the presenter in a process of its own, among the others."""

import os
import secrets
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from sidelong.experiment.runner import run_session
from sidelong.experiment.setup import restore, sample_scenes
from sidelong.hardware import preflight
from sidelong.hardware.eeg import open_eeg, published
from sidelong.hardware.lsl import LslClock, configure
from sidelong.hardware.rig import open_devices
from sidelong.realtime.children import Child, Line
from sidelong.realtime.dashboard.process import dashboard
from sidelong.realtime.decoder import Lesson, channels_needed
from sidelong.realtime.interrupts import first_interrupt_noted, terminated_as_interrupted
from sidelong.realtime.journal import HeldLog, log
from sidelong.realtime.lsl_link import LslLink
from sidelong.realtime.subscriptions import Announcement
from sidelong.realtime.supervisor import Supervisor, log_failure
from sidelong.session.errors import CrashError, DeviceError
from sidelong.session.folder import LOG_FILE, SessionInfo, create_session, sole_writer
from sidelong.session.reader import Session
from sidelong.session.streams import StreamSpec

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


def conduct(plan: Plan) -> Ending:
    """Check the rig, then play and record. A refusal leaves no folder; no process outlives this."""
    protocol, rig = restore(plan.info)
    configure(rig.network)
    for library in ("OMP", "OPENBLAS"):  # the children's threads must not crowd out the presenter
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    token, secret, log_path = secrets.token_hex(6), secrets.token_bytes(32), plan.folder / LOG_FILE
    supervisor = None
    state: _State = "interrupted"
    try:
        with ExitStack() as stack:
            stack.enter_context(terminated_as_interrupted())
            if plan.begun:
                stack.enter_context(sole_writer(plan.folder))
            # First, so that its window takes the keyboard from no stimulus window.
            shown = stack.enter_context(dashboard(token, secret, plan.windows))
            presenter = Child("presenter", _present, plan, token, secret)
            stack.callback(presenter.stop, _FETCH_PATIENCE_S)
            checks, eeg = _next_message(presenter)
            info = _admit(plan, checks)
            if not plan.begun:
                create_session(plan.folder, info)
                stack.enter_context(sole_writer(plan.folder))
            session = Session(plan.folder)
            run, starts_s = _next_run(session, eeg), session.next_run_s
            log(log_path, f"Run {run} begins. The presenter is process {presenter.pid}.")
            for check in checks:
                log(log_path, f"Check: {check.name}: {check.status}. {check.detail}")
            lesson = Lesson(plan.folder, plan.train) if protocol.record_eeg else None
            supervisor = stack.enter_context(
                Supervisor(token, plan.folder, run, rig, lesson, shown)
            )
            stack.callback(presenter.stop, _FETCH_PATIENCE_S)  # before the recorder, that is
            presenter.send((info, run, starts_s))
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


def _next_message(presenter: Child, meanwhile: Callable[[], None] = lambda: None) -> Any:
    while True:
        alive = presenter.alive
        if messages := presenter.messages():
            return messages[0]
        if not alive:
            raise presenter.failure()
        meanwhile()
        time.sleep(0.02)


def _play(presenter: Child, supervisor: Supervisor) -> _State:
    """Wait until the presenter has shown its last frame."""
    with first_interrupt_noted() as interrupted:

        def meanwhile() -> None:
            if interrupted():
                presenter.ask_to_stop()
            supervisor.tend()

        finished = _next_message(presenter, meanwhile)
        return "interrupted" if interrupted() else "finished" if finished else "stopped"


def _close_presenter(presenter: Child, state: _State) -> None:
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


def _present(line: Line, plan: Plan, token: str, secret: bytes) -> None:
    sys.setswitchinterval(0.0002)  # no background thread may hold up a frame for long
    configure()
    protocol, rig = restore(plan.info)
    folder, clock, early_log = plan.folder, LslClock(), HeldLog()
    preview: Literal["steady", "flicker"] = "flicker" if plan.flicker else "steady"
    with (
        open_devices(
            rig, clock, folder, plan.info.participant, preview if plan.windows else None
        ) as devices,
        published(devices.amplifier if protocol.record_eeg else None, token),
    ):
        eeg = open_eeg(rig.eeg, token) if protocol.record_eeg else None
        spec, checks = eeg.spec if eeg else None, []
        if plan.check:
            needed = channels_needed(Announcement(plan.info, spec))
            scenes = sample_scenes(protocol, rig)
            checks = preflight.run_checks(
                rig, devices, eeg, scenes, folder, needed, loop=protocol.loop
            )
        if eeg:
            eeg.close()
        line.send((checks, spec))
        while (admitted := line.receive(0.05)) is None:
            if line.stop.is_set():
                line.send(False)
                return
        info, run, starts_s = admitted
        early_log.release_to(folder / LOG_FILE)
        announcement = Announcement(info, spec, eeg.found.host if eeg else "")
        with LslLink(token, secret, announcement, line.stop, starts_s) as link:
            link.wait_for_listeners()
            finished = not line.stop.is_set() and run_session(info, folder, run, devices, link)
        line.send(finished)
