"""The tracker of a session in virtual time."""

from typing import Any

from sidelong.hardware.eyelink.tracker import EyeLinkTracker
from sidelong.session.arrays import Floats


class DirectTracker(EyeLinkTracker):
    """The real adapter, except that it takes a frame's samples from the simulated Host at once.

    pylink needs seven calls for each sample, which would double the time of a simulation.
    """

    def _read_samples(self, link: Any, now: float) -> Floats:
        samples: Floats | None = link.take_samples()
        if samples is None:
            return super()._read_samples(link, now)
        if len(samples):
            self.eye = "right"
        return samples
