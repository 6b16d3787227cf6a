"""`sidelong calibrate`."""

import time
from concurrent.futures import Future
from contextlib import ExitStack
from datetime import date
from pathlib import Path
from threading import Thread
from typing import TYPE_CHECKING, Annotated

import typer

from sidelong.commands._options import Overrides
from sidelong.session.errors import InputError

if TYPE_CHECKING:
    from sidelong.hardware.display.window import StimulusWindow

_GUIDE = """\
Warm the monitor up for 30 minutes, darken the room, and aim the photometer at
the screen's centre. Click this terminal, and type each luminance in cd/m².
With a colorimeter, add x and y where they are offered: 48.2 0.31 0.33
Decimal commas are fine. `b` goes back a step; Ctrl-C leaves the rig as it is.
"""


def command(
    rig_file: Annotated[
        Path, typer.Option("--rig", metavar="FILE", help="The rig file to update.")
    ],
    window: Annotated[
        bool, typer.Option(help="Show the patches. Without, type readings that you already have.")
    ] = True,
    overrides: Overrides = None,
) -> None:
    """Fit the display's gamma and primaries to photometer readings, and store them in the rig."""
    from sidelong.hardware.devices import WallClock
    from sidelong.hardware.display.calibration import Codes, DisplayCalibration
    from sidelong.hardware.rig import open_window
    from sidelong.hardware.scene import Scene
    from sidelong.session.config.rig import RigSettings, load_rig, store_display
    from sidelong.session.config.settings import parse_overrides

    rig = load_rig(rig_file, parse_overrides(overrides, rig=RigSettings)["rig"])
    with ExitStack() as stack:
        screen = None
        if window and rig.display.kind == "psychopy":
            uncorrected = rig.display.model_copy(update={"gamma": (1.0, 1.0, 1.0)})
            screen = open_window(RigSettings(display=uncorrected), WallClock())
            stack.callback(screen.close)

        def show(codes: Codes) -> None:
            if screen:
                screen.draw(Scene((), (codes[0] / 255, codes[1] / 255, codes[2] / 255)))
                screen.flip()

        typer.echo(_GUIDE)
        calibration = DisplayCalibration(
            rig.display, show, lambda prompt: _ask(prompt, screen), typer.echo
        )
        values = calibration.run()
    before = rig.display.model_dump(mode="json", include=set(values))
    notes = [
        f"Photometer readings of {date.today()}:",
        *calibration.notes(),
        f"They replaced {before}",
    ]
    store_display(rig_file, values, notes)
    for name, value in values.items():
        typer.echo(f"display.{name}: {before[name]} -> {value}")
    typer.echo(
        f"Stored in {rig_file}, with the readings. Leave the monitor's controls as they are."
    )


def _ask(prompt: str, screen: "StimulusWindow | None") -> str:
    """A line from the terminal. The window is polled meanwhile, or the system would dim it."""
    line: Future[str | None] = Future()

    def read() -> None:
        try:
            line.set_result(input(prompt))
        except (EOFError, UnicodeError):
            line.set_result(None)

    if screen is None:
        read()
    else:
        Thread(target=read, daemon=True).start()
        while not line.done():
            if any(press.key == "escape" for press in screen.keyboard.presses()):
                raise typer.Abort
            time.sleep(0.02)
    if (answer := line.result()) is None:
        raise InputError("The readings ended early, so the rig file is unchanged. Start again.")
    return answer
