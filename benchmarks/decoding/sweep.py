"""Simulated `shift` over phase locking and signal strength. Each half of six blocks is tested."""

from argparse import Namespace
from pathlib import Path

import pandas as pd
from measuring import size

from decoding.common import table
from decoding.trials import LIGHT, POSTERIOR, VERSUS_HEADER, simulate, versus_cells, versus_paper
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
    for name, changes in list(CASES.items())[: size(None, 1)]:
        parts = []
        for person in people:
            session = simulate(scratch, "shift", options.seed, person, "blocks=6", *LIGHT, *changes)
            examples = examples_of(session, POSTERIOR)
            half = len(examples) // 2
            parts.append(versus_paper(session.layout, examples[:half], examples[half:]))
        rows.append([name, *versus_cells(pd.concat(parts))])
    title = f"Simulated: a sweep, {len(people)} × {2 * half} trials, trained on {half}"
    table(title, ["", *VERSUS_HEADER], rows)
