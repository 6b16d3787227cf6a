"""`sidelong check`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from sidelong.commands._options import Overrides, RigName
from sidelong.experiment.tasks import DEFAULT_PROTOCOL
from sidelong.session.errors import DeviceError, InputError, SidelongError


def command(
    rig: RigName,
    protocol: Annotated[
        str, typer.Option(metavar="NAME", help="The protocol whose load and channels to test.")
    ] = DEFAULT_PROTOCOL,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where sessions will go.")] = Path(),
    seconds: Annotated[float, typer.Option(min=2, max=600, help="How long to measure.")] = 6.0,
    overrides: Overrides = None,
    tracker: Annotated[
        bool,
        typer.Option(
            "--tracker", help="With someone seated: also calibrate, record and fetch a file."
        ),
    ] = False,
) -> None:
    """Test the display, EEG, triggers, tracker and disk before a participant sits down.

    A photodiode's lag and jitter are stored in the rig file. Exit status is 2 if a check fails.
    """
    import math
    import secrets
    from tempfile import TemporaryDirectory

    # Importing the decoder compiles it if need be, so that the first session does not have to wait.
    from sidelong.analysis.decoding import needed_channels
    from sidelong.experiment.languages import Words
    from sidelong.experiment.setup import describe, resolve, sample_scenes
    from sidelong.hardware.eeg.amplifier import open_eeg, publish_simulated_eeg
    from sidelong.hardware.lsl.streams import LslClock, configure
    from sidelong.hardware.preflight import print_checks, run_checks
    from sidelong.hardware.preflight.tracker import OPERATOR_GUIDE, guided_tracker_checks
    from sidelong.hardware.rig import open_devices
    from sidelong.session.config.rig import load_rig, store_display
    from sidelong.session.storage.channels import EegChannels

    if math.isnan(seconds):
        raise InputError("--seconds must be a number from 2 to 600.")
    settings, equipment = resolve(protocol, rig, overrides)
    design = describe(settings, equipment, "check").design
    if tracker and equipment.tracker.kind == "none":
        raise InputError('--tracker needs a tracker, and the rig has tracker.kind = "none".')
    scenes, token = sample_scenes(settings, equipment), secrets.token_hex(8)
    configure(equipment.network)
    failures: dict[str, SidelongError] = {}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory())) if tracker else None
        opening = open_devices(equipment, LslClock(), folder, "check", failures=failures)
        devices = stack.enter_context(opening)
        stack.enter_context(publish_simulated_eeg(devices.amplifier, token))
        eeg, needed = None, []
        try:
            if equipment.eeg.kind != "none":
                eeg = open_eeg(equipment.eeg, token)
                stack.callback(eeg.close)
                layout = EegChannels.of(eeg.spec, equipment.eeg)
                needed = needed_channels(layout, design, settings.decoder)
        except SidelongError as error:
            failures["eeg"] = error
        checks = run_checks(
            equipment, devices, eeg, scenes, out, needed, seconds, failures, settings.loop
        )
        if folder and "display" in failures:
            typer.echo("The tracker cannot be calibrated without the display.")
        elif folder:
            typer.echo(OPERATOR_GUIDE)
            checks += guided_tracker_checks(equipment, devices, scenes[0].background, folder)
    print_checks(checks)
    for warning in Words(settings).warnings():
        typer.echo(f"WARNING: {warning}")

    measured = {name: value for check in checks for name, value in check.measured.items()}
    if measured and rig != "simulated":
        written = load_rig(rig)
        kinds = (written.display.kind, written.eeg.kind, equipment.display.kind, equipment.eeg.kind)
        if 0 < kinds.count("simulated") < 4:
            typer.echo(
                "The lag was not stored, because only one of the display and the EEG is real."
            )
        else:
            store_display(Path(rig), measured)
            typer.echo(f"Stored display.lag_ms and display.jitter_ms in {rig}.")
    if failed := [check.name for check in checks if check.status == "fail"]:
        raise DeviceError(f"Failed: {', '.join(failed)}. The remedies are above.")
