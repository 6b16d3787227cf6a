"""The task that shows any design from its file, with no code of the design's own."""

from sidelong.experiment.tasks.flicker.task import Flicker

__all__ = ["Flicker"]
