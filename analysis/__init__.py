"""Signal features, estimators, statistics, the three papers' pipelines and the report."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sidelong.analysis.pipeline.run import Analysis, analyze

__all__ = ["Analysis", "analyze"]


def __getattr__(name: str) -> Any:
    # The live decoder imports this package too, and should not wait for the pipelines.
    if name in __all__:
        return getattr(import_module("sidelong.analysis.pipeline.run"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
