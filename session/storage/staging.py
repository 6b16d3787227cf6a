"""Moved to `sidelong.session.files`."""

from sidelong.session.files import *  # noqa: F403
