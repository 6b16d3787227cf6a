"""This module has moved to `sidelong.hardware.preflight.tracker`."""

from sidelong.hardware.preflight.tracker import *  # noqa: F403
