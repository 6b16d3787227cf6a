"""The last seconds of EEG, evenly sampled whatever its chunks, time stamps and dropouts."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from sidelong.analysis.decoding.signal.grid import Resampler
from sidelong.session.arrays import Array, Floats, Ints
from sidelong.session.compiled import kernel
from sidelong.session.errors import InputError
from sidelong.session.storage.channels import EegChannels
from sidelong.session.storage.pulses import find_pulses, pulse_column
from sidelong.session.storage.sample_clock import SampleClock, Stretch

_KEEP_S = 20.0
_LONGEST_GAP_S = 10.0
_SINGLE = np.dtype(np.float32)
_LARGEST_UV = 1e15
"""A larger value is not a voltage, and counts as missing."""


@kernel(*(f"b1({kind}[:, ::1], i8[::1], f8[::1], i8, f8[:, ::1])" for kind in ("f4", "f8")))
def _copy_eeg(raw: Floats, columns: Ints, to_uv: Floats, pulses: int, out: Floats) -> bool:
    """Copy `columns` in µV, and say whether the column `pulses` has one. It is -1 for none."""
    has_pulse = False
    for row in range(len(raw)):
        for channel in range(len(columns)):
            value = raw[row, columns[channel]] * to_uv[channel]
            out[row, channel] = value if -_LARGEST_UV < value < _LARGEST_UV else np.nan
        if pulses >= 0 and raw[row, pulses] > 0:
            has_pulse = True
    return has_pulse


class SampleBuffer:
    """The EEG channels in µV. An index counts samples from the first; lost ones are NaN."""

    def __init__(self, layout: EegChannels) -> None:
        self._layout, self._rate = layout, layout.sampling_hz
        self._columns = np.array(layout.columns(layout.named("eeg")), np.int64)
        self._to_uv = np.array(layout.to_uv, float)[self._columns]
        self._pulse_column = -1 if (column := pulse_column(layout)) is None else column
        self._resample, self._kept = Resampler(self._rate), round(_KEEP_S * self._rate)
        self.clock = SampleClock(self._rate, layout.column("counter"))
        # With this much room, moving the kept samples to the front seldom happens, and is quick.
        self._values = np.empty((3 * self._kept, len(self._columns)))
        self._times = np.empty(len(self._values))
        self._first = 0  # the index of row 0
        self.start = self.end = 0
        """The index of the oldest sample that is kept, and that of the next to come."""
        self.now = -math.inf
        """The time of the newest sample."""
        self._trigger_level = -1.0
        self.pulses: deque[tuple[float, int, int]] = deque()
        """The time, code and index of each recent trigger pulse."""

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

    def slopes(self, ends: Sequence[float]) -> Floats:
        """Resample the time steps that end at these indices. They are NaN if the EEG is gone."""
        kept = self._values[self.start - self._first : self.end - self._first]
        return self._resample(kept, ends, self.start)

    def append(self, times: Floats, raw: Array) -> None:
        """Add (samples, channels) as the stream has them."""
        if raw.shape != (len(times), len(self._layout.labels)):
            raise InputError(
                f"The decoder expects {len(times)} samples of {len(self._layout.labels)} "
                f"channels, but got an array of shape {raw.shape}."
            )
        self.start = max(self.start, self.end - self._kept)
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
        elif stretch.lost:
            lost = min(stretch.lost, round(_LONGEST_GAP_S * self._rate))
            nothing = np.full((lost, len(self._layout.labels)), np.nan)
            self._store(first_s - np.arange(lost, 0, -1) / self._rate, nothing)
        self._store(stretch.times, stretch.samples)

    def _store(self, times: Floats, raw: Array) -> None:
        if self.end + len(raw) - self._first > len(self._times):
            self._make_room(len(raw))
        rows = slice(self.end - self._first, self.end - self._first + len(raw))
        self._times[rows] = times
        if raw.dtype != _SINGLE or not raw.flags.carray:
            raw = np.array(raw, float, order="C")
        if _copy_eeg(raw, self._columns, self._to_uv, self._pulse_column, self._values[rows]):
            found = find_pulses(self._layout, raw[:, self._pulse_column], self._trigger_level)
            for row, code in zip(*found, strict=True):
                self.pulses.append((times.item(row), int(code), self.end + int(row)))
        self._trigger_level = raw.item(-1, self._pulse_column)
        self.end, self.now = self.end + len(raw), times.item(-1)

    def _make_room(self, count: int) -> None:
        kept = slice(self.start - self._first, self.end - self._first)
        values, times = self._values[kept], self._times[kept]
        if len(times) + count > 0.75 * len(self._times):
            self._times = np.empty(2 * (len(times) + count))
            self._values = np.empty((len(self._times), len(self._columns)))
        self._values[: len(times)], self._times[: len(times)] = values, times
        self._first = self.start
