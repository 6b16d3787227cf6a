"""Simulated `shift` over phase locking and signal strength. Each half of six blocks is tested."""

from argparse import Namespace
from pathlib import Path

from decoding.trials import LIGHT, POSTERIOR, Halves, compare_cases, simulate
from sidelong.analysis.decoding import examples_of

CASES = {
    f"Locking {locking:g}, strength {strength:g}": (
        f"phase_locking={locking}",
        f"signal_strength={strength}",
    )
    for locking, strength in ((0, 1), (0.7, 1), (1, 1), (0.7, 0.5), (0.7, 2), (0, 2))
} | {"No effect of attention": ("null=true",)}


def report(options: Namespace, scratch: Path) -> None:
    def halves_of(person: int, *changes: str) -> Halves:
        session = simulate(scratch, "shift", options.seed, person, "blocks=6", *LIGHT, *changes)
        examples = examples_of(session, POSTERIOR)
        half = len(examples) // 2
        return session.layout, examples[:half], examples[half:]

    compare_cases("Simulated, a sweep", CASES, halves_of, options)
