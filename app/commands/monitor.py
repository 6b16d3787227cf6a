"""`sidelong monitor`."""

from typing import TYPE_CHECKING, Annotated

import typer

from sidelong.commands._options import Overrides
from sidelong.session.errors import DeviceError, InputError

if TYPE_CHECKING:
    from sidelong.session.config.rig import RigSettings


def command(
    rig: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A rig file, for its [network] and [eeg] tables."),
    ] = None,
    audience: Annotated[
        bool, typer.Option("--audience", help="Open the audience's view, full-screen.")
    ] = False,
    screen: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, help="The screen, from 0. By default, the mouse's."),
    ] = None,
    overrides: Overrides = None,
    eeg: Annotated[
        str | None,
        typer.Option(
            metavar="STREAM",
            help="Show this amplifier's electrodes. '*' is the rig's stream, or the only one.",
        ),
    ] = None,
) -> None:
    """Show the dashboard alone, for a second screen or computer, or watch the cap being fitted.

    It follows whichever session or replay is running, and then the next. It cannot control them.
    With --eeg it needs no session: it shows each electrode's trace, noise and mains, and records
    nothing.
    """
    import signal
    import threading
    from contextlib import closing

    from sidelong.hardware.lsl.network import configure
    from sidelong.realtime.dashboard.cap.sources import open_source
    from sidelong.realtime.dashboard.process import qt_problem
    from sidelong.session.config.rig import RigSettings, load_rig
    from sidelong.session.config.settings import parse_overrides

    if audience and eeg is not None:
        raise InputError("--audience shows a session, and --eeg an amplifier. Leave one out.")
    changes = parse_overrides(overrides, rig=RigSettings)["rig"]
    settings = load_rig(rig or "simulated", changes)
    if eeg is not None:
        settings = _with_stream(settings, eeg, rig)
    network = settings.network
    if problem := qt_problem():
        raise DeviceError(f"No dashboard: {problem}")
    from sidelong.realtime.dashboard.application import show, show_cap  # this loads Qt

    configure(network)
    stop = threading.Event()
    for request in (signal.SIGINT, signal.SIGTERM):
        signal.signal(request, lambda *_: stop.set())
    where = "the lab's network" if network.scope == "lab" else "this computer"
    to_end = "Close the window, or press Ctrl-C, to end."
    if eeg is None:
        print(f"Looking for a session on {where}. {to_end}")
        show(None, None, stop, audience, screen)
        return
    simulated = settings.eeg.kind == "simulated"
    what = "Showing the simulated amplifier" if simulated else f"Looking for EEG on {where}"
    with closing(open_source(settings)) as source:
        print(f"{what}. Nothing is recorded. {to_end}", flush=True)
        show_cap(source, stop, screen)


def _with_stream(settings: "RigSettings", stream: str, rig: str | None) -> "RigSettings":
    """Return the rig with the amplifier that `--eeg` asks for."""
    changes = {"kind": "lsl"}
    if stream not in ("", "*", "'*'"):  # Windows' command prompt passes single quotes on
        changes["stream"] = stream
    elif settings.eeg.kind == "none":
        raise InputError('The rig has no EEG (eeg.kind = "none"). Name a stream after --eeg.')
    elif rig:
        return settings
    return settings.model_copy(update={"eeg": settings.eeg.model_copy(update=changes)})
