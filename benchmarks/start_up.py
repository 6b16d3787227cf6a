"""How long `import sidelong` and the command line take to start, beside a bare Python."""

import statistics
import subprocess
import sys
import time

from measuring import size

PROGRAMS = {
    "Python alone": ["-c", "pass"],
    "`import sidelong`": ["-c", "import sidelong"],
    "`sidelong --version`": ["-m", "sidelong", "--version"],
}


def wall_s(arguments: list[str]) -> float:
    """The time from starting Python with these arguments to its end."""
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    print("| Program | Median, s |\n|---|---|")
    for name, arguments in PROGRAMS.items():
        median_s = statistics.median(wall_s(arguments) for _ in range(size(15, 1)))
        print(f"| {name} | {median_s:.3f} |")
