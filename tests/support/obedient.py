"""Work for a child process, in a module that the child can import."""

from contextlib import nullcontext


def obey(line):
    """Go round a loop. After "disk" or "hang", stand still in that way until the next message."""
    while not line.stop.is_set():
        line.progress()
        if order := line.receive(0.01):
            with line.waiting_for_disk() if order == "disk" else nullcontext():
                line.send(order)
                line.receive(60)
