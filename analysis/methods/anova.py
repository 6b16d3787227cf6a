"""Repeated-measures analysis of variance, with its effects named."""

from collections.abc import Sequence
from itertools import combinations
from math import prod
from typing import NamedTuple

import numpy as np

from sidelong.session.arrays import Floats
from sidelong.session.errors import InputError


class AnovaEffect(NamedTuple):
    """An F test without correction for sphericity, as in the paper."""

    f: float
    df: tuple[int, int]
    p: float


def repeated_anova(values: Floats, factors: Sequence[str]) -> dict[str, AnovaEffect]:
    """Every effect in (participants, *levels), under names such as `attention × side`.

    A factor with one level is left out, and so is an effect that is the same in everyone.
    """
    from mne.stats import f_mway_rm

    count, *shape = values.shape
    levels = {name: size for name, size in zip(factors, shape, strict=True) if size > 1}
    if count < 2 or not levels:
        raise InputError("An ANOVA needs two participants, and a factor with two levels.")
    letters, effects = dict(zip(levels, "ABCDEFGH", strict=False)), {}
    for order in range(1, len(levels) + 1):
        for names in combinations(levels, order):
            code = ":".join(letters[name] for name in names)
            with np.errstate(divide="ignore", invalid="ignore"):
                f, p = f_mway_rm(values.reshape(count, -1), list(levels.values()), [code])
            df = prod(levels[name] - 1 for name in names)
            if np.isfinite(f) and 0 <= f < 1e12:
                effects[" × ".join(names)] = AnovaEffect(float(f), (df, df * (count - 1)), float(p))
    return effects
