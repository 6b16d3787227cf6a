"""Finds the periods in which the EEG is unusable, so that trials within them can be marked.

It goes by the samples' own times. The watchdog, in contrast, says what is wrong at this moment.
"""

import math
from collections import deque

import numpy as np

from sidelong.session.arrays import Array, Floats
from sidelong.session.storage.channels import EegChannels
from sidelong.session.storage.sample_clock import SampleClock, Stretch

_FLAT_S = 0.25
_EDGE_S = 0.05
"""A trial may extend this far beyond either end of the recording."""


class EegFaults:
    """Keeps the times of lost samples, and those at which most channels are NaN or flat."""

    def __init__(self, layout: EegChannels) -> None:
        self.clock = SampleClock(layout.sampling_hz, layout.column("counter"))
        self._rate_hz, self._columns = layout.sampling_hz, layout.columns(layout.named("eeg"))
        self._faults: deque[tuple[float, float, str]] = deque(maxlen=10_000)
        self._first, self._n_samples, self._n_unchanged = math.inf, 0, 0
        self._last: Array = np.full((1, len(self._columns)), np.nan)

    def feed(self, times: Floats, samples: Array) -> list[Stretch]:
        """Check samples as they arrive. Return the stretches whose true times are now known."""
        return [self._check(stretch) for stretch in self.clock.feed(times, samples)]

    def finish(self) -> list[Stretch]:
        """Check and return the remaining stretches, because no more samples will come."""
        return [self._check(stretch) for stretch in self.clock.finish()]

    def seconds(self, time: float) -> float:
        """Convert a recent time stamp to seconds from the first sample. NaN before any sample."""
        if not self._n_samples:
            return math.nan
        return (self._n_samples - 1) / self._rate_hz + time - self.clock.now

    def fault_between(self, start: float, stop: float) -> str:
        """Return what is known to be wrong with the EEG in this period, or "" if nothing is."""
        if start < self._first - _EDGE_S or stop > self.clock.now + _EDGE_S:
            return "no EEG"
        margin_s = 2 / self._rate_hz  # a fault may border on a trial without spoiling it
        start, stop = start + margin_s, stop - margin_s
        return next((why for a, b, why in self._faults if a < stop and b > start), "")

    def _check(self, stretch: Stretch) -> Stretch:
        times, values = stretch.times, stretch.samples[:, self._columns]
        self._first = min(self._first, times.item(0))
        self._n_samples += stretch.lost + len(times)
        if stretch.lost:
            gap_s = stretch.lost / self._rate_hz
            self._add(times.item(0) - gap_s, times.item(0), "lost EEG samples")
        if len(invalid := times[np.mean(~np.isfinite(values), axis=1) > 0.5]):
            self._add(invalid.item(0), invalid.item(-1), "NaN in the EEG")
        same = np.mean(values == np.concatenate((self._last, values[:-1])), axis=1) > 0.5
        rows = np.arange(len(times))
        unchanged = rows - np.maximum.accumulate(np.where(same, -1 - self._n_unchanged, rows))
        self._last, self._n_unchanged = values[-1:], int(unchanged[-1])
        if len(flat := times[unchanged >= _FLAT_S * self._rate_hz]):
            self._add(flat.item(0) - _FLAT_S, flat.item(-1), "flat EEG")
        return stretch

    def _add(self, start: float, stop: float, why: str) -> None:
        if self._faults and self._faults[-1][2] == why and self._faults[-1][1] >= start:
            start = self._faults.pop()[0]
        self._faults.append((start, stop, why))
