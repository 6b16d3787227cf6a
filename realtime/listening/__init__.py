"""`sidelong listen`: a live session whose stimuli a lab's own script presents."""

from sidelong.realtime.listening.setup import listen

__all__ = ["listen"]
