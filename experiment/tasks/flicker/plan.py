"""The trials of a `flicker` session. Nothing that shows during one depends on its target."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import TypeVar

import numpy as np

from sidelong.experiment.task import shuffled, shuffled_rounds
from sidelong.experiment.tasks.flicker.settings import FlickerProtocol
from sidelong.experiment.tasks.flicker.stimuli import Combination
from sidelong.session.design import NONE

T = TypeVar("T")
_Kind = tuple[Combination, str]
"""A kind of trial: its conditions and its target."""
_PictureRounds = dict[tuple[object, ...], Iterator[str]]
"""A stimulus's coming pictures. Each target has its own rounds, so that no picture predicts it."""

_MIN_BLOCK_TRIALS = 32
"""The least number of trials in a block whose length is not set."""
_AFTER_ONSET_S, _AFTER_TURN_S = 0.3, 0.5
"""No dot comes this soon after the onset, or this soon after the cross has turned."""


@dataclass(frozen=True)
class FlickerTrial:
    """One trial. Frames count from the onset, as if no cue waited for the decoder."""

    shown: Combination
    first: str
    """The attended stimulus until `cue_frame`. From then on it is `target`."""
    target: str
    gap_frames: int
    """The length of the pause between the ring and the onset."""
    cue_frame: int
    images: Mapping[str, str]
    angles_deg: Mapping[str, Mapping[str, float]]
    """The value of each feature for each stimulus, as `angles_deg[feature][stimulus]`."""
    dots: Mapping[str, int]
    """The first frame of each stimulus's dot, if it has one."""

    def attended(self, frame: int) -> str:
        """Return the name of what is to be attended on a frame."""
        return self.first if frame < self.cue_frame else self.target


class FlickerPlan:
    """Draws the trials, in rounds that may span blocks."""

    def __init__(
        self, protocol: FlickerProtocol, combinations: Sequence[Combination], refresh_hz: float
    ) -> None:
        self._protocol, self._settings, self._refresh_hz = protocol, protocol.design, refresh_hz
        self._targets = (*protocol.targets, *[NONE] * self._settings.none_trials)
        self.round = [(shown, target) for shown in combinations for target in self._targets]
        """A round has every target in every combination of conditions once."""
        rounds = math.ceil(_MIN_BLOCK_TRIALS / len(self.round))
        self.block_length = self._settings.trials_per_block or rounds * len(self.round)
        self.frames = self._frames(protocol.duration_s)
        self.dot_frames = self._frames(self._settings.dot_s)
        self.cross_turns = self._settings.shift_share > 0
        """Whether the cross turns. If any trial has a shift, it turns in every trial."""
        self.dots_wait = protocol.trigger.when != "off" and not self.cross_turns
        """Whether the dots all come at `cue_frame`, which the closed loop may delay."""
        first, last = (round(share * self.frames) for share in self._settings.shift_window)
        self.cue_frames = range(first, last + 1)

    def blocks(self, rng: np.random.Generator) -> Iterator[list[FlickerTrial]]:
        """Yield the trials of one block after another, without end."""
        rounds = shuffled_rounds(self.round, rng)
        pictures: _PictureRounds = {}
        shifts = round(self._settings.shift_share * self.block_length)
        while True:
            shifting = rng.permutation(self.block_length) < shifts
            yield [self._trial(next(rounds), shift, pictures, rng) for shift in shifting]

    def practice(self, rng: np.random.Generator, count: int) -> list[FlickerTrial]:
        """Return trials of which half have a dot to report, however rare dots are otherwise."""
        trials = list(islice(chain.from_iterable(self.blocks(rng)), count))
        missing = math.ceil(count / 2) if self._settings.dot_probability else 0
        for number, trial in enumerate(trials):
            dots = {name: at for name, at in trial.dots.items() if name != trial.attended(at)}
            starts = [at for at in self.dot_starts(trial.cue_frame) if trial.attended(at) != NONE]
            if missing and starts:
                start, missing = _one_of(starts, rng), missing - 1
                dots[trial.attended(start)] = start
            trials[number] = replace(trial, dots=dots)
        return shuffled(trials, rng)

    def dot_starts(self, cue_frame: int) -> list[int]:
        """Return the frames on which a dot may begin."""
        last = self.frames - self.dot_frames
        if self.dots_wait:
            return [cue_frame] if cue_frame <= last else []
        starts = range(self._frames(_AFTER_ONSET_S), last + 1)
        near = range(cue_frame - self.dot_frames + 1, cue_frame + self._frames(_AFTER_TURN_S))
        return [start for start in starts if not (self.cross_turns and start in near)]

    def _trial(
        self, kind: _Kind, shift: bool, pictures: _PictureRounds, rng: np.random.Generator
    ) -> FlickerTrial:
        (shown, target), images = kind, {}
        for name, stimulus in shown.stimuli.items():
            if files := stimulus.images:
                new = shuffled_rounds(files, rng)
                images[name] = next(pictures.setdefault((name, files, target), new))
        others = [each for each in self._targets if each != target]
        first = _one_of(others, rng) if shift else target
        settings, cue_frame = self._settings, _one_of(self.cue_frames, rng)
        angles_deg = {}
        for name, feature in self._protocol.features.items():
            shares = rng.random(len(shown.stimuli))
            if steps := settings.feature_steps:
                shares = np.floor(shares * steps) / steps
            values = (shares * feature.period_deg).round(3) % feature.period_deg
            angles_deg[name] = dict(zip(shown.stimuli, values.tolist(), strict=True))
        starts = self.dot_starts(cue_frame)
        dots = {
            name: _one_of(starts, rng)
            for name in shown.stimuli
            if starts and rng.random() < settings.dot_probability
        }
        gap_frames = self._frames(rng.uniform(*settings.gap_s))
        return FlickerTrial(shown, first, target, gap_frames, cue_frame, images, angles_deg, dots)

    def _frames(self, seconds: float) -> int:
        return round(seconds * self._refresh_hz)


def _one_of(choices: Sequence[T], rng: np.random.Generator) -> T:
    return choices[int(rng.integers(len(choices)))]
