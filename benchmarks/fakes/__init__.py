"""Each control of `analyze`, on groups with a planted fake, with no effect, and with a true one."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rate:
    """How often something happened to the simulated groups of one kind."""

    control: str
    data: str
    """What was planted, such as `gaze bias of 0.5°, no effect`."""
    outcome: str
    """What is counted, such as `caution` or `effect reported`."""
    count: int
    groups: int
    target: str
    """Such as `90% or more`, or `about 5%`."""
