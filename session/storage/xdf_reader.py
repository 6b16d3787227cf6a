"""Moved to `sidelong.session.storage.xdf`."""

from sidelong.session.storage.xdf import *  # noqa: F403
