"""Sidelong's own presenter in a live session: it opens the rig, checks it and plays the task."""

import sys
from typing import Literal

from sidelong.experiment.engine.runner import run_session
from sidelong.experiment.setup import restore, sample_scenes
from sidelong.hardware import preflight
from sidelong.hardware.eeg.amplifier import open_eeg, published
from sidelong.hardware.lsl.streams import LslClock, configure
from sidelong.hardware.rig import open_devices
from sidelong.realtime.journal import HeldLog
from sidelong.realtime.live import Ending, Plan, Presenter, ask_to_begin, run_live
from sidelong.realtime.services.children import Line
from sidelong.realtime.services.decoder import channels_needed
from sidelong.realtime.transport.lsl_link import LslLink
from sidelong.realtime.transport.subscriptions import Announcement
from sidelong.session.storage.folder import LOG_FILE


def run_task(plan: Plan) -> Ending:
    """Check the rig, then play the session's task and record it."""
    _, rig = restore(plan.info)
    return run_live(plan, rig, Presenter("presenter", _present))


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
        if (start := ask_to_begin(line, checks, spec)) is None:
            return
        info, run, starts_s = start
        early_log.release_to(folder / LOG_FILE)
        announcement = Announcement(info, spec, eeg.found.host if eeg else "")
        with LslLink(token, secret, announcement, line.stop, starts_s) as link:
            link.wait_for_listeners()
            finished = not line.stop.is_set() and run_session(info, folder, run, devices, link)
        line.send(finished)
