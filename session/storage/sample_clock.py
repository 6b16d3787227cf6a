"""When each EEG sample was taken, and which were lost, from stamps that cannot be trusted singly.

An amplifier samples evenly, but its connector stamps the samples when it receives them. A sample's
*lateness* is its stamp less the time that counting samples gives. Samples that are held back and
sent in a burst are late, but its last ones are on time again: the lateness is a sawtooth, and its
*baseline* is the amplifier's clock. Only a loss raises the baseline for good.

    lateness      |\\      |\\      |\\___|\\___
              ____| \\_____| \\_____|
                  hold     hold    hold, with a loss

The watchdog and the decoder run a `SampleClock` as samples come. `Timeline` runs one over a whole
recording, for the checks and the reader.
"""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from sidelong.session.arrays import Array, Bools, Floats

LONGEST_GAP_S = 600.0
"""A longer gap is shortened to this on the session's time axis."""
WINDOW_S = 0.6
"""The baseline is estimated in windows of this length. That is longer than samples are held back,
so each window has samples on the baseline."""
_JITTER_S = 0.03
"""Lateness within this much of a window's smallest may be jitter. More is due to a hold."""
_SUSPECT_S = 0.1
"""A sample this far from the baseline is kept back until it is known whether any were lost."""
_QUICK_S, _SLOW_S = 0.3, 1.1
"""How long a step in lateness must last to count: among steady stamps, and among bursts, of which a
single one may come late."""
_ANOTHER_CLOCK_S = 10.0
_REVIEW_S = 0.1
_BASELINE_WINDOWS, _KEPT_WINDOWS = 5, 16
_HINDSIGHT_S, _HINDSIGHT_STEP_S = 5.0, 0.004


class Stretch(NamedTuple):
    """Consecutive samples with their times, and the number that were lost just before them."""

    lost: int
    times: Floats
    samples: Array


class _WindowLateness(NamedTuple):
    """A window's baseline, its median and greatest lateness above that, and its chunks' length."""

    baseline: float
    usual_s: float
    most_s: float
    chunk_s: float


class SampleClock:
    """Turns stamped samples into `Stretch`es. It is causal, and chunking changes nothing.

    `counter` is the column of a sample counter, which then says what was lost. `hindsight` is for a
    whole recording: a step in lateness must last longer, so that smaller steps can be trusted.
    """

    def __init__(self, sampling_hz: float, counter: int | None, hindsight: bool = False) -> None:
        self.now = self.checked_until = -math.inf
        """`now` is the time of the newest sample returned. All losses before `checked_until` are
        known."""
        self.chunk_s = self.hold_s = 0.0
        """The length of recent chunks, and the longest time that their samples waited to be
        sent."""
        self.breaks: list[int] = []
        """The indices, among the samples that arrived, at which the lateness stepped
        permanently."""
        self._rate, self._counter = sampling_hz, counter
        self._least_wait_s = _HINDSIGHT_S if hindsight else 0.0
        self._least_step_s = max(_HINDSIGHT_STEP_S if hindsight else _JITTER_S, 1.5 / sampling_hz)
        if counter is not None:  # then stamps only tell how long a restart took
            self._least_step_s = _SLOW_S
        self.smallest_loss_s = self._least_step_s
        """The shortest loss that can be detected with stamps like the recent ones."""
        self._window = window_length(sampling_hz)
        self._every = self._window if hindsight else max(1, round(_REVIEW_S * sampling_hz))
        self._baseline, self._steady = math.inf, False
        self._windows: deque[_WindowLateness] = deque(maxlen=_KEPT_WINDOWS)
        self._lateness: list[Floats] = []  # of the samples since the last window
        self._waiting: list[Array] = []
        self._came = self._place = self._lost = 0
        self._counted: tuple[int, Floats] = 0, np.empty(0)
        self._count: list[float] = []  # the counter's last value, if any

    def feed(self, stamps: Floats, samples: Array) -> list[Stretch]:
        """Take (samples, channels) values, and return the samples whose times are now known."""
        stretches: list[Stretch] = []
        jumps = self._counted_jumps(samples)
        start = 0
        for cut in (*jumps, len(stamps)):
            while start < cut:
                stop = min(cut, start + self._every - self._came % self._every)
                if cut - stop >= self._every:
                    stop = start + self._uneventful(stamps[start:cut], stop - start)
                stretches += self._take(stamps[start:stop], samples[start:stop])
                start = stop
                if not self._came % self._every:
                    stretches += self._review()
            if cut in jumps:
                stretches += self._skip(jumps[cut])
        return stretches

    def finish(self) -> list[Stretch]:
        """Return the samples that are still kept back, because no more will come."""
        self._least_wait_s = 0.0
        return self._review(final=True) + self._release()

    def _counted_jumps(self, samples: Array) -> dict[int, float]:
        """Return how far the counter moved, for each row at which it did not move by one."""
        if self._counter is None or not len(samples):
            return {}
        column = samples[:, self._counter]
        before, self._count = self._count, [column[-1]]
        if before and self._count[0] - before[0] == len(samples):
            return {}
        counts = np.concatenate((np.array(before, column.dtype), column))
        return {
            row - len(before): float(counts[row]) - float(counts[row - 1])
            for row in counter_breaks(counts)
        }

    def _skip(self, jump: float) -> list[Stretch]:
        """Leave room for the samples that the counter skipped. After a reset, assume one was
        lost."""
        stretches = self._release() if math.isfinite(self._baseline) else []
        lost = round(jump) - 1 if 2 <= jump <= LONGEST_GAP_S * self._rate else 1
        self._place += lost
        self._lost += lost
        return stretches

    def _uneventful(self, stamps: Floats, first: int) -> int:
        """Return how many samples can be taken at once, given those up to the `first` review.

        While samples are on the baseline, a review changes nothing until a window is complete.
        """
        missing = self._window + 1 - sum(map(len, self._lateness))
        due = first + max(0, -((first - missing) // self._every)) * self._every
        count = min(due, len(stamps) - (len(stamps) - first) % self._every)
        lateness = stamps[:count] - self._counted_s(self._place, self._place + count)
        at_reviews = lateness[first - 1 :: self._every].tolist()
        limit_s = min(_SUSPECT_S, self.smallest_loss_s)
        on_time = not self._waiting and all(self._is_near(each, limit_s) for each in at_reviews)
        return count if on_time else first

    def _take(self, stamps: Floats, samples: Array) -> list[Stretch]:
        counted_s = self._counted_s(self._place, self._place + len(stamps))
        self._lateness.append(lateness := stamps - counted_s)
        self._came, self._place = self._came + len(stamps), self._place + len(stamps)
        if not self._waiting and self._is_near(lateness.item(-1), _SUSPECT_S):  # the usual case
            return [self._stretch(counted_s, samples)]
        self._waiting.append(samples)
        stretches = self._release_unsuspected(lateness)
        if self._waiting:
            self._waiting[-1] = self._waiting[-1].copy()  # the caller may use its array again
        return stretches

    def _release_unsuspected(self, newest: Floats) -> list[Stretch]:
        """Return the samples up to the last one whose lateness, in `newest`, is near the
        baseline."""
        last = self._last_near(newest, max(_SUSPECT_S, self.smallest_loss_s))
        return self._release(keep=len(newest) - 1 - last) if last >= 0 else []

    def _release(self, keep: int = 0) -> list[Stretch]:
        """Return all waiting samples but the last `keep`."""
        waiting = self._waiting
        if (count := sum(map(len, waiting)) - keep) <= 0:
            return []
        samples = waiting[0] if len(waiting) == 1 else np.concatenate(waiting)
        self._waiting = [samples[count:]] if keep else []
        stop = self._place - keep
        return [self._stretch(self._counted_s(stop - count, stop), samples[:count])]

    def _counted_s(self, start: int, stop: int) -> Floats:
        """Return the times that counting gives these places. They are computed a window ahead."""
        first, counted_s = self._counted
        if not first <= start <= stop <= first + len(counted_s):
            first, counted_s = start, np.arange(start, stop + self._window) / self._rate
            self._counted = first, counted_s
        return counted_s[start - first : stop - first]

    def _stretch(self, counted_s: Floats, samples: Array) -> Stretch:
        """Time the samples by the baseline, and report the loss before them."""
        lost, self._lost, times = self._lost, 0, counted_s + self._baseline
        self.now = times.item(-1)
        return Stretch(lost, times, samples)

    def _review(self, final: bool = False) -> list[Stretch]:
        """Accept any step in lateness that has lasted long enough, and then update the baseline."""
        lateness = np.concatenate([np.empty(0), *self._lateness])
        if not math.isfinite(np.vdot(lateness, lateness)):
            lateness[np.isinf(lateness)] = np.nan
        stretches: list[Stretch] = []
        while (on := self._last_near(lateness, self.smallest_loss_s) + 1) < len(lateness):
            if (baseline := self._settled_on(lateness[on:], final)) is None:
                break
            stretches += self._step(lateness, on, baseline)
        # The last sample on the baseline stays, to show whether the next comes with a jump.
        whole = max(0, on - 1) // self._window * self._window
        self._lateness = [lateness[whole:]]
        if whole:
            self._update_baseline(lateness[:whole])
        if on and not self._lost:
            self.checked_until = (self._place - 1 - len(lateness) + on) / self._rate
            self.checked_until += self._baseline
        return stretches

    def _is_near(self, lateness: float | Floats, limit_s: float) -> bool | Bools:
        """Whether lateness is at most `limit_s` above the baseline, and not far below it."""
        lowest = self._baseline - max(_SUSPECT_S, limit_s)
        return (lowest < lateness) & (lateness <= self._baseline + limit_s)

    def _last_near(self, lateness: Floats, limit_s: float) -> int:
        """Return the last sample that is near the baseline, or -1."""
        if len(lateness) and self._is_near(lateness.item(-1), limit_s):
            return len(lateness) - 1
        near = np.flatnonzero(self._is_near(lateness, limit_s))
        return int(near[-1]) if len(near) else -1

    def _settled_on(self, run: Floats, final: bool) -> float | None:
        """Return the new baseline if these samples, which are all off the old one, have settled."""
        lasted_s = len(run) / self._rate
        wait_s = max(self._least_wait_s, _QUICK_S, 3 * self.chunk_s)
        if (lasted_s < wait_s and not final) or not len(run := run[~np.isnan(run)]):
            return None
        run = run[run > min(float(np.median(run)), self._baseline) - lasted_s - _SLOW_S]  # outliers
        if rising := run.min() > self._baseline:
            run = run[min(len(run) // 2, self._window) :]  # skip samples held before the loss
        baseline = float(baselines(run, len(run))[0])
        step_s = baseline - self._baseline
        # A burst that is still being sent has not come down to its baseline yet.
        unfinished = run.min() < run[: len(run) * 2 // 3 + 1].min() - _JITTER_S
        if step_s < -_ANOTHER_CLOCK_S:  # a new clock, or the very first baseline
            settled = final or not unfinished
        else:
            enough_s = wait_s if rising and self._steady else _SLOW_S
            settled = not unfinished and (lasted_s >= enough_s or (final and abs(step_s) > _SLOW_S))
        return baseline if settled or lasted_s > _ANOTHER_CLOCK_S else None

    def _step(self, lateness: Floats, start: int, baseline: float) -> list[Stretch]:
        """Move to a new baseline, and shift all earlier lateness by the same step."""
        step_s, stretches = baseline - self._baseline, []
        if start:
            after = _summarise(lateness[start:], baseline, self._rate)
            uncertain_s = _uncertainty_s(after)
            lowest = baseline - max(uncertain_s, abs(step_s) / 2)
            # Early stamps at the very end are outliers. The step cannot come after them.
            last = np.flatnonzero(lateness[start:] >= lowest).max(initial=0)
            before = lateness[start : start + last] < lowest
            first = start + int(np.flatnonzero(np.append(True, before & (step_s > 0)))[-1])
            stretches = self._release(keep=len(lateness) - first)
            # Stamps that drifted away gradually show a wrong sampling rate, not a loss.
            jump_s = np.abs(np.diff(lateness[start - 1 : first + self._window])).max()
            if abs(step_s) > uncertain_s and not jump_s < abs(step_s) / 4:
                self.breaks.append(self._came - len(lateness) + first)
                self._lost += max(0, round(step_s * self._rate))
            lateness[:first] += step_s
        moved = [each._replace(baseline=each.baseline + step_s) for each in self._windows]
        self._baseline, self._windows = baseline, deque(moved, _KEPT_WINDOWS)
        return stretches + self._release_unsuspected(lateness)

    def _update_baseline(self, lateness: Floats) -> None:
        """Update the baseline, and the size of jitter and bursts, from whole windows of samples."""
        windows = self._windows
        windows += _summarise(lateness, self._baseline, self._rate)
        levels, _, most_s, chunks_s = zip(*windows, strict=True)
        self._baseline = median(levels[-_BASELINE_WINDOWS:])
        self.chunk_s, burst_s = median(chunks_s), max(most_s)
        self.hold_s, self._steady = burst_s + self.chunk_s, burst_s < _JITTER_S and len(levels) > 2
        # A baseline that dipped may rise again, as when a coarse timer drifts against the chunks.
        uncertain_s = max(_uncertainty_s(windows), 3 * (median(levels) - min(levels)))
        self.smallest_loss_s = max(self._least_step_s, min(uncertain_s, _SLOW_S))


def window_length(sampling_hz: float) -> int:
    """Return the number of samples in a window."""
    return max(1, round(WINDOW_S * sampling_hz))


def baselines(lateness: Floats, window: int) -> Floats:
    """Return the baseline in each whole window. The windows are counted from the end."""
    return np.array([_baseline_of(np.sort(row)) for row in _windows_of(lateness, window)])


def _windows_of(lateness: Floats, window: int) -> list[Floats]:
    window = min(window, len(lateness))
    starts = range(len(lateness) % window, len(lateness), window)
    return [lateness[start : start + window] for start in starts]


def _baseline_of(ordered: Floats) -> float:
    """Return the baseline of a window's sorted lateness.

    Where all of the lateness is jitter, the baseline is its median. The more of it is due to holds,
    the nearer the baseline is to its minimum.
    """
    prompt = int(ordered.searchsorted(ordered.item(0) + _JITTER_S, "right")) / len(ordered)
    return ordered.item(int(prompt * prompt / 2 * (len(ordered) - 1)))


def _summarise(lateness: Floats, baseline: float, sampling_hz: float) -> list[_WindowLateness]:
    """Describe each window of these samples. An outlying stamp counts as on the baseline."""
    windows = []
    for row in _windows_of(lateness, window_length(sampling_hz)):
        ordered, length = np.sort(row), len(row)
        if not all(abs(ordered.item(end) - baseline) < 2 * _SLOW_S for end in (0, -1)):
            row = np.where(np.abs(row - baseline) < 2 * _SLOW_S, row, baseline)
            ordered = np.sort(row)
        # LSL counts a chunk's stamps back from one reading, so they are all equally late.
        (starts,) = (abs(row[1:] - row[:-1]) > 1e-6).nonzero()
        sizes = sorted((starts[1:] - starts[:-1]).tolist()) if len(starts) > 1 else ()
        chunk = sizes[len(sizes) // 2] if sizes else length / 2 if len(starts) else 1
        level = _baseline_of(ordered)
        usual_s, most_s = ordered.item(length // 2) - level, ordered.item(-1) - level
        windows.append(_WindowLateness(level, usual_s, most_s, chunk / sampling_hz))
    return windows


def _uncertainty_s(windows: Sequence[_WindowLateness]) -> float:
    """Return how far the baseline of such stamps may move although no sample is lost.

    The baseline is noisy. Also, where every sample comes in a burst, up to a chunk is left for the
    next burst.
    """
    levels, usual_s, _, chunks_s = zip(*windows, strict=True)
    moves_s = [abs(later - level) for level, later in pairwise(levels)]
    left_s = max(_JITTER_S, 1.5 * median(chunks_s))
    noise_s = 6 * median(moves_s) if len(moves_s) > 2 else 0.0
    return float(max(noise_s, min(median(usual_s), left_s)))


def counter_breaks(counter: Array) -> list[int]:
    """Return the rows at which a sample counter did not go up by one."""
    # Past 2**24 a float32 counter moves in steps of 0 and 2, and so on.
    slack = np.spacing(np.abs(counter[1:]))
    broken = np.abs(np.diff(counter.astype(float)) - 1) > np.where(slack > 1, slack, 0)
    broken &= (counter[:-1] != 0) | (counter[1:] != 0)  # the connector starts with rows of zeros
    return [int(row) for row in np.flatnonzero(broken) + 1]
