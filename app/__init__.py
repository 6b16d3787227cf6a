"""Sidelong: show stimuli, decode covert attention from EEG, and keep everything.

This package is the repository's folder `app/`. Each name below is imported when it is first used.
"""

import sys
from importlib import import_module
from typing import Any

from sidelong.old_paths import MovedModules

sys.meta_path.append(MovedModules())

_MODULES = {
    "Design": "session.design",
    "Session": "session.storage.reader",
    "SidelongError": "session.errors",
    "import_recording": "session.importing",
    "LiveDecoder": "analysis.decoding",
    "AttentionDecoder": "analysis.decoding.attention_decoder",
    "analyze": "analysis",
    "export_bids": "session.bids",
    "Task": "experiment.task",
    "Step": "analysis.pipeline.step",
    "simulate": "library.simulation",
    "run": "library.live",
    "listen": "library.live",
    "train": "analysis.decoding.sessions",
    "cross_validate": "analysis.decoding",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"sidelong.{_MODULES[name]}"), name)
