"""What the simulated eye tracker measures: the eye's path, sampled and with noise."""

import numpy as np

from sidelong.hardware.simulated.devices.faults import FaultTimer
from sidelong.hardware.simulated.participant.eyes import SimulatedEyes
from sidelong.hardware.simulated.random_numbers import array_rng
from sidelong.session.arrays import Floats
from sidelong.session.config.simulation import SimulationSettings

_NOISE_DEG = 0.02
_NOISE_SAMPLES = 4999
_AHEAD = 500
"""Samples are made this many ahead, and made again if the eye's plans change meanwhile."""


class GazeSamples:
    """The tracker's samples, numbered from the time `booted`."""

    def __init__(
        self, settings: SimulationSettings, eyes: SimulatedEyes, timer: FaultTimer, booted: float
    ) -> None:
        self._faults, self._path = settings.faults, eyes.path
        self._timer, self._booted = timer, booted
        noise = array_rng(settings.seed, "tracker").normal(0, _NOISE_DEG, (_NOISE_SAMPLES, 2))
        self._noise_deg = noise * (1, -1)  # it is drawn for the camera's image, with y downwards
        self._rows: Floats = np.empty((0, 4))
        self._first = self._stop = 0
        self._made_for: object = None

    def between(self, first: int, stop: int, rate_hz: float) -> Floats:
        """Rows of time, x_deg, y_deg and pupil, with NaN where the eye is lost.

        Successive calls must not go back in time.
        """
        conditions = (self._path[-1], rate_hz, self._timer.zero)
        if stop > self._stop or conditions != self._made_for:
            self._first, self._stop, self._made_for = first, stop + _AHEAD, conditions
            self._rows = self._make(rate_hz)
        return self._rows[first - self._first : stop - self._first]

    def _make(self, rate_hz: float) -> Floats:
        numbers = np.arange(self._first, self._stop)
        times, path = numbers / rate_hz + self._booted, self._path
        while len(path) > 1 and path[1].time <= times[0]:
            path.popleft()
        states = np.array(path)
        rows: Floats = states.take(np.searchsorted(states[1:, 0], times, "right"), axis=0)
        rows[:, 0] = times
        rows[:, 1:3] += self._noise_deg.take(numbers % _NOISE_SAMPLES, axis=0)
        lost = rows[:, 3] == 0
        for start_s in self._faults.eye_lost_at_s:
            since_s = times - self._timer.zero - start_s
            lost |= (since_s >= 0) & (since_s < self._faults.fault_lasts_s)
        rows[lost, 1:] = np.nan
        return rows
