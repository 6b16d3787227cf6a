"""The old place of `sidelong.realtime.replay`."""

from sidelong.realtime.replay import rerun as rerun
