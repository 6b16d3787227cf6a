"""Where each electrode is drawn: the head from above, with the nose at the top."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import count
from math import ceil, hypot, radians, sqrt

import numpy as np

from sidelong.session.arrays import Floats

_NEAREST_SITES = {"M1": "TP9", "M2": "TP10", "A1": "T9", "A2": "T10", "O9": "I1", "O10": "I2"}
_LOWEST_RING_RAD = radians(72)
"""The angle from Cz to Fpz, T7 and Oz. The map reaches at least this far."""
_LARGEST, _LEGIBLE = 0.34, 0.2
"""Marks' diameters, where the outermost electrodes are 1 from the centre."""
_SPREADING_STEPS = 200


@dataclass(frozen=True)
class MapPlaces:
    """The centres of the electrodes' marks, with x to the right and y to the front."""

    on_head: dict[str, tuple[float, float]]
    beside: dict[str, tuple[float, float]]
    """The channels whose names say nothing of their place."""
    diameter: float

    @property
    def head_radius(self) -> float:
        return 1 + 0.6 * self.diameter


@cache
def map_places(labels: Sequence[str]) -> MapPlaces:
    """Place electrodes by their 10-05 names, so that no two marks overlap.

    Unless half of the names are known, none is trusted: socket C3 of a cap is not the site C3.
    """
    sites = standard_sites()
    known = [label for label in labels if label.casefold() in sites]
    if 2 * len(known) < len(labels):
        columns = ceil(sqrt(len(labels)))
        cells = [(index % columns * 1.06, index // columns * -1.06) for index in range(len(labels))]
        return MapPlaces({}, dict(zip(labels, cells, strict=True)), 1.0)
    points = np.array([sites[label.casefold()] for label in known])
    points /= max(_LOWEST_RING_RAD, np.hypot(*points.T).max())
    roomy = min(_LEGIBLE, 1.8 / sqrt(len(known)))
    diameter = float(np.clip(_distances(points).min(), roomy, _LARGEST))
    on_head = {
        label: (x, y) for label, (x, y) in zip(known, _spread(points, diameter), strict=True)
    }
    others = [label for label in labels if label not in on_head]
    return MapPlaces(on_head, dict(zip(others, _free_cells(diameter), strict=False)), diameter)


@cache
def standard_sites() -> dict[str, tuple[float, float]]:
    """Each site's azimuthal equidistant projection in radians from Cz, by its lower-case name."""
    import mne

    sites = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    sites |= {name: sites[nearest] - (0, 0, 1e-3) for name, nearest in _NEAREST_SITES.items()}
    projected = {}
    for name, (x, y, z) in sites.items():
        scale = np.arctan2(hypot(x, y), z) / max(hypot(x, y), 1e-12)
        projected[name.casefold()] = (float(scale * x), float(scale * y))
    return projected


def _distances(points: Floats) -> Floats:
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    np.fill_diagonal(distances, np.inf)
    return np.asarray(distances)


def _spread(points: Floats, diameter: float) -> list[list[float]]:
    """Push overlapping marks apart, within the unit circle."""
    for _ in range(_SPREADING_STEPS):
        overlap = np.maximum(diameter / np.maximum(_distances(points), 1e-6) - 1, 0)
        if overlap.max() < 0.01:
            break
        points = points + 0.4 * (overlap[..., None] * (points[:, None] - points)).sum(axis=1)
        points /= np.maximum(np.hypot(*points.T), 1)[:, None]
    return list(points.tolist())


def _free_cells(diameter: float) -> Iterator[tuple[float, float]]:
    """Yield places in the corners below the head, and then in rows under it."""
    step = 1.06 * diameter
    for y in count(-1.0, -step):
        for x in np.linspace(-1, 1, int(2 / step) + 1).tolist():
            if hypot(x, y) > 1 + 1.3 * diameter:
                yield x, y
