"""Checks of the eye tracker: the quick one of every start, and those of `check --tracker`."""

from pathlib import Path

import numpy as np

from sidelong.hardware.devices import Devices, Tracker
from sidelong.hardware.preflight.check import Check
from sidelong.hardware.preflight.recording import CheckData
from sidelong.hardware.scene import Disc, Item, Point, Rgb, Scene
from sidelong.session.config.rig import RigSettings
from sidelong.session.errors import DeviceError

OPERATOR_GUIDE = """\
Seat someone at the tracker. On the stimulus window's keyboard or on the Host:
  1. Set up the camera, calibrate (C), validate (V), and leave the set-up (O).
  2. Accept the drift check with Space. Escape returns to the set-up.
  3. The person follows a dot to three places, while the tracker records.
The recording is then fetched from the Host. Ctrl-C stops."""

_DOTS = ((0.0, 0.0), (-0.25, 0.25), (0.25, -0.125))
"""Where the dots are shown, in screen heights from the centre. Two lie off both axes, so that a
mirrored axis is noticed.
"""
_LOOK_S, _SETTLE_S = 1.5, 0.7
_MAX_ERROR_DEG = 1.0
_NAMES = ("Tracker set-up", "Drift check", "Gaze recording", "File transfer")
_SET_UP, _DRIFT, _RECORDING, _TRANSFER = _NAMES


def guided_tracker_checks(
    rig: RigSettings, devices: Devices, background: Rgb, folder: Path
) -> list[Check]:
    """Calibrate, check drift, record and fetch the file, stopping at the first `DeviceError`.

    The tracker must have been opened with the empty `folder`. Fetching its file closes it.
    """
    checks = []
    try:
        if tracker := devices.tracker:
            tracker.calibrate()
            checks.append(Check(_SET_UP, "pass", "It opened, and the operator left it."))
            tracker.drift_check(_DOTS[0])
            checks.append(Check(_DRIFT, "pass", "It was accepted."))
            checks.append(_accuracy(tracker, rig, devices, background))
            tracker.close()
            size = sum(path.stat().st_size for path in folder.glob("eyelink-*.edf"))
            checks.append(Check(_TRANSFER, "pass", f"{size:,} bytes came from the Host."))
    except DeviceError as error:
        checks.append(Check.from_error(_NAMES[len(checks)], error))
    untried = _NAMES[len(checks) :]
    return checks + [Check(name, "warn", "Not tried.", "Fix the tracker.") for name in untried]


def _accuracy(tracker: Tracker, rig: RigSettings, devices: Devices, background: Rgb) -> Check:
    """Record while the participant looks at each dot, and check that the gaze was on it."""
    height_deg = rig.display.size_px[1] / rig.display.px_per_deg
    tracker.start_trial(1)
    errors_deg = [
        _gaze_error_deg(tracker, devices, (x * height_deg, y * height_deg), background)
        for x, y in _DOTS
    ]
    devices.display.draw(Scene((), background))
    devices.display.flip()
    tracker.stop_trial(True)
    if lost := int(np.isnan(errors_deg).sum()):
        detail = f"The eye was not seen at {lost} of {len(_DOTS)} dots."
        return Check(_RECORDING, "fail", detail, "Adjust the camera, and calibrate again.")
    detail = f"Gaze was {', '.join(f'{error:.1f}°' for error in errors_deg)} from the dots."
    if max(errors_deg) > _MAX_ERROR_DEG:
        remedy = "Calibrate again. If it stays so, check display.size_px and the Host's screen."
        return Check(_RECORDING, "warn", detail, remedy)
    return Check(_RECORDING, "pass", detail)


def _gaze_error_deg(tracker: Tracker, devices: Devices, at: Point, background: Rgb) -> float:
    """The distance from a dot to the median gaze after the saccade. NaN if the eye is not seen."""
    grey = 0.0 if max(background) > 0.1 else 1.0
    scene = Scene((Item(Disc(at, 0.3, (grey, grey, grey))),), background, fixation=at)
    devices.display.prepare([scene])
    began_s, parts = devices.clock.now(), []
    while devices.clock.now() < began_s + _LOOK_S:
        devices.display.draw(scene)
        devices.display.flip()
        parts.append(tracker.samples())
    gaze = np.concatenate(parts)
    seen = gaze[(gaze[:, 0] > began_s + _SETTLE_S) & np.isfinite(gaze[:, 1]), 1:3]
    return float(np.hypot(*np.median(seen, axis=0) - at)) if len(seen) else np.nan


def gaze_check(rig: RigSettings, data: CheckData) -> Check:
    """Check the rate of the gaze samples, and how many of them have the eye in them."""
    times = data.gaze[:, 0]
    if len(times) < 10 or times[-1] <= times[0]:
        remedy = "Restart the Host software, and check its network cable."
        return Check("Tracker", "fail", f"It sent {len(times)} samples.", remedy)
    rate_hz, seen = (len(times) - 1) / (times[-1] - times[0]), np.isfinite(data.gaze[:, 1]).mean()
    detail = f"{rate_hz:.0f} samples a second, the eye in {seen:.0%} of them."
    if abs(rate_hz / rig.tracker.sampling_hz - 1) > 0.1:
        remedy = f"Set tracker.sampling_hz ({rig.tracker.sampling_hz}) to a rate that it offers."
        return Check("Tracker", "warn", detail, remedy)
    if seen < 0.5:
        remedy = "Expected with an empty chair or before calibration; otherwise adjust the camera."
        return Check("Tracker", "warn", detail, remedy)
    return Check("Tracker", "pass", detail)
