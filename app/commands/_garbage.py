"""Python's garbage collection in the commands that only compute."""

import gc


def collect_garbage_less_often() -> None:
    """Imports and figures make many objects that all stay, and each collection checks them all."""
    gc.set_threshold(50_000)
