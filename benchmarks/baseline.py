"""The code of an earlier commit, so that a benchmark can measure it and today's in the same run.

for name, env in versions().items():
    print(name, command("simulate", "shift", "--out", scratch / name, env=env))
"""

import atexit
import compileall
import io
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from functools import cache
from pathlib import Path

from measuring import QUICK

RELEASED = "93cca34"
TODAY = "Today"
SUBPACKAGES = ("session", "analysis", "hardware", "realtime", "experiment")


def versions(commit: str = RELEASED) -> dict[str, dict[str, str]]:
    """By name, the environment variables with which Python imports each version of `sidelong`.

    The commit comes first. It is left out of a quick run, and if the repository does not have it.
    """
    today = dict(os.environ)
    folder = None if QUICK else _unpacked(commit)
    if folder is None:
        return {TODAY: today}
    path = os.pathsep.join(filter(None, [str(folder), today.get("PYTHONPATH")]))
    return {commit: today | {"PYTHONPATH": path}, TODAY: today}


def script_at(version: str, script: str) -> Path:
    """A benchmark's file as one of `versions` has it. Today's may not run with the earlier code."""
    folder = None if version == TODAY else _unpacked(version)
    return Path(script) if folder is None else folder / "benchmarks" / Path(script).name


def run_released(script: str, *arguments: object) -> None:
    """Run the release's own version of a benchmark, which prints its figures under a heading."""
    for version, env in versions().items():
        if version != TODAY:
            print(f"\n### The same at {version}\n", flush=True)
            words = [sys.executable, script_at(version, script), *arguments]
            subprocess.run(list(map(str, words)), check=True, env=env)


@cache
def _unpacked(commit: str) -> Path | None:
    """A temporary folder with that commit's `sidelong` in it, laid out as if it were installed."""
    words = ["git", "archive", "--format=zip", commit, "benchmarks", "app", *SUBPACKAGES]
    try:
        archive = subprocess.check_output(
            words, cwd=Path(__file__).parents[1], stderr=subprocess.DEVNULL
        )
    except (OSError, subprocess.CalledProcessError):
        print(f"Commit {commit} is not measured, because git is missing or does not have it.\n")
        return None
    folder = Path(tempfile.mkdtemp(prefix="sidelong-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        files.extractall(folder)
    package = (folder / "app").rename(folder / "sidelong")
    for name in SUBPACKAGES:
        (folder / name).rename(package / name)
    # Otherwise its first run would pay for compiling the source, and today's code would not.
    compileall.compile_dir(package, quiet=1)
    return folder
