"""`sidelong replay`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from sidelong.commands._options import Headless, Out, Overrides, Train
from sidelong.session.errors import InputError


def command(
    session: Annotated[Path, typer.Argument(metavar="SESSION", help="A session folder.")],
    out: Out,
    train: Train = None,
    decoder: Annotated[str | None, typer.Option(metavar="NAME", help="posterior or paper.")] = None,
    speed: Annotated[str, typer.Option(metavar="X|max", help="Times real time.")] = "1",
    headless: Headless = False,
    overrides: Overrides = None,
) -> None:
    """Stream a session over LSL through the live decoder.

    With --train it learns from those sessions only. Otherwise it uses the models that the session
    used live, or, failing those or with other settings, learns after each block.
    """
    from sidelong.realtime.replay import replay_session

    pairs = [*(overrides or ()), *([f"name={decoder}"] if decoder else ())]
    pace = _speed(speed)
    show = math.isfinite(pace) and not headless
    print(replay_session(session, out, train or (), pairs, pace, show))


def _speed(text: str) -> float:
    try:
        speed = math.inf if text.strip().casefold() == "max" else float(text)
    except ValueError:
        speed = math.nan
    if not speed > 0:
        raise InputError(f"--speed is a positive number or 'max', not '{text}'.")
    return speed
