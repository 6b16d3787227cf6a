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
Jobs = Annotated[int, typer.Option("--jobs", min=1, help="Participants to work on at once.")]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to use.")
]
