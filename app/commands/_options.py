"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="A new folder to write.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a setting. May be repeated."),
]
ProtocolName = Annotated[
    str, typer.Argument(metavar="PROTOCOL", help="A built-in protocol's name, or a TOML file.")
]
RigName = Annotated[
    str, typer.Option("--rig", metavar="FILE", help="A rig file, or the word 'simulated'.")
]
Headless = Annotated[bool, typer.Option("--headless", help="No dashboard or preview window.")]
ParticipantId = Annotated[
    str, typer.Option("--participant", metavar="ID", help="The participant's id.")
]
Resume = Annotated[bool, typer.Option("--resume", help="Continue the session in DIR.")]
Train = Annotated[
    list[Path] | None,
    typer.Option("--train", metavar="SESSION", help="A session to learn from. May be repeated."),
]
Jobs = Annotated[int, typer.Option("--jobs", min=1, help="Participants to work on at once.")]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to use.")
]
