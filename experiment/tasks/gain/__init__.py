"""Foster et al. (2021): bullseyes at eight places, attended or not."""

from sidelong.experiment.tasks.gain.task import Gain

__all__ = ["Gain"]
