"""Placing samples by their time stamps, as XDF and CSV files have them."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from sidelong.session.arrays import Array, Floats, Ints
from sidelong.session.errors import InputError, listed
from sidelong.session.importing.readers.stamped import stamp_faults
from sidelong.session.importing.recording import SourceRecording, Stretches
from sidelong.session.storage.sample_clock import counter_breaks
from sidelong.session.storage.streams import Channel
from sidelong.session.storage.timeline import Timeline

STAMP_UNITS = {"seconds": 1.0, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
"""How many of each unit make a second."""
_BURST_S = 0.05
_NEAR_LOSS_S = 7.0
"""This near to a break in the counter, a step in the stamps may be due to the same loss."""


@dataclass
class StampedSamples:
    """Samples with their time stamps, from which `recording` makes a recording."""

    path: Path
    channels: list[Channel]
    rate_hz: float
    times: Floats
    """The stamps in seconds. `recording` corrects them."""
    read: Callable[[int, int], Iterator[Array]]
    """A function that yields the file's rows from a start to a stop, in pieces."""
    counter: Floats | None = None
    notes: list[str] = field(default_factory=list)
    clock_steps: dict[int, float] = field(default_factory=dict, init=False)
    """The rows at which the clock stepped, with the seconds that were taken off later stamps."""
    order: list[range] = field(init=False)
    """The rows of the file that the recording has, in its order."""
    timeline: Timeline = field(init=False)

    def recording(self, gapless: bool) -> SourceRecording:
        """Correct the stamps, and place the samples by them. `gapless` says that none was lost."""
        self.order = [range(len(self.times))]
        if not (period := stamp_faults.measured_period(self.times)) and len(self.times) > 1:
            if np.mean(np.diff(self.times) < 0) > 0.5:
                raise InputError(
                    f"The time stamps of {self.path} run backwards throughout. Sort its samples by "
                    "time, with the earliest first."
                )
            self.notes.append(
                "The samples' time stamps do not advance. The samples are timed by their rate, "
                "from the first stamp on, so lost samples cannot be detected."
            )
            self.times = self.times[0] + np.arange(len(self.times)) / self.rate_hz
        period = period if 0.01 < period * self.rate_hz < 100 else 1 / self.rate_hz
        self._put_in_order(period)
        self._replace_wild_stamps(period)
        self._remove_clock_steps(period, self._choose_counter(period, gapless))
        self.timeline = timeline = Timeline.fit(self.times, self.rate_hz, self.counter)
        read, order, start = self.read, self.order, timeline.segments[0].knot_times[0]
        columns = np.array([(part.row, part.place, part.length) for part in timeline.segments]).T
        recording = SourceRecording(
            self.path,
            self.channels,
            self.rate_hz,
            lambda: (block for rows in order for block in read(rows.start, rows.stop)),
            Stretches(*columns),
            clock=lambda seconds: timeline.places(start + seconds),
        )
        recording.notes += [*self.notes, *self._rate_warnings(period)]
        return recording

    def rows_of(self, file_rows: Ints) -> Ints:
        """Return the recording's row for each of these rows of the file, or -1 if it has none."""
        starts, lengths = np.array([(rows.start, len(rows)) for rows in self.order]).T
        by_start = np.argsort(starts)
        run = by_start[np.searchsorted(starts[by_start], file_rows, "right") - 1]
        within = file_rows - starts[run]
        return np.where(within < lengths[run], (np.cumsum(lengths) - lengths)[run] + within, -1)

    def _put_in_order(self, period: float) -> None:
        """Leave out samples that were written twice, and sort those that are out of order."""

        def values(start: int, stop: int) -> Array:
            return np.concatenate(list(self.read(start, stop)))

        repeated = stamp_faults.repeated_rows(self.times, values)
        if not repeated and not stamp_faults.sorted_runs(self.times, period):
            return
        rows = np.delete(np.arange(len(self.times)), [row for run in repeated for row in run])
        if repeated:
            self.notes.append(
                f"{len(self.times) - len(rows):,} samples were written twice, with the same time "
                "stamps and values. The copies were left out."
            )
        if runs := stamp_faults.sorted_runs(self.times[rows], period):
            rows = np.concatenate([rows[run.start : run.stop] for run in runs])
            self.notes.append(
                "Some samples were stored out of order, so that their time stamps ran backwards. "
                "They were sorted by their stamps."
            )
        edges = [0, *(np.flatnonzero(np.diff(rows) != 1) + 1), len(rows)]
        self.order = [range(rows[start], rows[stop - 1] + 1) for start, stop in pairwise(edges)]
        self.times = self.times[rows]
        self.counter = None if self.counter is None else self.counter[rows]

    def _replace_wild_stamps(self, period: float) -> None:
        wild = stamp_faults.wild_rows(self.times, period)
        if wild.all():
            raise InputError(f"{self.path} is damaged: its time stamps cannot be seconds.")
        if len(rows := np.flatnonzero(wild)):
            good = np.flatnonzero(~wild)
            self.times[rows] = rows * period + np.interp(
                rows, good, self.times[good] - good * period
            )
            self.notes.append(
                f"The time stamps of {len(rows):,} of the samples, first at "
                f"{rows[0] * period:.1f} s, stand still or jump away from the others. These "
                "samples are timed by counting from their neighbours."
            )

    def _choose_counter(self, period: float, gapless: bool) -> Array | bool:
        """Keep only a counter that shows losses. Return the rows that certainly follow no loss."""
        if gapless:
            self.counter = np.arange(len(self.times), dtype=float)
            return True
        if self.counter is None or not stamp_faults.counts_samples(self.counter):
            self.counter = None
            return False
        if (counter := stamp_faults.unwrapped(self.counter, self.times, period)) is not None:
            self.counter = counter
            return False
        unbroken, near = np.ones(len(self.times), bool), round(_NEAR_LOSS_S / period) + 1
        for row in counter_breaks(self.counter):
            unbroken[max(0, row - near) : row + near] = False
        return unbroken

    def _remove_clock_steps(self, period: float, unbroken: Array | bool) -> None:
        self.clock_steps = steps = stamp_faults.clock_steps(self.times, period, unbroken)
        if not steps:
            return
        shifts = np.zeros(len(self.times))
        shifts[list(steps)] = list(steps.values())
        self.times = self.times - np.cumsum(shifts)
        jumps = (
            f"{'forward' if step > 0 else 'backwards'} by {abs(step):.2f} s at {row * period:.1f} s"
            for row, step in steps.items()
        )
        self.notes.append(
            f"The samples' time stamps jump {listed(jumps, 4)}. The samples were taken to be "
            "continuous, and later stamps were corrected. If markers or onsets come from a clock "
            "that jumped too, later trials may be off by that much: check their evoked response."
        )

    def burst_warnings(self, stretches: Stretches) -> Iterator[str]:
        """Yield a warning if the samples came in bursts, which matters for stamped markers."""
        rate, rows = self.rate_hz, np.arange(0, len(self.times), max(1, len(self.times) // 10_007))
        late_s = np.median(self.timeline.places(self.times[rows]) - stretches.place_of(rows)) / rate
        if late_s > _BURST_S:
            yield (
                f"The samples were stamped in bursts, typically {late_s:.2f} s late. They are "
                "timed by the least late ones, so markers fall that much later among them than in "
                "pyxdf."
            )

    def _rate_warnings(self, period: float) -> Iterator[str]:
        """Yield a warning if the samples came at another rate than the stated one."""
        rate = self.rate_hz
        counts, spans = np.array(
            [(part.length - 1, np.ptp(part.knot_times)) for part in self.timeline.segments]
        ).T
        if spans[long := spans > 2].sum() > 5:
            measured = counts[long].sum() / spans[long].sum()
        else:
            measured = 1 / period if len(self.times) * period > 5 else rate
        if abs(measured / rate - 1) > 0.005:
            yield (
                f"The stream claims {rate:g} Hz, but its samples came at {measured:.2f} Hz. If "
                "that is its true rate, every frequency is off: import it with "
                f"--set eeg.sampling_hz={measured:.2f}."
            )


def stamp_unit(period: float, rate_hz: float) -> str:
    """Return the unit in which stamps this far apart fit the rate. If none does, it is seconds."""
    fitting = (unit for unit, count in STAMP_UNITS.items() if 0.1 < period * rate_hz / count < 10)
    return next(fitting, "seconds")


def marker_name(value: object) -> str:
    """Return a marker's value as text."""
    if isinstance(value, float):
        return f"{value:.10g}"
    # The RDA connector counts its markers, and programs in C may send the zero that ends a text.
    return re.sub(r"^mk\d+=", "", str(value)).rstrip("\0")
