"""What changed between two frames."""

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
"""The size that strokes and text count as."""
_CENTRAL_DEG = 1.5


class _Light(NamedTuple):
    """A patch's equivalent diameter over its nominal one, and its wave's mean and deviation."""

    size: float
    mean: float
    sd: float


_PATTERNS = {
    "disc": _Light(1.0, 1.0, 0.0),
    "rings": _Light(1.0, 0.0, 1.0),
    "checkerboard": _Light(1.0, 0.0, 1.0),
    "grating": _Light(1.0, 0.0, math.sqrt(0.5)),
    "gabor": _Light(math.sqrt(8) / GABOR_SDS, 0.0, math.sqrt(0.5)),
}


class Change(NamedTuple):
    """An item, and what stood in its place on the frame before."""

    before: Item | None
    now: Item
    new_shape: bool


class Retina:
    """Matches each frame's items with the last frame's, by their kind and place."""

    def __init__(self) -> None:
        self._items: tuple[Item, ...] = ()
        self._placed: dict[object, Item] = {}

    def changes(self, scene: Scene) -> list[Change]:
        if scene.items is self._items:
            return []
        placed: dict[object, Item] = {}
        changes = []
        for item in scene.items:
            key: object = (type(item.shape), item.shape.at)
            while key in placed:
                key = (key,)
            placed[key] = item
            before = self._placed.get(key)
            if before is None or (before.shape is not item.shape and before.shape != item.shape):
                changes.append(Change(before, item, True))
            elif before.level != item.level:
                changes.append(Change(before, item, False))
        self._items, self._placed = scene.items, placed
        return changes

    def orientation_deg(self, at: Point) -> float | None:
        """Of the grating at this place, if there is one."""
        item = self._placed.get((Grating, at))
        return None if item is None else item.ori_deg


def captures(news: list[Point], places: tuple[Point, ...], fixation: Point) -> bool:
    """Whether something new at one of these places draws attention, with no news at fixation."""
    central = any(math.dist(at, fixation) < _CENTRAL_DEG for at in news)
    return not central and any(at in places for at in news)


def diameter_deg(shape: Shape) -> float:
    """Of a disc with as much area."""
    if isinstance(shape, Patch):
        return shape.diameter_deg * _light(shape).size
    return _SMALL_DEG if isinstance(shape, Lines | Text) else shape.diameter_deg


def luminance(shape: Shape) -> float:
    """The mean over a shape, as a fraction of white. A bullseye's is the background's."""
    if isinstance(shape, Bullseye):
        return 0.5
    if isinstance(shape, Patch):
        return _luminance(shape.colour) * (1 + shape.contrast * _light(shape).mean) / 2
    colours = shape.colours if isinstance(shape, Grating | Rings) else (shape.colour,)
    return sum(map(_luminance, colours)) / len(colours)


def contrast(item: Item, background: Rgb) -> float:
    """Michelson contrast, within a pattern or against the background."""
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
    """Over a patch at this level, as a fraction of white."""
    at_zero = {
        "luminance": 0.0,
        "contrast": _luminance(background),
        "reversal": _luminance(patch.colour) / 2,
    }[patch.modulation]
    return at_zero + level * (luminance(patch) - at_zero)


def pattern_contrast(patch: Patch) -> float:
    """Within a patch at its steady look: 1 for bars of black and white, 0 for a disc."""
    return patch.contrast * _light(patch).sd


def orientations_deg(item: Item) -> tuple[float, ...]:
    """Those of a patch's edges. Pictures and text count as upright edges."""
    kind = item.shape.kind if isinstance(item.shape, Patch) else "disc"
    if kind in ("disc", "rings"):
        return ()
    return (item.ori_deg, item.ori_deg + 90) if kind == "checkerboard" else (item.ori_deg,)


def _light(patch: Patch) -> _Light:
    if not patch.source:
        return _PATTERNS[patch.kind]
    (width, height), cover, mean, sd = pictures.summary(patch)
    return _Light(math.sqrt(width * height * cover * 4 / math.pi), 2 * mean - 1, 2 * sd)


def yellowness(shape: Grating) -> float:
    """About 0.5 for gold and white bars, and -0.2 for purple and white."""
    return sum((red + green) / 2 - blue for red, green, blue in shape.colours)


def _luminance(colour: Rgb) -> float:
    return 0.2126 * colour[0] + 0.7152 * colour[1] + 0.0722 * colour[2]
