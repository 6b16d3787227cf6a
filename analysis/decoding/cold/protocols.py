"""What the cold start asks of a kind of tag."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from sidelong.analysis.decoding.signal.whitening import Whitener
from sidelong.session.arrays import Bools, Floats
from sidelong.session.design import StimulusTag

LEAST_SHARE = 0.01
"""A trial does not count towards a tag that is less likely than this to have been its target."""


class WhiteEeg(NamedTuple):
    """Whitened EEG to learn from, and the tags of its trial."""

    tags: tuple[StimulusTag, ...]
    whitener: Whitener
    channels: Bools
    """Which of the decoder's channels the whitener takes."""
    first_step: int
    white: Floats
    weights: Floats


class SizeScores(Protocol):
    """Reads one trial as its EEG arrives."""

    def update(self, white: Floats, weights: Floats) -> Floats:
        """From the next whitened EEG to log-likelihood ratios against noise, as (T, K, S)."""


class TagReader(Protocol):
    """The shapes of some tags, for one whitener."""

    def start(self, step: int) -> SizeScores:
        """Begin to read at a time step of a trial."""


class Shapes(Protocol):
    """What is known of the shapes of the responses. Learning gives a new object."""

    def lines_hz(self, tags: Sequence[StimulusTag]) -> Floats:
        """The frequencies to leave out of the background while these tags are attended."""

    def reader(self, tags: Sequence[StimulusTag], whitener: Whitener, channels: Bools) -> TagReader:
        """Prepare to read these tags from the output of a whitener that takes `channels`."""

    def with_noise(self, eeg: WhiteEeg, attended: Sequence[StimulusTag]) -> "Shapes":
        """Learn the noise from EEG in which these tags may have been attended."""

    def without(self, trial: WhiteEeg, tag: StimulusTag) -> Floats:
        """A trial's whitened EEG, less the response to one tag."""

    def after(self, trial: WhiteEeg, targets: Floats) -> "Shapes":
        """Learn from a trial, given the probability that each of its tags was the target."""


def tag_key(tag: StimulusTag) -> Hashable:
    """What a tag is known by from trial to trial. A measured frequency may vary a little."""
    return tag.name, round(tag.hz)


def without_phase(tag: StimulusTag) -> StimulusTag:
    """A tag without its phase, which the cold start does not read."""
    return replace(tag, phase_rad=0.0) if tag.phase_rad else tag
