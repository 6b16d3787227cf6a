"""A disk that fills."""

import errno
import os
import time
from collections.abc import Mapping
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
