"""Simulated `shift` over phase locking and signal strength. Each half of six blocks is tested."""

from argparse import Namespace
from pathlib import Path

import pandas as pd

from decoding.common import table
from decoding.trials import DUEL_HEADER, LIGHT, POSTERIOR, duel, duel_cells, simulate
from sidelong.analysis.decoding import examples_of

CASES = {
    f"Locking {locking:g}, strength {strength:g}": (
        f"phase_locking={locking}",
        f"signal_strength={strength}",
    )
    for locking, strength in ((0, 1), (0.7, 1), (1, 1), (0.7, 0.5), (0.7, 2), (0, 2))
} | {"No effect of attention": ("null=true",)}


def report(options: Namespace, scratch: Path) -> None:
    people, rows = range(1, max(1, options.people // 2) + 1), []
    for name, changes in CASES.items():
        parts = []
        for person in people:
            session = simulate(scratch, "shift", options.seed, person, "blocks=6", *LIGHT, *changes)
            examples = examples_of(session, POSTERIOR)
            half = len(examples) // 2
            parts.append(duel(session.layout, examples[:half], examples[half:]))
        rows.append([name, *duel_cells(pd.concat(parts))])
    title = f"Simulated: a sweep, {len(people)} × {2 * half} trials, trained on {half}"
    table(title, ["", *DUEL_HEADER], rows)
