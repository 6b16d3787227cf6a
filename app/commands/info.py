"""`sidelong info`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    session: Annotated[Path, typer.Argument(metavar="SESSION", help="A session folder.")],
    as_json: Annotated[bool, typer.Option("--json", help="For programs.")] = False,
) -> None:
    """Say what a session holds, and what went wrong in it."""
    import json

    from sidelong.session.storage.reader import Session
    from sidelong.session.storage.summary import format_summary, summarise

    summary = summarise(Session(session))
    print(json.dumps(summary, indent=2, allow_nan=False) if as_json else format_summary(summary))
