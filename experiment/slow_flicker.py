"""Slows a flicker that is too fast for a screen, in the frames of any task.

A flicker is a `level` that keeps rising and falling at one place. All flickers are slowed by the
same whole factor, so they stay as distinct as they were. Every other event keeps its time.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

from sidelong.experiment.script import Frame, Script

_Place = tuple[int, int]
"""The number of a frame, and of an item in its scene."""

_LEAST_TURNS = 4
"""A level that changes direction less often than this in a trial is an event, not a flicker."""
_RATE_TOLERANCE = 0.02
"""A screen of 59.94 Hz, measured roughly, passes for one of 60 Hz."""
_SINE_MARGIN = 0.03
"""A sine needs more than two frames a cycle, or they may all fall where it crosses its mean."""


def slowing_needed(scripts: Iterable[Script], refresh_hz: float, screen_hz: float) -> int:
    """Return by how much these scripts' flicker must be slowed, for a screen to show its turns."""
    if screen_hz >= refresh_hz * (1 - _RATE_TOLERANCE):
        return 1
    frames = math.inf
    for script in scripts:
        for levels in _flickers(script).values():
            runs = [after - before for before, after in pairwise(_turns(levels))]
            if len(set(levels)) == 2:
                frames = min(frames, min(runs) * (1 + _RATE_TOLERANCE))
            else:
                frames = min(frames, sum(runs) / len(runs) * (1 - _SINE_MARGIN))
    return max(1, math.ceil(refresh_hz / screen_hz / frames))


def slowed(script: Script, factor: int) -> Script:
    """Return a script in which each level of a flicker lasts for `factor` frames."""
    items = [list(frame.scene.items) for frame in script.frames]
    for places, levels in _flickers(script).items():
        for step, (frame, index) in enumerate(places):
            items[frame][index] = replace(items[frame][index], level=levels[step // factor])
    frames = [
        Frame(replace(frame.scene, items=tuple(own)), frame.gaze, frame.marks)
        for frame, own in zip(script.frames, items, strict=True)
    ]
    return replace(script, frames=frames)


def _flickers(script: Script) -> dict[tuple[_Place, ...], list[float]]:
    """Return the levels of each flicker, by the items that show it.

    Items of successive frames are one stimulus if they have the same kind of shape and centre.
    """
    stimuli: dict[object, dict[_Place, float]] = defaultdict(dict)
    for number, frame in enumerate(script.frames):
        behind: Counter[object] = Counter()
        for index, item in enumerate(frame.scene.items):
            kind = type(item.shape), *item.shape.at
            stimuli[kind, behind[kind]][number, index] = item.level
            behind[kind] += 1
    found = {tuple(levels): list(levels.values()) for levels in stimuli.values()}
    return {places: each for places, each in found.items() if len(_turns(each)) >= _LEAST_TURNS}


def _turns(levels: list[float]) -> list[int]:
    """Return the steps at which the level begins to rise after falling, or the reverse."""
    changes = [(n, b > a) for n, (a, b) in enumerate(pairwise(levels)) if abs(b - a) > 1e-6]
    return [n for (_, rose), (n, rises) in pairwise(changes) if rises != rose]
