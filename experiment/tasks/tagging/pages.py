"""The instructions of `tagging`, and the picture of its feedback."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from sidelong.experiment.pages import PageOwner, Picture, enlarged, picture_page
from sidelong.experiment.script import SIDES, Side
from sidelong.experiment.shapes import CENTRE
from sidelong.experiment.tasks.tagging.frames import TaggingShapes
from sidelong.experiment.tasks.tagging.settings import TaggingDesign
from sidelong.hardware.scene import Item, Lines, Point, Scene


def tagging_pages(
    task: PageOwner, design: TaggingDesign, shapes: TaggingShapes
) -> Iterator[str | Scene]:
    """Yield the pages, in the order of a trial. In their example the arrow points left."""
    words, (left, right) = task.words, shapes.with_yellow_ring

    def screen(left_ring: int, right_ring: int, symbol: Item) -> Picture:
        return Picture((Item(left[left_ring]), Item(right[right_ring]), symbol))

    start = words("tagging.fixate", start_key=words.key(task.protocol.start_key))
    yield picture_page(task, start, screen(0, 1, shapes.all_segments))
    fillers = shapes.fillers[:: len(shapes.fillers) // 3][:3]
    yield picture_page(
        task,
        words("tagging.symbols"),
        Picture(_clear_row([shapes.arrows["left"]], design), words("tagging.arrow_left")),
        Picture(_clear_row(fillers, design), words("tagging.no_arrows")),
        Picture(_clear_row([shapes.arrows["right"]], design), words("tagging.arrow_right")),
    )
    arrow = _brightened(shapes.arrows["left"])
    yield picture_page(task, words("tagging.attend"), screen(1, 0, arrow))
    yield picture_page(
        task,
        words("tagging.detect", key=words.key(design.detect_key)),
        Picture((Item(left[-1]),), words("tagging.outer_ring")),
        Picture((Item(left[-2]),), words("tagging.inner_ring")),
    )
    yield words("tagging.report", **cue_key_names(task, design))


def cue_picture(task: PageOwner, shapes: TaggingShapes, side: Side) -> Picture:
    """Return the arrow to a side, with a target on that side, to show after a trial."""
    cued = SIDES.index(side)
    rings = (Item(shapes.with_yellow_ring[cued][-1]), Item(shapes.plain[1 - cued]))
    return Picture(
        (*rings, _brightened(shapes.arrows[side])), task.words(f"tagging.pointed_{side}")
    )


def cue_key_names(task: PageOwner, design: TaggingDesign) -> dict[str, str]:
    """Return the names of the report's keys, by the fields that the texts have for them."""
    fields = ("left_key", "right_key", "unseen_key")
    return dict(zip(fields, map(task.words.key, design.cue_keys), strict=True))


def _clear_row(symbols: Sequence[Item], design: TaggingDesign) -> list[Item]:
    """Return symbols side by side, brighter and at twice their size."""
    places = ((2 * design.symbol_deg * number, 0.0) for number in range(len(symbols)))
    return [enlarged(item, 2) for item in map(_brightened, symbols, places)]


def _brightened(symbol: Item, at: Point = CENTRE) -> Item:
    """Return a symbol in a blue that can be seen beside text and steady rings."""
    assert isinstance(symbol.shape, Lines)
    return Item(replace(symbol.shape, at=at, colour=(0.05, 0.1, 1.0)))
