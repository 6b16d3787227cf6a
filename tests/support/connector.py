"""The time stamps of an actiCHamp connector, found by stepping through its loop without
Sidelong."""

import numpy as np

START = 7000.0


def connector(taken, rate_hz, hold_s=0.25, every_s=0.5, chunk=10, seed=0, wobble_s=0.0):
    """Each sample's stamp and time of arrival, for samples that were taken at these times.

    For `hold_s` of every `every_s`, give or take `wobble_s`, the driver hands nothing over. A chunk
    is pushed with the clock's reading after the push before it, and LSL counts back from there.
    """
    rng = np.random.default_rng(seed)
    holds = taken[0] + rng.uniform(-every_s, 0) + every_s * np.arange(np.ptp(taken) / every_s + 3)
    ends = holds + hold_s + rng.uniform(0, wobble_s, len(holds))
    readings, pushes, reading = [], [], taken[0] - 1 / rate_hz
    for ready in taken[chunk - 1 :: chunk].tolist():
        hold = np.searchsorted(ends, ready)
        push = max(reading, (ends[hold] if ready > holds[hold] else ready) + rng.uniform(0, 0.001))
        readings.append(reading)
        pushes.append(push)
        reading = push + rng.uniform(2e-5, 6e-5)
    stamps = np.array(readings)[:, None] + np.arange(1 - chunk, 1) / rate_hz
    return stamps.ravel(), np.repeat(pushes, chunk)


def as_they_arrive(arrivals, step_s=0.05):
    """The time of each poll, and the slice of the samples that it gets."""
    polls = np.arange(arrivals[0], arrivals[-1] + step_s, step_s)
    came = np.searchsorted(arrivals, polls, side="right")
    return [(now, slice(a, b)) for now, a, b in zip(polls, [0, *came], came, strict=False)]
