"""The shapes of `tagging`, built once for a session."""

from itertools import combinations

import numpy as np

from sidelong.experiment.colour import BLACK, rgb_to_xyz
from sidelong.experiment.tasks.tagging.settings import TaggingDesign
from sidelong.hardware.scene import Item, Lines, Point, Rings
from sidelong.session.arrays import Floats
from sidelong.session.config.rig import DisplaySettings

CENTRE: Point = (0.0, 0.0)

# A square, the diamond within it and a bar across, in half-widths.
_BAR = ((-1, 0), (1, 0))
_HEADS = {
    "left": (((-1, 0), (0, 1)), ((-1, 0), (0, -1))),
    "right": (((1, 0), (0, 1)), ((1, 0), (0, -1))),
}
_SQUARE = (((-1, 1), (1, 1)), ((1, 1), (1, -1)), ((1, -1), (-1, -1)), ((-1, -1), (-1, 1)))
_SEGMENTS = (_BAR, *_HEADS["left"], *_HEADS["right"], *_SQUARE)


class TaggingShapes:
    """The gratings in each of their states, and the symbols. Pairs are (left, right)."""

    def __init__(self, design: TaggingDesign, display: DisplaySettings) -> None:
        self._design = design
        red, green, blue = rgb_to_xyz(display)[1].tolist()
        self.white = min(1.0, design.luminance_cd_m2 / display.white_cd_m2)
        self._yellow = min(1.0, self.white / (red + green))
        self.yellow_loss = max(0.0, 1 - (red + green) / self.white)
        """The share of white's luminance that the display's brightest yellow falls short of."""
        self.blue = design.symbol_cd_m2 / (blue * display.white_cd_m2)
        self.places = ((-design.eccentricity_deg, 0.0), (design.eccentricity_deg, 0.0))
        self.plain = [self._grating(at, None) for at in self.places]
        self.changed = [[self._grating(at, n) for n in range(design.rings)] for at in self.places]
        """By side, and by the ring that is yellow."""
        self.all_segments = self._symbol(_SEGMENTS)
        self.arrows = {side: self._symbol((_BAR, *head)) for side, head in _HEADS.items()}
        self.fillers = [
            self._symbol(lines)
            for lines in combinations(_SEGMENTS, 3)
            if not any(set(head) <= set(lines) for head in _HEADS.values())
        ]
        """No filler has an arrow's head, with or without its shaft."""

    def ring_areas(self) -> Floats:
        """Each light ring's share of their whole area."""
        areas = np.zeros(self._design.rings)
        for band in range(self._design.bands):
            if (ring := self._ring(band)) is not None:
                areas[ring] += 2 * band + 1
        return np.asarray(areas / areas.sum())

    def _ring(self, band: int) -> int | None:
        """The light ring that a band belongs to. Counted from the rim, which is always light."""
        cycles, quarter = divmod(self._design.bands - 1 - band, 4)
        return self._design.rings - 1 - cycles if quarter < 2 else None

    def _grating(self, at: Point, yellow_ring: int | None) -> Rings:
        white, yellow = (self.white,) * 3, (self._yellow, self._yellow, 0.0)
        rings = map(self._ring, range(self._design.bands))
        colours = (BLACK if n is None else yellow if n == yellow_ring else white for n in rings)
        return Rings(at, self._design.diameter_deg, tuple(colours))

    def _symbol(self, lines: tuple[tuple[Point, Point], ...]) -> Item:
        half = self._design.symbol_deg / 2
        scaled = tuple(((a * half, b * half), (c * half, d * half)) for (a, b), (c, d) in lines)
        return Item(Lines(CENTRE, scaled, self._design.symbol_line_deg, (0.0, 0.0, self.blue)))
