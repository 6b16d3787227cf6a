"""`posterior` with each constant of its model of tags halved and doubled, one at a time."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

from sidelong.analysis.decoding.models.tagged import evidence, fitting, following, training
from sidelong.analysis.decoding.signal import whitening
from sidelong.session.arrays import Floats

NAMES = ("_DEGREES", "_TRAINING_S", "_RECENT_S", "MEMORY_S", "_WANDER_RAD2_PER_S", "NONE_ODDS")
NAMES += ("_ANYWHERE", "_OWN_LINE", "_VARIES", "_STRAYS", "_PRIOR_SPANS", "_LEAKS")
_MODULES = (whitening, evidence, fitting, following, training)


def _scaled(name: str, factor: float, method: Callable[..., Floats], *arguments: object) -> Floats:
    first, *others = [module for module in _MODULES if hasattr(module, name)]
    value = factor * getattr(first, name)
    with ExitStack() as stack:
        for module in (first, *others):
            stack.enter_context(patch.object(module, name, value))
        return method(*arguments)


def variants(method: Callable[..., Floats]) -> Iterator[Callable[..., Floats]]:
    return (partial(_scaled, name, factor, method) for name in NAMES for factor in (0.5, 2))
