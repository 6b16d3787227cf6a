"""`posterior` with each constant of its model of tags halved and doubled, one at a time."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

from sidelong.analysis.decoding.models.tagged import forward, model, training
from sidelong.analysis.decoding.signal import noise, whitening
from sidelong.session.arrays import Floats

NAMES = ("_T_DEGREES", "_TRAINING_S", "_RECENT_S", "MEMORY_S", "_WANDER_RAD2_PER_S")
NAMES += ("_UNRELATED_SHARE", "_SAME_LINE_WEIGHT", "_SPREAD_ALONG", "_SPREAD_ACROSS")
NAMES += ("_PRIOR_SPANS", "_SPREAD_IF_IGNORED", "_SLIPS_PER_S")
_MODULES = (noise, whitening, forward, model, training)


def _scaled(name: str, factor: float, method: Callable[..., Floats], *arguments: object) -> Floats:
    first, *others = [module for module in _MODULES if hasattr(module, name)]
    value = factor * getattr(first, name)
    with ExitStack() as stack:
        for module in (first, *others):
            stack.enter_context(patch.object(module, name, value))
        return method(*arguments)


def variants(method: Callable[..., Floats]) -> Iterator[Callable[..., Floats]]:
    return (partial(_scaled, name, factor, method) for name in NAMES for factor in (0.5, 2))
