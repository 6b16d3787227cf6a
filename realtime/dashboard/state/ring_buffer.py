"""Bounded storage, and fields read with care: anyone on the network can publish a marker."""

from math import nan

import numpy as np
from numpy.typing import DTypeLike

from sidelong.session.arrays import Array, Floats

_LARGEST = 1e12


def number(value: object, otherwise: float = nan) -> float:
    """A field that should be a finite number."""
    return float(value) if isinstance(value, int | float) and abs(value) < _LARGEST else otherwise


def count(value: object) -> int:
    """A field that should be a count."""
    return max(0, int(number(value, 0)))


class Ring:
    """The newest `capacity` stamped rows, in one piece of memory that never grows."""

    def __init__(self, capacity: int, width: int, dtype: DTypeLike = np.float32) -> None:
        self.total = 0
        """Rows ever added."""
        self._capacity, self._end = capacity, 0
        self._times, self._rows = np.zeros(2 * capacity), np.zeros((2 * capacity, width), dtype)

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

    def last(self, most: int | None = None) -> tuple[Floats, Array]:
        """Views of the stamps and rows, oldest first, good until the next `add`."""
        place = slice(self._end - min(len(self), len(self) if most is None else most), self._end)
        return self._times[place], self._rows[place]

    def clear(self) -> None:
        self._end = 0
