"""Moved to `sidelong.session.config.rig`."""

from sidelong.session.config.rig import *  # noqa: F403
