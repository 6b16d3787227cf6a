"""`sidelong monitor`."""

from typing import Annotated

import typer

from sidelong.commands._options import Overrides
from sidelong.session.errors import DeviceError


def command(
    rig: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A rig file, whose [network] table says where to look."),
    ] = None,
    audience: Annotated[
        bool, typer.Option("--audience", help="Open the audience's view, full-screen.")
    ] = False,
    screen: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, help="The screen, from 0. By default, the mouse's."),
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Show the dashboard alone, for a second screen or computer.

    It follows whichever session or replay is running, and then the next. It cannot control them.
    """
    import signal
    import threading

    from sidelong.hardware.lsl.network import configure
    from sidelong.realtime.dashboard.process import qt_problem
    from sidelong.session.config.rig import RigSettings, load_rig
    from sidelong.session.config.settings import parse_overrides

    changes = parse_overrides(overrides, rig=RigSettings)["rig"]
    network = load_rig(rig or "simulated", changes).network
    if problem := qt_problem():
        raise DeviceError(f"No dashboard: {problem}")
    from sidelong.realtime.dashboard.application import show  # this loads Qt

    configure(network)
    stop = threading.Event()
    for request in (signal.SIGINT, signal.SIGTERM):
        signal.signal(request, lambda *_: stop.set())
    where = "the lab's network" if network.scope == "lab" else "this computer"
    print(f"Looking for a session on {where}. Close the window, or press Ctrl-C, to end.")
    show(None, None, stop, audience, screen)
