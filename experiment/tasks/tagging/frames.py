"""What a `tagging` trial shows: its shapes, and which of them are on each frame."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from sidelong.experiment.colour import BLACK, rgb_to_xyz
from sidelong.experiment.script import SIDES, Frame, Mark, Tag
from sidelong.experiment.shapes import CENTRE
from sidelong.experiment.tasks.tagging.plan import TaggingTrial, inner_ring
from sidelong.experiment.tasks.tagging.settings import TaggingDesign
from sidelong.hardware.scene import Detect, Item, Lines, Point, Rings, Scene
from sidelong.session.arrays import Floats
from sidelong.session.config.rig import DisplaySettings
from sidelong.session.messages import Trigger

RingPair = tuple[int, int]

_CUE, _TARGET = Mark("cue", Trigger.CUE), Mark("target", Trigger.TARGET)

# The symbols' nine segments, in units of half a symbol: a square, a diamond in it, and a bar.
_BAR = ((-1, 0), (1, 0))
_HEADS = {
    "left": (((-1, 0), (0, 1)), ((-1, 0), (0, -1))),
    "right": (((1, 0), (0, 1)), ((1, 0), (0, -1))),
}
_SQUARE = (((-1, 1), (1, 1)), ((1, 1), (1, -1)), ((1, -1), (-1, -1)), ((-1, -1), (-1, 1)))
_SEGMENTS = (_BAR, *_HEADS["left"], *_HEADS["right"], *_SQUARE)


class TaggingShapes:
    """The gratings and the symbols, built once for a session. Pairs are (left, right)."""

    def __init__(self, design: TaggingDesign, display: DisplaySettings) -> None:
        self._design = design
        red, green, blue = rgb_to_xyz(display)[1].tolist()
        self.white = min(1.0, design.luminance_cd_m2 / display.white_cd_m2)
        self._yellow = min(1.0, self.white / (red + green))
        self.yellow_loss = max(0.0, 1 - (red + green) / self.white)
        """The share of white's luminance that the display's brightest yellow falls short of."""
        self.blue = design.symbol_cd_m2 / (blue * display.white_cd_m2)
        """The intensity of the blue primary that gives the symbols their luminance."""
        self.places = ((-design.eccentricity_deg, 0.0), (design.eccentricity_deg, 0.0))
        self.plain = [self._grating(at, None) for at in self.places]
        self.with_yellow_ring = [
            [self._grating(at, n) for n in range(design.rings)] for at in self.places
        ]
        """The gratings with one yellow ring, as `with_yellow_ring[side][ring]`."""
        self.all_segments = self._symbol(_SEGMENTS)
        self.arrows = {side: self._symbol((_BAR, *head)) for side, head in _HEADS.items()}
        self.fillers = [
            self._symbol(lines)
            for lines in combinations(_SEGMENTS, 3)
            if not any(set(head) <= set(lines) for head in _HEADS.values())
        ]
        """The symbols that are not cues. None has an arrow's head, with or without its shaft."""

    def ring_areas(self) -> Floats:
        """Return each light ring's share of the area of all light rings."""
        areas = np.zeros(self._design.rings)
        for band in range(self._design.bands):
            if (ring := self._ring(band)) is not None:
                areas[ring] += 2 * band + 1
        return np.asarray(areas / areas.sum())

    def _ring(self, band: int) -> int | None:
        """Return the light ring that a band is in, or None. The outermost band is light."""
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


class TaggingFrames:
    """The frames of one trial. Sides are 0 (left) and 1 (right).

    Both flickers are at phase zero on the frame `planned_cue`. Colour steps and symbols count from
    the cue, and each begins on the frame nearest its time. A cue that waits for the decoder may
    come later: the phase then runs on, and steps and symbols count anew from the cue.
    """

    def __init__(
        self, trial: TaggingTrial, design: TaggingDesign, shapes: TaggingShapes, refresh_hz: float
    ) -> None:
        self._trial, self._design, self._shapes = trial, design, shapes
        self._refresh_hz = refresh_hz
        self.planned_cue = round(trial.precue_s * refresh_hz)
        self._postcue_frames = round(design.postcue_s * refresh_hz)
        self.cued_side = SIDES.index(trial.side)
        rings = list(zip(*trial.rings, strict=True))
        self._steps_before: list[RingPair] = rings[: -design.postcue_steps]
        self._steps_after: list[RingPair] = rings[-design.postcue_steps :]
        self._symbols_after = [
            shapes.arrows[trial.side],
            *self._fillers(self._index_at(self._postcue_frames - 1, design.symbol_hz), stream=0),
        ]
        self._demands = [
            tuple(
                Detect(at, design.detect_key, ring == design.rings - 1)
                for at, ring in zip(shapes.places, pair, strict=True)
            )
            for pair in self._steps_after
        ]

    def phase_rad(self, side: int, frame: int) -> float:
        """Return the phase of a side's flicker on a frame, from 0 to 2π."""
        return math.tau * (self._trial.hz[side] * (frame - self.planned_cue) / self._refresh_hz % 1)

    def level(self, side: int, frame: int) -> float:
        """Return a side's luminance as a share of its peak: (1 + depth·sin φ) / (1 + depth)."""
        depth = self._design.depth
        return (1 + depth * math.sin(self.phase_rad(side, frame))) / (1 + depth)

    def tags(self) -> tuple[Tag, ...]:
        """Return the two flickers, as the decoder is told them."""
        return tuple(Tag(SIDES[n], self._trial.hz[n], self.phase_rad(n, 0)) for n in (0, 1))

    def rings_before(self, cue: int) -> list[RingPair]:
        """Return the yellow rings on each frame before the frame `cue`."""
        rng = np.random.default_rng([self._trial.seed, 1])
        steps = list(self._steps_before)
        for _ in range(self._index_at(cue - 1 - self.planned_cue, self._design.step_hz) + 1):
            # The cue can come at any moment, and no ring may be yellow twice in a row.
            avoid = zip(steps[-1], self._steps_after[0], strict=True)
            left, right = (inner_ring(self._design, list(rings), rng) for rings in avoid)
            steps.append((left, right))
        hz, first = self._design.step_hz, len(self._steps_before)
        return [steps[first + self._index_at(frame - self.planned_cue, hz)] for frame in range(cue)]

    def rings_after(self) -> list[RingPair]:
        """Return the yellow rings on each frame from the cue on."""
        return [self._steps_after[self._step(since)] for since in range(self._postcue_frames)]

    def before(self, cue: int) -> list[Frame]:
        """Return the frames before the frame `cue`."""
        first = self._index_at(-self.planned_cue, self._design.symbol_hz)
        since_cue = range(-self.planned_cue, cue - self.planned_cue)
        indices = [self._index_at(frame, self._design.symbol_hz) - first for frame in since_cue]
        symbols = self._fillers(indices[-1] + 1, stream=2)
        frames = []
        for frame, (rings, index) in enumerate(zip(self.rings_before(cue), indices, strict=True)):
            items = self._items(frame, rings, symbols[index])
            frames.append(Frame(Scene(items, BLACK, fixation=CENTRE, attend=(CENTRE,))))
        return frames

    def after(self, cue: int) -> Iterator[Frame]:
        """Yield the frames from the frame `cue` on, making each only when it is asked for."""
        attend, previous = (self._shapes.places[self.cued_side],), -1
        for since in range(self._postcue_frames):
            step = self._step(since)
            rings, demands = self._steps_after[step], self._demands[step]
            marks: tuple[Mark, ...] = () if since else (_CUE,)
            if step != previous and demands[self.cued_side].target:
                marks += (_TARGET,)
            previous = step
            symbol = self._symbols_after[self._index_at(since, self._design.symbol_hz)]
            items = self._items(cue + since, rings, symbol)
            scene = Scene(items, BLACK, fixation=CENTRE, attend=attend, demands=demands)
            yield Frame(scene, marks=marks)

    def crosstalk(self, side: int, cue: int) -> float:
        """Return how much a grating's mean luminance flickers at the other one's frequency.

        It is measured from the cue on, relative to the amplitude at the grating's own frequency. If
        yellow is darker than white, colour steps at 7 Hz move some of 21 Hz to 28 Hz, and the
        reverse.
        """
        frames = cue + np.arange(self._postcue_frames)
        areas = self._shapes.ring_areas()[[rings[side] for rings in self.rings_after()]]
        gain = 1 - self._shapes.yellow_loss * areas
        stray = (gain / gain.mean() - 1) * [self.level(side, frame) for frame in frames.tolist()]
        carrier = np.exp(-2j * np.pi * self._trial.hz[1 - side] * frames / self._refresh_hz)
        depth = self._design.depth
        return float(2 * abs(np.mean(stray * carrier)) * (1 + depth) / depth)

    def _index_at(self, frame: int, hz: float) -> int:
        """Return the last j whose time j/hz, rounded to a frame, is not after `frame`."""
        return math.ceil((frame + 0.5) * hz / self._refresh_hz) - 1

    def _step(self, since: int) -> int:
        """Return the colour step that shows `since` frames after the cue."""
        return min(self._index_at(since, self._design.step_hz), len(self._steps_after) - 1)

    def _items(self, frame: int, rings: RingPair, symbol: Item) -> tuple[Item, ...]:
        left, right = self._shapes.with_yellow_ring
        return (
            Item(left[rings[0]], self.level(0, frame)),
            Item(right[rings[1]], self.level(1, frame)),
            symbol,
        )

    def _fillers(self, count: int, stream: int) -> list[Item]:
        """Return random symbols, never the same twice in a row. Each `stream` differs."""
        fillers = self._shapes.fillers
        rng = np.random.default_rng([self._trial.seed, stream])
        picks = rng.integers(len(fillers)) + np.cumsum(rng.integers(1, len(fillers), count))
        return [fillers[pick % len(fillers)] for pick in picks.tolist()]
