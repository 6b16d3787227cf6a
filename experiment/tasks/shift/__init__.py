"""Holding and shifting attention between two reversing gratings (Chen & Golomb, 2023)."""

from sidelong.experiment.tasks.shift.task import Shift

__all__ = ["Shift"]
