"""Decoding, the offline analyses of any design and of the three papers, and their report."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sidelong.analysis.pipeline.analysis import Analysis
    from sidelong.analysis.run import analyze

__all__ = ["Analysis", "analyze"]


def __getattr__(name: str) -> Any:
    # The live decoder imports this package too, and should not wait for the offline analyses.
    if name in __all__:
        return getattr(import_module("sidelong.analysis.run"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
