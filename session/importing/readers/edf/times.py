"""When each record of an EDF+ file began, and so where its pauses and annotations lie."""

from dataclasses import dataclass

import numpy as np

from sidelong.session.arrays import Bools, Floats, Ints
from sidelong.session.errors import InputError
from sidelong.session.importing.readers.edf.file import EdfFile

_ROUNDING_S = 0.0011
"""A record may be this much early or late without a pause: some recorders state milliseconds."""


@dataclass(frozen=True)
class RecordTimes:
    """The records' times. They count from the first sample, and never run backwards."""

    starts_s: Floats
    shifts_s: Floats
    """What must be added to a time that each record states, to make it such a time."""
    resumed: Ints
    """The records that follow a pause."""
    record_s: float
    record_rows: int

    @classmethod
    def of(cls, file: EdfFile, stated_s: Floats, record_rows: int) -> "RecordTimes":
        """Find the pauses in the starts that the records state, and note any that are doubtful."""
        name, record_s = file.path.name, file.record_s
        known = np.flatnonzero(np.isfinite(stated_s))
        if file.discontinuous and len(known) < file.n_records:
            raise InputError(
                f"{file.path} is discontinuous EDF+, but {file.n_records - len(known)} of its "
                "records have no time, so its pauses cannot be found. Export it again."
            )
        regular_s = np.arange(file.n_records) * record_s
        if len(set(stated_s[known])) < 2:  # plain EDF, or a recorder that repeats the first time
            stated_s = regular_s + (stated_s[0] if 0 in known else 0)
        elif len(known) < file.n_records:
            stated_s = regular_s + np.interp(
                regular_s, regular_s[known], (stated_s - regular_s)[known]
            )
        late_s = np.diff(stated_s) - record_s
        jumps = np.abs(late_s) > max(_ROUNDING_S, 0.5 * record_s / record_rows)
        slight = jumps & (np.abs(late_s) < record_s / 2)
        if slight.sum() > max(3, len(jumps) / 4):
            jumps &= ~slight
            file.notes.append(
                f"The records of {name} state times that are up to "
                f"{np.abs(late_s[slight]).max() * 1000:.0f} ms too far apart or too close. This "
                "was taken as an unsteady clock and not as pauses. Markers may be off by as much."
            )
        backward = jumps & (late_s < 0)
        if jumps.any() and (backward.any() or not file.discontinuous):
            first = np.argmax(backward if backward.any() else jumps) + 1
            file.notes.append(
                f"The records' times in {name} {'run backwards' if backward.any() else 'jump'} "
                f"after {regular_s[first]:g} s of samples, as when recordings are joined. Each "
                "such place was taken as a pause. Check the markers that follow."
            )
        shifts_s = np.cumsum(np.append(-stated_s[0], np.where(backward, -late_s, 0)))
        return cls(stated_s + shifts_s, shifts_s, np.flatnonzero(jumps) + 1, record_s, record_rows)

    @property
    def is_regular(self) -> bool:
        """Whether the times are, within half a sample, what counting the samples would give."""
        off_s = self.starts_s - np.arange(len(self.starts_s)) * self.record_s
        return bool(np.abs(off_s).max() < 0.5 * self.record_s / self.record_rows)

    def rows_at(self, seconds: Floats) -> tuple[Floats, Bools]:
        """Return the rows at these times, and whether each time lies in a pause.

        A time in a pause gets the row that follows the pause.
        """
        rate_hz = self.record_rows / self.record_s
        if self.is_regular:
            return np.round(seconds * rate_hz, 3), np.zeros(len(seconds), bool)
        record = np.maximum(np.searchsorted(self.starts_s, seconds + 0.5 / rate_hz, "right") - 1, 0)
        within = np.round((seconds - self.starts_s[record]) * rate_hz, 3)
        paused = np.isin(record + 1, self.resumed) & (within >= self.record_rows - 0.5)
        return record * self.record_rows + np.where(paused, self.record_rows, within), paused
