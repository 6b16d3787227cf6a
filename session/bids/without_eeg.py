"""A time axis for the export of a session that has no EEG."""

from functools import cached_property

import numpy as np
import pandas as pd

from sidelong.session.arrays import Floats
from sidelong.session.storage.folder import TRIALS_FILE
from sidelong.session.storage.reader import RUN_GAP_S, Session
from sidelong.session.storage.streams import StreamRole
from sidelong.session.storage.trials import read_trials


class SessionWithoutEeg(Session):
    """A session whose times are seconds on the LSL clock from its first frame, instead of NaN.

    Each run follows the one before it, as runs with EEG do.
    """

    @cached_property
    def _shifts_s(self) -> dict[int, float]:
        """What is added to the times on each run's clock."""
        if self.info.source:  # it was imported from an export, which had joined its runs
            return {}
        shifts: dict[int, float] = {}
        end = 0.0
        for number, run in self.runs.items():
            flips, gaze = (run.samples(role)[0] for role in (StreamRole.FLIPS, StreamRole.GAZE))
            times = np.concatenate([flips, gaze, [marker.time for marker in run.markers]])
            if len(times):
                first = flips[0] if len(flips) and not shifts else times.min()
                shifts[number] = end - first
                end = times.max() + shifts[number] + RUN_GAP_S
        return shifts

    def seconds(self, run: int, times: Floats) -> Floats:
        """Convert times on a run's LSL clock to this time axis."""
        return times + self._shifts_s.get(run, 0.0)

    @cached_property
    def trials(self) -> pd.DataFrame:
        """The trial table, with `onset` on this time axis."""
        table = read_trials(self.folder / TRIALS_FILE)
        if "onset_lsl" not in table:
            return table
        shifts_s = table["run"].map(lambda run: self._shifts_s.get(run, 0.0))
        return table.assign(onset=table["onset_lsl"].astype(float) + shifts_s)
