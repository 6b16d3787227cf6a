"""When the simulated participant does not do the task, as `[simulation.faults]` asks."""

import math

from sidelong.session.config.simulation import FaultSettings, InattentionKind


class Inattention:
    """Counts the trials, and says what the participant does wrong now."""

    def __init__(self, faults: FaultSettings) -> None:
        self._faults = faults
        self._trials = 0
        self._wakes_at = -math.inf

    def begin_trial(self, time: float) -> None:
        self._trials += 1
        if self._trials == self._faults.inattention_after_trials + 1:
            self._wakes_at = time + self._faults.asleep_s

    def at(self, time: float) -> InattentionKind:
        faults = self._faults
        if faults.inattention == "asleep":
            return "asleep" if time < self._wakes_at else "off"
        number = self._trials - faults.inattention_after_trials
        return faults.inattention if 0 < number <= (faults.inattention_trials or number) else "off"
