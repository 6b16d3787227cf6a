"""A live session with Sidelong's own presenter, which checks the rig and shows the task."""

import sys
from pathlib import Path
from typing import Literal

from sidelong.experiment.catalogue import make_task
from sidelong.experiment.engine.runner import Runner
from sidelong.experiment.setup import restore, sample_scenes
from sidelong.hardware import preflight
from sidelong.hardware.devices import WallClock
from sidelong.hardware.eeg.amplifier import open_eeg, publish_simulated_eeg
from sidelong.hardware.lsl.streams import LslClock, configure
from sidelong.hardware.rig import fetch_tracker_files, open_devices
from sidelong.realtime.live import (
    Presenter,
    PresenterDone,
    RunPlan,
    RunResult,
    ask_to_begin,
    decoder_is_compiling,
    run_live,
)
from sidelong.realtime.processes import ParentPipe
from sidelong.realtime.reporting import BufferedLogHandler, append_to_log
from sidelong.realtime.services.decoder import channels_needed
from sidelong.realtime.transport.lsl_link import LslLink
from sidelong.realtime.transport.subscriptions import RunDescription
from sidelong.session.errors import DeviceError
from sidelong.session.storage.folder import LOG_FILE, SessionInfo, files_on_host, lock_session


def run_task(plan: RunPlan) -> RunResult:
    """Check the rig, then play the session's task and record it."""
    return run_live(plan, plan.info.rig_settings, Presenter("presenter", _present))


def _present(parent: ParentPipe, plan: RunPlan, run_id: str, secret: bytes) -> None:
    """Run the presenter's process. `parent` is its pipe to the process that started it."""
    sys.setswitchinterval(0.0002)  # no background thread may hold up a frame for long
    configure()
    protocol, rig = restore(plan.info)
    folder, clock, early_log = plan.folder, LslClock(), BufferedLogHandler()
    preview: Literal["steady", "flicker"] = "flicker" if plan.flicker else "steady"
    with (
        open_devices(
            rig, clock, folder, plan.info.participant, preview if plan.windows else None
        ) as devices,
        publish_simulated_eeg(devices.amplifier if protocol.record_eeg else None, run_id),
    ):
        eeg = open_eeg(rig.eeg, run_id) if protocol.record_eeg else None
        spec, checks = eeg.spec if eeg else None, []
        if plan.check:
            needed = channels_needed(RunDescription(plan.info, spec))
            scenes = sample_scenes(protocol, rig)
            checks = preflight.run_checks(
                rig, devices, eeg, scenes, folder, needed, loop=protocol.loop
            )
        if eeg:
            eeg.close()
        if (start := ask_to_begin(parent, checks, spec)) is None:
            return
        early_log.write_to(folder / LOG_FILE)
        description = RunDescription(start.info, spec, eeg.found.host if eeg else "")
        with LslLink(run_id, secret, description, parent.stop, start.starts_s) as link:
            link.wait_for_subscribers(is_compiling=lambda: decoder_is_compiling(parent))
            task, design = make_task(protocol, rig), start.info.design
            runner = Runner(task, design, folder, start.run, devices, link)
            finished = not parent.stop.is_set() and runner.play()
        parent.send(PresenterDone(finished))


def fetch_missing(info: SessionInfo, folder: Path) -> str:
    """Fetch a finished session's files from the EyeLink Host. Log and return what was fetched."""
    with lock_session(folder):
        names = files_on_host(folder)
        try:
            fetch_tracker_files(info.rig_settings, WallClock(), folder)
        except DeviceError as error:
            append_to_log(folder / LOG_FILE, str(error))
            raise
        result = f"Fetched {', '.join(names)} from the EyeLink Host."
        append_to_log(folder / LOG_FILE, result)
    return result
