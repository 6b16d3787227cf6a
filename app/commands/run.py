"""`sidelong run`."""

from typing import Annotated

import typer

from sidelong.commands._options import (
    Headless,
    Out,
    Overrides,
    ParticipantId,
    ProtocolName,
    Resume,
    RigName,
    Train,
)


def command(
    protocol: ProtocolName,
    rig: RigName,
    participant: ParticipantId,
    out: Out,
    resume: Resume = False,
    train: Train = None,
    headless: Headless = False,
    yes: Annotated[bool, typer.Option("--yes", help="Acknowledge the seizure warning.")] = False,
    overrides: Overrides = None,
) -> None:
    """Run a session: check the rig, show the task, record, and decode live."""
    from sidelong.library.live import run

    run(
        protocol,
        out,
        rig=rig,
        participant=participant,
        resume=resume,
        train=train or (),
        headless=headless,
        yes=yes,
        overrides=overrides or (),
    )
