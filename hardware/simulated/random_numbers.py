"""Random numbers. Each part of the rig has its own, so that no setting disturbs another part."""

import math
import random
import zlib

import numpy as np


def scalars(seed: int, part: str) -> random.Random:
    """A generator that is quick for one number at a time."""
    return random.Random(f"{seed}/{part}")


def arrays(seed: int, part: str) -> np.random.Generator:
    """A generator that is quick for many."""
    return np.random.Generator(np.random.SFC64([seed, zlib.crc32(part.encode())]))


def trait(seed: int, name: str, spread: float) -> float:
    """A person's lasting, log-normal factor on some quantity."""
    return scalars(seed, name).lognormvariate(0, spread)


def skewed(rng: random.Random, mean: float, sd: float) -> float:
    """A log-normal draw with this mean and standard deviation, as for a latency."""
    variance = math.log1p((sd / mean) ** 2)
    return mean * rng.lognormvariate(-variance / 2, math.sqrt(variance))


def wait_s(rng: random.Random, per_min: float) -> float:
    """Time to the next event of a Poisson process."""
    draw = rng.expovariate(1.0)
    return 60 * draw / per_min if per_min else math.inf
