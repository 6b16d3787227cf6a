"""The line between two clocks, from events that both saw, though either may have missed some."""

from typing import NamedTuple

import numpy as np

from sidelong.session.arrays import Floats, Ints

MAX_DRIFT = 5e-4
"""Crystals differ by tens of parts in a million; more than this is a wrong pairing."""
FEWEST_EVENTS = 3
_APART_S = 1e8
"""Events of different kinds are moved this far apart, so that one search pairs like with like."""
_MOST_PAIRS = 4_000_000


class Events(NamedTuple):
    """Times in seconds, in order, and a number for each one's kind."""

    times: Floats
    kinds: Ints


class Line(NamedTuple):
    """theirs = ours + offset_s + drift × ours."""

    offset_s: float
    drift: float
    matched: int
    worst_s: float
    """The largest error among the matched events."""

    def ours(self, theirs: Floats) -> Floats:
        """Their times on our clock."""
        return (theirs - self.offset_s) / (1 + self.drift)


def match_clocks(ours: Events, theirs: Events, tolerance_s: float) -> Line | None:
    """The line that pairs most events; None if too few fit, or another line fits as many.

    A few of our events are each tried against all of theirs of that kind. Evenly spaced events of
    one kind fit a shift by a whole trial too, and only the count at the ends tells those apart.
    """
    if min(len(ours.times), len(theirs.times)) < FEWEST_EVENTS:
        return None
    keys = np.sort(theirs.times + theirs.kinds * _APART_S)

    def errors(predicted: Floats, kinds: Ints) -> Floats:
        wanted = predicted + kinds * _APART_S
        after = np.clip(np.searchsorted(keys, wanted), 1, len(keys) - 1)
        early, late = keys[after - 1] - wanted, keys[after] - wanted
        nearest: Floats = np.where(np.abs(early) < np.abs(late), early, late)
        return nearest

    lines = []
    for anchor in np.unique(np.linspace(0, len(ours.times) - 1, 7).astype(int)):
        offsets = theirs.times[theirs.kinds == ours.kinds[anchor]] - ours.times[anchor]
        distance = np.abs(ours.times - ours.times[anchor])
        near = np.argsort(distance)[: max(8, _MOST_PAIRS // max(1, len(offsets)))]
        slack = 2 * tolerance_s + MAX_DRIFT * distance
        misses = np.abs(errors(ours.times[near] + offsets[:, None], ours.kinds[near]))
        for offset in offsets[np.argsort(-(misses < slack[near]).sum(axis=1), kind="stable")[:4]]:
            error = errors(ours.times + offset, ours.kinds)
            if (fits := np.abs(error) < slack).sum() < FEWEST_EVENTS:
                continue
            drift, shift = _robust_line(ours.times[fits], error[fits])
            predicted = ours.times * (1 + drift) + offset + shift
            error = errors(predicted, ours.kinds)
            if (fits := np.abs(error) <= tolerance_s).sum() >= FEWEST_EVENTS:
                worst = float(np.abs(error[fits]).max())
                lines.append(Line(float(offset + shift), drift, int(fits.sum()), worst))
    if not lines:
        return None
    best = max(lines, key=lambda line: (line.matched, -line.worst_s))
    middle = np.median(theirs.times, keepdims=True)
    rivals = [line for line in lines if abs(line.ours(middle) - best.ours(middle)) > 0.1]
    if best.matched < 0.6 * min(len(ours.times), len(theirs.times)):
        return None
    return None if any(line.matched == best.matched for line in rivals) else best


def _robust_line(times: Floats, errors: Floats) -> tuple[float, float]:
    """Slope and intercept by medians, which a few false pairs do not move."""
    half = len(times) // 2
    spans = np.maximum(times[-half:] - times[:half], 1e-9)
    slope = np.clip(np.median((errors[-half:] - errors[:half]) / spans), -MAX_DRIFT, MAX_DRIFT)
    return float(slope), float(np.median(errors - slope * times))
