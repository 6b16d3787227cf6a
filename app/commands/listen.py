"""`sidelong listen`."""

from pathlib import Path
from typing import Annotated

import typer

from sidelong.commands import _live
from sidelong.commands._options import Out, Overrides


def command(
    design: Annotated[
        Path, typer.Argument(metavar="DESIGN", help="A TOML file with the stimuli and [markers].")
    ],
    participant: _live.Participant,
    out: Out,
    eeg: Annotated[
        str, typer.Option(metavar="STREAM", help="The EEG's name, if there are several streams.")
    ] = "",
    rig: Annotated[
        str | None, typer.Option(metavar="FILE", help="A rig file, for its [eeg] and [network].")
    ] = None,
    train: _live.Train = None,
    trials: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="End when the session has so many.")
    ] = None,
    resume: _live.Resume = False,
    headless: _live.Headless = False,
    overrides: Overrides = None,
) -> None:
    """Record, decode and show a session that another program presents."""
    from sidelong.realtime.listening import listen
    from sidelong.session.storage.reader import later_warnings

    earlier = len(later_warnings(out))
    ending = listen(
        design,
        participant,
        out,
        eeg=eeg,
        rig=rig,
        train=train or (),
        trials=trials,
        resume=resume,
        headless=not _live.has_screen(headless),
        overrides=overrides or (),
    )
    for warning in later_warnings(out)[earlier:]:
        print(f"Warning: {warning}")
    _live.close(ending, out, simulated=False)
