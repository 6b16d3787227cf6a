"""The timing of simulated faults, and two things that they break: cables and the disk."""

import errno
import math
import os
import time
from collections.abc import Mapping
from pathlib import Path

from sidelong.hardware.devices import Clock
from sidelong.session.config.simulation import FaultSettings
from sidelong.session.storage.xdf import XdfWriter


class FullDiskWriter(XdfWriter):
    """A writer whose disk is full from `disk_full_at_s`, counted from the file's creation."""

    def __init__(self, faults: FaultSettings, path: Path, header: Mapping[str, object]) -> None:
        self._faults, self._began = faults, time.monotonic()
        super().__init__(path, header)

    def _append(self, data: bytes) -> None:
        if self._faults.during(self._faults.disk_full_at_s, time.monotonic() - self._began):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        super()._append(data)


class FaultTimer:
    """Says which faults of `[simulation.faults]` are on. All are off until `start` is called."""

    def __init__(self, faults: FaultSettings, clock: Clock) -> None:
        self._faults, self._clock = faults, clock
        self.zero = math.inf
        """The time on the rig's clock from which the faults' `_at_s` settings count."""

    def start(self, time: float) -> None:
        """Count from `time`. Only the first call has an effect."""
        self.zero = min(self.zero, time)

    def elapsed_s(self) -> float:
        return self._clock.now() - self.zero

    def active(self, starts_s: tuple[float, ...]) -> bool:
        """Whether the fault with these start times is on now."""
        return bool(starts_s) and self._faults.during(starts_s, self.elapsed_s())


class Cable:
    """A connection that a fault breaks. It stays broken until it is made again after the fault."""

    def __init__(self, timer: FaultTimer, breaks_s: tuple[float, ...]) -> None:
        self._timer, self._breaks_s = timer, breaks_s
        self._made_s: float | None = None

    def connect(self) -> bool:
        """Try to connect, which fails while the fault is on."""
        self._made_s = None if self._timer.active(self._breaks_s) else self._timer.elapsed_s()
        return self._made_s is not None

    def disconnect(self) -> None:
        self._made_s = None

    @property
    def connected(self) -> bool:
        if self._made_s is None or not self._breaks_s:
            return self._made_s is not None
        return not any(
            self._made_s < break_s <= self._timer.elapsed_s() for break_s in self._breaks_s
        )
