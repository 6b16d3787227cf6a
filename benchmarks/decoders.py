"""The decoders beside the field's, on real and simulated EEG.

    python benchmarks/decoders.py [PART ...] [--people N] [--plot FILE]

It needs the `peers` dependency group, and the public recordings in SIDELONG_TEST_DATA.
"""

import argparse
import tempfile
from importlib import import_module
from pathlib import Path

from threadpoolctl import threadpool_limits

PARTS = ("real", "designs", "simulated", "sweep", "planted", "tasks", "probes", "speed")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--people", type=int, default=4, help="simulated participants")
    parser.add_argument("--seed", type=int, default=2024, help="of the simulated participants")
    parser.add_argument("--plot", type=Path, default=Path("reliability.png"))
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}; choose from {', '.join(PARTS)}")
    for part in options.parts or PARTS:
        module = import_module(f"decoding.{part}")
        with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
            module.report(options, Path(scratch))


if __name__ == "__main__":
    main()
