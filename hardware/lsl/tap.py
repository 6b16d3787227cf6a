"""This module has moved to `sidelong.hardware.lsl.streams`."""

from sidelong.hardware.lsl.streams import *  # noqa: F403
