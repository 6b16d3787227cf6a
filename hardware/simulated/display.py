"""This module has moved to `sidelong.hardware.simulated.devices.display`."""

from sidelong.hardware.simulated.devices.display import *  # noqa: F403
