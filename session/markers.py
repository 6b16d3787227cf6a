"""Moved to `sidelong.session.messages`."""

from sidelong.session.messages import *  # noqa: F403
