"""What one frame shows, as data.

Positions and sizes are degrees from the centre of the screen, y upwards. Colours are linear
intensities of the display's own primaries, 0 to 1; the display applies gamma. Shapes are hashable
and built before a trial; only an item's `level` and `ori_deg` are free to change between frames.
"""

from dataclasses import dataclass

from sidelong.session.look import Kind, Modulation

Point = tuple[float, float]
Rgb = tuple[float, float, float]


@dataclass(frozen=True, slots=True)
class Disc:
    """A filled circle. An item's level scales its luminance."""

    at: Point
    diameter_deg: float
    colour: Rgb


@dataclass(frozen=True, slots=True)
class Lines:
    """Strokes given relative to `at`: a cross, an arrow, a symbol, a bar."""

    at: Point
    segments: tuple[tuple[Point, Point], ...]
    width_deg: float
    colour: Rgb


@dataclass(frozen=True, slots=True)
class Text:
    """Centred text."""

    at: Point
    text: str
    height_deg: float
    colour: Rgb


@dataclass(frozen=True, slots=True)
class Grating:
    """Square-wave bars in a circle, vertical at 0°. A level of -1 swaps the two colours."""

    at: Point
    diameter_deg: float
    cycles_per_deg: float
    colours: tuple[Rgb, Rgb]


@dataclass(frozen=True, slots=True)
class Rings:
    """Concentric bands of equal width, from the centre out. The level scales their luminance."""

    at: Point
    diameter_deg: float
    colours: tuple[Rgb, ...]


@dataclass(frozen=True, slots=True)
class Bullseye:
    """Light and dark rings about the background's luminance, at a Michelson contrast of 0 to 1."""

    at: Point
    diameter_deg: float
    ring_deg: float
    contrast: float


@dataclass(frozen=True, slots=True)
class Patch:
    """A stimulus of a design. Its intensity is colour · (1 + contrast · wave) / 2.

    The wave runs from -1 to 1: it is 1 in a disc and in text, and follows the light of a picture.
    By `modulation`, the level scales the intensity (luminance), the difference from the background
    (contrast) or the wave (reversal).
    """

    at: Point
    diameter_deg: float
    """Of a picture or text, the longer side. All else is round."""
    kind: Kind = "disc"
    colour: Rgb = (1.0, 1.0, 1.0)
    contrast: float = 1.0
    cycles_per_deg: float = 1.0
    modulation: Modulation = "luminance"
    source: str = ""
    """The picture's file, or the text."""
    font: str = ""


GABOR_SDS = 6
"""A Gabor's diameter, in standard deviations of its envelope."""

Shape = Disc | Lines | Text | Grating | Rings | Bullseye | Patch


@dataclass(frozen=True, slots=True)
class Item:
    """A shape on one frame, turned clockwise about its `at`. Level 1 is its steady look."""

    shape: Shape
    level: float = 1.0
    ori_deg: float = 0.0


@dataclass(frozen=True, slots=True)
class Press:
    """Press `key` to go on."""

    key: str


@dataclass(frozen=True, slots=True)
class Detect:
    """A change is showing at `at`. If that place is attended, press `key` once, quickly.

    A change that is not a `target` is a distractor, which only a mistake answers.
    """

    at: Point
    key: str
    target: bool = True


@dataclass(frozen=True, slots=True)
class Choose:
    """Press the `correct` one of `keys`, then `confirm` if there is one.

    `strength` is the contrast decrement (0 to 1) that was, or would have been, there to see;
    None for a question that only a lapse gets wrong.
    """

    keys: tuple[str, ...]
    correct: str
    confirm: str | None = None
    strength: float | None = None


@dataclass(frozen=True, slots=True)
class Adjust:
    """Hold `keys` (anticlockwise, clockwise) until `shown_deg` is `target_deg`, then `confirm`."""

    keys: tuple[str, str]
    confirm: str
    shown_deg: float
    target_deg: float


Demand = Press | Detect | Choose | Adjust


@dataclass(frozen=True, slots=True)
class Scene:
    """One frame: items from back to front, and what the instructions ask while it shows.

    A display draws `items`, `background` and `patch`. The rest stands for the instructions that a
    person has understood, so that the simulated participant can do any task without knowing it.
    """

    items: tuple[Item, ...]
    background: Rgb
    patch: bool = False
    """Whether the photodiode's corner is white. Drawn only on a rig with a photodiode."""
    fixation: Point | None = None
    """Where the eyes must stay. None lets them rest and blink."""
    attend: tuple[Point, ...] = ()
    """Where attention is asked to be. Of several places, whichever the person likes."""
    demands: tuple[Demand, ...] = ()
    """What is asked of the hands. A demand stays on every frame for which it holds."""
