"""This module has moved to `sidelong.hardware.simulated.devices.faults`."""

from sidelong.hardware.simulated.devices.faults import *  # noqa: F403
