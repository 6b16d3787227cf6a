"""A buffer of fixed size for a stream's newest samples."""

import numpy as np

from sidelong.session.arrays import Array, Floats


class RingBuffer:
    """Holds the newest `capacity` rows with their time stamps, in memory that never grows."""

    def __init__(self, capacity: int, width: int) -> None:
        self.total = 0
        """The number of rows that were ever added."""
        self._capacity, self._end = capacity, 0
        self._times = np.zeros(2 * capacity)
        self._rows = np.zeros((2 * capacity, width), np.float32)

    def __len__(self) -> int:
        return min(self._end, self._capacity)

    def add(self, times: Floats, rows: Array) -> None:
        self.total += len(times)
        times, rows = times[-self._capacity :], rows[-self._capacity :]
        if self._end + len(times) > len(self._times):
            for store in (self._times, self._rows):
                store[: self._capacity] = store[self._end - self._capacity : self._end]
            self._end = self._capacity
        place = slice(self._end, self._end + len(times))
        self._times[place], self._rows[place], self._end = times, rows, place.stop

    def last(self, n_rows: int | None = None) -> tuple[Floats, Array]:
        """Return the newest time stamps and rows, oldest first. The next `add` overwrites them."""
        start = self._end - (len(self) if n_rows is None else min(n_rows, len(self)))
        return self._times[start : self._end], self._rows[start : self._end]

    def clear(self) -> None:
        self._end = 0
