"""Sidelong's decoders beside the field's usual ones, on real and simulated EEG.

    python benchmarks/decoders.py [PART ...] [--people N] [--plot FILE] [--cache FOLDER]

It needs the public recordings in SIDELONG_TEST_DATA. A peer, which is another decoder to compare
with, is skipped unless the `peers` dependency group is installed.

With `--cache`, the peers' results and the simulated trials are kept, so that a later run measures
only Sidelong's decoders. Delete the folder after a change to the simulator, to the cutting of
trials, or to code that the peers share.
"""

import argparse
import tempfile
from importlib import import_module
from pathlib import Path

from measuring import size
from threadpoolctl import threadpool_limits

PARTS = ("real", "designs", "locked", "simulated", "sweep", "planted", "tasks", "probes", "speed")
PARTS += ("confidence", "cold")
ON_REQUEST = ("candidates",)
"""These take long, and run only when they are named."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    every = (*PARTS, *ON_REQUEST)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(every)}")
    parser.add_argument("--people", type=int, default=size(4, 1), help="simulated participants")
    parser.add_argument("--seed", type=int, default=2024, help="of the simulated participants")
    parser.add_argument("--plot", type=Path, default=size(Path("reliability.png"), None))
    parser.add_argument("--cache", type=Path, metavar="FOLDER", help="to keep for later runs")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(every):
        parser.error(f"there is no part {unknown.pop()}; choose from {', '.join(every)}")
    parts = dict.fromkeys(options.parts or size(PARTS, every))
    modules = [import_module(f"decoding.{part}") for part in parts]
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        for module in modules:
            module.report(options, Path(scratch))


if __name__ == "__main__":
    main()
