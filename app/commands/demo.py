"""`sidelong demo`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from sidelong.commands._options import Headless, Overrides
from sidelong.experiment.tasks import DEFAULT_PROTOCOL
from sidelong.session.errors import InputError

_STRONG_EFFECTS = ("simulation.signal_strength=2", "simulation.effect_size=3")
"""Effects of the papers' sizes need hundreds of trials of calibration, and a demo has dozens."""


def command(
    task: Annotated[
        str, typer.Option(metavar="T", help="A protocol's name or file.")
    ] = DEFAULT_PROTOCOL,
    trials: Annotated[int, typer.Option(metavar="N", min=1, help="Live trials.")] = 12,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The session folder. By default, demo-DATE-TIME here."),
    ] = None,
    headless: Headless = False,
    flicker: Annotated[
        bool, typer.Option("--flicker", help="Let the preview flicker. It can provoke seizures.")
    ] = False,
    overrides: Overrides = None,
) -> None:
    """Show the whole loop on the simulated rig."""
    from sidelong.experiment.catalogue import read_protocol
    from sidelong.experiment.live import run_task
    from sidelong.experiment.setup import demo_overrides, describe, resolve
    from sidelong.experiment.simulate import simulate_session
    from sidelong.library.conclusion import conclude
    from sidelong.library.live import opens_windows
    from sidelong.library.questions import SEIZURE_WARNING
    from sidelong.realtime.live import RunPlan
    from sidelong.session.storage.folder import create_session

    if read_protocol(task).get("record_eeg") is False:
        raise InputError(
            f"{task} records no EEG, so a demo would have nothing to decode. To see the task, use "
            f"`sidelong run {task} --rehearse`."
        )
    out = out or Path(f"demo-{datetime.now():%Y%m%d-%H%M%S}")
    calibration, live = (
        resolve(task, "simulated", [*pairs, *_STRONG_EFFECTS, *(overrides or ())])
        for pairs in demo_overrides(task, trials)
    )
    info = describe(*live, "demo")
    create_session(out, info)
    windows = opens_windows(headless)
    if flicker and windows:
        print(SEIZURE_WARNING)
    simulation = live[1].simulation
    print(
        f"The participant and the rig are simulated, with {simulation.signal_strength:g} times the "
        f"usual response and {simulation.attention_effect:g} times the usual effects of "
        "attention. Calibrating in virtual time ..."
    )
    simulate_session(*calibration, "demo", out / "calibration")
    print(f"Now {trials} live trials, over LSL. Escape or Ctrl-C stops.", flush=True)
    plan = RunPlan(
        info,
        out,
        folder_exists=True,
        train=[out / "calibration"],
        check=False,
        windows=windows,
        flicker=flicker,
    )
    conclude(run_task(plan), out)
