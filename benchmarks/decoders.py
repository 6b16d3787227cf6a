"""Sidelong's decoders beside the field's usual ones, on real and simulated EEG.

    python benchmarks/decoders.py [PART ...] [--people N] [--plot FILE]

It needs the public recordings in SIDELONG_TEST_DATA. A peer, which is another decoder to compare
with, is skipped unless the `peers` dependency group is installed.
"""

import argparse
import tempfile
from importlib import import_module
from pathlib import Path

from measuring import size
from threadpoolctl import threadpool_limits

PARTS = ("real", "designs", "simulated", "sweep", "planted", "tasks", "probes", "speed")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--people", type=int, default=size(4, 1), help="simulated participants")
    parser.add_argument("--seed", type=int, default=2024, help="of the simulated participants")
    parser.add_argument("--plot", type=Path, default=size(Path("reliability.png"), None))
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}; choose from {', '.join(PARTS)}")
    modules = [import_module(f"decoding.{part}") for part in dict.fromkeys(options.parts or PARTS)]
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        for module in modules:
            module.report(options, Path(scratch))


if __name__ == "__main__":
    main()
