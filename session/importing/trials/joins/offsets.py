"""What the recording's markers say about a table's onsets, when no marker gives the onsets."""

from collections.abc import Iterator

import numpy as np

from sidelong.session.arrays import Floats
from sidelong.session.importing.trials.joins.clocks import SAME_MOMENT_S, aligned, nearest, paired
from sidelong.session.importing.trials.joins.join import UNPAIRED, Finding, Join

_FEWEST = 5


def offset_from_markers(join: Join) -> Iterator[Finding]:
    """Yield a finding if the onsets follow a marker that each trial has, but at a distance."""
    count, rate_hz = len(join.places), join.recording.rate_hz
    if count < _FEWEST or not join.timed_marks:
        return
    groups: dict[str, list[float]] = {}
    for mark in join.timed_marks:
        for name in (mark.name, f"{mark.kind}/*" if mark.kind else "*"):
            groups.setdefault(name, []).append(mark.place / rate_hz)
    alike = {name: np.array(times) for name, times in groups.items() if abs(len(times) - count) < 2}
    every_s = np.array([mark.place for mark in join.timed_marks]) / rate_hz
    on_markers = paired(nearest(join.times_s, every_s))
    if on_markers < 0.8 * count:
        yield from _between_markers(join, alike)
    elif on_markers < count:
        yield from _one_trial_off(join, alike)


def _one_trial_off(join: Join, markers: dict[str, Floats]) -> Iterator[Finding]:
    """With equal intervals, onsets that are one trial off still fall on markers, but for one."""
    for name, marked_s in markers.items():
        if len(marked_s) == len(join.places):
            late_s = join.times_s - marked_s
            if np.ptp(late_s) <= 2 * SAME_MOMENT_S < abs(late_s[0]):
                alone = np.flatnonzero(nearest(join.times_s, marked_s) == UNPAIRED)
                yield Finding(
                    f"there are as many rows as markers '{name}', but none of those is at the "
                    f"onset of {join.named(alone)}. Check that the onsets are not all one trial "
                    f"{'late' if late_s[0] > 0 else 'early'} ({abs(late_s[0]):.2f} s)."
                )


def _between_markers(join: Join, markers: dict[str, Floats]) -> Iterator[Finding]:
    onsets_s, count = join.times_s, len(join.places)
    found = [
        (name, (onsets_s - marked_s[pairing])[pairing != UNPAIRED])
        for name, marked_s in markers.items()
        for pairing in aligned(onsets_s, marked_s)
        if paired(pairing) >= max(_FEWEST, 0.9 * count - 1)
    ]
    if not found:
        return
    name, late_s = min(found, key=lambda each: (np.abs(each[1]).max(), "*" in each[0]))
    if np.abs(late_s).max() <= 2 * SAME_MOMENT_S:
        return
    low_s, high_s = sorted(np.abs(late_s[[0, -1]]))
    size = f"{low_s:.2f} to {high_s:.2f}" if high_s - low_s > SAME_MOMENT_S else f"{low_s:.2f}"
    # Irregular intervals tell whose marker it is, and a trial's own is not several trials away.
    is_irregular = (np.abs(np.diff(onsets_s, 2)) > 4 * SAME_MOMENT_S).sum() >= 3
    proven = is_irregular and low_s > 2 * join.interval_s
    yield Finding(
        f"its onsets lie {size} s {'after' if late_s.mean() > 0 else 'before'} the marker "
        f"'{name}', in {len(late_s)} of {count} rows. Onsets must count from the recording's first "
        f'sample. If that marker is the trial\'s onset, use it with --marker "{name}".',
        bool(proven),
    )
