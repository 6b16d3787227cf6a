"""Runs all the checks in order. Those of geometry, calibration, keys and the disk are here."""

import os
import secrets
import shutil
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from sidelong.hardware.devices import Amplifier, Devices, Keyboard
from sidelong.hardware.display.refresh import TOLERANCE
from sidelong.hardware.preflight.check import Check
from sidelong.hardware.preflight.eeg import channel_checks, delivery_checks
from sidelong.hardware.preflight.recording import record_devices
from sidelong.hardware.preflight.timing import frame_checks, photodiode_check, trigger_check
from sidelong.hardware.preflight.tracker import gaze_check
from sidelong.hardware.scene import Scene
from sidelong.session.config.protocol import LoopSettings
from sidelong.session.config.rig import RigSettings, without_eeg_message
from sidelong.session.errors import InputError, SidelongError
from sidelong.session.storage.channels import EegChannels

_WANTED_HOURS, _MIN_HOURS = 6.0, 0.5
_BUSY = "This computer is too busy to simulate the device in time. Close other programs."


def run_checks(
    rig: RigSettings,
    devices: Devices,
    eeg: Amplifier | None,
    scenes: Sequence[Scene],
    folder: Path,
    needed_channels: Sequence[str] = (),
    duration_s: float = 2.4,
    failures: Mapping[str, SidelongError] | None = None,
    loop: LoopSettings | None = None,
) -> list[Check]:
    """Run every device for `duration_s`, and check it. No flicker is seen, and no data stored.

    `scenes` are a trial's frames, `folder` is where the session will be saved, and
    `needed_channels` are the decoder's. `failures` are the errors of devices that did not open, by
    their names in the rig file. A device that is not used has no check.
    """
    failed, layout = dict(failures or {}), None
    try:
        layout = EegChannels.of(eeg.spec, rig.eeg) if eeg else None
    except InputError as error:
        failed["eeg"] = error
    data = record_devices(rig, devices, eeg, layout, scenes, duration_s)
    failed = {**data.failures, **failed}

    def failure(device: str) -> Check | None:
        return Check.from_error(device.capitalize(), failed[device]) if device in failed else None

    uses_eeg = eeg is not None or "eeg" in failed
    checks = [_simulation(rig, uses_eeg)] if rig.simulated else []
    checks += [no_display] if (no_display := failure("display")) else frame_checks(rig, data)
    # Triggers and light can only be checked if the flashes were shown at the right times.
    display_works = all(check.status != "fail" for check in checks)
    checks += [_geometry(rig), _calibration(rig)]
    if rig.display.kind != "simulated" and "display" not in failed:
        checks.append(_keys(rig, devices.keyboard))

    if "eeg" in failed:
        checks.append(Check.from_error("EEG", failed["eeg"]))
    elif eeg and layout:
        max_age_s = (loop or LoopSettings()).max_age_s
        checks += delivery_checks(eeg.spec.name, layout, rig.eeg, data, max_age_s)
        checks += channel_checks(layout, rig.eeg, data, needed_channels)

    if uses_eeg:
        triggers = Check("Triggers", "warn", "The round trip is untested.", "Fix the display.")
        light = Check("Light lag", "warn", "unmeasured.", "Fix the display.")
        if display_works or rig.triggers.kind == "none":
            triggers = trigger_check(rig, layout, data)
        if display_works:
            light = photodiode_check(rig, layout, data)
        checks += [failure("triggers") or triggers, light]
    else:
        checks.append(Check("Recording", "pass", without_eeg_message(rig)))
        if rig.triggers.kind != "none":
            sent = Check("Triggers", "pass", "Sent. Whether they arrive is not tested.")
            checks.append(failure("triggers") or sent)
    if rig.tracker.kind != "none":
        checks.append(failure("tracker") or gaze_check(rig, data))
    checks.append(_disk(folder, layout, uses_eeg))
    tolerated = _load_dependent_checks(rig, devices)
    for index, check in enumerate(checks):
        if check.status == "fail" and check.name in tolerated:
            checks[index] = replace(check, status="warn", remedy=_BUSY)
    return checks


def _load_dependent_checks(rig: RigSettings, devices: Devices) -> set[str]:
    """The checks that a fault-free simulated device fails only when the computer is too busy."""
    names, faults = set(), rig.simulation.faults
    at_rate = abs(devices.display.refresh_hz / rig.display.refresh_hz - 1) <= TOLERANCE
    if rig.display.kind == "simulated" and at_rate and not rig.simulation.frame_drop_rate:
        names |= {"Refresh rate", "Dropped frames"}
    if rig.eeg.kind == "simulated" and not (faults.eeg_stall_at_s or faults.eeg_restart_at_s):
        names |= {"EEG rate"} if rig.simulation.hold_ms else {"EEG rate", "EEG delay"}
    return names


def _simulation(rig: RigSettings, uses_eeg: bool) -> Check:
    names = ("display", "eeg", "tracker", "triggers")
    simulated = [name for name in names if getattr(rig, name).kind == "simulated"]
    if not uses_eeg and simulated != ["eeg"]:
        simulated = [name for name in simulated if name != "eeg"]
    detail = f"Simulated: {', '.join(simulated)}. The data are labelled simulated."
    return Check("Rig", "warn", detail, "For a participant, give a rig file with real devices.")


def _geometry(rig: RigSettings) -> Check:
    display = rig.display
    detail = (
        f"{display.width_cm:g} cm wide, seen from {display.distance_cm:g} cm: "
        f"{display.px_per_deg:.1f} pixels a degree."
    )
    if display.kind != "simulated" and not {"width_cm", "distance_cm"} <= display.model_fields_set:
        remedy = "Measure display.width_cm and display.distance_cm: every size depends on them."
        return Check("Geometry", "warn", f"Assumed: {detail}", remedy)
    return Check("Geometry", "pass", detail)


def _calibration(rig: RigSettings) -> Check:
    display = rig.display
    gamma = ", ".join(f"{exponent:.2f}" for exponent in display.gamma)
    values = f"gamma {gamma}; white {display.white_cd_m2:g} cd/m²."
    if display.calibrated:
        return Check("Calibration", "pass", f"Measured {values}")
    if display.kind == "simulated":
        return Check("Calibration", "pass", f"The simulated display has {values}")
    detail = f"Uncalibrated, so contrasts and colours rest on an assumed {values}"
    return Check("Calibration", "warn", detail, "Run `sidelong calibrate` with a photometer.")


def _keys(rig: RigSettings, keyboard: Keyboard) -> Check:
    if keyboard.timing == "keyboard":
        return Check("Key times", "pass", "The keyboard's own, from Psychtoolbox's queue.")
    if keyboard.timing == "window system":
        return Check("Key times", "pass", "The X server's, to 1 ms. Psychtoolbox is not available.")
    return Check(
        "Key times",
        "warn",
        f"Presses are timed by the next frame, up to {1000 / rig.display.refresh_hz:.1f} ms late, "
        "because Psychtoolbox's keyboard queue is not available.",
        "Install the psychtoolbox package, if it exists for this computer. On macOS, also allow "
        "Input Monitoring for the terminal.",
    )


def _disk(folder: Path, layout: EegChannels | None, uses_eeg: bool) -> Check:
    folder = folder.absolute()
    existing = next((path for path in (folder, *folder.parents) if os.path.exists(path)), folder)  # noqa: PTH110 - never raises
    # Not `tempfile`: where Windows denies writing, it goes on trying other names for hours.
    test_file = existing / f".sidelong-{secrets.token_hex(8)}"
    try:
        free = shutil.disk_usage(existing).free
        with test_file.open("xb") as file:
            began_s = time.perf_counter()
            file.write(bytes(1 << 18))
            file.flush()
            os.fsync(file.fileno())
            took_s = time.perf_counter() - began_s
    except OSError as error:
        detail = f"Cannot write in {existing}: {error.strerror}."
        return Check("Disk", "fail", detail, "Choose another folder for --out.")
    finally:
        with suppress(OSError):
            test_file.unlink()
    channels, rate_hz = (len(layout.labels), layout.sampling_hz) if layout else (64, 1000.0)
    # Bytes a second: 4 for each EEG value, 9 for each stamp, and 60 kB of gaze and estimates.
    hours = free / (3600 * (uses_eeg * (4 * channels + 9) * rate_hz + 60_000))
    detail = f"{free / 1e9:.1f} GB free in {existing}, enough for {hours:.1f} hours."
    if hours < _WANTED_HOURS:
        remedy = "Free some space, or choose another disk for --out."
        return Check("Disk", "fail" if hours < _MIN_HOURS else "warn", detail, remedy)
    if took_s > 0.5:
        detail += f" Saving a second's data took {took_s:.1f} s."
        return Check("Disk", "warn", detail, "Record to a local disk, not a network or synced one.")
    return Check("Disk", "pass", detail)
