"""`sidelong info`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    session: Annotated[
        Path,
        typer.Argument(metavar="SESSION|STUDY", help="A session, a study, or a participant in it."),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="For programs.")] = False,
) -> None:
    """Say what a session holds and what went wrong in it, or who has done what in a study."""
    import json

    from sidelong.session.storage.reader import Session
    from sidelong.session.storage.summary import format_summary, summarise
    from sidelong.session.study.summary import format_study_summary, summarise_study

    of_study = summarise_study(session)
    summary = of_study or summarise(Session(session))
    if as_json:
        print(json.dumps(summary, indent=2, allow_nan=False))
    else:
        print(format_study_summary(summary) if of_study else format_summary(summary))
