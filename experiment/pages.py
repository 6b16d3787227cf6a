"""A page of instructions or feedback: a text, steady pictures under it, and how to go on."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from sidelong.experiment.languages import Words
from sidelong.hardware.display import pictures as picture_files
from sidelong.hardware.display.lettering import LINE_EM, text_size_deg, typeset
from sidelong.hardware.scene import Item, Lines, Patch, Point, Rgb, Scene, Shape, Text
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.rig import DisplaySettings, RigSettings

TEXT_DEG = 0.6
"""The height of the letters of instructions."""

_USED_SHARE = 0.88
"""A page keeps within this share of the screen's width and height."""
_FEWEST_LINES = 20
"""On a screen that holds fewer lines than this, the letters are smaller."""
_TEXT_LINES = 4
"""A shorter text gets this much room too, so that a picture stays put from page to page."""
_CAPTION_LINES = 2
_CAPTION_LETTERS = 16
"""The least width of a column, in letter heights, where the screen has room for it."""


@dataclass(frozen=True, slots=True)
class Picture:
    """Some items for `picture_page` to show steadily, such as one frame of a trial.

    Parameters
    ----------
    items : sequence of Item
        What to draw, at the places and sizes that it has in a trial. Give a flickering stimulus
        the level 1, at which it can be seen.
    caption : str
        A few words to show under it.
    room_for : sequence of Item
        Items that are not drawn, but get room. Pages that leave room for the same items show
        everything at the same places.
    """

    items: Sequence[Item]
    caption: str = ""
    room_for: Sequence[Item] = ()


class PageOwner(Protocol):
    """What a page needs of its `Task`."""

    rig: RigSettings
    background: Rgb
    ink: Rgb

    @property
    def protocol(self) -> ProtocolSettings:
        """The task's settings."""

    @property
    def words(self) -> Words:
        """The texts of the protocol's language."""


class _Bounds(NamedTuple):
    left: float
    right: float
    bottom: float
    top: float


def picture_page(
    task: PageOwner, text: str, *pictures: Picture, footer: str | None = None
) -> Scene:
    """Make a page that has a text above one or more pictures, and says how to go on.

    One picture keeps its place and size if that leaves room for the words. Otherwise it is moved,
    and made smaller if need be. Several pictures stand side by side. Nothing overlaps or leaves the
    screen.

    Parameters
    ----------
    task : Task
        The task, whose screen, colours and language the page has.
    text : str
        The words above the pictures. Long lines are wrapped.
    *pictures : Picture
        From left to right.
    footer : str, optional
        The line under the pictures. By default it says to press the start key.

    Returns
    -------
    Scene
        Yield it from `Task.instructions`.
    """
    if footer is None:
        footer = task.words("runner.go_on", key=task.words.key(task.protocol.start_key))
    width, height, letter_deg = _page_size_deg(task)
    line, words = LINE_EM * letter_deg, Text((0.0, 0.0), text, letter_deg, task.ink)
    display, column = task.rig.display, width / max(1, len(pictures))
    _, text_deg = text_size_deg(replace(words, max_height_deg=height / 2), display)
    captions = _CAPTION_LINES * line if any(picture.caption for picture in pictures) else 0.0
    lowest = captions + 3 * line - height / 2
    highest = height / 2 - max(text_deg, _TEXT_LINES * line) - line

    boxes = [_bounds((*each.items, *each.room_for), line, display) for each in pictures]
    widest = max((box.right - box.left for box in boxes), default=0.0)
    bottom = min((box.bottom for box in boxes), default=0.0)
    top = max((box.top for box in boxes), default=0.0)
    scale = min(_fitting(widest, column - line), _fitting(top - bottom, highest - lowest))
    rise = _clamped(0.0, lowest - scale * bottom, highest - scale * top)
    bottom, top = scale * bottom + rise, scale * top + rise
    if len(pictures) > 1:
        column = min(column, max(scale * widest + 3 * line, _CAPTION_LETTERS * letter_deg))

    def above(y: float) -> Text:
        return replace(words, at=(0.0, y), max_height_deg=height / 2 - y, anchor="bottom")

    def below(at: Point, text: str, width_deg: float, height_deg: float) -> Text:
        return Text(at, text, letter_deg, task.ink, width_deg, height_deg, "top")

    items, texts = list[Item](), [above(top + line)]
    for number, (picture, box) in enumerate(zip(pictures, boxes, strict=True)):
        x, middle = (number - (len(pictures) - 1) / 2) * column, scale * (box.left + box.right) / 2
        aside = x - middle
        if len(pictures) == 1:
            aside = _clamped(0.0, -width / 2 - scale * box.left, width / 2 - scale * box.right)
        items += (replace(i, shape=_placed(i.shape, scale, (aside, rise))) for i in picture.items)
        texts.append(below((x, bottom - line / 2), picture.caption, column - line, captions))
    y = bottom - captions - line
    texts.append(below((0.0, y), footer, width, y + height / 2))
    return Scene((*items, *(Item(each) for each in texts if each.text)), task.background)


def enlarged(item: Item, factor: float) -> Item:
    """Return an item that is larger, and further from the centre, by a factor."""
    shape = _placed(item.shape, factor, (0.0, 0.0))
    if isinstance(shape, Lines):
        shape = replace(shape, width_deg=factor * shape.width_deg)
    return replace(item, shape=shape)


def text_below(task: PageOwner, text: str, edge_deg: float, gap_deg: float) -> Item:
    """Return a text that begins `gap_deg` below y = `edge_deg`, or nearer on a small screen."""
    _, height, letter_deg = _page_size_deg(task)
    line = LINE_EM * letter_deg
    highest_needed = line * (text.count("\n") + 1) - height / 2
    top = _clamped(highest_needed, edge_deg - gap_deg, edge_deg - min(gap_deg, line / 2))
    return Item(Text((0.0, top), text, letter_deg, task.ink, anchor="top"))


def _page_size_deg(task: PageOwner) -> tuple[float, float, float]:
    """Return the width and the height that a page may fill, and the height of its letters."""
    display = task.rig.display
    width, height = (_USED_SHARE * pixels / display.px_per_deg for pixels in display.size_px)
    return width, height, min(TEXT_DEG, height / _FEWEST_LINES / LINE_EM)


def _fitting(size_deg: float, room_deg: float) -> float:
    """Return the factor, at most 1, with which a size fits."""
    return room_deg / size_deg if size_deg > room_deg else 1.0


def _clamped(value: float, lowest: float, highest: float) -> float:
    return max(lowest, min(value, highest))


def _placed(shape: Shape, scale: float, offset: Point) -> Shape:
    """Scale and move a shape. Stripes keep their width, because finer ones might not show."""
    at = (scale * shape.at[0] + offset[0], scale * shape.at[1] + offset[1])
    if isinstance(shape, Lines):
        ends = (
            ((scale * a, scale * b), (scale * c, scale * d)) for (a, b), (c, d) in shape.segments
        )
        return replace(shape, at=at, segments=tuple(ends))
    if isinstance(shape, Text):
        width_deg = shape.width_deg and scale * shape.width_deg
        return replace(shape, at=at, height_deg=scale * shape.height_deg, width_deg=width_deg)
    return replace(shape, at=at, diameter_deg=scale * shape.diameter_deg)


def _bounds(items: Iterable[Item], least_deg: float, display: DisplaySettings) -> _Bounds:
    """Return a rectangle that holds the items, and `least_deg` above and below their middle."""
    corners = [
        (item.shape.at[0] + x, item.shape.at[1] + y)
        for item in items
        for x, y in _corners(item, display)
    ]
    xs, ys = zip(*(corners or [(0.0, 0.0)]), strict=True)
    middle = (min(ys) + max(ys)) / 2
    return _Bounds(min(xs), max(xs), min(*ys, middle - least_deg), max(*ys, middle + least_deg))


def _corners(item: Item, display: DisplaySettings) -> Iterator[Point]:
    """Yield the outermost points of an item, from its centre."""
    shape, angle = item.shape, math.radians(item.ori_deg)
    if isinstance(shape, Lines):
        points, margin = [end for segment in shape.segments for end in segment], shape.width_deg / 2
    elif isinstance(shape, Text):
        drawn = typeset(shape, display)
        corners = _rectangle(*(side / 2 for side in drawn.size_deg))
        points, margin = [(x, y + drawn.rise_deg) for x, y in corners], 0.0
    elif isinstance(shape, Patch) and shape.source:
        points, margin = _rectangle(*picture_files.half_size_deg(shape)), 0.0
    else:
        points, margin = [(0.0, 0.0)], shape.diameter_deg / 2
    cos, sin = math.cos(angle), math.sin(angle)
    for x, y in points:
        for beyond in (-margin, margin):
            yield cos * x + sin * y + beyond, cos * y - sin * x + beyond


def _rectangle(x: float, y: float) -> list[Point]:
    return [(-x, -y), (-x, y), (x, -y), (x, y)]
