"""When each EEG sample was taken, and which were lost, from stamps that cannot be trusted singly.

An amplifier samples evenly, and its connector stamps the samples when it gets to them. A sample's
*lateness* is its stamp less the time that counting samples gives. Samples that are held back and
sent in a burst are late, but the burst ends as early as ever: the lateness is a sawtooth, and its
*baseline* is the amplifier's clock. Only a loss raises the baseline for good.

    lateness      |\\      |\\      |\\___|\\___
              ____| \\_____| \\_____|
                  hold     hold    hold, with a loss

The watchdog and the decoder run a `SampleClock` as samples come. `Timeline` runs one over a whole
recording, for the checks and the reader.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sidelong.session.arrays import Array, Floats

LONGEST_GAP_S = 600.0
"""A longer silence is not given its full length."""
WINDOW_S = 0.6
"""Longer than a hold, so that each window has samples on the baseline."""
_JITTER_S = 0.03
"""Lateness within this much of a window's least may be jitter. More is a hold."""
_SUSPECT_S = 0.1
"""A sample this far off the baseline waits until it is known whether any were lost before it."""
_QUICK_S, _SLOW_S = 0.3, 1.1
"""How long a step must last: among steady stamps, and among bursts, of which one may come late."""
_REVIEW_S, _MEMORY_S, _BASELINE_WINDOWS = 0.1, 10.0, 5
_HINDSIGHT_S, _HINDSIGHT_STEP_S = 3.0, 0.004


class Stretch(NamedTuple):
    """Consecutive samples with their times, and how many were lost just before them."""

    lost: int
    times: Floats
    samples: Array


class SampleClock:
    """Stamped samples in, `Stretch`es out. It is causal, and chunking changes nothing.

    `counter` is the column of a sample counter, which then says what was lost. With `hindsight`
    a step must last longer, so that smaller ones can be believed.
    """

    def __init__(self, sampling_hz: float, counter: int | None, hindsight: bool = False) -> None:
        self.now = self.checked_until = -math.inf
        """The time of the newest sample given out, and that up to which all losses are known."""
        self.chunk_s = self.hold_s = 0.0
        """The length of recent chunks, and the longest that their samples waited to be sent."""
        self.breaks: list[int] = []
        """The samples, counted as they came, at which the stamps stepped for good."""
        self._rate, self._counter = sampling_hz, counter
        self._least_wait_s = _HINDSIGHT_S if hindsight else 0.0
        self._least_step_s = max(_HINDSIGHT_STEP_S if hindsight else _JITTER_S, 1.5 / sampling_hz)
        if counter is not None:  # then stamps only tell how long a restart took
            self._least_step_s = _SLOW_S
        self.smallest_loss_s = self._least_step_s
        """Stamps like the recent ones hide a shorter loss."""
        self._window = max(1, round(WINDOW_S * sampling_hz))
        self._every = max(1, round((WINDOW_S if hindsight else _REVIEW_S) * sampling_hz))
        self._baseline = math.inf
        self._lateness: Floats = np.empty(0)  # of the recent samples, up to the last review
        self._unreviewed: list[Floats] = []
        self._waiting: list[Array] = []
        self._came = self._place = self._lost = 0
        self._count: Array = np.empty(0, np.float32)

    def feed(self, stamps: Floats, samples: Array) -> list[Stretch]:
        """Take (samples, channels), and give those whose times are now known."""
        stretches: list[Stretch] = []
        jumps = self._counted_jumps(samples)
        reviews = range(-self._came % self._every, len(stamps), self._every)
        for start, stop in pairwise(sorted({0, *reviews, *jumps, len(stamps)})):
            if start in jumps:
                stretches += self._skip(jumps[start])
            stretches += self._take(stamps[start:stop], samples[start:stop])
            if not self._came % self._every:
                stretches += self._review()
        return stretches

    def finish(self) -> list[Stretch]:
        """No more samples will come: give those that still wait."""
        self._least_wait_s = 0.0
        return self._review(final=True) + self._release()

    def _counted_jumps(self, samples: Array) -> dict[int, float]:
        """By row: how far the counter moved, where that was not by one."""
        if self._counter is None or not len(samples):
            return {}
        before, self._count = self._count, samples[-1:, self._counter].copy()
        if len(before) and self._count[0] - before[0] == len(samples):
            return {}
        counts = np.concatenate((before, samples[:, self._counter]))
        return {
            row - len(before): float(counts[row]) - float(counts[row - 1])
            for row in counter_breaks(counts)
        }

    def _skip(self, jump: float) -> list[Stretch]:
        """Leave room for counted samples. A counter that began anew shows only that some went."""
        stretches = self._release() if math.isfinite(self._baseline) else []
        lost = round(jump) - 1 if 2 <= jump <= LONGEST_GAP_S * self._rate else 1
        self._place += lost
        self._lost += lost
        return stretches

    def _take(self, stamps: Floats, samples: Array) -> list[Stretch]:
        lateness = stamps - np.arange(self._place, self._place + len(stamps)) / self._rate
        lateness[~np.isfinite(lateness)] = np.nan
        self._unreviewed.append(lateness)
        self._waiting.append(samples)
        self._came, self._place = self._came + len(stamps), self._place + len(stamps)
        suspect_s = max(_SUSPECT_S, self.smallest_loss_s)
        if abs(lateness.item(-1) - self._baseline) <= suspect_s:
            return self._release()
        near = np.flatnonzero(np.abs(lateness - self._baseline) <= suspect_s)
        stretches = self._release(keep=len(stamps) - 1 - int(near[-1])) if len(near) else []
        self._waiting[-1] = self._waiting[-1].copy()  # the caller may use its array again
        return stretches

    def _release(self, keep: int = 0) -> list[Stretch]:
        """Give out all waiting samples but the last `keep`."""
        waiting = self._waiting
        if (count := sum(map(len, waiting)) - keep) <= 0:
            return []
        samples = waiting[0] if len(waiting) == 1 else np.concatenate(waiting)
        self._waiting = [samples[count:]] if keep else []
        stop, lost, self._lost = self._place - keep, self._lost, 0
        times = np.arange(stop - count, stop) / self._rate + self._baseline
        self.now = times.item(-1)
        return [Stretch(lost, times, samples[:count])]

    def _review(self, final: bool = False) -> list[Stretch]:
        """Follow the baseline, and any steps that it has taken."""
        self._lateness = lateness = np.concatenate((self._lateness, *self._unreviewed))
        self._unreviewed.clear()
        stretches: list[Stretch] = []
        while True:
            with np.errstate(invalid="ignore"):
                above = lateness - self._baseline
            limit_s = self.smallest_loss_s
            on = np.flatnonzero((above <= limit_s) & (above >= -max(_SUSPECT_S, limit_s)))
            start = int(on[-1]) + 1 if len(on) else 0
            if (baseline := self._stepped_to(lateness[start:], final)) is None:
                break
            stretches += self._step(start, baseline)
        if start:
            self._follow(lateness[:start])
        if start and not self._lost:
            place = self._place - 1 - len(lateness) + start
            self.checked_until = place / self._rate + self._baseline
        self._lateness = lateness[max(0, start - round(_MEMORY_S * self._rate)) :]
        return stretches

    def _stepped_to(self, run: Floats, final: bool) -> float | None:
        """The new baseline, if these samples, which are all off the old one, have settled on it."""
        wait_s = max(self._least_wait_s, _QUICK_S, 3 * self.chunk_s)
        if len(run) < wait_s * self._rate and not final:
            return None
        if not len(run := run[~np.isnan(run)]):
            return None
        run = run[
            run > min(float(np.median(run)), self._baseline) - len(run) / self._rate - _SLOW_S
        ]
        lasted_s, rising = len(run) / self._rate, run.min() > self._baseline
        if rising:  # it may begin with samples that were held before the loss
            run = run[min(len(run) // 2, self._window) :]
        baseline = float(baselines(run, len(run))[0])
        another_clock = not baseline - self._baseline > -_MEMORY_S
        steady = rising and self.hold_s - self.chunk_s < _JITTER_S
        bunched = run.min() < run[: len(run) * 2 // 3 + 1].min() - _JITTER_S
        if another_clock:
            return baseline if final or not bunched or lasted_s > _MEMORY_S else None
        if final and abs(baseline - self._baseline) > _SLOW_S and not bunched:
            return baseline
        settled = lasted_s >= (wait_s if steady else _SLOW_S) and not bunched
        return baseline if settled or lasted_s > _MEMORY_S else None

    def _step(self, start: int, baseline: float) -> list[Stretch]:
        """Move to a new baseline. A rise is a loss if it came at once, and not by drift."""
        lateness, step_s = self._lateness, baseline - self._baseline
        stretches: list[Stretch] = []
        if start:
            uncertain_s = _uncertainty_s(lateness[start:], self._rate)
            too_early = lateness[start:] < baseline - max(uncertain_s, abs(step_s) / 2)
            first = start + int(np.flatnonzero(np.append(True, too_early & (step_s > 0)))[-1])
            stretches = self._release(keep=len(lateness) - first)
            jump_s = np.abs(np.diff(lateness[start - 1 : first + 1])).max()
            if abs(step_s) > uncertain_s and not jump_s < abs(step_s) / 2:
                self.breaks.append(self._came - len(lateness) + first)
                self._lost += max(0, round(step_s * self._rate))
            lateness[:first] += step_s
        self._baseline = baseline
        on = np.flatnonzero(np.abs(lateness - baseline) <= max(_SUSPECT_S, self.smallest_loss_s))
        return stretches + self._release(keep=len(lateness) - 1 - int(on[-1]))

    def _follow(self, lateness: Floats) -> None:
        lateness = lateness[np.abs(lateness - self._baseline) < 2 * _SLOW_S]
        recent = lateness[-_BASELINE_WINDOWS * self._window :]
        self._baseline = float(np.median(baselines(recent, self._window)))
        self.chunk_s = _chunk_length(recent) / self._rate
        self.hold_s = float(lateness.max()) - self._baseline + self.chunk_s
        self.smallest_loss_s = max(self._least_step_s, _uncertainty_s(lateness, self._rate))


def baselines(lateness: Floats, window: int) -> Floats:
    """The baseline in each whole window, counted from the end.

    Where all of the lateness is jitter, that is its median. The more of it is due to holds, the
    nearer it is to the least.
    """
    window = min(window, len(lateness))
    rows = np.sort(lateness[len(lateness) % window :].reshape(-1, window), axis=1)
    prompt = np.mean(rows <= rows[:, :1] + _JITTER_S, axis=1)
    return np.asarray(rows[np.arange(len(rows)), (prompt**2 / 2 * (window - 1)).astype(int)])


def _uncertainty_s(lateness: Floats, sampling_hz: float) -> float:
    """How far the baseline of such stamps may move with no sample lost.

    It is noisy, and where every sample comes in a burst, up to a chunk is left for the next one.
    """
    lateness = lateness[np.isfinite(lateness)]
    levels = baselines(lateness, max(1, round(WINDOW_S * sampling_hz)))
    noise_s = 6 * float(np.median(np.abs(np.diff(levels)))) if len(levels) > 3 else 0.0
    held_s = float(np.median(lateness) - np.median(levels))
    return max(noise_s, min(held_s, 1.5 * _chunk_length(lateness) / sampling_hz))


def _chunk_length(lateness: Floats) -> float:
    """LSL counts a chunk's stamps back from one reading, so they are all equally late."""
    starts = np.flatnonzero(np.abs(np.diff(lateness)) > 1e-6)
    return float(np.median(np.diff(starts))) if len(starts) > 2 else 1.0


def counter_breaks(counter: Array) -> list[int]:
    """Rows at which a sample counter did not go up by one."""
    # Past 2**24 a float32 counter moves in steps of 0 and 2, and so on.
    slack = np.spacing(np.abs(counter[1:]))
    broken = np.abs(np.diff(counter.astype(float)) - 1) > np.where(slack > 1, slack, 0)
    broken &= (counter[:-1] != 0) | (counter[1:] != 0)  # the connector starts with rows of zeros
    return [int(row) for row in np.flatnonzero(broken) + 1]
