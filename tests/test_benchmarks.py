"""Every benchmark still runs, at a size too small to measure anything."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent.parent / "benchmarks"
SCRIPTS = sorted(path.stem for path in FOLDER.glob("*.py") if "__main__" in path.read_text("utf-8"))
LIVE = {"kills", "listening", "runner", "streams"}


@pytest.mark.parametrize(
    "script",
    [pytest.param(name, marks=[pytest.mark.realtime] * (name in LIVE)) for name in SCRIPTS],
)
def test_the_benchmark_runs(script, data, xvfb, tmp_path):
    changes = {"SIDELONG_BENCHMARK_QUICK": "1", "SIDELONG_TEST_DATA": str(data), "DISPLAY": xvfb}
    result = subprocess.run(
        [sys.executable, FOLDER / f"{script}.py"],
        cwd=tmp_path,
        env=os.environ | changes,
        capture_output=True,
        encoding="utf-8",
    )
    assert result.returncode == 0 and "Traceback" not in result.stderr, result.stderr
    assert any(map(str.isdigit, result.stdout)), "it printed no figure"
