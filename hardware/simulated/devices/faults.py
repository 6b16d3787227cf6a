"""A disk that fills."""

import errno
import os
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from sidelong.session.config.simulation import FaultSettings
from sidelong.session.storage.xdf_writer import XdfWriter


class FillingWriter(XdfWriter):
    """Fails as a full disk does at the `disk_full_at_s`, counted from the file's beginning."""

    def __init__(self, faults: FaultSettings, path: Path, header: Mapping[str, object]) -> None:
        self._faults, self._began = faults, time.monotonic()
        super().__init__(path, header)

    def _append(self, data: bytes) -> None:
        if self._faults.during(self._faults.disk_full_at_s, time.monotonic() - self._began):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        super()._append(data)


class Cable:
    """A connection that a fault breaks for good: it must be made again once the fault is over."""

    def __init__(
        self, faults: FaultSettings, starts_s: tuple[float, ...], elapsed_s: Callable[[], float]
    ) -> None:
        self._faults, self._starts_s, self._elapsed_s = faults, starts_s, elapsed_s
        self._made_s: float | None = None

    def connect(self) -> bool:
        now_s = self._elapsed_s()
        self._made_s = None if self._faults.during(self._starts_s, now_s) else now_s
        return self._made_s is not None

    def disconnect(self) -> None:
        self._made_s = None

    @property
    def connected(self) -> bool:
        if self._made_s is not None and self._starts_s:
            made_s, now_s = self._made_s, self._elapsed_s()
            return not any(made_s < start_s <= now_s for start_s in self._starts_s)
        return self._made_s is not None
