"""Simulated `shift` over phase locking and signal strength: six blocks to train, two to test."""

from argparse import Namespace
from pathlib import Path

import pandas as pd

from decoding.common import table
from decoding.simulated import DUEL_HEADER, duel, duel_cells, first_of_block, simulate
from sidelong.analysis.decoding import playback

LIGHT = ("simulation.sampling_hz=250", "tracker.kind=none")
CASES = {
    f"Locking {locking:g}, strength {strength:g}": (
        f"phase_locking={locking}",
        f"signal_strength={strength}",
    )
    for locking in (0, 0.7, 1)
    for strength in (0.5, 1, 2)
} | {"No effect of attention": ("null=true",)}


def report(options: Namespace, scratch: Path) -> None:
    people, rows = range(1, max(1, options.people // 2) + 1), []
    for name, changes in CASES.items():
        parts = []
        for person in people:
            session = simulate(scratch, options.seed, person, 8, *LIGHT, *changes)
            parts.append(duel(session.layout, playback(session), first_of_block(session, 7)))
        rows.append([name, *duel_cells(pd.concat(parts))])
    title = f"Simulated: a sweep, {len(people)} participants with 96 test trials each"
    table(title, ["", *DUEL_HEADER], rows)
