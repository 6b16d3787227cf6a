"""Measures a display's refresh rate and dropped frames from the times of its flips."""

import math
from collections.abc import Sequence

import numpy as np

from sidelong.session.arrays import Floats

TOLERANCE = 0.01
"""How far the rate may be from the nominal one, by which frames are counted. For 120 Hz, 119.88 is
accepted and 118 is not.
"""


def refresh_rate(flips_s: Sequence[float] | Floats) -> float | None:
    """The rate in Hz, leaving out dropped frames. None if the intervals are too irregular."""
    intervals = np.diff(flips_s)
    if len(intervals) < 10 or (usual := np.median(intervals)) <= 0:
        return None
    steady = np.abs(intervals - usual) < usual / 4
    return float(1 / intervals[steady].mean()) if steady.mean() >= 0.75 else None


def refresh_problem(flips_s: Sequence[float] | Floats, nominal_hz: float) -> tuple[str, str] | None:
    """Why a display with these flip times cannot show flicker, and the remedy. None if it can."""
    rate_hz = refresh_rate(flips_s)
    if rate_hz is not None and abs(rate_hz / nominal_hz - 1) <= TOLERANCE:
        return None
    mean_hz = (len(flips_s) - 1) / max(flips_s[-1] - flips_s[0], 1e-9)
    sync = "Turn on vertical sync in the graphics driver, and turn off G-Sync and FreeSync."
    if rate_hz is None:
        return (
            f"The display keeps no steady rate ({mean_hz:.1f} Hz on average), so its flips do not "
            "wait for vertical sync or most are late.",
            f"{sync} Use a real monitor in full screen, and close other programs.",
        )
    mode = f"Set the monitor to {nominal_hz:g} Hz in the system's display settings"
    return (
        f"The display runs at {rate_hz:.2f} Hz, but display.refresh_hz is {nominal_hz:g}.",
        f"{mode}. If it is, flips do not wait for vertical sync. {sync}"
        if rate_hz > nominal_hz
        else f"{mode}, check display.screen, and do not mirror it to a slower monitor. If all "
        "that is right, the graphics card or its driver cannot keep up.",
    )


def missed_refreshes(interval_s: float, refresh_hz: float) -> int:
    """How many refreshes repeated the earlier frame between two flips. 0 for a NaN interval."""
    periods = interval_s * refresh_hz
    return round(periods) - 1 if 1.5 <= periods < math.inf else 0


def dropped_frames(flips_s: Sequence[float] | Floats, refresh_hz: float) -> int:
    """The missed refreshes between the first of these flips and the last."""
    return sum(missed_refreshes(interval_s, refresh_hz) for interval_s in np.diff(flips_s).tolist())
