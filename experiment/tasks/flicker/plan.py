"""The trials of a `flicker` session. Nothing that shows during one depends on its target."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TypeVar

import numpy as np

from sidelong.experiment.tasks.flicker.settings import FlickerProtocol
from sidelong.experiment.tasks.flicker.stimuli import Combination
from sidelong.session.design import NONE

T = TypeVar("T")

_LEAST_TRIALS = 32
"""In a block whose length is not set."""
_AFTER_ONSET_S, _AFTER_TURN_S = 0.3, 0.5
"""No dot comes while the stimuli are new, or while attention may be on its way."""


@dataclass(frozen=True)
class FlickerTrial:
    """Frames count from the onset, as if no cue waited."""

    cell: Combination
    first: str
    """The target until `cue_frame`."""
    target: str
    gap_frames: int
    cue_frame: int
    images: Mapping[str, str]
    angles_deg: Mapping[str, Mapping[str, float]]
    """By feature and then by stimulus."""
    dots: Mapping[str, int]
    """The first frame of each stimulus's dot, if it has one."""


class FlickerPlan:
    """Deals every target in every cell once before any comes again, also across blocks."""

    def __init__(
        self, protocol: FlickerProtocol, cells: Sequence[Combination], refresh_hz: float
    ) -> None:
        self._protocol, self._settings, self._refresh_hz = protocol, protocol.design, refresh_hz
        self._targets = (*protocol.targets, *[NONE] * self._settings.none_trials)
        self.kinds = [(cell, target) for cell in cells for target in self._targets]
        rounds = math.ceil(_LEAST_TRIALS / len(self.kinds))
        self.block_length = self._settings.trials_per_block or rounds * len(self.kinds)
        self.frames = self._frames(protocol.duration_s)
        self.dot_frames = self._frames(self._settings.dot_s)
        self.turns = self._settings.shift_share > 0
        """Whether the cross turns. It then does so in every trial."""
        self.dots_wait = protocol.trigger.when != "off" and not self.turns
        """Whether the dots all come at `cue_frame`, which the closed loop may put off."""
        first, last = (round(share * self.frames) for share in self._settings.shift_window)
        self.cue_frames = range(first, last + 1)

    def blocks(self, rng: np.random.Generator) -> Iterator[list[FlickerTrial]]:
        """Without end."""
        kinds = _dealt(self.kinds, rng)
        pictures: dict[tuple[object, ...], Iterator[str]] = {}
        shifts = round(self._settings.shift_share * self.block_length)
        while True:
            block = []
            moves = rng.permutation(self.block_length) < shifts
            for (cell, target), shift in zip(islice(kinds, len(moves)), moves, strict=True):
                # A deck for each target, so that no picture goes with one more than with another.
                images = {
                    name: next(pictures.setdefault((name, files, target), _dealt(files, rng)))
                    for name, stimulus in cell.stimuli.items()
                    if (files := stimulus.images)
                }
                others = [each for each in self._targets if each != target]
                first = _one_of(others, rng) if shift else target
                block.append(self._trial(cell, first, target, images, rng))
            yield block

    def dot_starts(self, cue_frame: int) -> list[int]:
        """The frames on which a dot may begin."""
        last = self.frames - self.dot_frames
        if self.dots_wait:
            return [cue_frame] if cue_frame <= last else []
        starts = range(self._frames(_AFTER_ONSET_S), last + 1)
        near = range(cue_frame - self.dot_frames + 1, cue_frame + self._frames(_AFTER_TURN_S))
        return [start for start in starts if not (self.turns and start in near)]

    def _trial(
        self,
        cell: Combination,
        first: str,
        target: str,
        images: dict[str, str],
        rng: np.random.Generator,
    ) -> FlickerTrial:
        settings, cue_frame = self._settings, _one_of(self.cue_frames, rng)
        angles_deg = {}
        for name, feature in self._protocol.features.items():
            turns = rng.random(len(cell.stimuli))
            if steps := settings.feature_steps:
                turns = np.floor(turns * steps) / steps
            values = (turns * feature.period_deg).round(3) % feature.period_deg
            angles_deg[name] = dict(zip(cell.stimuli, values.tolist(), strict=True))
        starts = self.dot_starts(cue_frame)
        dots = {
            name: _one_of(starts, rng)
            for name in cell.stimuli
            if starts and rng.random() < settings.dot_probability
        }
        gap_frames = self._frames(rng.uniform(*settings.gap_s))
        return FlickerTrial(cell, first, target, gap_frames, cue_frame, images, angles_deg, dots)

    def _frames(self, seconds: float) -> int:
        return round(seconds * self._refresh_hz)


def _dealt(cards: Sequence[T], rng: np.random.Generator) -> Iterator[T]:
    while True:
        yield from (cards[index] for index in rng.permutation(len(cards)))


def _one_of(choices: Sequence[T], rng: np.random.Generator) -> T:
    return choices[int(rng.integers(len(choices)))]
