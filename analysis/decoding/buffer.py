"""Recent EEG on an even grid of places, whatever its chunks, stamps and dropouts."""

from collections import deque
from statistics import median

import numpy as np

from sidelong.session.arrays import Array, Floats
from sidelong.session.channels import EegLayout
from sidelong.session.errors import InputError
from sidelong.session.pulses import find_pulses, pulse_column

KEEP_S = 20.0
_BLOCK_S, _BLOCKS = 0.25, 8
"""The clock is the median of the stamps in this many blocks, each of this length."""
_JUMP_S, _CONFIRM_S = 0.1, 0.02
"""Stamps that stray this far from the clock, for this long, have jumped; less is jitter."""
_LONGEST_GAP_S = 10.0
_LARGEST_UV = 1e15


class SampleBuffer:
    """The EEG channels in µV. A place counts samples from the first, with NaN for lost ones.

    Every decision is taken at a fixed sample, from the samples before it, so none depends on how
    the stream was cut into chunks.
    """

    def __init__(self, layout: EegLayout) -> None:
        self._layout, self._rate = layout, layout.sampling_hz
        self._columns = np.array(layout.columns(layout.named("eeg")), int)
        self._to_uv = np.array(layout.to_uv)[self._columns]
        self._scaled = bool((self._to_uv != 1).any())
        first, count = int(self._columns[0]), len(self._columns)
        adjacent = self._columns[-1] - first + 1 == count
        self._picked = slice(first, first + count) if adjacent else self._columns
        self._counter, self._pulse = layout.column("counter"), pulse_column(layout)
        self._block = max(1, round(_BLOCK_S * self._rate))
        self._confirm = max(4, round(_CONFIRM_S * self._rate))
        self._values = np.empty((round(2 * KEEP_S * self._rate), len(self._columns)))
        self._times = np.empty(len(self._values))
        self._first = 0  # the place of row 0
        self.start = self.end = 0
        """The oldest place that is kept, and the next to be filled."""
        self._offset_s = np.nan  # the time of place 0, by the recent stamps
        self._lateness = np.empty(self._block)
        self._filled = 0
        self._medians: deque[float] = deque(maxlen=_BLOCKS)
        self._held: tuple[Floats, Array] | None = None
        self._count, self._level = np.nan, -1.0
        self.pulses: deque[tuple[float, int, int]] = deque()
        """The time, code and place of each recent trigger pulse."""

    @property
    def now(self) -> float:
        """The time of the newest sample."""
        return self.time(self.end - 1) if self.end > self.start else -np.inf

    def time(self, place: int) -> float:
        """A sample's smoothed stamp."""
        return self._times.item(max(place, self.start) - self._first)

    def place(self, time: float) -> float | None:
        """The fractional place of a time; None until a later sample has come."""
        if self.now < time:
            return None
        times = self._times[self.start - self._first : self.end - self._first]
        row = int(np.argmax(times >= time))
        return self.start + row - float(times[row] - time) * self._rate

    def before(self, stop: int, count: int) -> Floats:
        """The `count` samples before a place, as (samples, channels); NaN if they are not kept."""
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
        self.start = max(self.start, self.end - round(KEEP_S * self._rate))
        while self.pulses and self.pulses[0][2] < self.start:
            self.pulses.popleft()
        if self._counter is not None:
            times, raw = self._with_counted_gaps(times, raw)
        if self._held:
            times, raw = np.append(self._held[0], times), np.concatenate((self._held[1], raw))
            self._held = None
        while len(times):
            count = min(len(times), self._block - self._filled)
            due = np.arange(self.end, self.end + count, dtype=float) / self._rate
            lateness = times[:count] - due
            sane = np.abs(lateness - self._offset_s) < _JUMP_S
            count = count if np.count_nonzero(sane) == count else int(sane.argmin())
            if not count:
                if len(times) < self._confirm:
                    self._held = times.copy(), raw.copy()
                    return
                self._follow_jump(times[: self._confirm])
                count, lateness = 1, np.array([self._offset_s])
                due = np.array([self.end / self._rate])
            self._store(raw[:count], due[:count])
            self._tick(lateness[:count])
            times, raw = times[count:], raw[count:]

    def _with_counted_gaps(self, times: Floats, raw: Array) -> tuple[Floats, Array]:
        before, self._count = self._count, float(raw[-1, self._counter])
        if self._count - before == len(raw):
            return times, raw
        counts = np.concatenate(([before], raw[:, self._counter]))
        missing = counts[1:] - counts[:-1] - 1
        if not (missing > 0).any():
            return times, raw
        # A float32 counter moves in steps of 0 and 2 past 2**24, and starts with rows of zeros.
        slack = np.spacing(np.abs(raw[:, self._counter]).astype(np.float32))
        lost = (missing >= np.maximum(slack, 1)) & (missing < _LONGEST_GAP_S * self._rate)
        repeats = np.where(lost & (counts[:-1] != 0), missing, 0).astype(int) + 1
        ahead = np.repeat(np.cumsum(repeats), repeats) - 1 - np.arange(repeats.sum())
        filled = np.repeat(raw.astype(float), repeats, axis=0)
        filled[ahead > 0] = np.nan
        return np.repeat(times, repeats) - ahead / self._rate, filled

    def _follow_jump(self, times: Floats) -> None:
        """If these stamps agree with each other, believe them: samples were lost, or time reset."""
        lateness = times - np.arange(self.end, self.end + len(times)) / self._rate
        if not (np.isfinite(lateness).all() and np.ptp(lateness) < _JUMP_S):
            return
        offset_s = float(np.median(lateness))
        jump_s = offset_s - self._offset_s
        if abs(jump_s) < _JUMP_S / 2:
            return
        if jump_s > (0 if self._counter is None else 1):
            missing = round(min(jump_s, _LONGEST_GAP_S) * self._rate)
            self._offset_s = offset_s = offset_s - missing / self._rate
            due = np.arange(self.end, self.end + missing) / self._rate
            self._store(np.full((missing, len(self._layout.labels)), np.nan), due)
        elif not jump_s > -_LONGEST_GAP_S:
            self.start = self.end
            self.pulses.clear()
        self._offset_s, self._filled = offset_s, 0
        self._medians.clear()

    def _tick(self, lateness: Floats) -> None:
        self._lateness[self._filled : self._filled + len(lateness)] = lateness
        self._filled += len(lateness)
        if self._filled == self._block:
            self._medians.append(float(np.sort(self._lateness)[self._block // 2]))
            self._offset_s, self._filled = median(self._medians), 0

    def _store(self, raw: Array, due: Floats) -> None:
        """`due` is each sample's place in seconds."""
        if self.end + len(raw) - self._first > len(self._times):
            self._make_room(len(raw))
        rows = slice(self.end - self._first, self.end - self._first + len(raw))
        values = self._values[rows]
        values[:] = raw[:, self._picked]
        if self._scaled:
            values *= self._to_uv
        if not np.vdot(values, values) < _LARGEST_UV**2:
            values[~(np.abs(values) < _LARGEST_UV)] = np.nan
        self._times[rows] = due + self._offset_s
        if self._pulse is not None and len(raw):
            levels = raw[:, self._pulse]
            if np.count_nonzero(levels > 0):
                for row, code in zip(*find_pulses(self._layout, levels, self._level), strict=True):
                    self.pulses.append((self._times[rows][row], int(code), self.end + int(row)))
            self._level = levels[-1]
        self.end += len(raw)

    def _make_room(self, count: int) -> None:
        kept = slice(self.start - self._first, self.end - self._first)
        values, times = self._values[kept], self._times[kept]
        if len(times) + count > 0.75 * len(self._times):
            self._times = np.empty(2 * (len(times) + count))
            self._values = np.empty((len(self._times), len(self._columns)))
        self._values[: len(times)], self._times[: len(times)] = values, times
        self._first = self.start
