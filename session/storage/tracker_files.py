"""Moved to `sidelong.session.storage.folder`."""

from sidelong.session.storage.folder import *  # noqa: F403
