"""`sidelong run`."""

from pathlib import Path
from typing import Annotated

import typer

from sidelong.commands import _live
from sidelong.commands._options import Out, Overrides, ProtocolName, RigName


def command(
    protocol: ProtocolName,
    rig: RigName,
    participant: _live.Participant,
    out: Out,
    resume: _live.Resume = False,
    train: _live.Train = None,
    headless: _live.Headless = False,
    yes: Annotated[bool, typer.Option("--yes", help="Acknowledge the seizure warning.")] = False,
    overrides: Overrides = None,
) -> None:
    """Run a session: check the rig, show the task, record, and decode live."""
    from sidelong.experiment.engine.runner import trials_left
    from sidelong.experiment.fetch import fetch_missing
    from sidelong.experiment.live import run_task
    from sidelong.experiment.setup import describe, require_showable, resolve
    from sidelong.realtime.live import Plan
    from sidelong.realtime.resume import resumed, say_ignored
    from sidelong.realtime.services.decoder import check_teachers
    from sidelong.session.storage.folder import check_participant, require_new
    from sidelong.session.storage.reader import Session
    from sidelong.session.storage.tracker_files import files_on_host

    protocol_settings, rig_settings = resolve(protocol, rig, overrides)
    info = describe(protocol_settings, rig_settings, check_participant(participant))
    if train:
        info = info.model_copy(update={"train": [str(folder.resolve()) for folder in train]})
    if resume:
        session = Session(out)
        info, ignored = resumed(session.info, info, session.bad_channels)
        if files_on_host(out) and (session.finished or not trials_left(info, out)):
            print(f"All trials of {out} are done. Only the EyeLink's file is missing.")
            print(fetch_missing(info, out))
            return
        if session.finished:
            print(f"The session in {out} is already finished.")
            return
        require_showable(info)
        if ignored:
            print(say_ignored(ignored))
    else:
        require_new(out, "Choose a new folder, or continue a session with --resume.")
    teachers = [Path(folder) for folder in info.train]
    check_teachers(teachers, info.design)

    real_display = rig_settings.display.kind != "simulated"
    if real_display and not yes:
        _live.acknowledge_flicker()
    else:
        print(_live.SEIZURE_WARNING if real_display else "The display is simulated: no flicker.")
    plan = Plan(info, out, resume, teachers, windows=_live.has_screen(headless))
    _live.close(run_task(plan), out, info.simulated)
