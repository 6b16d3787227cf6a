"""This module has moved to `sidelong.hardware.devices`."""

from sidelong.hardware.devices import *  # noqa: F403
