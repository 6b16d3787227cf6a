"""What a `tagging` trial shows on each frame."""

import math
from collections.abc import Iterator

import numpy as np

from sidelong.experiment.colour import BLACK
from sidelong.experiment.script import Frame, Mark, Tag
from sidelong.experiment.tasks.tagging.plan import SIDES, TaggingTrial, inner_ring
from sidelong.experiment.tasks.tagging.settings import TaggingDesign
from sidelong.experiment.tasks.tagging.stimuli import CENTRE, TaggingShapes
from sidelong.hardware.scene import Detect, Item, Scene
from sidelong.session.markers import Trigger

RingPair = tuple[int, int]

_CUE, _TARGET = Mark("cue", Trigger.CUE), Mark("target", Trigger.TARGET)


class TaggingFrames:
    """A trial laid out in frames. Sides are 0 (left) and 1 (right).

    Both flickers are at phase zero on the frame `due`, where the cue is planned. Colour steps and
    symbols count from the cue, and each begins on the frame nearest its time. A triggered cue may
    come later: the phase runs on, and steps and symbols count anew from it.
    """

    def __init__(
        self, trial: TaggingTrial, design: TaggingDesign, stimuli: TaggingShapes, refresh_hz: float
    ) -> None:
        self._trial, self._design, self._stimuli = trial, design, stimuli
        self._refresh_hz = refresh_hz
        self.due = round(trial.precue_s * refresh_hz)
        self.postcue = round(design.postcue_s * refresh_hz)
        self.cued = SIDES.index(trial.side)
        rings = list(zip(*trial.rings, strict=True))
        self._lead: list[RingPair] = rings[: -design.postcue_steps]
        self._after: list[RingPair] = rings[-design.postcue_steps :]
        self._symbols_after = [
            stimuli.arrows[trial.side],
            *self._fillers(self._slot(self.postcue - 1, design.symbol_hz), stream=0),
        ]
        self._demands = [
            tuple(
                Detect(at, design.detect_key, ring == design.rings - 1)
                for at, ring in zip(stimuli.places, pair, strict=True)
            )
            for pair in self._after
        ]

    def phase_rad(self, side: int, frame: int) -> float:
        """A flicker's phase, 0 to 2π."""
        return math.tau * (self._trial.hz[side] * (frame - self.due) / self._refresh_hz % 1)

    def level(self, side: int, frame: int) -> float:
        """Its luminance, as a share of the highest: (1 + depth·sin φ) / (1 + depth)."""
        depth = self._design.depth
        return (1 + depth * math.sin(self.phase_rad(side, frame))) / (1 + depth)

    def tags(self) -> tuple[Tag, ...]:
        """The flickers, as the decoder is told of them."""
        return tuple(Tag(SIDES[n], self._trial.hz[n], self.phase_rad(n, 0)) for n in (0, 1))

    def rings_before(self, cue: int) -> list[RingPair]:
        """The yellow rings on each frame before `cue`."""
        rng = np.random.default_rng([self._trial.seed, 1])
        steps = list(self._lead)
        for _ in range(self._slot(cue - 1 - self.due, self._design.step_hz) + 1):
            # The cue can come at any moment, so while it waits no ring may be the one it brings.
            avoid = zip(steps[-1], self._after[0], strict=True)
            left, right = (inner_ring(self._design, list(rings), rng) for rings in avoid)
            steps.append((left, right))
        slots = (self._slot(frame - self.due, self._design.step_hz) for frame in range(cue))
        return [steps[len(self._lead) + slot] for slot in slots]

    def rings_after(self) -> list[RingPair]:
        """The yellow rings on each frame from the cue on."""
        return [self._after[self._step(since)] for since in range(self.postcue)]

    def before(self, cue: int) -> list[Frame]:
        """The frames before `cue`."""
        first = self._slot(-self.due, self._design.symbol_hz)
        slots = [self._slot(n - self.due, self._design.symbol_hz) - first for n in range(cue)]
        symbols = self._fillers(slots[-1] + 1, stream=2)
        frames = []
        for frame, (rings, slot) in enumerate(zip(self.rings_before(cue), slots, strict=True)):
            items = self._items(frame, rings, symbols[slot])
            frames.append(Frame(Scene(items, BLACK, fixation=CENTRE, attend=(CENTRE,))))
        return frames

    def after(self, cue: int) -> Iterator[Frame]:
        """The frames from `cue` on, each made when it is asked for."""
        attend, previous = (self._stimuli.places[self.cued],), -1
        for since in range(self.postcue):
            step = self._step(since)
            rings, demands = self._after[step], self._demands[step]
            marks: tuple[Mark, ...] = () if since else (_CUE,)
            if step != previous and demands[self.cued].target:
                marks += (_TARGET,)
            previous = step
            symbol = self._symbols_after[self._slot(since, self._design.symbol_hz)]
            items = self._items(cue + since, rings, symbol)
            scene = Scene(items, BLACK, fixation=CENTRE, attend=attend, demands=demands)
            yield Frame(scene, marks=marks)

    def crosstalk(self, side: int, cue: int) -> float:
        """What the colour steps put into a grating's mean luminance at the other one's frequency.

        From the cue on, and relative to its amplitude at its own. Steps at 7 Hz shift 21 Hz to 28
        and back, in so far as yellow is darker than white.
        """
        frames = cue + np.arange(self.postcue)
        areas = self._stimuli.ring_areas()[[rings[side] for rings in self.rings_after()]]
        gain = 1 - self._stimuli.yellow_loss * areas
        stray = (gain / gain.mean() - 1) * [self.level(side, frame) for frame in frames.tolist()]
        carrier = np.exp(-2j * np.pi * self._trial.hz[1 - side] * frames / self._refresh_hz)
        depth = self._design.depth
        return float(2 * abs(np.mean(stray * carrier)) * (1 + depth) / depth)

    def _slot(self, frame: int, hz: float) -> int:
        """The last j whose time j/hz, taken to the nearest frame, is not after `frame`."""
        return math.ceil((frame + 0.5) * hz / self._refresh_hz) - 1

    def _step(self, since: int) -> int:
        return min(self._slot(since, self._design.step_hz), len(self._after) - 1)

    def _items(self, frame: int, rings: RingPair, symbol: Item) -> tuple[Item, ...]:
        left, right = self._stimuli.changed
        return (
            Item(left[rings[0]], self.level(0, frame)),
            Item(right[rings[1]], self.level(1, frame)),
            symbol,
        )

    def _fillers(self, count: int, stream: int) -> list[Item]:
        """Symbols of which none repeats the one before."""
        fillers = self._stimuli.fillers
        rng = np.random.default_rng([self._trial.seed, stream])
        picks = rng.integers(len(fillers)) + np.cumsum(rng.integers(1, len(fillers), count))
        return [fillers[pick % len(fillers)] for pick in picks.tolist()]
