"""`sidelong study`."""

from pathlib import Path
from typing import Annotated

import typer

from sidelong.session.errors import DeviceError


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A study's folder, or a new one to set up.")
    ],
) -> None:
    """Open the window from which a study is set up and run.

    What it starts goes on if the window is closed, and the next window shows how it ended.
    """
    from sidelong.realtime.dashboard.process import qt_problem
    from sidelong.study.state.reader import StudyReader

    reader = StudyReader(folder.resolve())
    if problem := qt_problem():
        raise DeviceError(f"No window: {problem}")
    from sidelong.study.application import show_study  # this loads Qt

    show_study(reader)
