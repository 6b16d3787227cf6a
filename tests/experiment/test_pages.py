"""A page with pictures: its parts stay apart and on the screen, as the window draws them."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from flicker_files import task_of
from real_window import render

from sidelong.experiment.pages import Picture, picture_page, text_below
from sidelong.hardware.scene import Disc, Item, Lines, Patch, Text

RED = (1.0, 0.0, 0.0)
SMALL = ("size_px=[480,270]", "width_cm=34.4", "distance_cm=57")
LONG = "Donaudampfschifffahrtsgesellschaftskapitän und viele weitere Wörter. " * 25


def disc(x, y, diameter_deg=4.0):
    return Item(Disc((x, y), diameter_deg, RED))


def test_a_picture_that_leaves_room_is_shown_as_in_a_trial():
    items = (disc(-5, 1), disc(9, -2))
    page = picture_page(task_of("flicker"), "Look.", Picture(items))
    assert page.items[:2] == items
    assert [item.shape.text for item in page.items[2:]] == ["Look.", "Press SPACE to go on."]


def test_pages_with_room_for_the_same_items_agree_on_places():
    task, corners = task_of("flicker"), (disc(-16, 8), disc(16, -8))
    whole = picture_page(task, "One line.", Picture(corners))
    part = picture_page(task, "Two\nlines.", Picture(corners[:1], room_for=corners))
    assert part.items[0] == whole.items[0] != corners[0]


def test_words_under_a_large_shape_come_nearer_rather_than_leave_the_screen():
    task = task_of("flicker")  # whose screen ends at 10.7°
    near, far = (text_below(task, "Two\nlines", edge, 3.0).shape.at[1] for edge in (-7.0, -2.0))
    assert far == -5 and -10.7 + 2 * 0.78 < near < -7


@pytest.mark.parametrize(
    ("text", "pictures"),
    [
        ("Short.", [Picture((disc(-15, 7.5), disc(15, -7.5)), "A caption")]),
        (LONG, [Picture((disc(15, 7.5),))]),
        ("Five.", [Picture((disc(3, 3, 12),), "A caption of many words " * 3)] * 5),
        (
            "Turned.",
            [
                Picture((Item(Patch((0, 0), 16, "text", source="long word"), ori_deg=80),), "A"),
                Picture((Item(Lines((0, 0), (((-9, 0), (9, 0)),), 0.3, RED), ori_deg=70),), "B"),
                Picture((Item(Text((0, 9), "WWW\nWWW", 2, RED)),), "C"),
            ],
        ),
    ],
    ids=["corners", "long text", "columns", "turned"],
)
def test_no_two_parts_touch_and_none_reaches_the_edge(xvfb, text, pictures):
    task = task_of("flicker", *SMALL)
    page = picture_page(task, text, *pictures)
    alone = [replace(page, items=items) for items in [(), *zip(page.items)]]
    empty, *frames = render(xvfb, task.rig, alone)
    boxes = []
    for frame in frames:
        rows, columns = np.nonzero((frame != empty).any(axis=2))
        boxes.append((columns.min(), columns.max(), rows.min(), rows.max()))
    assert all(
        left > 8 and right < 472 and top > 8 and low < 262 for left, right, top, low in boxes
    )
    for a, b in combinations(boxes, 2):
        assert a[1] < b[0] or b[1] < a[0] or a[3] < b[2] or b[3] < a[2]
