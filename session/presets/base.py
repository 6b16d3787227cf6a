"""What the papers' designs have in common."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

from sidelong.session.config.settings import Tree
from sidelong.session.design import Design, Stimulus, StimulusTag

SIDES = ("left", "right")


class Preset(Design):
    """A paper's design, which reads that paper's own columns of the trial table."""

    timing: ClassVar[Tree]
    """The paper's values of the settings that the decoder and the main analyses depend on."""
    details: ClassVar[Tree]
    """The paper's values of the other settings, which figures and control analyses use."""

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Design:
        """Make the design from a protocol's `[design]` table, by default the paper's."""
        return cls._build({**cls.timing, **cls.details, **settings})

    @classmethod
    def from_tags(cls, tags_of_trials: Iterator[Sequence[StimulusTag]]) -> Design:
        """Make the design with the left and right frequency of the first trial, if it has both."""
        hz = {tag.name: tag.hz for tag in next(tags_of_trials, ())}
        if not hz.keys() >= set(SIDES):
            return cls.from_settings({})
        pair = [hz[side] for side in SIDES]
        return cls.from_settings({"frequencies_hz": pair, "reversal_hz": pair[0]})

    @classmethod
    @abstractmethod
    def _build(cls, settings: Tree) -> Design:
        """Make the design from a value for every setting in `timing` and `details`."""


def left_and_right(
    x_deg: float, y_deg: float, size_deg: float, frequencies_hz: Sequence[float]
) -> dict[str, Stimulus]:
    """Return two flickering stimuli, `x_deg` to the left and to the right of the centre."""
    return {
        side: Stimulus(at_deg=(sign * x_deg, y_deg), size_deg=size_deg, hz=hz)
        for side, sign, hz in zip(SIDES, (-1, 1), frequencies_hz, strict=True)
    }
