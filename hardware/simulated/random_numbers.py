"""Random numbers for the simulated rig.

Each `part` of the rig has its own generator, so that changing a setting of one part does not change
the numbers that another draws.
"""

import math
import random
import zlib

import numpy as np

from sidelong.session.config.simulation import SimulationSettings


def scalar_rng(seed: int, part: str) -> random.Random:
    """A part's generator for single numbers, for which Python's is faster than NumPy's."""
    return random.Random(f"{seed}/{part}")


def array_rng(seed: int, part: str) -> np.random.Generator:
    """A part's generator for arrays."""
    return np.random.Generator(np.random.SFC64([seed, zlib.crc32(part.encode())]))


def person_factor(settings: SimulationSettings, quantity: str, divisor: float = 1) -> float:
    """This participant's fixed factor on a quantity that differs between people.

    It is log-normal with a median of 1. Its logarithm's SD is `individuality / divisor`.
    """
    return scalar_rng(settings.seed, quantity).lognormvariate(0, settings.individuality / divisor)


def lognormal(rng: random.Random, mean: float, sd: float) -> float:
    """Draw a log-normal number with this mean and standard deviation, as for a latency."""
    variance = math.log1p((sd / mean) ** 2)
    return mean * rng.lognormvariate(-variance / 2, math.sqrt(variance))


def poisson_wait_s(rng: random.Random, per_min: float) -> float:
    """Draw the time to the next event of a Poisson process. At a rate of 0 it is infinite."""
    draw = rng.expovariate(1.0)
    return 60 * draw / per_min if per_min else math.inf
