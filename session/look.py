"""Moved to `sidelong.session.config.stimulus`."""

from sidelong.session.config.stimulus import *  # noqa: F403
