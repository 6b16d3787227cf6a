"""What `gain` draws: the fixation dot, the cue and the bullseyes."""

import math

from sidelong.experiment.shapes import CENTRE
from sidelong.experiment.tasks.gain.settings import GainDesign
from sidelong.hardware.scene import Bullseye, Disc, Item, Point, Rgb
from sidelong.session.config.rig import DisplaySettings


class GainShapes:
    """The shapes of a design on a display. Contrasts and decrements are in %."""

    def __init__(self, design: GainDesign, display: DisplaySettings) -> None:
        self._design = design
        grey = min(0.5, design.background_cd_m2 / display.white_cd_m2)
        self.background: Rgb = (grey, grey, grey)

    def place(self, position_deg: float) -> Point:
        """Return the place that lies `position_deg` anticlockwise from the right."""
        angle, radius = math.radians(position_deg), self._design.eccentricity_deg
        return round(radius * math.cos(angle), 9), round(radius * math.sin(angle), 9)

    def dot(self, decrement: float = 0.0) -> Item:
        """Return the fixation dot."""
        return self._disc(
            CENTRE, self._design.dot_deg, dimmed(self._design.dot_contrast, decrement)
        )

    def cue(self, at: Point) -> Item:
        """Return the disc that marks the bullseyes' place."""
        return self._disc(at, self._design.cue_deg, self._design.cue_contrast)

    def bullseye(self, at: Point, contrast: float, decrement: float = 0.0) -> Item:
        """Return a bullseye."""
        design = self._design
        shown = dimmed(contrast, decrement) / 100
        return Item(Bullseye(at, design.diameter_deg, design.ring_deg, shown))

    def _disc(self, at: Point, diameter_deg: float, weber_percent: float) -> Item:
        level = self.background[0] * (1 + weber_percent / 100)
        return Item(Disc(at, diameter_deg, (level, level, level)))


def dimmed(contrast: float, decrement: float) -> float:
    """Return a contrast less `decrement` % of it."""
    return contrast * (1 - decrement / 100)
