"""Works out where in the sketch each stimulus and its label go."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from math import ceil, dist, hypot, inf

from PyQt6.QtCore import QPointF, QRectF, QSizeF

from sidelong.session.design import Design

MOST_LABELLED = 10
"""With more stimuli than this, the names are written inside them."""
_LARGEST_RADIUS, _SMALLEST_RADIUS = 122.0, 7.0
_GAP = 10.0
_ROW_HEIGHT, _CAPTION_HEIGHT = 96.0, 16.0
_ONE_ROW = 6
_TILE = QSizeF(300, 190)


@dataclass(frozen=True)
class PlacedDisc:
    """A stimulus that has a position, drawn as a disc."""

    centre: QPointF
    radius: float
    label: QRectF | None = None
    """The area beside it for its name and probability."""
    shared: bool = False
    """Whether another stimulus has the same centre."""

    @property
    def bounds(self) -> QRectF:
        reach = QPointF(self.radius, self.radius)
        return QRectF(self.centre - reach, self.centre + reach)

    def touches(self, box: QRectF) -> bool:
        x, y = self.centre.x(), self.centre.y()
        apart = max(box.left() - x, 0, x - box.right()), max(box.top() - y, 0, y - box.bottom())
        return hypot(*apart) < self.radius


@dataclass(frozen=True)
class Arrangement:
    """Stimuli with a position are discs, to scale. The others are tiles, in the design's order."""

    discs: Mapping[str, PlacedDisc] = field(default_factory=dict)
    """The largest comes first, so that none hides another when they are drawn in this order."""
    fixation: QPointF = field(default_factory=QPointF)
    """The place of the fixation mark, which is drawn only if there are discs."""
    tiles: Mapping[str, QRectF] = field(default_factory=dict)

    def is_free(self, box: QRectF) -> bool:
        """Whether nothing but the fixation mark is drawn there."""
        labels = (disc.label for disc in self.discs.values() if disc.label)
        taken = any(box.intersects(other) for other in (*labels, *self.tiles.values()))
        return not taken and not any(disc.touches(box) for disc in self.discs.values())


def arrange(design: Design, area: QRectF, label: QSizeF | None) -> Arrangement:
    """Fit a design into `area`, with a `label` of this size beside each disc if there is room."""
    unplaced = [name for name, stimulus in design.stimuli.items() if stimulus.at_deg is None]
    if len(unplaced) == len(design.stimuli):
        return Arrangement(tiles=_grid(unplaced, area.adjusted(0, 0, 0, -_CAPTION_HEIGHT)))
    tiles: Mapping[str, QRectF] = {}
    if unplaced:
        height = min(area.height() / 2, _ROW_HEIGHT * ceil(len(unplaced) / 12))
        tiles = _grid(unplaced, area.adjusted(0, area.height() - height, 0, 0))
        area = area.adjusted(0, 0, 0, -height - _GAP)
    few = len(design.stimuli) - len(unplaced) <= MOST_LABELLED
    tried = _labelled(design, area, label) if label and few else ()
    if clear := [arrangement for arrangement in tried if _is_clear(arrangement, area)]:
        return replace(max(clear, key=_largest_radius), tiles=tiles)
    return replace(_to_scale(design, area), tiles=tiles)


def _largest_radius(arrangement: Arrangement) -> int:
    return round(max(disc.radius for disc in arrangement.discs.values()))


def _grid(names: Sequence[str], area: QRectF) -> dict[str, QRectF]:
    """Lay out the largest tiles that fit. A few get one row: 2 × 2 would look like positions."""

    def cell(columns: int) -> QSizeF:
        rows = ceil(len(names) / columns)
        return QSizeF(area.width() / columns, area.height() / rows).boundedTo(_TILE)

    def score(columns: int) -> tuple[float, int]:
        size, empty = cell(columns), -len(names) % columns
        return min(size.width() / 1.4, size.height()) * (1 - empty / columns / 3), columns

    columns = len(names) if len(names) <= _ONE_ROW else max(range(1, len(names) + 1), key=score)
    size, rows = cell(columns), ceil(len(names) / columns)
    corner = area.center() - QPointF(columns * size.width(), rows * size.height()) / 2
    gap = min(8.0, 0.06 * size.height())
    tiles = {}
    for index, name in enumerate(names):
        row, column = divmod(index, columns)
        tile = QRectF(corner + QPointF(column * size.width(), row * size.height()), size)
        tiles[name] = tile.adjusted(gap, gap, -gap, -gap)
    return tiles


def _to_scale(design: Design, area: QRectF) -> Arrangement:
    """Place the discs and the fixation mark as on the participant's screen, without labels."""
    at = {name: each.at_deg for name, each in design.stimuli.items() if each.at_deg}
    radii = {}
    for name, point in at.items():
        stimulus = design.stimuli[name]
        size_deg = stimulus.size_deg
        if size_deg == type(stimulus).model_fields["size_deg"].default:  # so it may shrink
            nearest_deg = min(filter(None, (dist(point, p) for p in at.values())), default=inf)
            size_deg = min(size_deg, 0.92 * nearest_deg)
        radii[name] = size_deg / 2
    extents = [(*at[name], radii[name]) for name in at] + [(*design.fixation_deg, 0.0)]
    left, right = min(x - r for x, _, r in extents), max(x + r for x, _, r in extents)
    low, high = min(y - r for _, y, r in extents), max(y + r for _, y, r in extents)
    area = area.adjusted(0, _SMALLEST_RADIUS, 0, -_SMALLEST_RADIUS)
    scale = 1 / max(
        (right - left) / area.width(),
        (high - low) / area.height(),
        max(radii.values()) / _LARGEST_RADIUS,
    )

    def on_page(x: float, y: float) -> QPointF:
        return area.center() + QPointF(x - (left + right) / 2, (low + high) / 2 - y) * scale

    discs: dict[str, PlacedDisc] = {}
    for name in sorted(at, key=lambda name: -radii[name]):
        together = [other for other in at if at[other] == at[name]]
        radius = max(_SMALLEST_RADIUS, scale * radii[name])
        # Stimuli that lie on top of each other are nested, so that each has a ring of its own.
        if outer := [discs[other].radius for other in together if other in discs]:
            radius = min(radius, outer[-1] - outer[0] / (len(together) + 1))
        discs[name] = PlacedDisc(on_page(*at[name]), max(radius, 2.0), shared=len(together) > 1)
    return Arrangement(discs, on_page(*design.fixation_deg))


def _labelled(design: Design, area: QRectF, label: QSizeF) -> Iterator[Arrangement]:
    """Yield arrangements with the labels below, beside, and all around the discs."""
    width, height = label.width() + _GAP, label.height() + _GAP
    options: tuple[tuple[QRectF, Callable[[QPointF], QPointF]], ...] = (
        (area.adjusted(0, 0, 0, -height), lambda _: QPointF(0, 1)),
        (area.adjusted(width, 0, -width, 0), lambda out: QPointF(-1 if out.x() < 0 else 1, 0)),
        (area.adjusted(width, height, -width, -height), lambda out: out),
    )
    for room, direction in options:
        if room.height() < 4 * _SMALLEST_RADIUS:
            continue
        arrangement, discs = _to_scale(design, room), {}
        for name, disc in arrangement.discs.items():
            together = [n for n, other in arrangement.discs.items() if other.centre == disc.centre]
            offset = direction(disc.centre - arrangement.fixation)
            offset = offset / length if (length := hypot(offset.x(), offset.y())) else QPointF(0, 1)
            # The labels of discs that share a centre form a line at right angles to the offset.
            index = together.index(name) - (len(together) - 1) / 2
            across = QPointF(width, 0) if abs(offset.y()) > abs(offset.x()) else QPointF(0, height)
            box, outer = QRectF(QPointF(), label), arrangement.discs[together[0]]
            box.moveCenter(disc.centre + across * index + offset * outer.radius)
            while outer.touches(box.adjusted(-_GAP, -_GAP / 2, _GAP, _GAP / 2)):
                box.translate(offset * 2)
            discs[name] = replace(disc, label=box)
        yield replace(arrangement, discs=discs)


def _is_clear(arrangement: Arrangement, area: QRectF) -> bool:
    """Whether every label is in the area, and covers no other, no disc and no fixation mark."""
    labels = [disc.label for disc in arrangement.discs.values() if disc.label]
    obstacles = (*arrangement.discs.values(), PlacedDisc(arrangement.fixation, 16))
    return (
        all(area.adjusted(-_GAP, -_GAP, _GAP, _GAP).contains(box) for box in labels)
        and not any(a.intersects(b) for a, b in combinations(labels, 2))
        and not any(each.touches(box) for each in obstacles for box in labels)
    )
