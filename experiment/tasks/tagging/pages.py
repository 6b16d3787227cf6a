"""The instructions of `tagging`."""

from collections.abc import Iterator
from dataclasses import replace

from sidelong.experiment.pages import PageOwner, Picture, picture_page
from sidelong.experiment.tasks.tagging.frames import TaggingShapes
from sidelong.experiment.tasks.tagging.settings import TaggingDesign
from sidelong.hardware.scene import Item, Scene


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
    row = [
        Item(replace(filler.shape, at=(2 * design.symbol_deg * number, 0.0)))
        for number, filler in enumerate(fillers)
    ]
    yield picture_page(
        task,
        words("tagging.symbols"),
        Picture((shapes.arrows["left"],), words("tagging.arrow_left")),
        Picture(row, words("tagging.no_arrows")),
        Picture((shapes.arrows["right"],), words("tagging.arrow_right")),
    )
    yield picture_page(task, words("tagging.attend"), screen(1, 0, shapes.arrows["left"]))
    yield picture_page(
        task,
        words("tagging.detect", key=words.key(design.detect_key)),
        Picture((Item(left[-1]),), words("tagging.outer_ring")),
        Picture((Item(left[-2]),), words("tagging.inner_ring")),
    )
    yield words("tagging.report", **cue_key_names(task, design))


def cue_key_names(task: PageOwner, design: TaggingDesign) -> dict[str, str]:
    """Return the names of the report's keys, by the fields that the texts have for them."""
    fields = ("left_key", "right_key", "unseen_key")
    return dict(zip(fields, map(task.words.key, design.cue_keys), strict=True))
