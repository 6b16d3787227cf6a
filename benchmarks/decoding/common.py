"""What the parts share: tables, the live decoder's time courses, and the detection of switches."""

from collections.abc import Iterable, Sequence
from functools import cache
from importlib.util import find_spec

import numpy as np

from sidelong.analysis.decoding import LiveDecoder, decode
from sidelong.analysis.decoding.playback import Item
from sidelong.session.arrays import Floats
from sidelong.session.estimates import Estimate

STEPS_PER_S = 64
FALSE_ALARMS = 0.05


@cache
def installed(package: str) -> bool:
    """Whether a peer's package is there. If not, this says so, once."""
    if find_spec(package) is None:
        print(f"Skipped the peers from {package}, which is not installed.")
        return False
    return True


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def percent(values: Floats) -> str:
    return f"{100 * np.mean(values):.1f}"


def courses(decoder: LiveDecoder, items: Iterable[Item]) -> dict[int, list[Estimate]]:
    """Each attempt's estimates, one for each 1/64 s."""
    found: dict[int, list[Estimate]] = {}
    for item in decode(decoder, items):
        if isinstance(item, Estimate) and item.attempt >= 0:
            found.setdefault(item.attempt, []).append(item)
    return found


def detection_times(switched: Floats, held: Floats) -> Floats:
    """Seconds until each switch is detected, or inf.

    Both are (trials, steps) of the probability of the new target, from the moment of a real or a
    mock switch. The threshold is the one that `FALSE_ALARMS` of the held trials reach.
    """
    threshold = np.quantile(held.max(axis=1), 1 - FALSE_ALARMS, method="higher")
    above = switched > threshold
    return np.where(above.any(axis=1), (above.argmax(axis=1) + 1) / STEPS_PER_S, np.inf)


def detection_cells(times_s: Floats) -> list[str]:
    """The share that was detected, and the times by which a quarter and a half were."""
    quantiles = np.quantile(times_s, [0.25, 0.5], method="higher")
    cells = [f"{1000 * time:.0f}" if np.isfinite(time) else "never" for time in quantiles]
    return [percent(np.isfinite(times_s)), *cells]


DETECTION_HEADER = ["Detected, %", "A quarter by, ms", "Half by, ms", "Filter delay, ms"]
