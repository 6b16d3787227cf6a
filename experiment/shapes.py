"""Marks that several tasks draw."""

import math
from itertools import pairwise

from sidelong.experiment.script import Side
from sidelong.hardware.scene import Lines, Point, Rgb


def cross(at: Point, size_deg: float, width_deg: float, colour: Rgb) -> Lines:
    """An upright cross."""
    arm = size_deg / 2
    return Lines(at, (((-arm, 0.0), (arm, 0.0)), ((0.0, -arm), (0.0, arm))), width_deg, colour)


def ring(at: Point, diameter_deg: float, width_deg: float, colour: Rgb) -> Lines:
    """The outline of a circle, with `diameter_deg` to its outer edge."""
    radius, turns = (diameter_deg - width_deg) / 2, (math.tau * (n % 32) / 32 for n in range(33))
    corners = ((radius * math.cos(turn), radius * math.sin(turn)) for turn in turns)
    return Lines(at, tuple(pairwise(corners)), width_deg, colour)


def arrow(at: Point, side: Side, size_deg: float, width_deg: float, colour: Rgb) -> Lines:
    """A level arrow that points to `side`."""
    x = size_deg / 2 if side == "right" else -size_deg / 2
    tails = ((-x, 0.0), (x / 3, x * 2 / 3), (x / 3, -x * 2 / 3))
    return Lines(at, tuple((tail, (x, 0.0)) for tail in tails), width_deg, colour)
