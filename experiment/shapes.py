"""Shapes that several tasks draw: a cross, a ring and an arrow."""

import math
from itertools import pairwise

from sidelong.experiment.script import Side
from sidelong.hardware.scene import Lines, Point, Rgb

CENTRE: Point = (0.0, 0.0)


def cross(at: Point, size_deg: float, width_deg: float, colour: Rgb) -> Lines:
    """Make an upright cross.

    Parameters
    ----------
    at : tuple of float
        The centre (x, y), in degrees from the centre of the screen, with y upwards.
    size_deg : float
        The length of each stroke, in degrees.
    width_deg : float
        The width of the strokes, in degrees.
    colour : tuple of float
        Linear red, green and blue, each from 0 to 1.

    Returns
    -------
    Lines
        The shape. Put it in an `Item` of a `Scene`.
    """
    arm = size_deg / 2
    return Lines(at, (((-arm, 0.0), (arm, 0.0)), ((0.0, -arm), (0.0, arm))), width_deg, colour)


def ring(at: Point, diameter_deg: float, width_deg: float, colour: Rgb) -> Lines:
    """Make the outline of a circle.

    Parameters
    ----------
    at : tuple of float
        The centre (x, y), in degrees from the centre of the screen, with y upwards.
    diameter_deg : float
        The diameter of its outer edge, in degrees.
    width_deg : float
        The width of the strokes, in degrees.
    colour : tuple of float
        Linear red, green and blue, each from 0 to 1.

    Returns
    -------
    Lines
        The shape. Put it in an `Item` of a `Scene`.
    """
    radius, turns = (diameter_deg - width_deg) / 2, (math.tau * (n % 32) / 32 for n in range(33))
    corners = ((radius * math.cos(turn), radius * math.sin(turn)) for turn in turns)
    return Lines(at, tuple(pairwise(corners)), width_deg, colour)


def arrow(at: Point, side: Side, size_deg: float, width_deg: float, colour: Rgb) -> Lines:
    """Make a horizontal arrow.

    Parameters
    ----------
    at : tuple of float
        The centre (x, y), in degrees from the centre of the screen, with y upwards.
    side : {"left", "right"}
        Where it points.
    size_deg : float
        Its length, in degrees.
    width_deg : float
        The width of the strokes, in degrees.
    colour : tuple of float
        Linear red, green and blue, each from 0 to 1.

    Returns
    -------
    Lines
        The shape. Put it in an `Item` of a `Scene`.
    """
    x = size_deg / 2 if side == "right" else -size_deg / 2
    tails = ((-x, 0.0), (x / 3, x * 2 / 3), (x / 3, -x * 2 / 3))
    return Lines(at, tuple((tail, (x, 0.0)) for tail in tails), width_deg, colour)
