"""This module has moved to `sidelong.hardware.simulated.devices.eyelink`."""

from sidelong.hardware.simulated.devices.eyelink import *  # noqa: F403
