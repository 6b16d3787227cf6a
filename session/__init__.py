"""What a session is: settings, trials, markers, the folder on disk, import and export."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sidelong.session.errors import SidelongError

if TYPE_CHECKING:
    from sidelong.session.storage.reader import Session

__all__ = ["Session", "SidelongError"]


def __getattr__(name: str) -> Any:
    if name == "Session":  # not before it is asked for: `sidelong --help` imports this package
        return import_module("sidelong.session.storage.reader").Session
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
