"""The last seconds of EEG, evenly sampled whatever its chunks, time stamps and dropouts."""

from collections import deque

import numpy as np

from sidelong.session.arrays import Array, Floats
from sidelong.session.errors import InputError
from sidelong.session.storage.channels import EegChannels
from sidelong.session.storage.pulses import find_pulses, pulse_column
from sidelong.session.storage.sample_clock import SampleClock, Stretch

_KEEP_S = 20.0
_LONGEST_GAP_S = 10.0
_LARGEST_UV = 1e15
"""A larger value is not a voltage, and counts as missing."""


class SampleBuffer:
    """The EEG channels in µV. An index counts samples from the first; lost ones are NaN."""

    def __init__(self, layout: EegChannels) -> None:
        self._layout, self._rate = layout, layout.sampling_hz
        self._columns = np.array(layout.columns(layout.named("eeg")), int)
        self._to_uv = np.array(layout.to_uv)[self._columns]
        self._scaled = bool((self._to_uv != 1).any())
        first, count = int(self._columns[0]), len(self._columns)
        adjacent = self._columns[-1] - first + 1 == count
        self._picked = slice(first, first + count) if adjacent else self._columns
        self._pulse_column = pulse_column(layout)
        self.clock = SampleClock(self._rate, layout.column("counter"))
        self._values = np.empty((round(2 * _KEEP_S * self._rate), len(self._columns)))
        self._times = np.empty(len(self._values))
        self._first = 0  # the index of row 0
        self.start = self.end = 0
        """The index of the oldest sample that is kept, and that of the next to come."""
        self._trigger_level = -1.0
        self.pulses: deque[tuple[float, int, int]] = deque()
        """The time, code and index of each recent trigger pulse."""

    @property
    def now(self) -> float:
        """The time of the newest sample."""
        return self.time(self.end - 1) if self.end > self.start else -np.inf

    def time(self, index: int) -> float:
        """When a sample was taken."""
        return self._times.item(max(index, self.start) - self._first)

    def index(self, time: float) -> float | None:
        """The fractional index of a time; None until a later sample has come."""
        if self.now < time:
            return None
        times = self._times[self.start - self._first : self.end - self._first]
        row = int(np.argmax(times >= time))
        return self.start + row - float(times[row] - time) * self._rate

    def before(self, stop: int, count: int) -> Floats:
        """The `count` samples before an index, as (samples, channels); NaN if they are gone."""
        if stop - count < self.start:
            return np.full((count, len(self._columns)), np.nan)
        return self._values[stop - count - self._first : stop - self._first]

    def append(self, times: Floats, raw: Array) -> None:
        """Add (samples, channels) as the stream has them."""
        if raw.shape != (len(times), len(self._layout.labels)):
            raise InputError(
                f"The decoder expects {len(times)} samples of {len(self._layout.labels)} "
                f"channels, but got an array of shape {raw.shape}."
            )
        self.start = max(self.start, self.end - round(_KEEP_S * self._rate))
        while self.pulses and self.pulses[0][2] < self.start:
            self.pulses.popleft()
        for stretch in self.clock.feed(times, raw):
            self._add(stretch)

    def finish(self) -> None:
        """No more samples will come: add those that the clock was not yet sure of."""
        for stretch in self.clock.finish():
            self._add(stretch)

    def _add(self, stretch: Stretch) -> None:
        first_s = stretch.times.item(0)
        if first_s < self.now - _LONGEST_GAP_S:  # the stream's clock has been reset
            self.start = self.end
            self.pulses.clear()
        elif lost := min(stretch.lost, round(_LONGEST_GAP_S * self._rate)):
            nothing = np.full((lost, len(self._layout.labels)), np.nan)
            self._store(first_s - np.arange(lost, 0, -1) / self._rate, nothing)
        self._store(stretch.times, stretch.samples)

    def _store(self, times: Floats, raw: Array) -> None:
        if self.end + len(raw) - self._first > len(self._times):
            self._make_room(len(raw))
        rows = slice(self.end - self._first, self.end - self._first + len(raw))
        values = self._values[rows]
        values[:] = raw[:, self._picked]
        if self._scaled:
            values *= self._to_uv
        if not np.vdot(values, values) < _LARGEST_UV**2:
            values[~(np.abs(values) < _LARGEST_UV)] = np.nan
        self._times[rows] = times
        if self._pulse_column is not None and len(raw):
            levels = raw[:, self._pulse_column]
            if np.count_nonzero(levels > 0):
                found = find_pulses(self._layout, levels, self._trigger_level)
                for row, code in zip(*found, strict=True):
                    self.pulses.append((self._times[rows][row], int(code), self.end + int(row)))
            self._trigger_level = levels[-1]
        self.end += len(raw)

    def _make_room(self, count: int) -> None:
        kept = slice(self.start - self._first, self.end - self._first)
        values, times = self._values[kept], self._times[kept]
        if len(times) + count > 0.75 * len(self._times):
            self._times = np.empty(2 * (len(times) + count))
            self._values = np.empty((len(self._times), len(self._columns)))
        self._values[: len(times)], self._times[: len(times)] = values, times
        self._first = self.start
