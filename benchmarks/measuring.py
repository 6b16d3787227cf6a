"""What the benchmarks share: their size, and what a command costs with all its processes."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

import psutil

T = TypeVar("T")

DATA = Path(os.environ.get("SIDELONG_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
"""The public recordings."""
QUICK = os.environ.get("SIDELONG_BENCHMARK_QUICK") == "1"
"""The tests set this, to run every part at a size too small for its figures to mean anything."""


def size(full: T, quick: T) -> T:
    """A benchmark's real size, or the small one when the tests run it."""
    return quick if QUICK else full


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_gb: float


def python(*arguments: object, env: Mapping[str, str] | None = None) -> Cost:
    """Run Python to its end. Memory is summed over its processes, twenty times a second."""
    start, peak, cpu_s = time.perf_counter(), 0, {}
    with tempfile.TemporaryFile() as log:
        words = [sys.executable, *map(str, arguments)]
        process = psutil.Popen(words, stdout=log, stderr=log, env=env)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
                cpu_s |= {each.pid: sum(each.cpu_times()[:2]) for each in family}
            time.sleep(0.05)
        if process.returncode:
            log.seek(0)
            raise subprocess.SubprocessError(log.read().decode(errors="replace"))
    return Cost(time.perf_counter() - start, sum(cpu_s.values()), peak / 1e9)


def command(*arguments: object, env: Mapping[str, str] | None = None) -> Cost:
    """The same for `sidelong`."""
    return python("-m", "sidelong", *arguments, env=env)


def papers_steps(paradigm: str) -> list[str]:
    """The options that keep `analyze` to the paper's own steps; if QUICK, to the first one."""
    from sidelong.analysis.presets import steps_of

    own = (step for step in steps_of(paradigm) if not step.own_process)
    return [f"--step={step.name}" for step in own][: size(None, 1)]
