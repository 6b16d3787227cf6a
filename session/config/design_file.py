"""Moved to `sidelong.session.design`."""

from sidelong.session.design import *  # noqa: F403
