"""The presenter's view of the other processes. No call waits for any of them."""

import typing

from sidelong.session.arrays import Floats
from sidelong.session.estimates import Estimate
from sidelong.session.markers import Marker


class Link(typing.Protocol):
    """Over LSL in a live session; straight to the file and the decoder in virtual time."""

    def marker(self, marker: Marker) -> None:
        """Publish a marker."""

    def flip(self, time: float, attempt: int, frame: int) -> None:
        """Publish a flip. Outside a trial's stimulus, `attempt` and `frame` are -1."""

    def gaze(self, samples: Floats) -> None:
        """Publish rows of time, x_deg, y_deg, pupil."""

    def estimate(self) -> Estimate | None:
        """The newest estimate, however old."""

    def inbox(self) -> list[Marker]:
        """The operator's commands and the decoder's reports since the last call."""

    def fault(self) -> str | None:
        """Why a trial would be lost now (nothing records, EEG has stalled), or None."""

    def onset(self, time: float) -> float:
        """`time` as seconds from the recording's first sample; NaN without EEG."""
