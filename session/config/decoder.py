"""Moved to `sidelong.session.config.protocol`."""

from sidelong.session.config.protocol import *  # noqa: F403
