"""Run covert-attention experiments, decode attention from EEG live, and reanalyse them.

Get a `Session` with `run`, `listen`, `simulate` or `import_recording`. Give it to `analyze`,
`cross_validate`, `train` or `export_bids`. Their examples use the session that this makes:

    sidelong simulate flicker --blocks 2 --out sessions

In the repository, this package is the folder `app/`. A name is imported when it is first used.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from sidelong.old_paths import MovedModules

if TYPE_CHECKING:
    from sidelong.analysis import analyze
    from sidelong.analysis.decoding import LiveDecoder, cross_validate
    from sidelong.analysis.decoding.attention_decoder import AttentionDecoder
    from sidelong.analysis.decoding.sessions import train
    from sidelong.analysis.pipeline.step import Step
    from sidelong.experiment.task import Task
    from sidelong.library.live import listen, run
    from sidelong.library.simulation import simulate
    from sidelong.session import Session, SidelongError
    from sidelong.session.bids import export_bids
    from sidelong.session.design import Design
    from sidelong.session.importing import import_recording

__version__ = "0.1.0"
__all__ = [
    "AttentionDecoder",
    "Design",
    "LiveDecoder",
    "Session",
    "SidelongError",
    "Step",
    "Task",
    "analyze",
    "cross_validate",
    "export_bids",
    "import_recording",
    "listen",
    "run",
    "simulate",
    "train",
]

_MODULES = {
    "AttentionDecoder": "sidelong.analysis.decoding.attention_decoder",
    "Design": "sidelong.session.design",
    "LiveDecoder": "sidelong.analysis.decoding",
    "Session": "sidelong.session",
    "SidelongError": "sidelong.session",
    "Step": "sidelong.analysis.pipeline.step",
    "Task": "sidelong.experiment.task",
    "analyze": "sidelong.analysis",
    "cross_validate": "sidelong.analysis.decoding",
    "export_bids": "sidelong.session.bids",
    "import_recording": "sidelong.session.importing",
    "listen": "sidelong.library.live",
    "run": "sidelong.library.live",
    "simulate": "sidelong.library.simulation",
    "train": "sidelong.analysis.decoding.sessions",
}

sys.meta_path.append(MovedModules())

if not TYPE_CHECKING:  # a type checker that saw this would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
