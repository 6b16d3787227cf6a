"""Where the EEG is unusable, by its samples' own times. The watchdog goes by the wall clock."""

import math
from collections import deque

import numpy as np

from sidelong.session.arrays import Array, Floats
from sidelong.session.storage.channels import EegLayout
from sidelong.session.storage.sample_clock import SampleClock, Stretch

_FLAT_S = 0.25
_EDGE_S = 0.05
"""A trial may lack this much at either end of the recording."""


class EegFaults:
    """Lost samples, and times at which most channels are NaN or stand still."""

    def __init__(self, layout: EegLayout) -> None:
        self.clock = SampleClock(layout.sampling_hz, layout.column("counter"))
        self._rate, self._columns = layout.sampling_hz, layout.columns(layout.named("eeg"))
        self._faults: deque[tuple[float, float, str]] = deque(maxlen=10_000)
        self._first, self._places, self._still = math.inf, 0, 0
        self._last: Array = np.full((1, len(self._columns)), np.nan)

    def feed(self, times: Floats, samples: Array) -> list[Stretch]:
        """Take samples as they came, and give those whose times are now known."""
        return [self._judge(stretch) for stretch in self.clock.feed(times, samples)]

    def finish(self) -> list[Stretch]:
        """No more will come."""
        return [self._judge(stretch) for stretch in self.clock.finish()]

    def seconds(self, time: float) -> float:
        """A recent time, counted in samples from the first; NaN before there is one."""
        if not self._places:
            return math.nan
        return (self._places - 1) / self._rate + time - self.clock.now

    def between(self, start: float, stop: float) -> str:
        """What is wrong with this stretch so far; empty if nothing is."""
        if start < self._first - _EDGE_S or stop > self.clock.now + _EDGE_S:
            return "no EEG"
        start, stop = start + 2 / self._rate, stop - 2 / self._rate  # a gap may touch a trial
        return next((why for a, b, why in self._faults if a < stop and b > start), "")

    def _judge(self, stretch: Stretch) -> Stretch:
        times, values = stretch.times, stretch.samples[:, self._columns]
        self._first = min(self._first, times.item(0))
        self._places += stretch.lost + len(times)
        if stretch.lost:
            self._add(times.item(0) - stretch.lost / self._rate, times.item(0), "lost EEG samples")
        if len(invalid := times[np.mean(~np.isfinite(values), axis=1) > 0.5]):
            self._add(invalid.item(0), invalid.item(-1), "NaN in the EEG")
        same = np.mean(values == np.concatenate((self._last, values[:-1])), axis=1) > 0.5
        rows = np.arange(len(times))
        still = rows - np.maximum.accumulate(np.where(same, -1 - self._still, rows))
        self._last, self._still = values[-1:], int(still[-1])
        if len(flat := times[still >= _FLAT_S * self._rate]):
            self._add(flat.item(0) - _FLAT_S, flat.item(-1), "flat EEG")
        return stretch

    def _add(self, start: float, stop: float, why: str) -> None:
        if self._faults and self._faults[-1][2] == why and self._faults[-1][1] >= start:
            start = self._faults.pop()[0]
        self._faults.append((start, stop, why))
