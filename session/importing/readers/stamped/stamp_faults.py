"""Finding and correcting faults in the time stamps and counters of regularly sampled data.

Late stamps, drift and lost samples are ordinary, and `Timeline` deals with them. The faults here
are those that it would take for lost samples, or pass over.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from sidelong.session.arrays import Array, Floats, Ints
from sidelong.session.storage.sample_clock import baselines, window_length

JUMP_S = 1.1
"""Neighbouring stamps that differ by more than this cannot be explained by jitter."""
_STEP_S, _JITTERED_STEP_S = 0.03, 0.1
"""The smallest lasting step of a clock that is looked for, among even and among jittered stamps."""
_SAME_S = 1e-6
"""A stamp that a recorder left out, and that was counted from an earlier one, is this exact."""
_FAR_S = 10.0
_WINDOWS, _STEADY_WINDOWS = 9, 3
"""A step has lasted if, among so many windows on each side of it, the least late few agree."""
_MAX_RUNS_AWAY = 1000
_MAX_LAG = 2000


def measured_period(times: Floats) -> float:
    """Return the usual time from one sample to the next, or 0 if the stamps do not advance."""
    rows = np.flatnonzero(np.diff(times, append=np.inf) != 0)  # a chunk may share one stamp
    lag = int(np.clip(len(rows) // 20, 1, _MAX_LAG))
    every = max(1, len(rows) // 10_007)
    first, last = rows[:-lag:every], rows[lag::every]
    periods = (times[last] - times[first]) / (last - first)
    periods = periods[np.isfinite(periods)]
    return max(0.0, float(np.median(periods))) if len(periods) else 0.0


def repeated_rows(times: Floats, values: Callable[[int, int], Array]) -> list[range]:
    """Return the rows that only repeat earlier stamps and values. `values` reads some rows."""
    repeated: list[range] = []
    for row, original in _returns_to_earlier_stamps(times):
        count = min(row - original, len(times) - row)
        same = np.abs(times[original : original + count] - times[row : row + count]) < _SAME_S
        count = count if same.all() else int(same.argmin())
        if count > 1 and not (repeated and row in repeated[-1]):
            first, again = values(original, original + count), values(row, row + count)
            if (first != first[0]).any() and np.array_equal(first, again, equal_nan=True):
                repeated.append(range(row, row + count))
    return repeated


def _returns_to_earlier_stamps(times: Floats) -> Iterator[tuple[int, int]]:
    """Yield each row whose stamp goes back to that of an earlier row, with that row."""
    jumps = np.flatnonzero(np.diff(times) < -JUMP_S) + 1
    for start, stop in pairwise([0, *jumps.tolist(), len(times)]):
        part = times[start : stop + 1]
        rows = np.flatnonzero(part[1:] < part[:-1]) + 1
        earlier = np.searchsorted(np.fmax.accumulate(part), part[rows] - _SAME_S)
        same = np.abs(part[earlier] - part[rows]) < _SAME_S
        yield from zip((start + rows[same]).tolist(), (start + earlier[same]).tolist(), strict=True)


def sorted_runs(times: Floats, period: float) -> list[range]:
    """Return the runs of rows in order of time, if some were stored out of order, or else none.

    Runs were out of order if sorting makes them fit together: wrong stamps would leave holes.
    """
    limit = max(_STEP_S, 2 * period)
    steps = np.diff(times) - period
    if not 0 < np.count_nonzero(steps < -limit) < len(times) / 20:  # more is jitter
        return []
    edges = np.concatenate([[0], np.flatnonzero(np.abs(steps) > limit) + 1, [len(times)]])
    order = np.argsort(times[edges[:-1]], kind="stable")
    starts, stops = edges[:-1][order], edges[1:][order]
    first, last = times[starts], times[stops - 1]
    first = np.where(first == last, last - (stops - starts - 1) * period, first)  # one shared stamp
    joins = first[1:] - last[:-1] - period
    shorter = np.minimum((stops - starts)[1:], (stops - starts)[:-1]) * period
    fit = np.abs(joins) <= np.minimum(limit, shorter / 4)
    moved = starts[1:] != stops[:-1]
    return list(map(range, starts, stops)) if moved.any() and fit[moved].all() else []


def wild_rows(times: Floats, period: float) -> Array:
    """Return which stamps are no numbers, stand still, or jump away and come back."""
    wild = ~(np.abs(times) < 1e11)
    still = np.flatnonzero(np.diff(times[1:] == times[:-1], prepend=False, append=False))
    for first, last in still.reshape(-1, 2)[(still[1::2] - still[::2]) * period > _FAR_S]:
        wild[first : last + 1] = True
    rows = np.flatnonzero(~wild)
    lateness = times[rows] - rows * period
    edges = [0, *(np.flatnonzero(np.abs(np.diff(lateness)) > JUMP_S) + 1), len(rows)]
    runs = [range(*pair) for pair in pairwise(edges)]
    for end, inner in ((0, 1), (-1, -2)):  # here, there is no other side to come back to
        if len(runs) > 1 and len(runs[end]) < min(len(runs[inner]), JUMP_S / period):
            away = lateness[runs[end][-1 - end]] - lateness[runs[inner][end]]
            if abs(away) > _FAR_S:
                wild[rows[runs.pop(end)]] = True
    burst = round(_FAR_S / period) + 1  # a run may begin with samples that were held back
    firsts = np.array([lateness[run.start : run.stop][:burst].min(initial=np.inf) for run in runs])
    index = 0
    while index < len(runs) - 2:
        later = firsts[index + 1 : index + _MAX_RUNS_AWAY] - lateness[runs[index][-1]]
        skipped = int(np.argmax(np.abs(later) < JUMP_S / 2))
        wild[rows[runs[index].stop : runs[index + 1 + skipped].start]] = True
        index += 1 + skipped
    return wild


def clock_steps(times: Floats, period: float, unbroken: Array | bool) -> dict[int, float]:
    """Return the rows from which the stamps stay earlier or later, with the seconds of each step.

    A step forward counts only where `unbroken` says that no sample is missing before the row.
    """
    lateness = times - np.arange(len(times)) * period
    jumps = np.diff(lateness, prepend=lateness[0])
    rows = np.flatnonzero((jumps < -_STEP_S) | (unbroken & (jumps > _STEP_S)))
    if not len(rows):
        return {}
    window = window_length(1 / period)
    levels = np.pad(baselines(lateness, window), _WINDOWS + 1, constant_values=np.nan)
    own = (rows - len(times) % window) // window + _WINDOWS + 1
    around = (levels[own[:, None] + side * np.arange(1, _WINDOWS + 1)] for side in (-1, 1))
    before, after = (np.sort(side, axis=1)[:, :_STEADY_WINDOWS] for side in around)
    steps = np.median(after, axis=1) - np.median(before, axis=1)
    unsteady = np.maximum(np.ptp(before, axis=1), np.ptp(after, axis=1))
    least = np.where(unsteady < 0.001, _STEP_S, _JITTERED_STEP_S)
    lasting = np.abs(steps) > np.maximum(least, 4 * unsteady)
    lasting &= jumps[rows] * np.sign(steps) > np.abs(steps) / 2
    # A large jump counts also among unsteady stamps. Forward, it must be longer than any burst.
    large = (jumps[rows] < -JUMP_S) | (jumps[rows] > _FAR_S)
    sizes = np.where(lasting & (np.abs(steps - jumps[rows]) < JUMP_S), steps, jumps[rows])
    found = dict(zip(rows[large].tolist(), sizes[large].tolist(), strict=True))
    for index in sorted(np.flatnonzero(lasting), key=lambda index: -abs(jumps[rows[index]])):
        if all(abs(rows[index] - row) > _WINDOWS * window for row in found):
            found[int(rows[index])] = float(steps[index])
    return dict(sorted(found.items()))


def counts_samples(counter: Floats) -> bool:
    """Return whether a channel that is called a counter really goes up by one with each sample."""
    if len(counter) < 2 or not np.isfinite(counter).all():
        return False
    head = np.diff(counter[:100_000].astype(float))
    return bool(np.mean(head == 1) > 0.5 or counter[0] > 2**24)  # float32 then counts in twos


def unwrapped(counter: Floats, times: Floats, period: float) -> Floats | None:
    """Return a counter that starts again at a fixed value as one that goes on, or else None."""
    steps = np.diff(counter.astype(float))
    cycle = int(counter.max()) - int(counter.min()) + 1
    if np.count_nonzero(steps == 1 - cycle) < (1 if cycle.bit_count() == 1 else 2):
        return None
    steps %= cycle
    silent: Ints = np.flatnonzero(np.diff(times) > JUMP_S)  # whole cycles may be missing here
    missed = (times[silent + 1] - times[silent]) / period - steps[silent]
    steps[silent] += cycle * np.maximum(np.rint(missed / cycle), 0)
    return np.cumsum(np.append(1.0, steps))
