"""`sidelong listen`."""

from pathlib import Path
from typing import Annotated

import typer

from sidelong.commands._options import Headless, Out, Overrides, ParticipantId, Resume, Train


def command(
    design: Annotated[
        Path, typer.Argument(metavar="DESIGN", help="A TOML file with the stimuli and [markers].")
    ],
    participant: ParticipantId,
    out: Out,
    eeg: Annotated[
        str, typer.Option(metavar="STREAM", help="The EEG's name, if there are several streams.")
    ] = "",
    rig: Annotated[
        str | None, typer.Option(metavar="FILE", help="A rig file, for its [eeg] and [network].")
    ] = None,
    train: Train = None,
    trials: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="End when the session has this many trials."),
    ] = None,
    resume: Resume = False,
    headless: Headless = False,
    yes: Annotated[
        bool, typer.Option("--yes", help="Confirm training on another participant's data.")
    ] = False,
    overrides: Overrides = None,
) -> None:
    """Record, decode and show a session that another program presents."""
    from sidelong.library.live import listen

    listen(
        design,
        out,
        participant=participant,
        eeg=eeg,
        rig=rig,
        train=train or (),
        trials=trials,
        resume=resume,
        headless=headless,
        yes=yes,
        overrides=overrides or (),
    )
