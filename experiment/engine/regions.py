"""What the closed loop reads from an estimate: the probability that attention is where it aims."""

import math
from dataclasses import dataclass

from sidelong.hardware.scene import Point
from sidelong.session.angles import wrap
from sidelong.session.design import NONE, Design
from sidelong.session.estimates import Estimate

TARGET = "target"
_SIDES = {"left": (-1.0, 0.0), "right": (1.0, 0.0)}


@dataclass(frozen=True)
class StimulusSet:
    """Any of these, by name."""

    names: tuple[str, ...]
    chance: float
    """The probability without any evidence."""

    def probability(self, estimate: Estimate) -> float:
        """NaN while the estimate has none."""
        known = estimate.probabilities or {"left": estimate.p_left, "right": estimate.p_right}
        return sum(known.get(name, math.nan) for name in self.names)


@dataclass(frozen=True)
class HalfField:
    """The half of the visual field around a direction from fixation, as alpha tells it.

    With probes, an estimate's probabilities say where the probe is, and not where attention is.
    """

    direction: Point
    chance: float = 0.5

    def probability(self, estimate: Estimate) -> float:
        """Under a wrapped normal distribution of the attended position; NaN without one."""
        x, y = self.direction
        if not estimate.attended_position_sd_deg >= 0:
            return math.nan
        off = wrap(estimate.attended_position_deg - math.degrees(math.atan2(y, x)), 360)
        scale = max(estimate.attended_position_sd_deg, 1e-6) * math.sqrt(2)
        if scale > 360:
            return 0.5
        ends = ((turn * 360 + 90 - off, turn * 360 - 90 - off) for turn in range(-4, 5))
        return sum(math.erf(high / scale) - math.erf(low / scale) for high, low in ends) / 2


Region = StimulusSet | HalfField


def region_at(design: Design, place: Point, fixation: Point) -> Region | None:
    """The stimulus nearest to a place. The fixation mark, with none under it, stands for `none`."""
    if place == fixation and not stimuli_over(design, place):
        # No paper's decoder is trained on trials without a target.
        return None if design.paradigm else _stimuli(design, (NONE,))
    if design.probes:
        return HalfField((place[0] - fixation[0], place[1] - fixation[1]))
    away = {name: math.dist(s.at_deg, place) for name, s in design.stimuli.items() if s.at_deg}
    return _stimuli(design, (min(away, key=away.__getitem__),)) if away else None


def region_named(design: Design, side: str) -> Region | None:
    """A stimulus, `none`, or all stimuli to the `left` or `right`; None if there is no such."""
    name, side = design.named(side), side.lower()
    if design.probes:
        at = design.stimuli[name].at_deg if name in design.stimuli else None
        if at:
            return region_at(design, at, design.fixation_deg)
        return HalfField(_SIDES[side]) if side in _SIDES else None
    names = (name,) if name else design.on_side(side) if side in _SIDES else ()
    return _stimuli(design, names) if names else None


def stimuli_over(design: Design, place: Point) -> list[str]:
    """The stimuli that lie over a place."""
    return [
        name
        for name, stimulus in design.stimuli.items()
        if stimulus.at_deg and math.dist(stimulus.at_deg, place) < stimulus.size_deg / 2
    ]


def _stimuli(design: Design, names: tuple[str, ...]) -> StimulusSet:
    return StimulusSet(names, len(names) / max(len(design.targets), 2))
