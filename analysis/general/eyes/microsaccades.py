"""Microsaccades, by the velocity threshold of Engbert & Kliegl (2003, Vision Research 43, 1035)."""

import numpy as np
from scipy import ndimage

from sidelong.analysis.pipeline.control_settings import EyeSettings
from sidelong.session.arrays import Floats

_RATE_HZ = 250.0
"""The paper's rate. Faster samples are averaged down to it, so that its filter keeps its length."""
_LEAST_SAMPLES = 3
_EYELID_S = 0.1
"""Gaze is not trusted this near to a lost sample, since a moving lid displaces it."""
_OVERSHOOT_S = 0.04
"""A movement that follows another within this time is a part of it."""
_LEAST_SD_DEG_PER_S = 0.05


def find_microsaccades(
    times_s: Floats, gaze_deg: Floats, from_s: float, settings: EyeSettings
) -> tuple[Floats, float]:
    """Find the microsaccades in one trial's gaze, (times, 2), in which a lost sample is NaN.

    All samples set the threshold, and those from `from_s` on are searched. Returns each
    microsaccade's displacement as (microsaccades, 2) in degrees, and the seconds searched.
    """
    nothing = np.empty((0, 2)), 0.0
    if len(times_s) < 2 or not (step_s := float(np.median(np.diff(times_s)))) > 0:
        return nothing
    size = max(1, round(1 / step_s / _RATE_HZ))
    count, step_s = len(times_s) // size, step_s * size
    if count < 10:
        return nothing
    times_s = times_s[: count * size : size]
    gaze_deg = np.mean([gaze_deg[first : count * size : size] for first in range(size)], axis=0)
    lost = np.isnan(gaze_deg).any(axis=1) | (np.diff(times_s, prepend=times_s[0]) > 2.5 * step_s)
    trusted = ~ndimage.maximum_filter1d(lost, 2 * max(2, round(_EYELID_S / step_s)) + 1)
    trusted[:2] = trusted[-2:] = False
    if not trusted.any():
        return nothing
    velocity = ndimage.correlate1d(gaze_deg, np.array([-1, -1, 0, 1, 1]) / (6 * step_s), axis=0)
    known = velocity.T.compress(trusted, axis=1)
    spread = np.abs(known - np.median(known, axis=1, keepdims=True))
    radii = np.maximum(np.median(spread, axis=1), _LEAST_SD_DEG_PER_S)
    fast = trusted & (np.hypot(*(velocity / radii).T) > settings.microsaccade_threshold)
    starts, stops = np.flatnonzero(np.diff(fast, prepend=False, append=False)).reshape(-1, 2).T
    starts, stops = (edges[stops - starts >= _LEAST_SAMPLES] for edges in (starts, stops))
    first = np.append(True, (starts[1:] - stops[:-1]) * step_s > _OVERSHOOT_S)[: len(starts)]
    starts, stops = starts[first], stops[np.roll(first, -1)]
    moves_deg = gaze_deg[stops - 1] - gaze_deg[starts]
    counted = (times_s[starts] >= from_s) & (
        np.hypot(*moves_deg.T) <= settings.microsaccade_max_deg
    )
    return moves_deg[counted], step_s * float(np.sum(trusted & (times_s >= from_s)))
