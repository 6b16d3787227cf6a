"""The old place of `sidelong.realtime.processes`."""

from sidelong.realtime.processes import ParentPipe

Line = ParentPipe
