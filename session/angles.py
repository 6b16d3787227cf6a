"""Angles, whose period is 360° for a direction and 180° for an orientation."""

from typing import TypeVar

from sidelong.session.arrays import Array

Angles = TypeVar("Angles", float, Array)


def wrap(angles: Angles, period: float) -> Angles:
    """Bring angles, or their differences, into [−period/2, period/2), in the period's unit."""
    return (angles + period / 2) % period - period / 2
