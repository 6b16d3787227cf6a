"""What the models are given, and the methods that they must have.

A trained model is a frozen dataclass of arrays, which `storage` saves. Whatever changes during a
trial lives in a second object, which the model makes at the trial's onset.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.models.readout import Readout
from sidelong.analysis.decoding.models.stimuli import SAME_HZ, TrainedStimuli
from sidelong.analysis.decoding.signal.noise import RecentNoise
from sidelong.session.arrays import Bools, Floats
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import Design, Shown

_RARER_WITHOUT_CUES = 0.1
"""Scales the expected rate of switches if no trial has a cue, unless there are just two sides."""


@dataclass(frozen=True)
class TrainingSet:
    """Labelled trials that all have the same channels, with their design and settings."""

    examples: Sequence[Example]
    design: Design
    settings: DecoderSettings
    highest_hz: float
    """The highest frequency that can be read at the recording's sampling rate."""

    @cached_property
    def stimuli(self) -> TrainedStimuli:
        """The stimuli that the trials show."""
        return TrainedStimuli.of(self.examples)

    def shares_frequency(self) -> bool:
        """Whether two stimuli flicker at the same frequency in any trial."""
        each = (sorted(tag.hz for tag in item.stimulus.tags if tag.hz) for item in self.examples)
        return any((np.diff(frequencies) < SAME_HZ).any() for frequencies in each)

    def has_distinct_frequencies(self) -> bool:
        """Whether every stimulus flickers at a frequency of its own."""
        return bool(self.stimuli.hz.all()) and not self.shares_frequency()

    def has_distinct_tags(self) -> bool:
        """Whether every stimulus has a frequency or a code of its own."""
        tags = [tag.code or tag.hz for tag in self.examples[0].stimulus.tags]
        return all(tags) and len(set(tags)) == len(tags)

    def left_and_right(self) -> tuple[str, ...]:
        """The names of the left and the right stimulus, if there are no others; else nothing."""
        left, right = self.design.on_side("left"), self.design.on_side("right")
        complete = len(self.design.names) == len({*left, *right}) == 2 and len(left) == 1
        return left + right if complete else ()

    def switches_per_s(self) -> float:
        """How many times a second attention is expected to move to another stimulus."""
        cued = any(span.cued for item in self.examples for span in item.spans)
        moves = cued or self.left_and_right()
        return self.settings.posterior.switches_per_s * (1 if moves else _RARER_WITHOUT_CUES)


@dataclass(frozen=True)
class TrialStart:
    """All that a model may know at a trial's onset. It does not include the target."""

    design: Design
    shown: Shown
    lead: Floats
    """(LEAD, channels): the slopes just before the onset, with which filters start."""
    recent_noise: RecentNoise = ()


class Predictor(Protocol):
    """Decodes one trial with a trained model, as its EEG arrives."""

    def update(self, slopes: Floats) -> Readout:
        """Take the next (samples, channels), in whole time steps."""


class TrialEvidence(Protocol):
    """Computes one kind of evidence in one trial, as its EEG arrives."""

    def update(self, slopes: Floats) -> Floats:
        """From the next (samples, channels) to log-likelihoods (steps, targets).

        Only the differences between targets matter. NaN in `slopes` means a missing sample.
        """


EvidenceTrainer = Callable[[Bools], "EvidenceModel | None"]
"""Trains on the trials that a mask selects. It gives None if they are not enough."""


class EvidenceModel(Protocol):
    """One kind of evidence about the target. `combined` weighs all kinds and adds them up."""

    @classmethod
    def trainer(cls, data: TrainingSet, targets: Sequence[str]) -> EvidenceTrainer | None:
        """Prepare the trials once for all folds. None if this evidence does not apply to them."""

    def start(self, trial: TrialStart, targets: Sequence[str]) -> TrialEvidence:
        """Begin a trial. `targets` are those of training, to which `NONE` may have been added."""
