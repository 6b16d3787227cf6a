"""What one frame shows, as data.

Positions and sizes are degrees of visual angle from the centre of the screen, with y upwards.
Colours are linear intensities of the display's own primaries, from 0 to 1; the display applies
gamma. Shapes are hashable and are built before a trial. Only an item's `level` and `ori_deg` can
change from frame to frame at no cost.
"""

from dataclasses import dataclass
from typing import Literal

from sidelong.session.config.stimulus import Modulation, ShapeKind

Point = tuple[float, float]
Rgb = tuple[float, float, float]


@dataclass(frozen=True, slots=True)
class Disc:
    """A filled circle. The `level` of the `Item` that shows it scales its luminance.

    Parameters
    ----------
    at : (float, float)
        The centre, in degrees right of and above the centre of the screen.
    diameter_deg : float
        The diameter, in degrees.
    colour : (float, float, float)
        Linear intensities of red, green and blue, from 0 to 1.
    """

    at: Point
    diameter_deg: float
    colour: Rgb


@dataclass(frozen=True, slots=True)
class Lines:
    """Line segments with end points relative to `at`, such as a cross, an arrow or a bar."""

    at: Point
    segments: tuple[tuple[Point, Point], ...]
    width_deg: float
    colour: Rgb


@dataclass(frozen=True, slots=True)
class Text:
    """Centred lines of text, in any script.

    Long lines are wrapped. A text that is still too large for its width, its greatest height or
    the screen is drawn with smaller letters. It is never moved.

    Parameters
    ----------
    at : (float, float)
        Where `anchor` lies, in degrees right of and above the centre of the screen.
    text : str
        The text. A line break in it always begins a new line.
    height_deg : float
        The size of the font, in degrees. A line takes 1.3 times as much.
    colour : (float, float, float)
        Linear intensities of red, green and blue, from 0 to 1.
    width_deg : float, optional
        The greatest width of a line, in degrees. By default, about 80 letters.
    max_height_deg : float, optional
        The greatest height of all lines together, in degrees.
    anchor : {"centre", "top", "bottom"}
        Which part of the text lies on `at`. Text above a picture has "bottom", and grows upwards.
    """

    at: Point
    text: str
    height_deg: float
    colour: Rgb
    width_deg: float | None = None
    max_height_deg: float | None = None
    anchor: Literal["centre", "top", "bottom"] = "centre"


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
    """Light and dark rings around the background's luminance. `contrast` is Michelson, 0 to 1."""

    at: Point
    diameter_deg: float
    ring_deg: float
    contrast: float


@dataclass(frozen=True, slots=True)
class Patch:
    """A stimulus of a design: a disc, a pattern, a picture or text.

    Its intensity is colour · (1 + contrast · wave) / 2. The wave is the pattern over space, from
    -1 to 1. It is 1 all over a disc and in the letters of a text. In a picture it runs from -1
    for black to 1 for white.

    Parameters
    ----------
    at : (float, float)
        The centre, in degrees right of and above the centre of the screen.
    diameter_deg : float
        The diameter, in degrees. For a picture or text, the length of the longer side.
    kind : {"disc", "rings", "checkerboard", "grating", "gabor", "image", "text"}
        The pattern.
    colour : (float, float, float)
        Linear intensities of red, green and blue, from 0 to 1.
    contrast : float
        The Michelson contrast of the pattern, from 0 to 1.
    cycles_per_deg : float
        The spatial frequency of rings, a checkerboard, a grating or a Gabor.
    modulation : {"luminance", "contrast", "reversal"}
        What the `level` of an `Item` multiplies: the intensity, the difference from the
        background, or the wave.
    source : str
        The path of the picture, or the text.
    font : str
        The path of a TrueType file for the text. By default, DejaVu Sans.
    """

    at: Point
    diameter_deg: float
    kind: ShapeKind = "disc"
    colour: Rgb = (1.0, 1.0, 1.0)
    contrast: float = 1.0
    cycles_per_deg: float = 1.0
    modulation: Modulation = "luminance"
    source: str = ""
    font: str = ""


GABOR_SDS = 6
"""A Gabor's diameter, in standard deviations of its envelope."""

Shape = Disc | Lines | Text | Grating | Rings | Bullseye | Patch


@dataclass(frozen=True, slots=True)
class Item:
    """A shape as it is shown on one frame.

    Parameters
    ----------
    shape : Disc, Lines, Text, Grating, Rings, Bullseye or Patch
        What is drawn.
    level : float
        The value of the flicker on this frame. At 1 the shape looks as it is defined. Each shape
        says what the level multiplies; for lines and text it is the luminance.
    ori_deg : float
        Clockwise rotation about the shape's `at`, in degrees.
    """

    shape: Shape
    level: float = 1.0
    ori_deg: float = 0.0


@dataclass(frozen=True, slots=True)
class Press:
    """The participant is to press `key` to go on."""

    key: str


@dataclass(frozen=True, slots=True)
class Detect:
    """A change is showing `at` a place. A participant who attends there is to press `key` once.

    If `target` is false, the change is a distractor, and a press is a false alarm.
    """

    at: Point
    key: str
    target: bool = True


@dataclass(frozen=True, slots=True)
class Choose:
    """The participant is to answer a question by pressing one of several keys.

    Parameters
    ----------
    keys : tuple of str
        The possible answers, by PsychoPy's names for the keys.
    correct : str or None
        The key of the right answer. With None, as for a rating, the simulated participant presses
        any of the keys. Only the simulated participant reads it.
    confirm : str, optional
        A key that must be pressed after the answer.
    strength : float, optional
        The contrast decrement, from 0 to 1, that the question is about, whether or not this trial
        showed it. It sets how often the simulated participant is right. With None, the question
        is easy and only a lapse gives a wrong answer.
    places : tuple of (float, float), optional
        For a question about the participant's own choice: the place that each key stands for. The
        simulated participant presses the key of the place that it last chose to attend.
    """

    keys: tuple[str, ...]
    correct: str | None
    confirm: str | None = None
    strength: float | None = None
    places: tuple[Point, ...] = ()


@dataclass(frozen=True, slots=True)
class Adjust:
    """The participant is to turn a bar from `shown_deg` to `target_deg`, and press `confirm`.

    The bar turns while one of `keys` is held: the first anticlockwise, the second clockwise.
    """

    keys: tuple[str, str]
    confirm: str
    shown_deg: float
    target_deg: float


@dataclass(frozen=True, slots=True)
class Stay:
    """A participant who may attend any of several places is to stay with the present one."""


Demand = Press | Detect | Choose | Adjust | Stay
"""A response that the instructions ask for. Only the simulated participant reads it."""


@dataclass(frozen=True, slots=True)
class Scene:
    """One frame: what is drawn, and what the instructions ask for while it is shown.

    A display draws `items`, `background` and `patch`. The other fields state the instructions as
    data, so that the simulated participant can do any task.

    Parameters
    ----------
    items : tuple of Item
        What is drawn, from back to front.
    background : (float, float, float)
        Linear intensities of red, green and blue, from 0 to 1.
    patch : bool
        Whether the photodiode's square is white. It is drawn only on a rig with a photodiode.
    fixation : (float, float), optional
        Where the eyes must stay, in degrees. With None, the participant may rest and blink.
    attend : tuple of (float, float)
        The place to attend, in degrees. If there are several, the participant chooses one.
    demands : tuple of Press, Detect, Choose, Adjust or Stay
        The responses that are asked for. Repeat a demand on every frame on which it holds.
    """

    items: tuple[Item, ...]
    background: Rgb
    patch: bool = False
    fixation: Point | None = None
    attend: tuple[Point, ...] = ()
    demands: tuple[Demand, ...] = ()
