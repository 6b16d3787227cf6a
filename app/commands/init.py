"""`sidelong init`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the files.")],
) -> None:
    """Write commented protocol, rig and language files to edit."""
    from sidelong.experiment.templates import write_templates

    for path in write_templates(folder):
        typer.echo(path)
    typer.echo(f"\nEdit the rig, then: sidelong check --rig {folder / 'rig.toml'}")
