"""The interface through which the presenter talks to the other processes.

It has a file of its own so that tasks and simulations can import it without loading LSL.
"""

import typing

from sidelong.session.arrays import Floats
from sidelong.session.estimates import Estimate
from sidelong.session.messages import Marker


class Link(typing.Protocol):
    """Publishes what the presenter does, and receives estimates and commands. No call waits.

    A live session uses `LslLink`, and a session in virtual time uses `DirectLink`.
    """

    def marker(self, marker: Marker) -> None:
        """Publish a marker."""

    def flip(self, time: float, attempt: int, frame: int) -> None:
        """Publish a flip. Outside a trial's stimulus, `attempt` and `frame` are -1."""

    def gaze(self, samples: Floats) -> None:
        """Publish gaze samples, as rows of time, x_deg, y_deg and pupil size."""

    def estimate(self) -> Estimate | None:
        """Return the decoder's newest estimate, however old it is."""

    def inbox(self) -> list[Marker]:
        """Return the operator's commands and the decoder's reports since the last call."""

    def fault(self) -> str | None:
        """Return why a trial would be lost now, such as stalled EEG, or None if all is well."""

    def onset(self, time: float) -> float:
        """Convert `time` to seconds from the session's first EEG sample. NaN without EEG."""
