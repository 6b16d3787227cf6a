"""Any design, run from its file."""

from sidelong.experiment.tasks.flicker.task import Flicker

__all__ = ["Flicker"]
