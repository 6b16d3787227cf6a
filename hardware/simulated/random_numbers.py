"""Random numbers. Each part of the rig has its own, so that no setting disturbs another part."""

import math
import random
import zlib

import numpy as np

from sidelong.session.config.simulation import SimulationSettings


def scalars(seed: int, part: str) -> random.Random:
    """A generator that is quick for one number at a time."""
    return random.Random(f"{seed}/{part}")


def arrays(seed: int, part: str) -> np.random.Generator:
    """A generator that is quick for many."""
    return np.random.Generator(np.random.SFC64([seed, zlib.crc32(part.encode())]))


def trait(settings: SimulationSettings, quantity: str, divisor: float = 1) -> float:
    """This participant's fixed factor on a quantity that differs between people.

    It is log-normal with a median of 1. Its logarithm's SD is `individuality / divisor`.
    """
    return scalars(settings.seed, quantity).lognormvariate(0, settings.individuality / divisor)


def skewed(rng: random.Random, mean: float, sd: float) -> float:
    """A log-normal draw with this mean and standard deviation, as for a latency."""
    variance = math.log1p((sd / mean) ** 2)
    return mean * rng.lognormvariate(-variance / 2, math.sqrt(variance))


def wait_s(rng: random.Random, per_min: float) -> float:
    """Time to the next event of a Poisson process."""
    draw = rng.expovariate(1.0)
    return 60 * draw / per_min if per_min else math.inf
