"""File operations that need more care on Windows than elsewhere."""

import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from filelock import FileLock, Timeout

_TRIES, _PAUSE_S = 50, 0.1
_LOCK_PATIENCE_S = 2.0


def move(source: Path, target: Path) -> None:
    """Rename a file or folder, in place of any file called `target`.

    Windows refuses while a program has either open, or a file in the folder. Virus scanners and
    search indexers open every new file for a moment, so a refusal is tried again for 5 s.
    """
    if sys.platform == "win32":
        for _ in range(_TRIES):
            with suppress(PermissionError):
                source.replace(target)
                return
            time.sleep(_PAUSE_S)
    source.replace(target)


def append(path: Path, data: bytes) -> None:
    """Add to the end of a file that other processes may be adding to.

    Windows seeks and then writes, over whatever came between the two, so there they take turns.
    One that froze in its turn holds up the others for no more than 2 s.
    """
    with ExitStack() as stack:
        if sys.platform == "win32" and path.parent.is_dir():  # a lock would make the folder
            lock = FileLock(path.with_name(f".{path.name}.lock"))
            with suppress(Timeout):
                stack.enter_context(lock.acquire(_LOCK_PATIENCE_S, poll_interval=0.001))
        with path.open("ab") as file:
            file.write(data)
