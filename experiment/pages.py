"""A page of instructions or feedback: a text, steady pictures under it, and how to go on."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from sidelong.experiment.languages import Words
from sidelong.hardware.display import pictures as picture_files
from sidelong.hardware.scene import Item, Lines, Patch, Point, Rgb, Scene, Shape, Text
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.rig import RigSettings

TEXT_DEG = 0.6
"""The height of the letters of instructions."""

_LINE = 1.3
"""The height of a line, in letter heights."""
_USED_SHARE = 0.88
"""A page keeps within this share of the screen's width and height."""
_FEWEST_LINES = 20
"""On a screen that holds fewer lines than this, the letters are smaller."""
_TEXT_LINES, _CAPTION_LINES = 5, 2
_CAPTION_LETTERS = 12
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
    line = _LINE * letter_deg
    captions = _CAPTION_LINES * line if any(picture.caption for picture in pictures) else 0.0
    lowest, highest = captions + 3 * line - height / 2, height / 2 - (_TEXT_LINES + 1) * line

    boxes = [_bounds((*picture.items, *picture.room_for)) for picture in pictures]
    whole = _bounds(item for picture in pictures for item in (*picture.items, *picture.room_for))
    column = width / max(1, len(pictures))
    widest = max((box.right - box.left for box in boxes), default=0.0)
    scale = min(
        _fitting(widest, column - line), _fitting(whole.top - whole.bottom, highest - lowest)
    )
    bottom, top = scale * whole.bottom, scale * whole.top
    rise = _clamped(0.0, lowest - bottom, highest - top)
    bottom, top = bottom + rise, top + rise
    if len(pictures) > 1:
        column = min(column, max(scale * widest + 3 * line, _CAPTION_LETTERS * letter_deg))

    items, words = list[Item](), Text((0.0, 0.0), text, letter_deg, task.ink)
    texts = [
        replace(
            words, at=(0.0, top + line), max_height_deg=height / 2 - top - line, anchor="bottom"
        )
    ]
    for number, (picture, box) in enumerate(zip(pictures, boxes, strict=True)):
        x = (number - (len(pictures) - 1) / 2) * column
        aside = x - scale * (box.left + box.right) / 2
        if len(pictures) == 1:
            aside = _clamped(0.0, -width / 2 - scale * box.left, width / 2 - scale * box.right)
        items += (replace(i, shape=_placed(i.shape, scale, (aside, rise))) for i in picture.items)
        at = (x, bottom - line / 2)
        texts.append(
            Text(at, picture.caption, letter_deg, task.ink, column - line, captions, "top")
        )
    at = (0.0, bottom - captions - line)
    texts.append(
        replace(words, at=at, text=footer, max_height_deg=at[1] + height / 2, anchor="top")
    )
    return Scene((*items, *(Item(each) for each in texts if each.text)), task.background)


def text_below(task: PageOwner, text: str, edge_deg: float, gap_deg: float) -> Item:
    """Return a text that begins `gap_deg` below y = `edge_deg`, or nearer on a small screen."""
    _, height, letter_deg = _page_size_deg(task)
    line = _LINE * letter_deg
    highest_needed = line * (text.count("\n") + 1) - height / 2
    top = _clamped(highest_needed, edge_deg - gap_deg, edge_deg - min(gap_deg, line / 2))
    return Item(Text((0.0, top), text, letter_deg, task.ink, anchor="top"))


def _page_size_deg(task: PageOwner) -> tuple[float, float, float]:
    """Return the width and the height that a page may fill, and the height of its letters."""
    display = task.rig.display
    width, height = (_USED_SHARE * pixels / display.px_per_deg for pixels in display.size_px)
    return width, height, min(TEXT_DEG, height / _FEWEST_LINES / _LINE)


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
        return replace(shape, at=at, height_deg=scale * shape.height_deg)
    return replace(shape, at=at, diameter_deg=scale * shape.diameter_deg)


def _bounds(items: Iterable[Item]) -> _Bounds:
    """Return the smallest rectangle that holds the items."""
    corners = [
        (item.shape.at[0] + x, item.shape.at[1] + y) for item in items for x, y in _corners(item)
    ]
    xs, ys = zip(*(corners or [(0.0, 0.0)]), strict=True)
    return _Bounds(min(xs), max(xs), min(ys), max(ys))


def _corners(item: Item) -> Iterator[Point]:
    """Yield the outermost points of an item, from its centre."""
    shape, angle = item.shape, math.radians(item.ori_deg)
    if isinstance(shape, Lines):
        points, margin = [end for segment in shape.segments for end in segment], shape.width_deg / 2
    elif isinstance(shape, Text):
        lines = shape.text.split("\n")
        size = (0.6 * max(map(len, lines)), _LINE * len(lines))
        points, margin = _rectangle(*(side * shape.height_deg / 2 for side in size)), 0.0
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
