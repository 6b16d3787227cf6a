"""Finds what changed from one frame to the next, and measures each shape's size and contrast."""

import math
from typing import NamedTuple

from sidelong.hardware.display import pictures
from sidelong.hardware.scene import (
    GABOR_SDS,
    Bullseye,
    Grating,
    Item,
    Lines,
    Patch,
    Point,
    Rgb,
    Rings,
    Scene,
    Shape,
    Text,
)

_SMALL_DEG = 0.8
"""The diameter that is assumed for lines and text."""
_CENTRAL_DEG = 1.5


class _PatternStatistics(NamedTuple):
    """A patch's equivalent diameter as a fraction of the nominal, and its wave's mean and SD."""

    size: float
    mean: float
    sd: float


_PATTERNS = {
    "disc": _PatternStatistics(1.0, 1.0, 0.0),
    "rings": _PatternStatistics(1.0, 0.0, 1.0),
    "checkerboard": _PatternStatistics(1.0, 0.0, 1.0),
    "grating": _PatternStatistics(1.0, 0.0, math.sqrt(0.5)),
    "gabor": _PatternStatistics(math.sqrt(8) / GABOR_SDS, 0.0, math.sqrt(0.5)),
}


class ItemChange(NamedTuple):
    """An item that changed, and the item that was in its place on the frame before, if any."""

    before: Item | None
    now: Item
    new_shape: bool


class Retina:
    """Matches each frame's items with those of the frame before, by type of shape and place."""

    def __init__(self) -> None:
        self._items: tuple[Item, ...] = ()
        self._by_place: dict[object, Item] = {}

    def changes(self, scene: Scene) -> list[ItemChange]:
        if scene.items is self._items:
            return []
        by_place: dict[object, Item] = {}
        changes = []
        for item in scene.items:
            key: object = (type(item.shape), item.shape.at)
            while key in by_place:
                key = (key,)
            by_place[key] = item
            before = self._by_place.get(key)
            if before is None or (before.shape is not item.shape and before.shape != item.shape):
                changes.append(ItemChange(before, item, True))
            elif before.level != item.level:
                changes.append(ItemChange(before, item, False))
        self._items, self._by_place = scene.items, by_place
        return changes

    def orientation_deg(self, at: Point) -> float | None:
        """The orientation of the grating at this place, or None if there is no grating."""
        item = self._by_place.get((Grating, at))
        return None if item is None else item.ori_deg


def captures_attention(new_places: list[Point], places: tuple[Point, ...], fixation: Point) -> bool:
    """Whether a shape changed at one of the cued `places`, and none changed near fixation."""
    central = any(math.dist(at, fixation) < _CENTRAL_DEG for at in new_places)
    return not central and any(at in places for at in new_places)


def diameter_deg(shape: Shape) -> float:
    """The diameter of a disc with the same area as the shape."""
    if isinstance(shape, Patch):
        return shape.diameter_deg * _pattern_statistics(shape).size
    return _SMALL_DEG if isinstance(shape, Lines | Text) else shape.diameter_deg


def luminance(shape: Shape) -> float:
    """A shape's mean luminance, as a fraction of white. A bullseye counts as mid-grey."""
    if isinstance(shape, Bullseye):
        return 0.5
    if isinstance(shape, Patch):
        return _luminance(shape.colour) * (1 + shape.contrast * _pattern_statistics(shape).mean) / 2
    colours = shape.colours if isinstance(shape, Grating | Rings) else (shape.colour,)
    return sum(map(_luminance, colours)) / len(colours)


def contrast(item: Item, background: Rgb) -> float:
    """An item's Michelson contrast, within its pattern or against the background."""
    if isinstance(item.shape, Bullseye):
        return abs(item.shape.contrast * item.level)
    if isinstance(item.shape, Grating):
        return abs(item.level)
    own, around, within = abs(item.level) * luminance(item.shape), _luminance(background), 0.0
    if isinstance(item.shape, Patch):
        own = mean_luminance(item.shape, item.level, background)
        within = pattern_contrast(item.shape)
        within *= 1.0 if item.shape.modulation == "luminance" else abs(item.level)
    return max(within, abs(own - around) / (own + around) if own + around else 0.0)


def mean_luminance(patch: Patch, level: float, background: Rgb) -> float:
    """A patch's mean luminance at this level, as a fraction of white."""
    at_zero = {
        "luminance": 0.0,
        "contrast": _luminance(background),
        "reversal": _luminance(patch.colour) / 2,
    }[patch.modulation]
    return at_zero + level * (luminance(patch) - at_zero)


def pattern_contrast(patch: Patch) -> float:
    """The contrast within a patch at level 1: 1 for black and white bars, and 0 for a disc."""
    return patch.contrast * _pattern_statistics(patch).sd


def orientations_deg(item: Item) -> tuple[float, ...]:
    """The orientations of a patch's edges. Unrotated pictures and text count as vertical."""
    kind = item.shape.kind if isinstance(item.shape, Patch) else "disc"
    if kind in ("disc", "rings"):
        return ()
    return (item.ori_deg, item.ori_deg + 90) if kind == "checkerboard" else (item.ori_deg,)


def _pattern_statistics(patch: Patch) -> _PatternStatistics:
    if not patch.source:
        return _PATTERNS[patch.kind]
    (width, height), opaque_fraction, mean, sd = pictures.statistics(patch)
    size = math.sqrt(width * height * opaque_fraction * 4 / math.pi)
    return _PatternStatistics(size, 2 * mean - 1, 2 * sd)


def yellowness(shape: Grating) -> float:
    """How yellow a grating is: about 0.5 for gold and white, and -0.2 for purple and white."""
    return sum((red + green) / 2 - blue for red, green, blue in shape.colours)


def _luminance(colour: Rgb) -> float:
    return 0.2126 * colour[0] + 0.7152 * colour[1] + 0.0722 * colour[2]
