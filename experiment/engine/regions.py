"""Regions that the closed loop follows, and the probability that attention is in one."""

import math
from dataclasses import dataclass

from sidelong.hardware.scene import Point
from sidelong.session.angles import wrap
from sidelong.session.design import NONE, Design
from sidelong.session.estimates import Estimate

TARGET = "target"
"""The value of `trigger.side` that stands for the trial's own target."""
_SIDES = {"left": (-1.0, 0.0), "right": (1.0, 0.0)}


@dataclass(frozen=True)
class StimulusSet:
    """One or more stimuli, by name."""

    names: tuple[str, ...]
    chance: float
    """The probability that one of them is attended, without any evidence."""

    def probability(self, estimate: Estimate) -> float:
        """Return the probability that one of them is attended; NaN if the estimate lacks one."""
        by_name = estimate.probabilities or {"left": estimate.p_left, "right": estimate.p_right}
        return sum(by_name.get(name, math.nan) for name in self.names)


@dataclass(frozen=True)
class HalfField:
    """The half of the visual field around a direction from fixation.

    It is for designs with probes. There an estimate's probabilities say where the probe is, and
    only its position from alpha says where attention is.
    """

    direction: Point
    chance: float = 0.5

    def probability(self, estimate: Estimate) -> float:
        """Integrate the attended position's wrapped normal over this half; NaN without one."""
        x, y = self.direction
        if not estimate.attended_position_sd_deg >= 0:
            return math.nan
        away_deg = wrap(estimate.attended_position_deg - math.degrees(math.atan2(y, x)), 360)
        scale = max(estimate.attended_position_sd_deg, 1e-6) * math.sqrt(2)
        if scale > 360:
            return 0.5
        ends = ((turn * 360 + 90 - away_deg, turn * 360 - 90 - away_deg) for turn in range(-4, 5))
        return sum(math.erf(high / scale) - math.erf(low / scale) for high, low in ends) / 2


Region = StimulusSet | HalfField


def region_at(design: Design, place: Point, fixation: Point) -> Region | None:
    """Return the region of the stimulus nearest to a place. A bare fixation mark is `none`."""
    if place == fixation and not stimuli_over(design, place):
        # No paper's decoder is trained on trials without a target.
        return None if design.paradigm else _stimulus_set(design, (NONE,))
    if design.probes:
        return HalfField((place[0] - fixation[0], place[1] - fixation[1]))
    placed = {name: each.at_deg for name, each in design.stimuli.items() if each.at_deg}
    nearest = min(placed, key=lambda name: math.dist(placed[name], place), default=None)
    return _stimulus_set(design, (nearest,)) if nearest else None


def region_named(design: Design, side: str) -> Region | None:
    """Return the region of a stimulus, `none`, `left` or `right`; None if there is no such."""
    name, side = design.named(side), side.lower()
    if design.probes:
        at = design.stimuli[name].at_deg if name in design.stimuli else None
        if at:
            return region_at(design, at, design.fixation_deg)
        return HalfField(_SIDES[side]) if side in _SIDES else None
    names = (name,) if name else design.on_side(side) if side in _SIDES else ()
    return _stimulus_set(design, names) if names else None


def stimuli_over(design: Design, place: Point) -> list[str]:
    """Return the names of the stimuli that lie over a place."""
    return [
        name
        for name, stimulus in design.stimuli.items()
        if stimulus.at_deg and math.dist(stimulus.at_deg, place) < stimulus.size_deg / 2
    ]


def _stimulus_set(design: Design, names: tuple[str, ...]) -> StimulusSet:
    return StimulusSet(names, len(names) / max(len(design.targets), 2))
