"""Work for a child process, in a module that the child can import."""

from contextlib import nullcontext


def obey(parent):
    """Go round a loop. After "disk" or "hang", stand still in that way until the next message."""
    while not parent.stop.is_set():
        parent.report_progress()
        if order := parent.receive(0.01):
            with parent.waiting_for_disk() if order == "disk" else nullcontext():
                parent.send(order)
                parent.receive(60)
