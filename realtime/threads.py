"""The base class of objects that do their work in a background thread."""

import threading
from abc import ABC, abstractmethod
from typing import Self


class BackgroundThread(ABC):
    """Runs `_run` in a daemon thread until it is closed. It is also a context manager.

    The constructor starts the thread, so a subclass calls it last.
    """

    def __init__(self, name: str) -> None:
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    def close(self) -> None:
        """Ask the thread to end, and wait until it has."""
        self._closed.set()
        self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    @abstractmethod
    def _run(self) -> None:
        """Do the work. Return soon after `self._closed` is set."""
