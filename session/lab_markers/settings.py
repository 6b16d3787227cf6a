"""Moved to `sidelong.session.config.marker_map`."""

from sidelong.session.config.marker_map import *  # noqa: F403
